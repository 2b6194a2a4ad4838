"""From rows of whole events to hit lists: join the events tree, map the channels, apply dead time and threshold."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cornerclip.common.geometry import signed_dphi_deg
from cornerclip.common.hits import N_BLOCKS, HitLists, Masks, Truth
from cornerclip.common.timegrid import TOLERANCE_NS
from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError
from cornerclip.reading.directions import checked_zenith
from cornerclip.reading.ids import factorise
from cornerclip.reading.kernels import build_lists, sort_within_events
from cornerclip.reading.ledger import Flow
from cornerclip.reading.rows import CARRIED, Rows, event_name, size, take
from cornerclip.reading.wiring import MASKED, UNMAPPED, Wiring

_NS_PER_UNIT = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "s": 1e9}
_STAMP_NS = 1e9
"""Events later than this carry time stamps, and count from their own first row."""


def _drop(rows: Rows, unwanted: np.ndarray, step: str, flow: Flow) -> Rows:
    if not unwanted.any():
        return rows
    flow[step] += int(np.count_nonzero(unwanted & (rows["pulse"] < 2) if "pulse" in rows else unwanted))
    return take(rows, ~unwanted)


def _event_runs(event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts = np.flatnonzero(np.append(True, event[1:] != event[:-1]))
    return starts, np.diff(starts, append=len(event))


def check_unique(events: Rows, tree: str) -> None:
    if len(twice := np.flatnonzero(events["event"][1:] == events["event"][:-1])):
        raise CornerclipError(
            f"event {event_name(events, twice[0])} is listed twice in {tree!r}. If ids repeat between runs, "
            "give the id as a list of branches, such as [run, event]."
        )


def _join(rows: Rows, events: Rows | None, tree: str, flow: Flow) -> Rows:
    starts, lengths = _event_runs(rows["event"])
    found = np.zeros(len(starts), dtype=bool)
    if events:
        at = np.minimum(np.searchsorted(events["event"], rows["event"][starts]), size(events) - 1)
        found = events["event"][at] == rows["event"][starts]
    if not events or not found.all():
        raise CornerclipError(
            f"event {event_name(rows, starts[np.argmin(found)])} has hits but is missing from {tree!r}. "
            "Check that both trees use the same id, or drop the event with input.select."
        )
    rows = rows | {
        role: np.repeat(events[role][at], lengths)
        for role in events
        if role not in ("event", "event_label", "selected")
    }
    return _drop(rows, np.repeat(~events["selected"][at], lengths), "rows_failing_select", flow)


def _drop_not_finite(rows: Rows, flow: Flow) -> Rows:
    if "masked" in rows:  # such a row needs no signal
        rows = rows | {role: np.where(rows["masked"], 0, rows[role]) for role in ("time", "amplitude") if role in rows}
    for role in list(rows):
        if rows[role].dtype.kind == "f" and not role.startswith(CARRIED):
            rows = _drop(rows, ~np.isfinite(rows[role]), "rows_not_finite", flow)
    channel = rows["channel"]
    if channel.dtype.kind == "f":
        if np.any((channel != np.rint(channel)) | (np.abs(channel) > 2.0**62)):
            raise CornerclipError(
                "the channel column holds fractions. Check that input.columns.channel is the right branch."
            )
        rows = rows | {"channel": channel.astype(np.int64)}
    return rows


def _times_ns(rows: Rows, ns_per_unit: float, flow: Flow) -> np.ndarray:
    stored = rows["time"]
    largest = max(float(stored.max(initial=0)), -float(stored.min(initial=0)))
    # Beyond this, floats of the stored type are over half a nanosecond apart.
    exact_below = 2.0 ** np.finfo(stored.dtype).nmant / ns_per_unit
    if largest > exact_below and "time_high" not in rows:
        flow["coarse_times"] += int(np.count_nonzero(np.abs(stored) > exact_below))
    time = stored.astype(float)
    if "time_high" in rows or largest * ns_per_unit > _STAMP_NS:
        starts, lengths = _event_runs(rows["event"])
        high = rows.get("time_high", np.zeros(len(time), dtype=np.int64))
        if "masked" in rows:  # their times, if any, must not set the event's start
            high, time = np.where(rows["masked"], high.max(), high), np.where(rows["masked"], time.max(), time)
        origin = np.repeat(np.minimum.reduceat(high, starts), lengths)
        time += (high - origin) * 2.0**32
        first = np.repeat(np.minimum.reduceat(time, starts), lengths)
        is_stamp = np.abs(origin * 2.0**32 + first) * ns_per_unit > _STAMP_NS
        flow["time_stamps"] += int(np.count_nonzero(is_stamp))
        time += np.where(is_stamp, -first, origin * 2.0**32)
    if ns_per_unit != 1:
        time *= ns_per_unit
    return time


def _threshold(threshold: float | None, rows: Rows) -> float:
    """In the amplitudes' own precision, so that a stored 0.7 passes a threshold of 0.7."""
    if threshold is None:
        return -np.inf
    return float(np.float32(threshold)) if rows["amplitude"].dtype == np.float32 else threshold


