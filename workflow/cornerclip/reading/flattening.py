"""From a chunk of any layout to rows: compute the defined columns, apply ``select``, and name columns by role."""

import operator
from collections import Counter
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.config.source import Condition, Input
from cornerclip.errors import CornerclipError
from cornerclip.reading.columns import Column, unnest
from cornerclip.reading.cut_flow import Flow
from cornerclip.reading.definitions import Definitions
from cornerclip.reading.directions import axis_columns
from cornerclip.reading.formats.table import Chunk, Request
from cornerclip.reading.ids import as_text
from cornerclip.reading.roles import Nesting, Roles, event_rows
from cornerclip.reading.rows import Kind, Rows, concatenate, size, take
from cornerclip.reading.times import declared_unit_ns, time_roles
from cornerclip.reading.traces import pulse_rows

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_SIGNAL = ("time", "trace", "amplitude", "channel", "particle", "masked")
_EXACT_ABOVE_NS = 2.0**52 * 1e-3
"""From here on, doubles are a picosecond apart."""


def _passes(nesting: Nesting, condition: Condition) -> np.ndarray:
    column = nesting.columns[condition.branch]
    passes = _OPERATORS[condition.operator](replace(column, tick_ns=None).numbers(), condition.number)
    return nesting.spread(passes, column.depth) | nesting.is_filler(column.depth)


class Flattener:
    """Flattens the chunks of a table of events. Threads may share one."""

    def __init__(self, roles: Roles, source: Input, detector: Detector) -> None:
        self.roles, self._source, self._detector = roles, source, detector
        self._definitions = Definitions(source.define, roles.names)

    def request(self, threads: int) -> Request:
        branches, roles = self._definitions.branches, self.roles
        ids = [name for name in branches if name in roles.ids and name not in self._source.define]
        filled = [name for name in ids if name in roles.named("event", "module")]
        exact_above = _EXACT_ABOVE_NS / declared_unit_ns(self._source, self._detector)
        exact = {name: exact_above for name in roles.named("time") if name in branches}
        if not branches:
            raise CornerclipError("input.columns name only constants. Name the branches that hold the hits.")
        return Request(branches, self._source.chunk_size, threads, ids, filled, exact)

    def _columns(self, chunk: Chunk) -> tuple[Roles, dict[str, Column]]:
        roles, arrays, columns = self.roles, dict(chunk.arrays), {}
        if len(axis := roles.named("axis")) == 1:
            if axis[0] not in arrays:
                raise CornerclipError(f"the axis {axis[0]!r} is defined, so it is no vector. List three as [x, y, z].")
            names = [f"{axis[0]}[{i}]" for i in range(3)]
            columns = dict(zip(names, axis_columns(axis[0], arrays[axis[0]]), strict=True))
            roles = replace(roles, columns={**roles.columns, "axis": names})
            if arrays[axis[0]].fields:
                del arrays[axis[0]]
        columns |= {name: unnest(name, array) for name, array in arrays.items()}
        return roles, self._definitions.added_to(columns, chunk.entries, chunk.first_entry)

    def _event_rows(self, roles: Roles, nesting: Nesting, chunk: Chunk) -> Rows:
        entries = range(chunk.first_entry, chunk.first_entry + chunk.entries)
        return event_rows(roles, nesting, entries, self._source.units.angle)

    def __call__(self, chunk: Chunk) -> tuple[Rows, Flow]:
        roles, columns = self._columns(chunk)
        used = {name: columns[name] for name in roles.names}
        nesting = Nesting(used, max(used, key=lambda name: used[name].depth), chunk.first_entry, None)
        rows = self._event_rows(roles, nesting, chunk)
        tests = (_passes(nesting, condition) for condition in roles.conditions)
        return rows | {"selected": reduce(operator.and_, tests, np.ones(size(rows), dtype=bool))}, Counter()


