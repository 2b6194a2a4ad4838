"""Arrays of Arrow, NumPy and Python as Awkward arrays, in the few types that the reader knows."""

from collections.abc import Iterator, Mapping
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cornerclip.reading.formats.table import LONG_DECIMAL, Chunk, Request, SingleTable, Table

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)


def in_lists(content: Any, lengths: np.ndarray) -> Any:
    offsets = np.append(0, np.cumsum(lengths, dtype=np.int64))
    return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(offsets), ak.to_layout(content)))


def _label(value: bytes) -> str:
    """Bytes that spell no text are written in hexadecimal."""
    text = value.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{value.hex()}"


def decimal_numbers(text: pa.Array, floats: pa.Array, exact_above: float) -> Any:
    """``floats``, unless they are large and lose a digit of the ``text`` that they were read from."""
    if exact_above == np.inf or not (pc.max(pc.abs(floats)).as_py() or 0) > exact_above:
        return from_arrow(floats)
    parts = pc.extract_regex(text.fill_null("0"), r"^(?P<sign>-?)(?P<whole>\d{1,19})\.?(?P<digits>\d*)$")
    if parts.null_count or pc.max(pc.abs(floats)).as_py() >= 2**63:
        return from_arrow(floats)
    sign, whole, digits = parts.flatten()
    signs = np.where(pc.equal(sign, "-").to_numpy(zero_copy_only=False), -1, 1)
    whole = whole.cast(pa.int64()).to_numpy() * signs
    fraction = pc.binary_join_element_wise("0.", digits, "0", "").cast(pa.float64()).to_numpy() * signs
    rounded = floats.fill_null(0).to_numpy()
    lost = (np.trunc(rounded).astype(np.int64) - whole) + (rounded - np.trunc(rounded) - fraction)
    if np.all(np.abs(lost) < 10.0 ** -pc.binary_length(digits).to_numpy()):
        return from_arrow(floats)
    fraction[text.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return ak.zip({"whole": whole, "fraction": fraction}, with_name=LONG_DECIMAL)


def _plain_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_null(kind) or pa.types.is_float16(kind):
        return pa.float32()
    if pa.types.is_date(kind):
        return pa.timestamp("ms")
    return pa.timestamp(kind.unit) if pa.types.is_timestamp(kind) else kind


def _leaf(array: pa.Array, exact_above: float) -> Any:
    kind = array.type
    if pa.types.is_decimal(kind):
        text = array.cast(pa.string())
        try:
            return from_arrow(text.cast(pa.int64()))
        except pa.ArrowInvalid:
            return decimal_numbers(text, text.cast(pa.float64()), exact_above)
    if pa.types.is_time(kind):
        ticks = array.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
        array = ticks.cast(pa.int64()).cast(pa.duration(kind.unit))
    elif "binary" in str(kind):
        encoded = array.cast(pa.large_binary()).dictionary_encode()
        labels = pa.array([_label(value) for value in encoded.dictionary.to_pylist()], pa.large_string())
        array = labels.take(encoded.indices)
    elif _plain_type(kind) != kind:
        array = array.cast(_plain_type(kind))
    if "string" in str(array.type):
        return ak.from_arrow(array.cast(pa.large_string()))
    if not array.null_count:
        return ak.Array(array.to_numpy(zero_copy_only=False))
    values = array.fill_null(False if pa.types.is_boolean(kind) else pa.scalar(0, array.type))
    return ak.mask(values.to_numpy(zero_copy_only=False), array.is_valid().to_numpy(zero_copy_only=False))


def from_arrow(array: Any, exact_above: float = np.inf) -> Any:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return from_arrow(array.storage, exact_above)
    if pa.types.is_dictionary(kind):
        return from_arrow(array.dictionary_decode(), exact_above)
    if pa.types.is_map(kind):
        return from_arrow(array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))), exact_above)
    if isinstance(kind, _LISTS):
        lengths = pc.list_value_length(array).fill_null(0).to_numpy()
        return in_lists(from_arrow(array.flatten(), exact_above), lengths)
    if pa.types.is_struct(kind):
        members = zip(kind, array.flatten(), strict=True)
        return ak.zip({field.name: from_arrow(member, exact_above) for field, member in members}, depth_limit=1)
    return _leaf(array, exact_above)


def from_numpy(array: np.ndarray) -> Any:
    """Also records, arrays of arrays, and either byte order."""
    if array.dtype.names:
        if array.ndim > 1:
            return in_lists(from_numpy(array.reshape(-1, *array.shape[2:])), np.full(len(array), array.shape[1]))
        return ak.zip({name: from_numpy(array[name]) for name in array.dtype.names}, depth_limit=1)
    if array.ndim > 1:
        inner = array.reshape(len(array) * array.shape[1], *array.shape[2:])
        return in_lists(from_numpy(inner), np.full(len(array), array.shape[1]))
    if array.dtype.kind in "OSUV":
        items = array.tolist()
        if items and all(isinstance(item, np.ndarray) for item in items):
            filled = [item for item in items if len(item)] or items[:1]
            return in_lists(from_numpy(np.concatenate(filled)), np.fromiter(map(len, items), int))
        return from_arrow(pa.array(items, from_pandas=True))
    if array.dtype.kind == "f" and array.itemsize > 8:
        array = array.astype(float)
    missing = np.isnat(array) if array.dtype.kind in "Mm" else np.ma.getmask(array)
    values = ak.Array(np.ascontiguousarray(array, array.dtype.newbyteorder("=").str))
    return ak.mask(values, ~missing) if missing.any() else values


def as_awkward(values: Any) -> Any:
    """Raises TypeError or ValueError for what is no array."""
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
    except (OverflowError, RuntimeError):  # integers from 2⁶³ on
        return from_numpy(np.array(values, dtype=np.uint64))


class Arrays(SingleTable):
    """Awkward arrays in memory, as a table of one chunk."""

    def __init__(self, arrays: dict[str, Any]) -> None:
        self._chunk = Chunk(0, arrays)

    def table(self, name: str | None) -> Table:
        return self

    def names(self) -> list[str]:
        return list(self._chunk.arrays)

    def has(self, name: str) -> bool:
        return name in self._chunk.arrays

    def chunks(self, request: Request) -> Iterator[Chunk]:
        if self._chunk.entries:
            yield self._chunk
