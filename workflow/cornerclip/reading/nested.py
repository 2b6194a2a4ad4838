"""Vectors of objects inside vectors of objects, as in Auger's ADST. uproot alone refuses them."""

from threading import Lock
from typing import Any

import uproot_custom
from uproot_custom.readers import backend

from cornerclip.reading.source import NoData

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


def nested_interpretation(branch: Any) -> Any:
    interpretation = uproot_custom.AsCustom(branch, {}, True)
    try:
        interpretation.factory  # noqa: B018 (builds the readers, from the classes that the file describes)
    except KeyError as error:
        # ROOT describes a class in a file when it writes the first object of it.
        if f"<{error.args[0]}>" not in branch.typename:
            raise
        what = "no UMD data" if "fMDEvent" in branch.name else "no data there"
        raise NoData(f"no {error.args[0]} was ever written to {branch.name}: the file holds {what}") from None
    # The compiled reader does not check bounds, and crashes on a class that it misreads. The Python one raises.
    with _TRIAL:
        if branch.typename not in _TRIED:
            with backend.use("python"):
                branch.array(interpretation, entry_stop=1)
            _TRIED.add(branch.typename)
    return interpretation
