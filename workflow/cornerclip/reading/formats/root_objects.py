"""Vectors of objects inside vectors of objects, as in Auger's ADST. uproot alone refuses them."""

from threading import Lock
from typing import Any

import numpy as np
import uproot_custom
from uproot_custom.readers import backend

from cornerclip.reading.formats.table import NoData

_TRIAL = Lock()
_TRIED: set[str] = set()


class _NamedMember(uproot_custom.AnyClassFactory):
    """uproot-custom names a member object after its class, so two members of one class would collide."""

    @classmethod
    def priority(cls) -> int:
        return 1

    @classmethod
    def build_factory(cls, top_type_name: str, member: dict[str, Any], *args: Any, **kwargs: Any) -> Any:
        factory = super().build_factory(top_type_name, member, *args, **kwargs)
        if factory is not None:
            factory.name = member["fName"]
        return factory


uproot_custom.registered_factories.add(_NamedMember)


def _holds_only_empty_vectors(branch: Any) -> bool:
    """After its header, each entry has only counts of zero."""
    for basket in map(branch.basket, range(branch.num_baskets)):
        starts = basket.byte_offsets
        if starts is None:
            return False
        at = np.flatnonzero(basket.data)
        if np.any(at - starts[np.searchsorted(starts, at, side="right") - 1] >= _header_bytes(basket.data)):
            return False
    return True


def _header_bytes(data: np.ndarray) -> int:
    """A byte count and a version; if stored member by member, also the class's version or checksum."""
    if len(data) < 8 or not data[4] & 0x40:
        return 6
    return 8 if data[6:8].any() else 12


def nested_interpretation(branch: Any) -> Any:
    interpretation = uproot_custom.AsCustom(branch, {}, True)
    try:
        interpretation.factory  # noqa: B018 (builds the readers, from the classes that the file describes)
    except KeyError as error:
        # ROOT describes a class in a file when it writes the first object of it.
        if f"<{error.args[0]}>" not in branch.typename or not _holds_only_empty_vectors(branch):
            raise NotImplementedError(f"{branch.typename}, and the file does not describe {error.args[0]}") from None
        what = "no UMD data" if "fMDEvent" in branch.name else "no data there"
        raise NoData(f"no {error.args[0]} was ever written to {branch.name}: the file holds {what}") from None
    # The compiled reader does not check bounds, and crashes on a class that it misreads. The Python one raises.
    with _TRIAL:
        if branch.typename not in _TRIED:
            with backend.use("python"):
                branch.array(interpretation, entry_stop=1)
            _TRIED.add(branch.typename)
    return interpretation
