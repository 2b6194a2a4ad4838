"""Turn arrays of Arrow, NumPy and Python into the Awkward arrays that a chunk holds.

The results use only the few types that the reader knows: numbers, dates, durations and text, in lists and records,
and perhaps with missing values. ``as_awkward`` takes any array. The other public functions take one kind each.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cornerclip.reading.formats.table import LONG_DECIMAL, Chunk, Request, SingleTable

_ARROW_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)
_PLAIN_DECIMAL = r"^(?P<sign>-?)(?P<whole>\d{1,19})\.?(?P<decimals>\d*)$"
"""A number without an exponent. A 64-bit integer has at most 19 digits."""


class Arrays(SingleTable):
    """Awkward arrays in memory as a table of one chunk, so that they pass through the same reader as a file."""

    def __init__(self, arrays: dict[str, Any]) -> None:
        self._chunk = Chunk(first_entry=0, arrays=arrays)

    def names(self) -> list[str]:
        """Return the names of the arrays."""
        return list(self._chunk.arrays)

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield all arrays at once, unless they are empty."""
        if self._chunk.entries:
            yield self._chunk


def as_awkward(values: Any) -> Any:
    """Convert an array of Arrow, NumPy or pandas, or a list. Raise TypeError or ValueError for anything else."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return from_arrow(values)
    if isinstance(values, ak.Array):
        return values
    if hasattr(values, "__array__"):
        values = np.asanyarray(values)
        if values.ndim:
            return from_numpy(values)
    if isinstance(values, str | bytes | Mapping):
        raise TypeError("a single value")
    try:
        return ak.Array(values)
    except (OverflowError, RuntimeError):  # Awkward takes no Python integers from 2⁶³ on.
        return from_numpy(np.array(values, dtype=np.uint64))


def from_numpy(array: np.ndarray) -> Any:
    """Convert a NumPy array. It may hold records or arrays, have several dimensions, and be in either byte order."""
    if array.ndim > 1:
        rows, row_length, *inner_shape = array.shape
        items = array.reshape(rows * row_length, *inner_shape)
        return in_lists(from_numpy(items), np.full(rows, row_length))
    if array.dtype.names:
        members = {name: from_numpy(array[name]) for name in array.dtype.names}
        return ak.zip(members, depth_limit=1)
    if array.dtype.kind in "OSUV":  # objects, bytes, text and raw data
        return _from_objects(array.tolist())
    if array.dtype.kind == "f" and array.itemsize > 8:
        array = array.astype(float)
    is_date_or_duration = array.dtype.kind in "Mm"
    missing = np.isnat(array) if is_date_or_duration else np.ma.getmask(array)
    native_type = array.dtype.newbyteorder("=").str
    values = ak.Array(np.ascontiguousarray(array, native_type))
    if missing.any():
        return ak.mask(values, ~missing)
    return values


def from_arrow(array: Any, exact_above: float = np.inf) -> Any:
    """Convert an Arrow array. Decimals larger than ``exact_above`` keep all their digits: see ``decimal_numbers``."""
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return from_arrow(array.storage, exact_above)
    if pa.types.is_dictionary(kind):
        return from_arrow(array.dictionary_decode(), exact_above)
    if pa.types.is_map(kind):
        list_of_pairs = pa.list_(pa.struct([kind.key_field, kind.item_field]))
        return from_arrow(array.cast(list_of_pairs), exact_above)
    if isinstance(kind, _ARROW_LISTS):
        lengths = pc.list_value_length(array).fill_null(0).to_numpy()
        return in_lists(from_arrow(array.flatten(), exact_above), lengths)
    if pa.types.is_struct(kind):
        members = {}
        for field, member in zip(kind, array.flatten(), strict=True):
            members[field.name] = from_arrow(member, exact_above)
        return ak.zip(members, depth_limit=1)
    if pa.types.is_decimal(kind):
        return _from_arrow_decimals(array, exact_above)
    return _from_plain_arrow(_in_a_plain_type(array))


def in_lists(items: Any, lengths: np.ndarray) -> Any:
    """Group consecutive ``items`` into lists of the given lengths, without a copy."""
    offsets = np.append(0, np.cumsum(lengths, dtype=np.int64))
    return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(offsets), ak.to_layout(items)))


def as_numpy(array: pa.Array) -> np.ndarray:
    """Convert a flat Arrow array. Arrow packs booleans into bits, so it must be allowed to copy."""
    return array.to_numpy(zero_copy_only=False)


def decimal_numbers(text: pa.Array, floats: pa.Array, exact_above: float) -> Any:
    """Return the ``floats`` that were read from ``text``, or longer numbers if the floats have lost a digit.

    A float holds about 16 digits, and a time stamp such as 1700000000.123456789 has more. If any number is larger
    than ``exact_above`` and any has lost a digit, all become ``LONG_DECIMAL`` records of a whole part and a fraction.
    """
    if exact_above == np.inf:
        return from_arrow(floats)
    largest = pc.max(pc.abs(floats)).as_py() or 0
    if not exact_above < largest < 2**63:
        return from_arrow(floats)
    parts = pc.extract_regex(text.fill_null("0"), _PLAIN_DECIMAL)
    if parts.null_count:
        return from_arrow(floats)

    sign_text, whole_text, decimals = parts.flatten()
    signs = np.where(as_numpy(pc.equal(sign_text, "-")), -1, 1)
    whole = signs * whole_text.cast(pa.int64()).to_numpy()
    fraction_text = pc.binary_join_element_wise("0.", decimals, "0", "")  # the last argument is the separator
    fraction = signs * fraction_text.cast(pa.float64()).to_numpy()

    rounded = floats.fill_null(0).to_numpy()
    rounded_whole = np.trunc(rounded)
    rounding_error = (rounded_whole.astype(np.int64) - whole) + (rounded - rounded_whole - fraction)
    last_digit = 10.0 ** -pc.binary_length(decimals).to_numpy()
    if np.all(np.abs(rounding_error) < last_digit):
        return from_arrow(floats)
    fraction[as_numpy(text.is_null())] = np.nan
    return ak.zip({"whole": whole, "fraction": fraction}, with_name=LONG_DECIMAL)


def _from_objects(items: list[Any]) -> Any:
    """Convert Python objects. If all are NumPy arrays, as from HDF5's lists of variable length, they become lists."""
    if not items or not all(isinstance(item, np.ndarray) for item in items):
        return from_arrow(pa.array(items, from_pandas=True))
    lengths = np.fromiter(map(len, items), int)
    filled = [item for item in items if len(item)]  # An empty array may have another type than the others.
    joined = np.concatenate(filled) if filled else items[0]
    return in_lists(from_numpy(joined), lengths)


