"""Event and module ids of any type and number of parts, as one 64-bit key each."""

from collections.abc import Sequence

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.columns import Column
from cornerclip.reading.kernels import label_keys


def id_values(column: Column) -> np.ndarray:
    """Integers, or bytes. Floats pass if they are whole, and small enough to be exact."""
    values = column.values if column.fraction is None else column.numbers()
    if column.missing is not None:
        raise CornerclipError(f"{column.name!r} has missing values. Every row needs its id.")
    if values.dtype.kind not in "biufS":
        raise CornerclipError(f"{column.name!r} holds {values.dtype} values. Ids must be integers or text.")
    if values.dtype.kind == "f":
        exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        if not np.all((values == np.rint(values)) & (np.abs(values) <= exact)):
            raise CornerclipError(
                f"{column.name!r} holds fractions, NaN or rounded values. Ids must be integers or text."
            )
    too_large = values.dtype == np.uint64 and values.max(initial=0) >= 2**63
    return values if values.dtype.kind == "S" or too_large else values.astype(np.int64, copy=False)


def keys_and_labels(parts: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
    """An integer is its own key and needs no label. Anything else is written out, with slashes, and hashed."""
    if len(parts) == 1 and parts[0].dtype == np.int64:
        return parts[0], None
    is_new = np.ones(len(parts[0]), dtype=bool)
    is_new[1:] = np.logical_or.reduce([part[1:] != part[:-1] for part in parts])
    labels = parts[0][is_new].astype("S")
    for part in parts[1:]:
        labels = np.strings.add(np.strings.add(labels, b"/"), part[is_new].astype("S"))
    labels = labels.astype(f"S{np.strings.str_len(labels).max(initial=1)}")
    run = np.cumsum(is_new) - 1
    return label_keys(labels.view(np.uint8).reshape(len(labels), labels.itemsize))[run], labels[run]


def factorise(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in order, and each key's position among them."""
    if len(keys) and int(keys.max()) - int(keys.min()) < 2**16:
        offset = keys - keys.min()
        present = np.bincount(offset) > 0
        return np.flatnonzero(present) + keys.min(), (np.cumsum(present, dtype=np.int32) - 1).take(offset)
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, index.astype(np.int32)


def as_text(label: bytes) -> str:
    return label.decode(errors="backslashreplace")
