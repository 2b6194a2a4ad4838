"""The branches of a TTree.

uproot reads most branches by itself. It needs help with two kinds: ROOT's packed floats, which are dealt with below,
and objects nested in objects (``root_objects.py``). An "interpretation" is uproot's rule to decode a branch's bytes.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import awkward as ak
import uproot
from uproot.interpretation.identify import UnknownInterpretation

from cornerclip.errors import CornerclipError, UnreadableFile
from cornerclip.reading.formats.table import NoData

# ROOT's codes of types (TVirtualStreamerInfo::EReadWrite). It adds 20 for an array of fixed size, and 40 for a pointer.
_DOUBLE32 = 9
_FLOAT16 = 19
_PACKED_TYPE_BY_CODE = {9: _DOUBLE32, 29: _DOUBLE32, 49: _DOUBLE32, 19: _FLOAT16, 39: _FLOAT16, 59: _FLOAT16}
_PACKED_TYPE_BY_LEAF_CLASS = {"TLeafD32": _DOUBLE32, "TLeafF16": _FLOAT16}

# ROOT's conventions for a packed float, which its title declares as [low, high] or [low, high, bits].
_DECLARED_RANGE = re.compile(r"\[(?P<low>[^\[\],]+),(?P<high>[^\[\],]+)(?:,(?P<bits>\d+))?\]")
_MULTIPLES_OF_PI = {"2pi": 2.0, "2*pi": 2.0, "twopi": 2.0, "pi/2": 0.5, "pi/4": 0.25, "pi": 1.0}
_LEAST_BITS = 2
_MOST_BITS = 32
_MOST_MANTISSA_BITS = 14
_FLOAT16_MANTISSA_BITS = 12


class TTreeBranches:
    """Reads the branches of one TTree. ``RNTupleFields`` has the same methods."""

    def __init__(self, tree: Any) -> None:
        self._entries = int(tree.num_entries)
        self._branches = dict(_branches_below(tree, prefix=""))
        self._nested_interpretations: dict[str, Any] = {}
        self.paths = list(self._branches)
        """Of all branches at all levels, with slashes between the levels."""

    def normalised(self, name: str) -> str:
        """Return the name as it is, since a dot may be part of a branch's own name."""
        return name

    def uncompressed_bytes(self, paths: set[str]) -> int:
        """Return the size of these branches over the whole tree."""
        return sum(branch.uncompressed_bytes for branch in self._with_children(paths))

    def entry_ranges(self, paths: set[str], wanted_entries: int) -> list[range]:
        """Divide the tree into ranges of at least ``wanted_entries``, but for the last.

        ROOT compresses a branch in baskets. The ranges end where baskets of the largest branch end, so that none of
        those is unpacked twice.
        """
        largest = max(self._with_children(paths), key=lambda branch: branch.uncompressed_bytes)
        starts = [0]
        for entry in largest.entry_offsets:
            if entry - starts[-1] >= wanted_entries and entry < self._entries:
                starts.append(int(entry))
        return [range(start, stop) for start, stop in pairwise([*starts, self._entries])]

    def read(self, path: str, entries: range) -> Any:
        """Return a branch's values. Raise NotImplementedError if its bytes are sound but cannot be decoded."""
        branch = self._branches[path]
        try:
            return self._decode(path, entries)
        except (CornerclipError, NoData, MemoryError):
            raise
        except Exception as error:
            holds_plain_numbers = branch.classname == "TBranch" and not isinstance(error, UnknownInterpretation)
            if holds_plain_numbers:
                raise  # These can always be decoded, so the file is damaged.
            for number, _ in branch.entries_to_ranges_or_baskets(entries.start, entries.stop):
                branch.basket(number)  # This raises if the bytes are damaged.
            class_name = branch.member("fClassName", none_if_missing=True)
            raise NotImplementedError(class_name or branch.title) from error

    def _decode(self, path: str, entries: range) -> Any:
        """Try uproot alone first. If it fails on a branch of objects, read that as nested objects from then on."""
        branch = self._branches[path]
        if path not in self._nested_interpretations:
            try:
                return _read_values(branch, entries)
            except CornerclipError:
                raise
            except Exception:
                if not _holds_objects(branch):
                    raise
            from cornerclip.reading.formats.root_objects import nested_interpretation  # slow to load

            self._nested_interpretations[path] = nested_interpretation(branch)
        return _read_as(self._nested_interpretations[path], branch, entries)

    def _with_children(self, paths: set[str]) -> list[Any]:
        """Return these branches and those directly below them, which hold the values of a split branch."""
        branches = []
        for path, branch in self._branches.items():
            parent = path.rpartition("/")[0]
            if path in paths or parent in paths:
                branches.append(branch)
        return branches


