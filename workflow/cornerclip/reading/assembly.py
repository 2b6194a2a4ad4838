"""From rows of whole events to hit lists: join the events tree, map the channels, apply dead time and threshold."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError
from cornerclip.geometry import signed_dphi_deg
from cornerclip.hits import TOLERANCE_NS, HitLists, Masks, Truth
from cornerclip.reading.cut_flow import Flow
from cornerclip.reading.detector_map import MASKED, UNMAPPED, DetectorMap
from cornerclip.reading.directions import checked_zenith
from cornerclip.reading.ids import factorise
from cornerclip.reading.joining import join
from cornerclip.reading.pulses import Lists, Rules, Signals, build_lists
from cornerclip.reading.rows import CARRIED, Kind, Rows, event_ids, signal_rows, size, take
from cornerclip.reading.times import declared_unit_ns, times_ns
from cornerclip.system.compiled import read_only


def _drop(rows: Rows, unwanted: np.ndarray, step: str, flow: Flow) -> Rows:
    if not unwanted.any():
        return rows
    flow[step] += int(np.count_nonzero(unwanted & (rows["kind"] != Kind.LATER_PATTERN) if "kind" in rows else unwanted))
    return take(rows, ~unwanted)


def _threshold(threshold: float | None, rows: Rows) -> float:
    """In the amplitudes' own precision, so that a stored 0.7 passes a threshold of 0.7."""
    if threshold is None:
        return -np.inf
    return float(np.float32(threshold)) if rows["amplitude"].dtype == np.float32 else threshold


