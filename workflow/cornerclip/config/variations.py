"""The sections ``samples`` and ``systematics``. Each entry is a variation: the same config with some keys changed."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from cornerclip.config.base import PlainPath, Section
from cornerclip.config.checking import checked, merged
from cornerclip.config.sample_names import folder_name, macro_prefix
from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError, suggest
from cornerclip.system.shortening import shown

VARIABLE_KEYS = ("seed", "detector", "input", "simulation", "analysis")
"""The keys of the config on which a measurement depends. A variation may change only these."""

_MOST_NAME_BYTES = 150
"""File systems allow 255 bytes, and temporary files add to the name."""
_MOST_SMEAR_DEG = 30
"""A choice: a direction that is known worse than this is no direction."""

_ONLY_FOR_FILES = {"detector": {"channel_map": None, "modules": None}, "analysis": {"split_by": None}}
"""These keys describe the user's files. A variation that simulates its data in their place does not inherit them."""


class _SampleKeys(Section):
    """What an entry of ``samples`` may have beside its changes."""

    at: float | None = None
    """Its place in a scan."""
    results: PlainPath | None = None
    """The output folder of a finished run, which then is the sample."""


class _SystematicKeys(Section):
    """What an entry of ``systematics`` may have beside its changes."""

    smear_deg: Annotated[float, Field(gt=0, le=_MOST_SMEAR_DEG)] | None = None
    """Each event's direction is moved at random, with this standard deviation on each of two axes."""


@dataclass(frozen=True)
class Variation:
    """One checked entry of either section."""

    name: str
    config: Config
    """The main config with the entry's changes."""
    changes: Mapping[str, Any]
    """Those changes, as the user wrote them."""
    at: float | None = None
    results: str | None = None
    smear_deg: float | None = None

    @property
    def description(self) -> str:
        """The changes in one line, such as ``analysis.dt_cut_ns: 25``."""
        parts = _flattened(self.changes)
        if self.smear_deg:
            parts.append(f"Directions smeared by {self.smear_deg:g}°")
        return "; ".join(parts)


def samples_of(config: Config, origin: str = "config") -> list[Variation]:
    """Check the section ``samples`` with the section ``comparison``, and return its entries in their order."""
    samples = _variations(config, "samples", _SampleKeys, origin)
    for sample in samples:
        if sample.results and sample.changes:
            raise CornerclipError(
                f"{origin}: samples.{sample.name}: a finished run cannot be changed. Give either results or other keys."
            )
    _require_distinct(config.samples, macro_prefix, f"{origin}: samples", "prefix of their LaTeX macros")

    reference = config.comparison.reference
    if reference is not None and reference not in config.samples:
        raise CornerclipError(
            f"{origin}: comparison.reference: {shown(reference)} is no sample. {suggest(reference, config.samples)}"
        )
    return samples


def systematics_of(config: Config, origin: str = "config") -> list[Variation]:
    """Check the section ``systematics``, and return its entries in their order."""
    systematics = _variations(config, "systematics", _SystematicKeys, origin)
    for entry in systematics:
        where = f"{origin}: systematics.{entry.name}"
        if not entry.description:
            raise CornerclipError(f"{where}: changes nothing. Give the keys to change, or smear_deg.")
        if entry.smear_deg and not entry.config.source.has_directions:
            raise CornerclipError(f"{where}: smear_deg needs directions. Add zenith and azimuth to input.columns.")
    return systematics


def _variations(main: Config, section: str, own_keys: type[Section], origin: str) -> list[Variation]:
    """``own_keys`` are the keys that an entry of this section may have beside its changes."""
    names = list(getattr(main, section))
    # Some file systems do not tell the cases apart.
    _require_distinct(names, lambda name: folder_name(name).casefold(), f"{origin}: {section}", "folder")
    return [_variation(main, section, name, own_keys, origin) for name in names]


def _variation(main: Config, section: str, name: str, own_keys: type[Section], origin: str) -> Variation:
    where = f"{origin}: {section}.{name}"
    if len(folder_name(name).encode(errors="replace")) > _MOST_NAME_BYTES:
        raise CornerclipError(f"{origin}: {section}: {shown(name)} is too long for a folder. Choose a shorter name.")

    given = getattr(main, section)[name] or {}
    allowed = [*VARIABLE_KEYS, *own_keys.model_fields]
    for key in given:
        if key not in allowed:
            raise CornerclipError(f"{where}: unknown key {shown(key)}. {suggest(str(key), allowed)}")
    changes = {key: value for key, value in given.items() if key in VARIABLE_KEYS}
    own = checked(own_keys, {key: value for key, value in given.items() if key not in changes}, where)
    config = checked(Config, merged(_inherited(main, changes), changes), where)
    return Variation(name=name, config=config, changes=changes, **own.model_dump())


def _inherited(main: Config, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that the main config has set. Where a variation takes its data from the other source, less its own."""
    content = main.model_dump(include={"output", *VARIABLE_KEYS}, exclude_unset=True)
    if main.input and "simulation" in changes:
        del content["input"]
        return merged(content, _ONLY_FOR_FILES)
    if main.simulation and changes.get("input"):
        del content["simulation"]
    return content


def _require_distinct(names: Iterable[str], made_of: Callable[[str], str], where: str, what: str) -> None:
    """Refuse two names of which the same thing would be made."""
    first_with: dict[str, str] = {}
    for name in names:
        other = first_with.setdefault(made_of(name), name)
        if other != name:
            raise CornerclipError(f"{where}: {shown(other)} and {shown(name)} would share the {what}. Rename one.")


def _flattened(changes: Mapping[str, Any], prefix: str = "") -> list[str]:
    parts = []
    for key, value in changes.items():
        if isinstance(value, Mapping) and value:
            parts += _flattened(value, f"{prefix}{key}.")
        else:
            parts.append(f"{prefix}{key}: {json.dumps(value, ensure_ascii=False)}")
    return parts