def _from_arrow_decimals(array: pa.Array, exact_above: float) -> Any:
    """Convert Arrow's decimals, to integers if all are whole."""
    text = array.cast(pa.string())
    try:
        return from_arrow(text.cast(pa.int64()))
    except pa.ArrowInvalid:
        return decimal_numbers(text, text.cast(pa.float64()), exact_above)


def _in_a_plain_type(array: pa.Array) -> pa.Array:
    """Cast the types of Arrow that NumPy or the reader lack to the nearest that they have."""
    kind = array.type
    if pa.types.is_time(kind):  # A time of day becomes the duration since midnight.
        stored_type = pa.int32() if kind.bit_width == 32 else pa.int64()
        return array.cast(stored_type).cast(pa.int64()).cast(pa.duration(kind.unit))
    if "binary" in str(kind):
        encoded = array.cast(pa.large_binary()).dictionary_encode()
        labels = [_label(value) for value in encoded.dictionary.to_pylist()]
        return pa.array(labels, pa.large_string()).take(encoded.indices)
    if "string" in str(kind):
        return array.cast(pa.large_string())
    if pa.types.is_null(kind) or pa.types.is_float16(kind):
        return array.cast(pa.float32())
    if pa.types.is_date(kind):
        return array.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(kind):
        return array.cast(pa.timestamp(kind.unit))  # without its time zone
    return array


def _label(value: bytes) -> str:
    """Return the text that the bytes spell, or else their value in hexadecimal."""
    text = value.decode(errors="surrogateescape")
    if text.isprintable():
        return text
    return f"0x{value.hex()}"


def _from_plain_arrow(array: pa.Array) -> Any:
    if pa.types.is_large_string(array.type):
        return ak.from_arrow(array)
    if not array.null_count:
        return ak.Array(as_numpy(array))
    # Nulls are filled first, since NumPy would turn integers with gaps into floats.
    filler = False if pa.types.is_boolean(array.type) else pa.scalar(0, array.type)
    return ak.mask(as_numpy(array.fill_null(filler)), as_numpy(array.is_valid()))
