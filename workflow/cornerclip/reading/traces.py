"""From binary traces to a row for each hit in them."""

import numpy as np

from cornerclip.config.detector import MAX_TRACE_SAMPLES, Detector
from cornerclip.errors import CornerclipError
from cornerclip.reading.columns import Column
from cornerclip.reading.kernels import find_patterns
from cornerclip.reading.rows import Kind, Rows, take

_FORMS = {"auto": 0, "bits": 1, "ones": 2}


def pulse_rows(rows: Rows, trace: Column, lengths: np.ndarray, form: str, detector: Detector) -> Rows:
    """Each row has ``lengths`` of the trace's values. Only those of the kind ``HIT`` are searched."""
    values, searched = trace.numbers(), rows["kind"] == Kind.HIT
    if not searched.all():
        values, lengths = values[np.repeat(searched, lengths)], lengths * searched
    if lengths.max(initial=0) > MAX_TRACE_SAMPLES:
        raise CornerclipError(
            f"{trace.name!r} has a trace of {lengths.max()} samples, over the limit of {MAX_TRACE_SAMPLES}. "
            "Check that it is the right branch."
        )
    if form == "auto" and detector.pattern_samples < 3:
        raise CornerclipError("with pattern_samples under 3 a short trace is ambiguous. Set input.trace_format.")
    whole = values.dtype.kind != "f" or bool(np.all(np.isfinite(values) & (values == np.rint(values))))
    # One compiled version serves bytes, where copies would be large, and one all other types.
    values = values.view(np.uint8) if values.itemsize == 1 else (values if whole else values[:0]).astype(np.int64)
    counts, starts, bad = find_patterns(
        lengths.astype(np.int64) * whole, values, _FORMS[form], detector.pattern_samples, detector.inhibit_samples
    )
    if bad >= 0 or not whole:
        raise CornerclipError(
            f"{trace.name!r} is no binary trace: it holds neither zeros and ones nor a rising list of sample "
            "numbers. Choose the discriminator's output; for unsorted lists set input.trace_format to ones."
        )
    copies = np.maximum(counts, 1)
    kind = np.full(copies.sum(), Kind.LATER_PATTERN, dtype=np.int8)
    kind[np.cumsum(copies) - copies] = np.where(searched & (counts == 0), Kind.NO_PATTERN, rows["kind"])
    time = np.zeros(len(kind))
    time[kind <= Kind.LATER_PATTERN] = starts
    return take(rows, np.repeat(np.arange(len(counts)), copies)) | {"time": time, "kind": kind}
