"""From a chunk of columns, in any layout, to rows.

The steps are: compute the defined columns, line up the columns of different depths, name them by role, and apply
``input.select``. ``HitFlattener`` does this for the table of hits, and ``EventFlattener`` for the events tree.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError
from cornerclip.reading.cut_flow import CutFlow
from cornerclip.reading.formats.table import Chunk, Request
from cornerclip.reading.rows.buffers import count_repeated_items, without_stale_items
from cornerclip.reading.rows.columns import Column, Nesting, check_nesting, unnest
from cornerclip.reading.rows.define import Definitions
from cornerclip.reading.rows.hit_rows import CARRIED, HitRows, Kind, Rows, concatenate, take
from cornerclip.reading.rows.ids import id_values, keys_and_labels
from cornerclip.reading.rows.positions import position_column, refuse_folded_lists
from cornerclip.reading.rows.roles import INDEX, Roles
from cornerclip.reading.rows.selection import clear_faulty_ids, rows_that_pass
from cornerclip.reading.rows.slips import count_redefined_markers, skip_numbers
from cornerclip.reading.rows.traces import rows_from_traces
from cornerclip.reading.rows.units import axis_columns, declared_unit_ns, degrees, directions_from_axis, time_roles

_ROLES_OF_A_GROUP = ("event", "module", "axis", "zenith", "azimuth", "module_azimuth", "epoch")
_ROLES_OF_A_HIT = ("time", "trace", "amplitude", "channel", "particle", "masked")

_KEEP_ALL_DIGITS_ABOVE_NS = 2.0**52 * 1e-3
"""A double has 52 bits after its leading one. So from this time on, doubles are about a picosecond apart."""

_LAST_BIT = 62
"""The highest bit of a signed 64-bit integer. The 63rd and all later conditions of ``input.select`` share it."""


class _Flattener:
    """What the two tables have in common. Several threads may use one flattener."""

    def __init__(self, roles: Roles, source: Input, detector: Detector) -> None:
        self._roles = roles
        self._source = source
        self._detector = detector
        self._definitions = Definitions(source.define, roles.names)
        self.epoch_has_time_type = False
        """Whether a chunk's epochs were stored as dates or durations, and not as plain numbers."""

    def request(self, threads: int, cut_flow: CutFlow) -> Request:
        """Return what to ask of the file's format. That counts its oddities in ``cut_flow``."""
        branches = self._definitions.branches
        if not branches:
            raise CornerclipError("input.columns name only constants. Name the branches that hold the hits.")
        ids = [name for name in branches if name in self._roles.ids and name not in self._source.define]
        exact_above = _KEEP_ALL_DIGITS_ABOVE_NS / declared_unit_ns(self._source, self._detector)
        return Request(
            names=branches,
            entries=self._source.chunk_size,
            threads=threads,
            ids=ids,
            filled=[name for name in ids if name in self._roles.named("event", "module")],
            exact_above={name: exact_above for name in self._roles.named("time") if name in branches},
            oddities=cut_flow,
        )

    @property
    def event_branches(self) -> list[str]:
        """The branches that tell one event from another: its id, or the time stamp."""
        role = "time" if self._source.event_gap_ns else "event"
        return Definitions(self._source.define, self._roles.named(role)).branches

    def _columns(self, chunk: Chunk) -> tuple[Roles, dict[str, Column]]:
        """Return the chunk's columns with the defined ones, and the roles. An axis becomes three columns in both."""
        roles = self._roles
        arrays = dict(chunk.arrays)
        columns = {}
        if len(roles.named("axis")) == 1:
            axis = roles.named("axis")[0]
            if axis not in arrays:
                raise CornerclipError(f"the axis {axis!r} is defined, so it is no vector. List three as [x, y, z].")
            for i, component in enumerate(axis_columns(axis, arrays[axis])):
                columns[f"{axis}[{i}]"] = component
            roles = replace(roles, columns={**roles.columns, "axis": list(columns)})
            if arrays[axis].fields:
                del arrays[axis]
        for name, array in arrays.items():
            columns[name] = unnest(name, array)
        return roles, self._definitions.added_to(columns, chunk.entries, chunk.first_entry)

    def _event_values(self, roles: Roles, nesting: Nesting, chunk: Chunk, depth: int) -> Rows:
        """Return the event's id, the angles, the epoch and the carried values, for each item at ``depth``."""

        def floats(name: str, values: np.ndarray) -> np.ndarray:
            own_depth = nesting.columns[name].depth
            return nesting.repeat(nesting.nan_for_placeholders(values, own_depth), own_depth, depth)

        rows = {}
        if roles.named("event"):
            rows["event"], labels = _keys_and_labels(nesting, roles.named("event"), depth)
            if labels is not None:
                rows["event_label"] = labels
        else:
            entry_numbers = np.arange(chunk.first_entry, chunk.first_entry + chunk.entries)
            rows["event"] = nesting.repeat(entry_numbers, 0, depth)

        if roles.named("axis"):
            x, y, z = [floats(name, nesting.columns[name].numbers()) for name in roles.named("axis")]
            rows["zenith"], rows["azimuth"] = directions_from_axis(x, y, z)
        for role in ("zenith", "azimuth", "module_azimuth"):
            for name in roles.named(role):
                rows[role] = floats(name, degrees(nesting.columns[name].numbers(), self._source.units.angle))
        for name in roles.named("epoch"):
            if nesting.columns[name].tick_ns:
                self.epoch_has_time_type = True
            rows["epoch"] = floats(name, nesting.columns[name].numbers_or_seconds().astype(float, copy=False))
        for name in roles.carry:
            column = nesting.columns[name]
            rows[CARRIED + name] = nesting.repeat(_widened(column.numbers_or_seconds()), column.depth, depth)
        return rows


