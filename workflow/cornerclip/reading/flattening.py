"""From a chunk of any layout to rows: apply ``select``, find the pulses in traces, and name columns by role."""

import operator
from collections import Counter
from collections.abc import Sequence
from functools import reduce

import numpy as np

from cornerclip.config.detector import MAX_TRACE_SAMPLES, Detector
from cornerclip.config.source import Columns, Condition, EventColumns, Input
from cornerclip.errors import CornerclipError
from cornerclip.reading.columns import Column, Spreader, check_nesting, fill_empty_lists, unnest
from cornerclip.reading.directions import axis_columns, degrees, directions_from_axis
from cornerclip.reading.ids import as_text, id_values, keys_and_labels
from cornerclip.reading.kernels import find_patterns
from cornerclip.reading.ledger import Flow
from cornerclip.reading.rows import CARRIED, Rows, size, take
from cornerclip.reading.source import Chunk

POSITION = "@index"
"""As the channel: the position in the innermost list."""

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_TRACE_FORMS = {"auto": 0, "bits": 1, "ones": 2}


def branch_names(columns: EventColumns, conditions: Sequence[Condition], carry: Sequence[str] = ()) -> list[str]:
    """Every branch to read, with the signal's first."""
    roles = columns.model_dump(exclude_none=True)
    ordered = sorted(roles, key=lambda role: role not in ("time", "trace"))
    names = [name for role in ordered for name in np.atleast_1d(roles[role]).tolist() if name != POSITION]
    return list(dict.fromkeys([*names, *(condition.branch for condition in conditions), *carry]))


