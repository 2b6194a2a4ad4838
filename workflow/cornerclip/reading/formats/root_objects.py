"""Branches of a TTree with vectors of objects inside vectors of objects, as in Auger's ADST.

uproot alone refuses them. The package uproot-custom reads them from the descriptions of the classes in the file.
"""

from threading import Lock
from typing import Any

import numpy as np
import uproot_custom
from uproot_custom.readers import backend

from cornerclip.reading.formats.table import NoData

# ROOT's header of a stored vector has a byte count (4 bytes) and a version (2 bytes). If the vector is stored member
# by member, a bit of that version says so. The version of the items' class follows (2 bytes), and if that is zero,
# the class's checksum (4 bytes).
_PLAIN_HEADER_BYTES = 6
_HEADER_BYTES_WITH_CLASS_VERSION = 8
_HEADER_BYTES_WITH_CHECKSUM = 12
_MEMBER_BY_MEMBER_BIT = 0x40

_tested_types: set[str] = set()
_testing = Lock()


class _NamedMemberFactory(uproot_custom.AnyClassFactory):
    """Names a member object after the member. uproot-custom takes its class's name, so that two could collide."""

    @classmethod
    def priority(cls) -> int:
        """Rank just above the factory that this one replaces."""
        return 1

    @classmethod
    def build_factory(cls, top_type_name: str, member: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        """Build the ordinary factory, and rename it."""
        factory = super().build_factory(top_type_name, member, *args, **kwargs)
        if factory is not None:
            factory.name = member["fName"]
        return factory


uproot_custom.registered_factories.add(_NamedMemberFactory)


def nested_interpretation(branch: Any) -> Any:
    """Return the interpretation with which uproot can read the branch. Raise ``NoData`` if it never held an object."""
    interpretation = uproot_custom.AsCustom(branch, {}, True)
    try:
        interpretation.factory  # noqa: B018 (this builds the readers, from the classes that the file describes)
    except KeyError as error:
        raise _error_for_unknown_class(branch, class_name=error.args[0]) from None
    # The compiled reader does not check bounds, and crashes on a class that it misreads. The one in Python raises an
    # error instead, so it reads the first entry of each type as a test.
    with _testing:
        if branch.typename not in _tested_types:
            with backend.use("python"):
                branch.array(interpretation, entry_stop=1)
            _tested_types.add(branch.typename)
    return interpretation


def _error_for_unknown_class(branch: Any, class_name: str) -> Exception:
    """ROOT describes a class when it writes the first object of it. So a file may lack one just for lack of data."""
    is_vector_of_it = f"<{class_name}>" in branch.typename
    if not is_vector_of_it or not _holds_only_empty_vectors(branch):
        return NotImplementedError(f"{branch.typename}, and the file does not describe {class_name}")
    what = "no UMD data" if "fMDEvent" in branch.name else "no data there"
    return NoData(f"no {class_name} was ever written to {branch.name}: the file holds {what}")


def _holds_only_empty_vectors(branch: Any) -> bool:
    """Return whether every byte after each entry's header is zero, as the lengths of empty vectors are."""
    for number in range(branch.num_baskets):
        basket = branch.basket(number)
        entry_starts = basket.byte_offsets
        if entry_starts is None:
            return False
        nonzero_places = np.flatnonzero(basket.data)
        their_entries = np.searchsorted(entry_starts, nonzero_places, side="right") - 1
        places_in_entry = nonzero_places - entry_starts[their_entries]
        if np.any(places_in_entry >= _header_bytes(basket.data)):
            return False
    return True


def _header_bytes(data: np.ndarray) -> int:
    """Return the size of the header with which a basket's ``data`` start."""
    if len(data) < _HEADER_BYTES_WITH_CLASS_VERSION or not data[4] & _MEMBER_BY_MEMBER_BIT:
        return _PLAIN_HEADER_BYTES
    class_version = data[_PLAIN_HEADER_BYTES:_HEADER_BYTES_WITH_CLASS_VERSION]
    if class_version.any():
        return _HEADER_BYTES_WITH_CLASS_VERSION
    return _HEADER_BYTES_WITH_CHECKSUM