class EventFlattener(_Flattener):
    """Flattens the chunks of an events tree."""

    def flatten(self, chunk: Chunk) -> Rows:
        """Return a row for each event. The role ``selected`` says whether it passes ``input.select``."""
        roles, columns = self._columns(chunk)
        used = {name: columns[name] for name in roles.names}
        deepest = max(used, key=lambda name: used[name].depth)
        used |= {name: position_column(name, used[deepest]) for name in roles.positions}
        nesting = Nesting(used, deepest, chunk.first_entry, fill_from=None)
        passes = rows_that_pass(roles, nesting)
        had_faulty_id = clear_faulty_ids(roles, nesting, chunk, passes)
        rows = self._event_values(roles, nesting, chunk, nesting.depth)
        rows["selected"] = np.logical_and.reduce([~had_faulty_id, *passes])
        return take(rows, ~had_faulty_id)


class HitFlattener(_Flattener):
    """Flattens the chunks of a table of hits."""

    def __init__(
        self, roles: Roles, source: Input, detector: Detector, module_labels: dict[int, str], silent_modules: bool
    ) -> None:
        """The names of modules whose keys are hashes are added to ``module_labels``.

        With ``silent_modules``, a row is also kept for everything that the file lists without a hit.
        """
        super().__init__(roles, source, detector)
        self._module_labels = module_labels
        self._silent_modules = silent_modules
        self._constants = [name for name in source.define if not Definitions(source.define, [name]).branches]

    def flatten(self, chunk: Chunk) -> tuple[HitRows, CutFlow]:
        """Return the chunk's rows in the file's order, and the counts of those that were read and dropped."""
        roles, columns = self._columns(chunk)
        cut_flow: CutFlow = Counter()
        if not self._source.columns.channel_columns:
            return self._hit_rows(roles, columns, chunk, None, cut_flow), cut_flow

        if skip_numbers(roles.named("time", "trace")) and not self._detector.channel_map:
            cut_flow["skipped_numbers"] = 1

        # Each channel has columns of its own. Flatten one channel at a time, and then restore the order of entries.
        parts = []
        for index in range(self._source.columns.channel_columns):
            parts.append(self._hit_rows(roles.of_channel(index), columns, chunk, index, cut_flow).flat())
        rows = concatenate(parts)
        order = np.argsort(rows.pop("entry"), kind="stable")
        return HitRows.from_flat(take(rows, order)), cut_flow

    def _hit_rows(
        self, roles: Roles, columns: dict[str, Column], chunk: Chunk, channel_index: int | None, cut_flow: CutFlow
    ) -> HitRows:
        """Make the rows of one column of times or traces. ``channel_index`` is given if that holds one channel."""
        used = {name: columns[name] for name in roles.names}
        for name in roles.named("valid_items"):
            used, faults = without_stale_items(used, used[name], chunk.first_entry)
            chunk = replace(chunk, faults={**faults, **chunk.faults})
        nesting = self._nesting(roles, used, chunk.first_entry)
        passes = rows_that_pass(roles, nesting)
        had_faulty_id = clear_faulty_ids(roles, nesting, chunk, passes)

        # A group of rows is the innermost list that has one value for all the roles that rows can share.
        group_depth = nesting.depth_of([*roles.named(*_ROLES_OF_A_GROUP), *roles.carry])
        shared = self._event_values(roles, nesting, chunk, group_depth)
        if roles.named("module"):
            shared["module"] = self._module_keys(roles, nesting, group_depth)
        if channel_index is not None:
            shared["entry"] = nesting.repeat(np.arange(chunk.entries), 0, group_depth)

        own = self._channel_values(roles, nesting, channel_index)
        has_traces = "trace" in roles.columns
        is_no_hit = np.zeros(nesting.n_rows, dtype=bool)
        if not has_traces:
            times = nesting.reference.numeric()
            own |= time_roles(times)
            is_no_hit = self._is_no_hit(roles, own, times, chunk.sparse)
            cut_flow["redefined_markers"] += count_redefined_markers(self._source, roles, chunk, is_no_hit)

        if has_traces or roles.conditions or "masked" in roles.columns or self._silent_modules or is_no_hit.any():
            own |= self._classify(roles, nesting, is_no_hit, passes, cut_flow)
            own["kind"][had_faulty_id] = Kind.FAULTY_ID
        else:
            cut_flow["rows_read"] += nesting.n_rows  # Every row is a hit, so no row needs a kind.
        if not has_traces and not roles.has_place_for_every_channel and not self._source.valid_items:
            cut_flow.update(count_repeated_items(nesting, own, self._source.threshold))

        rows = HitRows.from_groups(shared, own, nesting.row_offsets(group_depth))
        if has_traces:
            trace = used[roles.names[0]]
            rows = rows_from_traces(rows, trace, nesting.reference.values, self._source.trace_format, self._detector)
        if self._silent_modules:
            return rows.keep_rows(rows.own["kind"] != Kind.FAULTY_ID.value)
        return rows.keep_kinds_up_to(Kind.MASK)

    def _nesting(self, roles: Roles, columns: dict[str, Column], first_entry: int) -> Nesting:
        """Line up the columns, so that there is a row for each time or for each trace."""
        used = dict(columns)
        signal = roles.names[0]
        if "trace" in roles.columns:
            trace = used[signal]
            if trace.depth == 0:
                raise CornerclipError(f"{trace.name!r} holds one number per entry, so it is no trace. Use it as time.")
            # A whole trace is one row, so line up the traces' lengths and not their samples.
            used[signal] = Column(name=trace.name, offsets=trace.offsets[:-1], values=np.diff(trace.offsets[-1]))
        else:
            used[signal] = _time_of_each_hit(roles, used, first_entry)
        used |= {name: position_column(name, used[signal]) for name in roles.positions}
        refuse_folded_lists(roles, used, self._constants)

        # An event or module without hits needs a row to be found silent, and a masked channel needs one for its mask.
        fill_from = None
        if self._silent_modules:
            fill_from = max((used[name].depth for name in roles.named("event")), default=0)
        elif "masked" in roles.columns:
            fill_from = max((used[name].depth for name in roles.named("channel", "masked")), default=0)
        return Nesting(used, signal, first_entry, fill_from)

    def _module_keys(self, roles: Roles, nesting: Nesting, depth: int) -> np.ndarray:
        keys, labels = _keys_and_labels(nesting, roles.named("module"), depth)
        if labels is not None:
            distinct, first_places = np.unique(keys, return_index=True)
            for key, label in zip(distinct.tolist(), labels[first_places], strict=True):
                self._module_labels[key] = label.decode(errors="backslashreplace")
        return keys

    def _channel_values(self, roles: Roles, nesting: Nesting, channel_index: int | None) -> Rows:
        """Return the channel, amplitude and particle of each row."""
        rows = {}
        if channel_index is not None:
            rows["channel"] = np.full(nesting.n_rows, self._detector.first_channel + channel_index)
        else:
            rows["channel"] = nesting.row_numbers(roles.named("channel")[0])

        for name in roles.named("amplitude"):
            rows["amplitude"] = nesting.row_numbers(name)
        if roles.named("particle"):
            keys, labels = _keys_and_labels(nesting, roles.named("particle"), nesting.depth)
            are_hashes = labels is not None and not np.all(labels == keys.astype("S"))
            # A negative particle id means noise, so a hash loses its sign bit.
            rows["particle"] = keys & (2**63 - 1) if are_hashes else keys
        return rows

    def _is_no_hit(self, roles: Roles, rows: Rows, times: Column, is_sparse: bool) -> np.ndarray:
        """Return which rows say that their channel has no hit: by a value of ``input.no_hit``, or by a missing time."""
        is_no_hit = np.zeros(len(times.values), dtype=bool)
        for marker in self._source.no_hit:
            if marker != "nan":
                is_no_hit |= times.values == marker
        if times.missing is not None:
            is_no_hit &= ~times.missing  # A missing time is held as 0, which is not the marker 0.

        # A missing time is normal in a layout that has a place for every channel, and in a row without a channel.
        # Anywhere else it is a fault, and its row is counted in rows_not_finite later.
        if is_sparse or roles.has_place_for_every_channel or "nan" in self._source.no_hit:
            is_no_hit |= np.isnan(rows["time"])
        elif rows["channel"].dtype.kind == "f":
            is_no_hit |= np.isnan(rows["time"]) & np.isnan(rows["channel"])
        return is_no_hit

    def _classify(
        self, roles: Roles, nesting: Nesting, is_no_hit: np.ndarray, passes: list[np.ndarray], cut_flow: CutFlow
    ) -> Rows:
        """Return each row's ``kind`` and, for silent modules, its ``failed``. Count the rows in the cut flow."""
        is_placeholder = nesting.is_placeholder(nesting.depth)
        kind = np.zeros(nesting.n_rows, dtype=np.int8)
        kind[is_no_hit | is_placeholder] = Kind.NO_HIT
        kind[nesting.is_placeholder(nesting.depth_of(roles.named("module")))] = Kind.NO_MODULE
        if "masked" in roles.columns:
            kind[_is_masked(roles, nesting)] = Kind.MASK
        is_read = ~is_placeholder | (kind == Kind.MASK.value)

        if passes:
            passes_all = np.logical_and.reduce(passes)
            kind[~passes_all & (kind != Kind.NO_MODULE.value)] = Kind.DESELECTED

        cut_flow["rows_read"] += int(np.count_nonzero(is_read))
        cut_flow["rows_failing_select"] += int(np.count_nonzero(is_read & (kind == Kind.DESELECTED.value)))
        cut_flow["rows_no_hit"] += int(np.count_nonzero(is_read & (kind == Kind.NO_HIT.value)))
        if not self._silent_modules:
            return {"kind": kind}
        _note_missing_carried_values(roles, nesting, kind, cut_flow)
        return {"kind": kind, "failed": self._failed_bits(roles, nesting, passes)}

    def _failed_bits(self, roles: Roles, nesting: Nesting, passes: list[np.ndarray]) -> np.ndarray:
        """Return for each row the conditions that it fails, as bits, of those that may reject a module as a whole.

        A condition on the hits themselves sets no bit: a module whose hits all fail it was still read out.
        """
        failed = np.zeros(nesting.n_rows, dtype=np.int64)
        module_depth = nesting.depth_of(roles.named("event", "module"))
        hit_columns = self._roles.named(*_ROLES_OF_A_HIT)
        for bit, condition in enumerate(roles.conditions):
            if nesting.columns[condition.branch].depth <= module_depth and condition.branch not in hit_columns:
                failed[~passes[bit]] |= 1 << min(bit, _LAST_BIT)
        return failed