class HitFlattener(Flattener):
    """With ``silent``, it keeps a row for whatever the file lists without a hit."""

    def __init__(
        self, roles: Roles, source: Input, detector: Detector, module_labels: dict[int, str], silent: bool = False
    ) -> None:
        super().__init__(roles, source, detector)
        self._module_labels, self._silent = module_labels, silent

    def __call__(self, chunk: Chunk) -> tuple[Rows, Flow]:
        roles, columns = self._columns(chunk)
        flow: Flow = Counter(short_rows=chunk.short_rows)
        if not self._source.columns.channel_columns:
            return self._hit_rows(roles, columns, chunk, None, flow), flow
        channels = range(self._source.columns.channel_columns)
        rows = concatenate([self._hit_rows(roles.of_channel(i), columns, chunk, i, flow) for i in channels])
        return take(rows, np.argsort(rows.pop("entry"), kind="stable")), flow

    def _nesting(self, roles: Roles, columns: dict[str, Column], first_entry: int) -> Nesting:
        used, signal = {name: columns[name] for name in roles.names}, roles.names[0]
        if "trace" in roles.columns:
            trace = used[signal]
            if not trace.depth:
                raise CornerclipError(f"{trace.name!r} holds one number per entry, so it is no trace. Use it as time.")
            used[signal] = Column(trace.name, trace.lengths[:-1], trace.lengths[-1])
        fill_for = ("event",) if self._silent else ("channel", "masked") if "masked" in roles.columns else None
        fill_from = None if fill_for is None else max((used[name].depth for name in roles.named(*fill_for)), default=0)
        return Nesting(used, signal, first_entry, fill_from)

    def _channel_rows(self, roles: Roles, nesting: Nesting, index: int | None) -> Rows:
        rows = {}
        if modules := roles.named("module"):
            rows["module"], labels = nesting.keys(modules)
            if labels is not None:
                keys, first = np.unique(rows["module"], return_index=True)
                self._module_labels.update(zip(keys.tolist(), map(as_text, labels[first]), strict=True))
        if index is not None:
            rows["channel"] = np.full(len(nesting.reference.values), self._detector.first_channel + index)
        else:
            names = roles.named("channel")
            rows["channel"] = nesting.numbers(names[0]) if names else nesting.positions()
        for name in roles.named("amplitude"):
            rows["amplitude"] = nesting.numbers(name)
        if particle := roles.named("particle"):
            keys, labels = nesting.keys(particle)
            rows["particle"] = keys if labels is None or np.all(labels == keys.astype("S")) else keys & (2**63 - 1)
        return rows

    def _no_hit(self, rows: Rows, signal: Column, sparse: bool) -> Any:
        """A missing time means no hit where the layout has a place for every channel, or the channel lacks too."""
        markers = self._source.no_hit
        numbers = [marker for marker in markers if not isinstance(marker, str)]
        found = reduce(operator.or_, (signal.values == number for number in numbers), np.False_)
        if numbers and signal.missing is not None:
            found = found & ~signal.missing
        if sparse or "nan" in markers or not self.roles.named("channel"):
            return found | np.isnan(rows["time"])
        if rows["channel"].dtype.kind == "f":
            return found | (np.isnan(rows["time"]) & np.isnan(rows["channel"]))
        return found

    def _kinds(self, roles: Roles, nesting: Nesting, no_hit: Any) -> np.ndarray:
        kind = np.zeros(len(nesting.reference.values), dtype=np.int8)
        kind[no_hit | nesting.is_filler(nesting.depth)] = Kind.NO_HIT
        kind[nesting.is_filler(nesting.depth_of(roles.named("module")))] = Kind.NO_MODULE
        for name in roles.named("masked"):
            by_position = "channel" in roles.columns and not roles.named("channel")
            depth = nesting.depth if by_position else nesting.depth_of(roles.named("channel", "masked", "module"))
            flag = nesting.numbers(name)
            kind[((flag > 0) | (flag < 0)) & ~nesting.is_filler(depth)] = Kind.MASK
        return kind

    def _failed(self, roles: Roles, nesting: Nesting, tests: list[np.ndarray]) -> np.ndarray:
        """Conditions on the hits themselves set no bit: a module that fails them was still read out."""
        failed = np.zeros(len(nesting.reference.values), dtype=np.int64)
        for bit, (condition, passes) in enumerate(zip(roles.conditions, tests, strict=True)):
            is_outer = nesting.depth_of([condition.branch]) <= nesting.depth_of(roles.named("event", "module"))
            if is_outer and condition.branch not in self.roles.named(*_SIGNAL):
                failed[~passes] |= 1 << min(bit, 62)
        return failed

    def _hit_rows(self, roles: Roles, columns: dict[str, Column], chunk: Chunk, index: int | None, flow: Flow) -> Rows:
        nesting = self._nesting(roles, columns, chunk.first_entry)
        rows = self._event_rows(roles, nesting, chunk) | self._channel_rows(roles, nesting, index)
        if index is not None:
            rows["entry"] = nesting.spread(np.arange(chunk.entries), 0)
        no_hit, has_traces = np.False_, "trace" in roles.columns
        if not has_traces:
            signal = nesting.reference.numeric()
            rows |= time_roles(signal)
            no_hit = self._no_hit(rows, signal, chunk.sparse)
        if not (has_traces or roles.conditions or self._silent or "masked" in roles.columns or no_hit.any()):
            flow["rows_read"] += size(rows)
            return rows

        kind = rows["kind"] = self._kinds(roles, nesting, no_hit)
        is_read = ~nesting.is_filler(nesting.depth) | (kind == Kind.MASK)
        tests = [_passes(nesting, condition) for condition in roles.conditions]
        if tests:
            kind[~reduce(operator.and_, tests) & (kind != Kind.NO_MODULE)] = Kind.DESELECTED
        counts = np.bincount(kind[is_read], minlength=len(Kind)).tolist()
        flow.update(rows_read=sum(counts), rows_failing_select=counts[Kind.DESELECTED], rows_no_hit=counts[Kind.NO_HIT])
        if self._silent:
            rows["failed"] = self._failed(roles, nesting, tests)
            for name in roles.carry:  # fillers have no value of their own
                if (lacks := nesting.is_filler(columns[name].depth)).any():
                    flow[f"unknown:{name}" if np.any(lacks & (kind != Kind.NO_MODULE)) else f"varies:{name}"] += 1
        if has_traces:
            form, lengths = self._source.trace_format, nesting.reference.values
            rows = pulse_rows(rows, columns[roles.names[0]], lengths, form, self._detector)
        return rows if self._silent else take(rows, rows["kind"] < Kind.NO_HIT)
