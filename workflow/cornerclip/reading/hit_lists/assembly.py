"""From the rows of whole events to hit lists, of which there is one for each event and module."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError
from cornerclip.geometry import check_array_size
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import UNMAPPED_MODULE, CutFlow
from cornerclip.reading.detector.detector_map import MASKED, UNMAPPED, DetectorMap
from cornerclip.reading.events.sampling import MAX_CHANNEL
from cornerclip.reading.events.whole_events import values_from_events_tree
from cornerclip.reading.hit_lists.blocks import block_of_each_list
from cornerclip.reading.hit_lists.directions import zenith_and_dphi_deg
from cornerclip.reading.hit_lists.pulses import Content, ListRows, find_hits, sort_rows
from cornerclip.reading.hit_lists.times import times_ns
from cornerclip.reading.rows.hit_rows import CARRIED, HitRows, Kind, Rows, event_ids, size, take
from cornerclip.reading.rows.ids import distinct_keys
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_of_equal_keys
from cornerclip.reading.rows.units import declared_unit_ns


def hit_lists_from_table(
    table: Rows, source: Input, detector_map: DetectorMap, file: int = 0
) -> tuple[HitLists | None, CutFlow]:
    """Make hit lists of rows that come from no file, such as those of the validation. Return their cut flow too.

    The rows are sorted by event. In place of ``kind``, they may have a boolean role ``masked``.
    """
    table = dict(table)
    if "masked" in table:
        table["kind"] = np.where(table.pop("masked"), Kind.MASK, Kind.HIT).astype(np.int8)
    cut_flow: CutFlow = Counter()
    assembler = Assembler(source=source, detector_map=detector_map, module_labels={}, file=file)
    rows = assembler.usable_rows(HitRows.from_flat(table), None, cut_flow)
    return assembler.hit_lists(rows, cut_flow), cut_flow


@dataclass(frozen=True)
class Assembler:
    """Makes the hit lists of one file, in two steps: ``usable_rows`` and ``hit_lists``. Threads may share one."""

    source: Input
    detector_map: DetectorMap
    module_labels: Mapping[int, str]
    """The names of the modules whose keys are hashes."""
    file: int = 0
    """The file's number in its batch."""

    def usable_rows(self, rows: HitRows, events: Rows | None, cut_flow: CutFlow) -> HitRows:
        """Return the rows that enter hit lists, and count the others. ``events`` holds the rows of the events tree.

        The rows gain their events' values and the role ``segment``. They gain ``delay_ns`` if the channel map has any.
        """
        rows = rows.keep_kinds_up_to(Kind.MASK)
        if self.source.events:
            rows = rows.with_shared(**values_from_events_tree(rows.shared, events, self.source.events.tree))
            rows = _drop_groups(rows, ~rows.shared["selected"], "rows_failing_select", cut_flow)
        rows = self._finite_rows(rows, cut_flow)
        channel = _whole_channels(rows.own["channel"])
        if not self.detector_map.detector.channel_map:
            return rows.with_own(segment=self.detector_map.segments_in_order(channel))

        names, module = self.modules(rows.shared)
        epoch = rows.for_each_row(rows.shared["epoch"]) if "epoch" in rows.shared else None
        segment, delay_ns = self.detector_map.look_up(channel, rows.for_each_row(module), names, epoch)
        cut_flow.update(UNMAPPED_MODULE + name for name in self.detector_map.left_out(names))
        rows = rows.with_own(segment=segment)
        if delay_ns is not None:
            rows = rows.with_own(delay_ns=delay_ns)
        rows = _drop_rows(rows, rows.own["segment"] == UNMAPPED, "rows_unmapped", cut_flow)
        return _drop_rows(rows, rows.own["segment"] == MASKED, "rows_masked", cut_flow)

    def hit_lists(self, rows: HitRows, cut_flow: CutFlow) -> HitLists | None:
        """Make the hit lists of what ``usable_rows`` returns. Return None if there is no row."""
        if rows.n_rows == 0:
            return None
        names, module = self.modules(rows.shared)
        check_array_size(len(names), self.detector_map.detector.segments_per_module)
        rows = _by_event_and_module(rows.with_shared(module=module), len(names))
        group_offsets = offsets_of_equal_keys(rows.shared["event"], rows.shared["module"])
        is_one_group_each = len(group_offsets) == len(rows.offsets)
        list_offsets = rows.offsets if is_one_group_each else rows.offsets.take(group_offsets)

        list_rows, key, order = sort_rows(self._list_rows(rows, list_offsets, cut_flow))
        has_masks = bool(self.source.columns.masked)
        hits = find_hits(list_rows, key, self.detector_map.detector, self._threshold(rows), has_masks, cut_flow)

        # From here on, ``lists`` is a table with the values of each list's event and module.
        if is_one_group_each:
            lists = {role: _compact(values) for role, values in rows.shared.items()}
        else:
            lists = _values_of_lowest_segment(rows, list_offsets, order, cut_flow)
        event_offsets = offsets_of_equal_keys(lists["event"])
        _count_events(list_offsets.take(event_offsets), key, cut_flow)
        zenith_deg, dphi_deg = self._directions(lists, names, cut_flow)
        event_id = event_ids(lists).astype(np.int64, copy=False)
        return HitLists(
            module_names=names,
            file=np.full(size(lists), self.file, dtype=np.int32),
            event=event_id,
            module=lists["module"],
            block=block_of_each_list(event_offsets, event_id, hits.offsets, hits.segment, hits.time_ns),
            n_hits=np.diff(hits.offsets).astype(np.int32),
            zenith_deg=zenith_deg,
            dphi_deg=dphi_deg,
            segment=hits.segment,
            time_ns=hits.time_ns,
            truth=hits.truth,
            event_label=lists.get("event_label"),
            epoch=lists.get("epoch"),
            carried={name: lists[CARRIED + name] for name in self.source.carry},
            masks=hits.masks,
            pulses=hits.pulses,
        )

    def modules(self, table: Rows) -> tuple[tuple[str, ...], np.ndarray]:
        """Return the names of the modules in a table, and each row's position among them."""
        if "module" not in table:
            return ("0",), np.zeros(size(table), dtype=np.int32)
        keys, position = distinct_keys(table["module"])
        names = tuple(self.module_labels.get(key) or str(key) for key in keys.tolist())
        return names, position

    def look_up_unchecked(self, table: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the segments and delays of rows that have not been checked yet. No channel is refused."""
        channel = table["channel"]
        if channel.dtype.kind == "f":
            channel = np.nan_to_num(channel).clip(-MAX_CHANNEL, MAX_CHANNEL)
        detector = self.detector_map.detector
        if not detector.channel_map:
            return channel.astype(np.int64) - detector.first_channel, None
        names, module = self.modules(table)
        return self.detector_map.look_up(channel, module, names, table.get("epoch"))

    def _finite_rows(self, rows: HitRows, cut_flow: CutFlow) -> HitRows:
        """Drop the rows that have NaN or infinity in any role but a carried one."""
        if self.source.columns.masked:  # A mask needs no time and no amplitude.
            is_mask = rows.own["kind"] == Kind.MASK.value
            for role in ("time", "amplitude"):
                if role in rows.own:
                    rows = rows.with_own(**{role: np.where(is_mask, 0, rows.own[role])})
        rows = _drop_groups(rows, _is_not_finite(rows.shared), "rows_not_finite", cut_flow)
        return _drop_rows(rows, _is_not_finite(rows.own), "rows_not_finite", cut_flow)

    def _list_rows(self, rows: HitRows, list_offsets: np.ndarray, cut_flow: CutFlow) -> ListRows:
        """Convert the rows to what ``pulses.py`` takes: times in ns, less their delays, and fixed types."""
        declared_ns = declared_unit_ns(self.source, self.detector_map.detector)
        with np.errstate(over="ignore", invalid="ignore"):
            time_ns = times_ns(rows, declared_ns, bool(self.source.event_gap_ns), cut_flow)
        if "delay_ns" in rows.own:
            time_ns -= rows.own["delay_ns"]

        content = np.full(rows.n_rows, Content.SIGNAL, dtype=np.int8)
        if self.source.columns.trace or self.source.columns.masked:
            kind = rows.own["kind"]
            has_no_pattern = kind == Kind.NO_PATTERN.value
            cut_flow["rows_without_pattern"] += int(np.count_nonzero(has_no_pattern))
            cut_flow["extra_patterns"] += int(np.count_nonzero(kind == Kind.LATER_PATTERN.value))
            content[has_no_pattern] = Content.NO_SIGNAL
            content[kind == Kind.MASK.value] = Content.MASK

        # A huge time, such as the largest double as a mark for "no hit", overflows when it is converted to ns.
        has_overflowed = ~np.isfinite(time_ns)
        if has_overflowed.any():
            has_overflowed &= content == Content.SIGNAL.value
            cut_flow["rows_not_finite"] += int(np.count_nonzero(has_overflowed))
            content[has_overflowed] = Content.NO_SIGNAL

        amplitude = rows.own.get("amplitude")
        particle = rows.own.get("particle")
        return ListRows(
            offsets=list_offsets,
            content=content,
            segment=rows.own["segment"],
            time_ns=time_ns,
            amplitude=None if amplitude is None else _compact(amplitude, float),
            width=rows.own.get("width"),
            particle=None if particle is None else _compact(particle, np.int64),
        )

    def _threshold(self, rows: HitRows) -> float | None:
        """Return ``input.threshold`` in the amplitudes' precision, so that a stored 0.7 passes a threshold of 0.7."""
        threshold = self.source.threshold
        if threshold is not None and rows.own["amplitude"].dtype == np.float32:
            return float(np.float32(threshold))
        return threshold

    def _directions(self, lists: Rows, names: tuple[str, ...], cut_flow: CutFlow) -> tuple[np.ndarray, np.ndarray]:
        """Return the zenith angle and Δφ of each list, or two empty arrays if the data have no directions."""
        if "zenith" not in lists:
            return np.empty(0, np.float32), np.empty(0, np.float32)
        module_azimuth_deg = lists.get("module_azimuth")
        if module_azimuth_deg is None and self.detector_map.has_azimuths:
            module_azimuth_deg = self.detector_map.azimuths_deg(names).astype(np.float32).take(lists["module"])

        source = self.source
        has_stored_angles = source.columns.zenith or (source.events and source.events.columns.zenith)
        declared_unit = source.units.angle if has_stored_angles else None
        return zenith_and_dphi_deg(lists["zenith"], lists["azimuth"], module_azimuth_deg, declared_unit, cut_flow)


def _compact(values: np.ndarray, dtype: type | None = None) -> np.ndarray:
    """Return an array as the compiled loops need it. A column that was cut from a file's records has gaps in memory."""
    return np.require(values, dtype, ["C_CONTIGUOUS", "ALIGNED"])


def _drop_rows(rows: HitRows, is_dropped: np.ndarray, step: str, cut_flow: CutFlow) -> HitRows:
    """Drop rows, and count them in this step of the cut flow. A trace counts once, however many hits it has."""
    if not is_dropped.any():
        return rows
    is_counted = is_dropped
    if "kind" in rows.own:
        is_counted = is_dropped & (rows.own["kind"] != Kind.LATER_PATTERN.value)
    cut_flow[step] += int(np.count_nonzero(is_counted))
    return rows.keep_rows(~is_dropped)


def _drop_groups(rows: HitRows, is_dropped: np.ndarray, step: str, cut_flow: CutFlow) -> HitRows:
    if not is_dropped.any():
        return rows
    return _drop_rows(rows, rows.for_each_row(is_dropped), step, cut_flow)


def _is_not_finite(table: Rows) -> np.ndarray:
    is_finite = np.ones(size(table), dtype=bool)
    for role, values in table.items():
        if values.dtype.kind == "f" and not role.startswith(CARRIED):
            is_finite &= np.isfinite(values)
    return ~is_finite


def _whole_channels(channel: np.ndarray) -> np.ndarray:
    if channel.dtype.kind != "f":
        return channel
    if np.any((channel != np.rint(channel)) | (np.abs(channel) > MAX_CHANNEL)):
        raise CornerclipError(
            "the channel column holds fractions. Check that input.columns.channel is the right branch."
        )
    return channel.astype(np.int64)


def _by_event_and_module(rows: HitRows, n_modules: int) -> HitRows:
    """Sort the groups of each event by module, so that the rows of each hit list are adjacent."""
    if n_modules == 1:
        return rows
    event = rows.shared["event"]
    module = rows.shared["module"]
    if not np.any((event[1:] == event[:-1]) & (module[1:] < module[:-1])):
        return rows
    event_number = list_of_each_item(offsets_of_equal_keys(event))
    return rows.take_groups(np.argsort(event_number * n_modules + module, kind="stable"))


def _values_of_lowest_segment(rows: HitRows, list_offsets: np.ndarray, order: np.ndarray, cut_flow: CutFlow) -> Rows:
    """Return the shared values for lists that consist of several groups, whose values may differ.

    Each list takes those of its first row after sorting. Its last row shows whether the direction differs.
    """
    first_group = order.take(list_offsets[:-1])
    last_group = order.take(list_offsets[1:] - 1)
    if not rows.is_flat:
        group_of_row = list_of_each_item(rows.offsets)
        first_group = group_of_row.take(first_group)
        last_group = group_of_row.take(last_group)
    lists = take(rows.shared, first_group)
    if "zenith" in lists:
        zenith_differs = rows.shared["zenith"].take(last_group) != lists["zenith"]
        azimuth_differs = rows.shared["azimuth"].take(last_group) != lists["azimuth"]
        cut_flow["directions_differ"] += int(np.count_nonzero(zenith_differs | azimuth_differs))
    return lists


def _count_events(row_offsets: np.ndarray, key: np.ndarray, cut_flow: CutFlow) -> None:
    """Count the events, and those whose first and last sorted row, and so all rows, are on one channel."""
    has_one_channel = key.take(row_offsets[:-1]) == key.take(row_offsets[1:] - 1)
    cut_flow["events"] += len(has_one_channel)
    cut_flow["one_channel_events"] += int(np.count_nonzero(has_one_channel))