@dataclass(frozen=True)
class Assembler:
    """Assembles the blocks of one file. Threads may share one."""

    source: Input
    detector_map: DetectorMap
    module_labels: Mapping[int, str]
    """For the module keys that are hashes."""
    file: int = 0

    def modules(self, rows: Rows) -> tuple[tuple[str, ...], np.ndarray]:
        """Their names, and each row's position among them."""
        if "module" not in rows:
            return ("0",), np.zeros(size(rows), dtype=np.int32)
        keys, index = factorise(rows["module"])
        return tuple(self.module_labels.get(key) or str(key) for key in keys.tolist()), index

    def look_up(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The segments and delays of rows that have not been checked; it refuses none."""
        channel = (
            np.nan_to_num(rows["channel"]).clip(-(2**62), 2**62)
            if rows["channel"].dtype.kind == "f"
            else rows["channel"]
        )
        if not self.detector_map.detector.channel_map:
            return channel.astype(np.int64) - self.detector_map.detector.first_channel, None
        names, module = self.modules(rows)
        return self.detector_map.segments(channel, module, names, rows.get("epoch"))

    def _finite(self, rows: Rows, flow: Flow) -> Rows:
        if self.source.columns.masked:  # a mask needs no signal
            is_mask = rows["kind"] == Kind.MASK
            rows = rows | {role: np.where(is_mask, 0, rows[role]) for role in ("time", "amplitude") if role in rows}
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

    def placed(self, rows: Rows, events: Rows | None, flow: Flow) -> tuple[Rows, tuple[str, ...]]:
        """The rows that enter hit lists, with their ``segment``; and the names that their ``module`` now indexes."""
        rows = signal_rows(rows)
        if self.source.events:
            rows = join(rows, events, self.source.events.tree)
            rows = _drop(rows, ~rows.pop("selected"), "rows_failing_select", flow)
        rows = self._finite(rows, flow)
        names, module = self.modules(rows)
        segment, delay = self.detector_map.segments(rows["channel"], module, names, rows.get("epoch"))
        rows = rows | {"segment": segment} | ({} if delay is None else {"delay": delay})
        if self.detector_map.detector.channel_map and (segment < 0).any():
            rows = _drop(rows, segment == UNMAPPED, "rows_unmapped", flow)
            rows = _drop(rows, rows["segment"] == MASKED, "rows_masked", flow)
            names, module = self.modules(rows)
        return rows | {"module": module}, names

    def _signals(self, rows: Rows, flow: Flow) -> Signals:
        source = self.source
        time = times_ns(rows, declared_unit_ns(source, self.detector_map.detector), bool(source.event_gap_ns), flow)
        if "delay" in rows:
            time -= rows["delay"]
        if source.columns.trace or source.columns.masked:
            counts = np.bincount(rows["kind"], minlength=len(Kind)).tolist()
            flow.update(rows_without_pattern=counts[Kind.NO_PATTERN], extra_patterns=counts[Kind.LATER_PATTERN])
            time[rows["kind"] == Kind.NO_PATTERN], time[rows["kind"] == Kind.MASK] = np.inf, -np.inf
        event, event_id = (np.ascontiguousarray(keys, np.int64) for keys in (rows["event"], event_ids(rows)))
        amplitude = np.ascontiguousarray(rows.get("amplitude", ()), float)
        particle = np.ascontiguousarray(rows.get("particle", ()), np.int64)
        return Signals(*read_only(event, event_id, rows["module"], rows["segment"], time, amplitude, particle))

    def _directions(
        self, rows: Rows, names: tuple[str, ...], lists: Lists, flow: Flow
    ) -> tuple[np.ndarray, np.ndarray]:
        if "zenith" not in rows:
            return np.empty(0, np.float32), np.empty(0, np.float32)
        first, last = lists.first_row, lists.last_row
        zenith, azimuth = rows["zenith"].take(first), rows["azimuth"].take(first)
        differ = (rows["zenith"].take(last) != zenith) | (rows["azimuth"].take(last) != azimuth)
        flow["directions_differ"] += int(np.count_nonzero(differ))
        declared = self.source.columns.zenith or (self.source.events and self.source.events.columns.zenith)
        zenith = checked_zenith(zenith, azimuth, self.source.units.angle if declared else None, flow)
        if "module_azimuth" in rows:
            azimuth = azimuth - rows["module_azimuth"].take(first)
        elif self.detector_map.detector.modules:
            azimuth = azimuth - self.detector_map.azimuths_deg(names).astype(np.float32)[rows["module"].take(first)]
        return zenith, signed_dphi_deg(azimuth)

    def lists(self, rows: Rows, names: tuple[str, ...], flow: Flow) -> HitLists | None:
        """From what ``placed`` gives; None if no row is left."""
        if not size(rows):
            return None
        detector, has_masks, signals = (
            self.detector_map.detector,
            bool(self.source.columns.masked),
            self._signals(rows, flow),
        )
        threshold = _threshold(self.source.threshold, rows)
        rules = Rules(detector.dead_time_ns - TOLERANCE_NS, threshold, detector.segments_per_subunit, has_masks)
        lists, hits, masked_segment, totals = build_lists(signals, rules)
        flow.update(totals._asdict())
        first = lists.first_row
        return HitLists(
            names,
            np.full(len(first), self.file, dtype=np.int32),
            signals.event_id.take(first),
            rows["module"].take(first),
            lists.block,
            lists.n_hits,
            *self._directions(rows, names, lists, flow),
            hits.segment,
            hits.time_ns,
            Truth(hits.particle, hits.subunit_particles, lists.n_missed) if "particle" in rows else None,
            rows["event_label"].take(first) if "event_label" in rows else None,
            rows["epoch"].take(first) if "epoch" in rows else None,
            {name: rows[CARRIED + name].take(first) for name in self.source.carry},
            Masks(lists.n_masked, masked_segment) if has_masks else None,
        )

    def __call__(self, rows: Rows, events: Rows | None = None) -> tuple[HitLists | None, Flow]:
        """``rows`` and ``events`` are sorted by event. Rows made by hand may have ``masked`` in place of ``kind``."""
        if "masked" in rows:
            rows = rows | {"kind": np.where(rows["masked"], Kind.MASK, Kind.HIT)}
        flow: Flow = Counter()
        return self.lists(*self.placed(rows, events, flow), flow), flow