def _branches_below(parent: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield each branch with its path. Kinds that uproot does not know are left out, so that the rest can be read."""
    for branch in parent.branches:
        if isinstance(branch, uproot.TBranch):
            path = prefix + branch.name
            yield path, branch
            yield from _branches_below(branch, prefix=f"{path}/")


def _holds_objects(branch: Any) -> bool:
    if branch.classname != "TBranchElement":
        return False
    return isinstance(branch.interpretation, uproot.AsObjects | UnknownInterpretation)


def _read_as(interpretation: Any, branch: Any, entries: range) -> Any:
    """Read with the given interpretation, or with None as uproot sees fit."""
    return branch.array(interpretation, entry_start=entries.start, entry_stop=entries.stop)


def _read_values(branch: Any, entries: range) -> Any:
    packed_value = _packed_float_interpretation(branch)
    if packed_value is None:
        return _read_as(None, branch, entries)
    return _read_packed_floats(packed_value, branch, entries)


# Packed floats: Double32_t and Float16_t. uproot misreads their range where an array's size precedes it in the title.


def _packed_float_interpretation(branch: Any) -> Any:
    """Return the interpretation of a single value if the branch holds packed floats, and None otherwise."""
    leaves = branch.member("fLeaves")
    if len(leaves) != 1:
        return None
    leaf = leaves[0]
    if leaf.classname == "TLeafElement":  # a member of a class
        packed_type = _PACKED_TYPE_BY_CODE.get(leaf.member("fType"))
        title = getattr(branch.streamer, "title", "")
    else:
        packed_type = _PACKED_TYPE_BY_LEAF_CLASS.get(leaf.classname)
        title = leaf.member("fTitle")
    if packed_type is None:
        return None

    low, high, bits = _declared_range(title, branch.name)
    packed_as = uproot.AsFloat16 if packed_type == _FLOAT16 else uproot.AsDouble32
    if low < high:
        return packed_as(low, high, bits)
    # Without a range, ROOT stores a float with a shortened mantissa, or for Double32_t by default an ordinary float.
    if bits <= _MOST_MANTISSA_BITS:
        return packed_as(0, 0, bits)
    if packed_type == _FLOAT16:
        return packed_as(0, 0, _FLOAT16_MANTISSA_BITS)
    return uproot.AsDtype(">f4", "f8")


def _declared_range(title: str, branch_name: str) -> tuple[float, float, int]:
    """Return the lower bound, the upper bound and the number of bits. Both bounds are 0 if there is no range."""
    declared = _DECLARED_RANGE.search(title.lower().replace(" ", ""))
    if not declared:
        return 0, 0, _MOST_BITS
    try:
        low = _bound(declared["low"])
        high = _bound(declared["high"])
    except ValueError:
        raise UnreadableFile(
            f"the branch {branch_name!r} has an unknown range, {title}. Store it as a double."
        ) from None
    bits = int(declared["bits"] or _MOST_BITS)
    if not _LEAST_BITS <= bits <= _MOST_BITS:
        bits = _MOST_BITS
    return low, high, bits


def _bound(text: str) -> float:
    """Read a bound as ROOT does: it is a number, or one of a few multiples of π."""
    for word, multiple in _MULTIPLES_OF_PI.items():
        if word in text:
            sign = -1 if "-" in text else 1
            return sign * multiple * math.pi
    return float(text)


def _read_packed_floats(value: Any, branch: Any, entries: range) -> Any:
    """Read with ``value`` as the interpretation of each number, and with the shape that uproot has found."""
    found = branch.interpretation
    if isinstance(found, uproot.AsJagged):
        # With an inner array of fixed size, uproot would count an item's bytes wrongly. So we read single values.
        lists = _read_as(uproot.AsJagged(value, found.header_bytes), branch, entries)
        item_shape = found.content.to_dtype.shape
        items = ak.to_numpy(ak.flatten(lists)).reshape(-1, *item_shape)
        return ak.unflatten(items, ak.num(lists) // math.prod(item_shape))
    shape = found.to_dtype.shape
    if not shape:
        return _read_as(value, branch, entries)
    if isinstance(value, uproot.AsDtype):  # an array of ordinary floats, which uproot reads rightly
        return _read_as(None, branch, entries)
    packed_as = type(value)
    return _read_as(packed_as(value.low, value.high, value.num_bits, shape), branch, entries)