@dataclass(frozen=True)
class Assembler:
    """Assembles the blocks of one file. Threads may share one."""

    source: Input
    wiring: Wiring
    module_labels: Mapping[int, str]
    file: int = 0

    def _modules(self, rows: Rows) -> tuple[tuple[str, ...], np.ndarray]:
        if "module" not in rows:
            return ("0",), np.zeros(size(rows), dtype=np.int32)
        keys, index = factorise(rows["module"])
        return tuple(self.module_labels.get(key) or str(key) for key in keys.tolist()), index

    def _map_channels(self, rows: Rows, flow: Flow) -> tuple[Rows, tuple[str, ...]]:
        names, module = self._modules(rows)
        segment, delay = self.wiring.segments(rows["channel"], module, names, rows.get("epoch"))
        rows = rows | {"segment": segment} | ({} if delay is None else {"delay": delay})
        if self.wiring.detector.channel_map and (segment < 0).any():
            rows = _drop(rows, segment == UNMAPPED, "rows_unmapped", flow)
            rows = _drop(rows, rows["segment"] == MASKED, "rows_masked", flow)
            names, module = self._modules(rows)
        return rows | {"module": module}, names

    def _directions(
        self, rows: Rows, names: tuple[str, ...], first: np.ndarray, last: np.ndarray, flow: Flow
    ) -> tuple[np.ndarray, np.ndarray]:
        if "zenith" not in rows:
            return np.empty(0, np.float32), np.empty(0, np.float32)
        zenith, azimuth = rows["zenith"].take(first), rows["azimuth"].take(first)
        differ = (rows["zenith"].take(last) != zenith) | (rows["azimuth"].take(last) != azimuth)
        flow["directions_differ"] += int(np.count_nonzero(differ))
        declared = self.source.columns.zenith or (self.source.events and self.source.events.columns.zenith)
        zenith = checked_zenith(zenith, azimuth, self.source.units.angle if declared else None, flow)
        if "module_azimuth" in rows:
            azimuth = azimuth - rows["module_azimuth"].take(first)
        elif self.wiring.detector.modules:
            azimuth = azimuth - self.wiring.azimuths_deg(names).astype(np.float32)[rows["module"].take(first)]
        return zenith, signed_dphi_deg(azimuth)

    def __call__(self, rows: Rows, events: Rows | None = None) -> tuple[HitLists | None, Flow]:
        """``rows`` and ``events`` are sorted by event. Returns None for the lists if no row is left."""
        flow: Flow = Counter()
        detector = self.wiring.detector
        if self.source.events:
            rows = _join(rows, events, self.source.events.tree, flow)
        rows, names = self._map_channels(_drop_not_finite(rows, flow), flow)
        n = size(rows)
        if not n:
            return None, flow
        time = _times_ns(rows, _NS_PER_UNIT.get(self.source.units.time or "") or detector.sample_ns or 1, flow)
        if "delay" in rows:
            time -= rows["delay"]
        if "pulse" in rows:
            time[rows["pulse"] == 0] = np.inf
            flow["extra_patterns"] += int(np.count_nonzero(rows["pulse"] == 2))
        if "masked" in rows:
            time[rows["masked"]] = -np.inf
        if "pulse" in rows:
            flow["rows_without_pattern"] += int(np.count_nonzero(time == np.inf))

        # The kernels are compiled once, for writable contiguous arrays of these types.
        event, particle = (np.require(rows.get(role, ()), np.int64, ["C", "W"]) for role in ("event", "particle"))
        amplitude = np.require(rows.get("amplitude", ()), float, ["C", "W"])
        columns = (event, rows["module"], rows["segment"], time, amplitude, particle)
        n_truth = len(particle)
        lists = (
            np.empty(n, np.int32),
            np.empty(n, np.int32),
            np.empty(n, np.int16),
            np.empty(n_truth, np.int32),
            np.empty(n, np.int32),
        )
        hits = (np.empty(n, np.int16), np.empty(n), np.empty(n_truth, np.int64), np.empty(n_truth, np.int32))
        rules = (detector.dead_time_ns - TOLERANCE_NS, _threshold(self.source.threshold, rows))
        n_masks = n if "masked" in rows else 0
        masks = (np.zeros(n_masks, np.int32), np.empty(n_masks, np.int16))
        n_lists, found, merged, weak, masked = build_lists(
            sort_within_events(*columns), columns, rules, (detector.segments_per_subunit, N_BLOCKS), lists, hits, masks
        )
        flow.update(hits=found, rows_merged=merged, pulses_below_threshold=weak, rows_masked=masked)
        first_row, n_hits, block, n_missed, last_row = (array[:n_lists] for array in lists)
        segment, time_ns, hit_particle, subunit_particles = (array[:found] for array in hits)
        first, last = first_row.astype(np.intp), last_row.astype(np.intp)
        return HitLists(
            names,
            np.full(n_lists, self.file, dtype=np.int32),
            event.take(first),
            rows["module"].take(first),
            block,
            n_hits,
            *self._directions(rows, names, first, last, flow),
            segment,
            time_ns,
            Truth(hit_particle, subunit_particles, n_missed) if "particle" in rows else None,
            rows["event_label"].take(first) if "event_label" in rows else None,
            rows["epoch"].take(first) if "epoch" in rows else None,
            {name: rows[CARRIED + name].take(first) for name in self.source.carry},
            Masks(masks[0][:n_lists], masks[1][: masks[0].sum()]) if "masked" in rows else None,
        ), flow