def _time_of_each_hit(roles: Roles, columns: dict[str, Column], first_entry: int) -> Column:
    """Return the times. One time beside a list of channels, or of amplitudes by channel, holds for all of them."""
    time = columns[roles.names[0]]
    by_channel = roles.named("amplitude") if roles.named("channel") == [INDEX] else roles.named("channel")
    for name in by_channel:
        if name in columns and columns[name].depth > time.depth:
            check_nesting([time], columns[name], first_entry)
            time = time.as_deep_as(columns[name])
    return time


def _keys_and_labels(nesting: Nesting, names: Sequence[str], depth: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the key and label of an id for each item at ``depth``. They are made before they are repeated."""
    id_depth = nesting.depth_of(names)
    parts = []
    for name in names:
        column = nesting.columns[name]
        parts.append(nesting.repeat(id_values(column), column.depth, id_depth))
    keys, labels = keys_and_labels(parts)
    if labels is not None:
        labels = nesting.repeat(labels, id_depth, depth)
    return nesting.repeat(keys, id_depth, depth), labels


def _widened(values: np.ndarray) -> np.ndarray:
    """Convert numbers to the 64-bit type of their sort, so that a carried column has one type in all files."""
    if values.dtype.kind == "f":
        return values.astype(float, copy=False)
    if values.dtype == np.uint64:
        return values
    return values.astype(np.int64, copy=False)


def _is_masked(roles: Roles, nesting: Nesting) -> np.ndarray:
    """Return which rows name a channel whose ``masked`` is neither zero nor missing."""
    flag = nesting.row_numbers(roles.named("masked")[0])
    is_set = (flag > 0) | (flag < 0)  # NaN fails both.
    channel_depth = nesting.depth_of(roles.named("channel", "masked", "module"))
    return is_set & ~nesting.is_placeholder(channel_depth)


def _note_missing_carried_values(roles: Roles, nesting: Nesting, kind: np.ndarray, cut_flow: CutFlow) -> None:
    """Note the carried columns in which some row has only a placeholder, which no silent module may inherit."""
    for name in roles.carry:
        lacks_value = nesting.is_placeholder(nesting.columns[name].depth)
        if np.any(lacks_value & (kind != Kind.NO_MODULE.value)):
            cut_flow[f"unknown:{name}"] += 1
        elif lacks_value.any():
            cut_flow[f"varies:{name}"] += 1
