"""Hits in binary traces.

A trace is the output of a channel's discriminator, with one bit for each clock sample. A file stores either the bits
themselves or the numbers of the samples that are one. A hit is a *pattern* of ``detector.pattern_samples`` ones in a
row, and its time is the first of them. The next pattern may start ``detector.inhibit_samples`` after that, at the
earliest. A hit's *width* is the number of ones in a row from its start on.
"""

import numpy as np

from cornerclip.config.detector import MAX_TRACE_SAMPLES, Detector
from cornerclip.errors import CornerclipError
from cornerclip.reading.rows.columns import Column
from cornerclip.reading.rows.hit_rows import HitRows, Kind, take
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_from_lengths
from cornerclip.system.compiled import kernel, read_only

_MIN_PATTERN_FOR_AUTO = 3
"""[0, 1] may be two bits, or a list of two ones. That makes no difference if a pattern needs at least three."""


def rows_from_traces(rows: HitRows, trace: Column, lengths: np.ndarray, form: str, detector: Detector) -> HitRows:
    """Turn a row for each trace into a row for each hit, with its ``time`` and its ``width`` in samples.

    ``lengths`` says how many of the values of ``trace`` belong to each row, and ``form`` is ``input.trace_format``.
    Only rows of the kind ``HIT`` are searched. A trace without a hit keeps one row, of the kind ``NO_PATTERN``.
    """
    values = trace.numbers()
    is_searched = rows.own["kind"] == Kind.HIT.value
    if not is_searched.all():
        values = values[np.repeat(is_searched, lengths)]
        lengths = np.where(is_searched, lengths, 0)
    if lengths.max(initial=0) > MAX_TRACE_SAMPLES:
        raise CornerclipError(
            f"{trace.name!r} has a trace of {lengths.max()} samples, over the limit of {MAX_TRACE_SAMPLES}. "
            "Check that it is the right branch."
        )
    if form == "auto" and detector.pattern_samples < _MIN_PATTERN_FOR_AUTO:
        raise CornerclipError(
            f"with pattern_samples under {_MIN_PATTERN_FOR_AUTO} a short trace is ambiguous. Set input.trace_format."
        )
    traces = Column(name=trace.name, offsets=(offsets_from_lengths(lengths),), values=values)
    n_hits, start_samples, widths = find_patterns(traces, form, detector.pattern_samples, detector.inhibit_samples)

    # The first row of each trace keeps its kind. Any further rows are its later hits.
    new_offsets = offsets_from_lengths(np.maximum(n_hits, 1))
    kind = np.full(new_offsets[-1], Kind.LATER_PATTERN, dtype=np.int8)
    kind[new_offsets[:-1]] = np.where(is_searched & (n_hits == 0), Kind.NO_PATTERN, rows.own["kind"])
    is_hit = kind <= Kind.LATER_PATTERN.value
    time = np.zeros(len(kind))
    time[is_hit] = start_samples
    width = np.zeros(len(kind), dtype=np.int32)
    width[is_hit] = widths
    own = take(rows.own, list_of_each_item(new_offsets))
    own.update(time=time, width=width, kind=kind)
    return HitRows(shared=rows.shared, own=own, offsets=new_offsets[rows.offsets])


def find_patterns(
    traces: Column, form: str, pattern_samples: int, inhibit_samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the number of hits in each trace, and each hit's first sample and width. ``traces`` has depth 1."""
    offsets, samples = _samples_that_are_one(traces, form)
    n_hits = np.zeros(len(offsets) - 1, dtype=np.int64)
    start_samples = np.empty(len(samples), dtype=np.int64)
    widths = np.empty(len(samples), dtype=np.int32)
    offsets, samples = read_only(offsets, samples)
    found = _find_patterns(offsets, samples, pattern_samples, inhibit_samples, n_hits, start_samples, widths)
    return n_hits, start_samples[:found], widths[:found]


@kernel
def _find_patterns(
    offsets: np.ndarray,
    samples: np.ndarray,
    pattern_samples: int,
    inhibit_samples: int,
    n_hits: np.ndarray,
    start_samples: np.ndarray,
    widths: np.ndarray,
) -> int:
    """Fill the last three arrays from the samples that are one. Return the number of hits in all."""
    found = 0
    for trace in range(len(n_hits)):
        ones_in_a_row = 0
        earliest_start = 0
        first_of_run = found  # the first hit in the current run of ones, if it has any
        stop = offsets[trace + 1]
        for i in range(offsets[trace], stop):
            ones_in_a_row += 1
            start = samples[i] - pattern_samples + 1
            if ones_in_a_row >= pattern_samples and start >= earliest_start:
                start_samples[found] = start
                found += 1
                n_hits[trace] += 1
                earliest_start = start + inhibit_samples
            run_ends = i + 1 == stop or samples[i + 1] != samples[i] + 1
            if run_ends:
                for hit in range(first_of_run, found):
                    widths[hit] = samples[i] - start_samples[hit] + 1
                first_of_run = found
                ones_in_a_row = 0
    return found


def _samples_that_are_one(traces: Column, form: str) -> tuple[np.ndarray, np.ndarray]:
    """Bring traces of either form into one: rising lists of sample numbers. Return their offsets and values."""
    offsets = traces.offsets[0]
    values = _as_whole_numbers(traces)
    lengths = np.diff(offsets)
    has_values = lengths > 0

    # With "auto", a trace is a list of sample numbers if it has a value above 1.
    is_list = np.zeros(len(lengths), dtype=bool)
    if form == "ones":
        is_list = has_values
    elif values.max(initial=0) > 1:
        if form == "bits":
            raise _not_binary_error(traces)
        is_list[has_values] = np.maximum.reduceat(values, offsets[:-1][has_values]) > 1

    if np.array_equal(is_list, has_values):
        samples = np.ascontiguousarray(values, dtype=np.int64)
    else:
        is_one = values != 0
        if is_list.any():
            is_one |= np.repeat(is_list, lengths)
        places = np.flatnonzero(is_one)
        trace_starts = offsets[:-1]
        offsets = np.searchsorted(places, offsets)
        trace = list_of_each_item(offsets)
        samples = np.where(is_list[trace], values[places], places - trace_starts[trace])

    if form == "ones" and not _each_list_rises(offsets, samples):
        samples = samples[np.lexsort([samples, list_of_each_item(offsets)])]
    if not _each_list_rises(offsets, samples):
        raise _not_binary_error(traces)
    return offsets, samples


def _as_whole_numbers(traces: Column) -> np.ndarray:
    """Return the values as integers that are not negative. Single bytes stay bytes, since such traces are large."""
    values = traces.values
    if values.dtype.itemsize == 1:
        return values.view(np.uint8)
    if values.dtype.kind == "f" and not np.all(np.isfinite(values) & (values == np.rint(values))):
        raise _not_binary_error(traces)
    values = values.astype(np.int64, copy=False)
    if values.min(initial=0) < 0:
        raise _not_binary_error(traces)
    return values


def _each_list_rises(offsets: np.ndarray, samples: np.ndarray) -> bool:
    is_in_order = np.ones(len(samples) + 1, dtype=bool)
    is_in_order[1:-1] = samples[1:] > samples[:-1]
    is_in_order[offsets] = True  # A new list may start anywhere.
    return bool(is_in_order.all())


def _not_binary_error(traces: Column) -> CornerclipError:
    return CornerclipError(
        f"{traces.name!r} is no binary trace: it holds neither zeros and ones nor a rising list of sample "
        "numbers. Choose the discriminator's output; for unsorted lists set input.trace_format to ones."
    )