class Flattener:
    """Flattens the chunks of one tree, of hits or of events. Threads may share one."""

    def __init__(
        self,
        columns: EventColumns,
        conditions: Sequence[Condition],
        carry: Sequence[str],
        source: Input,
        detector: Detector,
    ) -> None:
        self.carry = carry
        self.columns, self.conditions, self._source, self._detector = columns, conditions, source, detector
        self.module_labels: dict[int, str] = {}
        """For the module keys that are hashes."""

    def __call__(self, chunk: Chunk) -> tuple[Rows, Flow]:
        columns = self.columns
        axis = columns.axis[0] if columns.axis and len(columns.axis) == 1 else None
        read = {name: unnest(name, array) for name, array in chunk.arrays.items() if name != axis}
        components = axis_columns(axis, chunk.arrays[axis]) if axis else [read[name] for name in columns.axis or []]
        trace = None
        if isinstance(columns, Columns) and columns.trace:
            trace = read[columns.trace]
            if not trace.lengths:
                raise CornerclipError(f"{trace.name!r} holds one number per entry, so it is no trace. Use it as time.")
            read[columns.trace] = Column(trace.name, trace.lengths[:-1], trace.lengths[-1])
        signal = read[columns.trace or columns.time or ""] if isinstance(columns, Columns) else None
        every = [*read.values(), *components]
        reference = signal or max(every, key=lambda column: len(column.lengths))
        for column in every:
            if len(column.lengths) > len(reference.lengths):
                raise CornerclipError(
                    f"{column.name!r} is nested more deeply than {reference.name!r}, so its values belong to no "
                    "one hit. Choose a branch with one value per hit, module or entry."
                )
            check_nesting(column, reference, chunk.first_entry)
        listed = None
        if isinstance(columns, Columns) and columns.masked and columns.channel != POSITION and not trace:
            # A masked channel counts even if its list of times is empty.
            listed = reference.with_values(np.ones(len(reference.values), dtype=bool))
            for level in range(
                max(len(read[name].lengths) for name in (columns.channel, columns.masked)), len(listed.lengths)
            ):
                read = {name: fill_empty_lists(column, level) for name, column in read.items()}
                components = [fill_empty_lists(column, level) for column in components]
                reference = listed = fill_empty_lists(listed, level)
        spread = Spreader(reference)

        rows = self._event_rows(read, components, spread, chunk)
        if isinstance(columns, Columns):
            rows |= self._hit_rows(columns, read, spread)
        tests = [spread(self._passes(read[condition.branch], condition)) for condition in self.conditions]
        if listed is not None and not listed.values.all():
            kept = listed.values | rows["masked"]
            rows, tests = take(rows, kept), [test[kept] for test in tests]
        flow: Flow = Counter(rows_read=size(rows))
        if not isinstance(columns, Columns):
            return rows | {"selected": reduce(operator.and_, tests, np.ones(size(rows), dtype=bool))}, flow
        selected = reduce(operator.and_, tests) if tests else None
        if trace:
            rows = self._pulses(rows, trace, selected)
        elif selected is not None:
            rows = take(rows, selected)
        if selected is not None:
            flow["rows_failing_select"] = int((~selected).sum())
        return rows, flow

    @staticmethod
    def _passes(column: Column, condition: Condition) -> Column:
        values = column.numbers()
        return column.with_values(_OPERATORS[condition.operator](values, condition.number))

    @staticmethod
    def _keys(parts: Sequence[Column], spread: Spreader) -> tuple[np.ndarray, np.ndarray | None]:
        return keys_and_labels([spread(part.with_values(id_values(part))) for part in parts])

    def _event_rows(self, read: dict[str, Column], axis: list[Column], spread: Spreader, chunk: Chunk) -> Rows:
        columns, unit = self.columns, self._source.units.angle
        entries = len(next(iter(chunk.arrays.values())))
        parts = [read[name] for name in columns.event or []]
        keys, labels = self._keys(parts or [Column("entry", (), chunk.first_entry + np.arange(entries))], spread)
        rows = {"event": keys} if labels is None else {"event": keys, "event_label": labels}
        if axis:
            rows["zenith"], rows["azimuth"] = directions_from_axis(*(spread(c.with_values(c.numbers())) for c in axis))
        elif columns.zenith and columns.azimuth:
            for role, column in (("zenith", read[columns.zenith]), ("azimuth", read[columns.azimuth])):
                rows[role] = spread(column.with_values(degrees(column.numbers(), unit)))
        if columns.epoch:
            column = read[columns.epoch]
            seconds = column.tick_ns / 1e9 if column.tick_ns else 1
            epoch = column.numbers() / round(1 / seconds) if seconds < 1 else column.numbers() * float(seconds)
            rows["epoch"] = spread(column.with_values(epoch.astype(float, copy=False)))
        for name in self.carry:
            values = read[name].numbers()
            kind = float if values.dtype.kind == "f" else np.uint64 if values.dtype == np.uint64 else np.int64
            rows[CARRIED + name] = spread(read[name].with_values(values.astype(kind, copy=False)))
        return rows

    def _hit_rows(self, columns: Columns, read: dict[str, Column], spread: Spreader) -> Rows:
        rows = {}
        signal = read[columns.trace or columns.time or ""]
        if columns.module:
            rows["module"], labels = self._keys([read[name] for name in columns.module], spread)
            if labels is not None:
                keys, first = np.unique(rows["module"], return_index=True)
                self.module_labels.update(zip(keys.tolist(), map(as_text, labels[first]), strict=True))
        if columns.channel != POSITION:
            rows["channel"] = spread(read[columns.channel].with_values(read[columns.channel].numbers()))
        elif signal.lengths:
            lengths = signal.lengths[-1]
            rows["channel"] = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        else:
            raise CornerclipError(f"the channel {POSITION} needs a list per entry, which {signal.name!r} is not.")
        if columns.time:
            rows |= _times(signal)
        if columns.amplitude:
            rows["amplitude"] = spread(read[columns.amplitude].with_values(read[columns.amplitude].numbers()))
        if columns.masked:
            flag = read[columns.masked].numbers()
            rows["masked"] = spread(read[columns.masked].with_values((flag > 0) | (flag < 0)))
        if columns.module_azimuth:
            column = read[columns.module_azimuth]
            rows["module_azimuth"] = spread(column.with_values(degrees(column.numbers(), self._source.units.angle)))
        if columns.particle:
            column = read[columns.particle]
            keys, labels = self._keys([column], spread)
            rows["particle"] = keys if labels is None or np.all(labels == keys.astype("S")) else keys & (2**63 - 1)
        return rows

    def _pulses(self, rows: Rows, trace: Column, selected: np.ndarray | None) -> Rows:
        """A row for each hit in a trace, and one for a trace without, which may still carry truth."""
        lengths, values, detector = trace.lengths[-1], trace.numbers(), self._detector
        if selected is not None and not selected.all():
            rows, values, lengths = (take(rows, selected), values[np.repeat(selected, lengths)], lengths[selected])
        if lengths.max(initial=0) > MAX_TRACE_SAMPLES:
            raise CornerclipError(
                f"{trace.name!r} has a trace of {lengths.max()} samples, over the limit of {MAX_TRACE_SAMPLES}. "
                "Check that it is the right branch."
            )
        form = self._source.trace_format
        if form == "auto" and detector.pattern_samples < 3:
            raise CornerclipError("with pattern_samples under 3 a short trace is ambiguous. Set input.trace_format.")
        whole = values.dtype.kind != "f" or bool(np.all(np.isfinite(values) & (values == np.rint(values))))
        # One compiled version serves bytes, where copies would be large, and one all other types.
        values = values.view(np.uint8) if values.itemsize == 1 else (values if whole else values[:0]).astype(np.int64)
        counts, starts, bad = find_patterns(
            lengths.astype(np.int64) * whole,
            values,
            _TRACE_FORMS[form],
            detector.pattern_samples,
            detector.inhibit_samples,
        )
        if bad >= 0 or not whole:
            raise CornerclipError(
                f"{trace.name!r} is no binary trace: it holds neither zeros and ones nor a rising list of sample "
                "numbers. Choose the discriminator's output; for unsorted lists set input.trace_format to ones."
            )
        copies = np.maximum(counts, 1)
        rows = take(rows, np.repeat(np.arange(len(counts)), copies))
        pulse = np.full(size(rows), 2, dtype=np.int8)
        pulse[np.cumsum(copies) - copies] = counts > 0
        time = np.zeros(len(pulse))
        time[pulse > 0] = starts
        return rows | {"time": time, "pulse": pulse}


def _times(column: Column) -> Rows:
    """Large integers are split in two, so that no digit is lost before the event's own start is known."""
    values = column.values
    if values.dtype.kind in "iu" and len(values) and max(int(values.max()), -int(values.min())) >= 2**22:
        values = values if values.itemsize == 8 else values.astype(np.int64)
        low = (values & 0xFFFFFFFF).astype(float)
        low = low if column.missing is None else np.where(column.missing, np.nan, low)
        return {"time": low, "time_high": (values >> 32).astype(np.int64)}
    values = column.numbers()
    return {"time": values if values.dtype.kind == "f" else values.astype(float)}
