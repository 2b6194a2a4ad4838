"""Vectors of objects inside vectors of objects, as in Auger's ADST. uproot alone refuses them."""

from typing import Any

import uproot_custom

from cornerclip.reading.source import NoData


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
    return interpretation
