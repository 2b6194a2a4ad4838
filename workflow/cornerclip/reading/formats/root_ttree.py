"""ROOT's packed floats, Double32_t and Float16_t. uproot misreads their range where an array size precedes it."""

import math
import re
from typing import Any

import awkward as ak
import uproot

from cornerclip.errors import UnreadableFile

_ANGLES = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}
_FLOAT16, _DOUBLE32 = 19, 9


def _bound(text: str) -> float:
    """As ROOT reads it: a number, or one of a few multiples of π."""
    factor = next((factor for word, factor in _ANGLES.items() if word in text), None)
    return float(text) if factor is None else math.pi * factor * (-1 if "-" in text else 1)


def _declaration(branch: Any, leaf: Any) -> tuple[int | None, str]:
    """The packed type, if it is one, and the title that holds its range."""
    if leaf.classname == "TLeafElement":
        kind = leaf.member("fType")
        title = getattr(branch.streamer, "title", "")
        return kind % 20 if 0 < kind < 60 and kind % 20 in (_FLOAT16, _DOUBLE32) else None, title
    return {"TLeafF16": _FLOAT16, "TLeafD32": _DOUBLE32}.get(leaf.classname), leaf.member("fTitle")


def _interpretation(kind: int, title: str, name: str) -> Any:
    """Of one value."""
    declared = re.search(r"\[([^\[\],]+),([^\[\],]+)(?:,(\d+))?\]", title.lower().replace(" ", ""))
    try:
        low, high = (_bound(declared[1]), _bound(declared[2])) if declared else (0, 0)
    except ValueError:
        raise UnreadableFile(f"the branch {name!r} has an unknown range, {title}. Store it as a double.") from None
    bits = int(declared[3]) if declared and declared[3] and 2 <= int(declared[3]) <= 32 else 32
    if low < high:
        return (uproot.AsFloat16 if kind == _FLOAT16 else uproot.AsDouble32)(low, high, bits)
    if kind == _FLOAT16:
        return uproot.AsFloat16(0, 0, bits if bits < 15 else 12)
    return uproot.AsDouble32(0, 0, bits) if bits < 15 else uproot.AsDtype(">f4", "f8")


def read_packed(branch: Any, start: int, stop: int) -> Any:
    """None for a branch of any other type."""
    leaves = branch.member("fLeaves")
    kind, title = _declaration(branch, leaves[0]) if len(leaves) == 1 else (None, "")
    if kind is None:
        return None
    own, value = branch.interpretation, _interpretation(kind, title, branch.name)
    if not isinstance(own, uproot.AsJagged):
        if not (shape := own.to_dtype.shape):
            return branch.array(value, entry_start=start, entry_stop=stop)
        if isinstance(value, uproot.AsDtype):
            return None
        return branch.array(
            type(value)(value.low, value.high, value.num_bits, shape), entry_start=start, entry_stop=stop
        )
    # With an inner array size, uproot would count the bytes of an item wrongly. So read single values.
    array, shape = (
        branch.array(uproot.AsJagged(value, own.header_bytes), entry_start=start, entry_stop=stop),
        own.content.to_dtype.shape,
    )
    items = ak.to_numpy(ak.flatten(array)).reshape(-1, *shape)
    return ak.unflatten(items, ak.num(array) // math.prod(shape))
