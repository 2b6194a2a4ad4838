"""Decide which config a run uses, however the workflow was started.

There are two cases. If the workflow runs on its own, it reads the files of ``--configfile``, or else a default file.
If it is a part of a user's workflow, that workflow is called the host, and it hands us a config that Snakemake has
already read.

``workflow`` is always Snakemake's object of that name, and ``given`` is Snakemake's variable ``config``.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from cornerclip.config.density import Density
from cornerclip.config.loading import check_config, load_config
from cornerclip.config.schema import Config
from cornerclip.config.variations import VARIABLE_KEYS
from cornerclip.config.yaml_file import read_yaml
from cornerclip.errors import CornerclipError
from cornerclip.storage.atomic import write_text
from cornerclip.system.shortening import shown

STATE_FOLDER = Path(".snakemake", "cornerclip")
"""The folder for the files that only serve to steer Snakemake. It may be deleted between runs."""

SECTION = "cornerclip"
"""The section of a host's config that holds our keys."""

_COMMON_NAMES = {"samples", "systematics", "comparison", "density"}
"""Sections of ours whose names a host may well use for something else."""

_OVERRIDES_SUFFIX = ".overrides.json"
"""The end of the name of a file that carries the values of ``--config`` to the jobs on a cluster."""

_MISSPELT_SECTION_SIMILARITY = 0.8
_MISSPELT_KEY_SIMILARITY = 0.9
"""A host's key that is at least so similar to one of ours, on difflib's scale from 0 to 1, counts as misspelt.

Both are choices. The bar is lower for a section, because a misspelt section would lose many settings in silence.
"""


def has_host(workflow: Any, given: Mapping[str, Any], snakefile: str) -> bool:
    """Tell whether another Snakefile hands us a config, and does not merely start us with the default one."""
    if not given or workflow.main_snakefile == snakefile:
        return False
    files, overrides = _command_line(workflow.config_settings)
    names_the_data = any(key in given for key in ("input", "simulation", SECTION))
    only_changes_the_default = not files and given == overrides and not names_the_data
    return not only_changes_the_default


def own_config(workflow: Any, default: str | Path) -> Config:
    """Return the config of a workflow that runs on its own.

    ``--configfile`` replaces the default. Our Snakefile has no line ``configfile:``, since that would merge the two.
    """
    files, overrides = _command_line(workflow.config_settings)
    return load_config(files or [Path(default)], overrides | _output_as_typed(workflow.config_settings))


def config_from_host(workflow: Any, given: Mapping[str, Any]) -> Config:
    """Return the host's section ``cornerclip`` if there is one, and else those of its top-level keys that are ours."""
    files = [Path(path) for path in workflow.configfiles]
    content = _read_again(given.get(SECTION, given), files)
    if not isinstance(content, Mapping):
        raise CornerclipError(f"config: {SECTION} should hold 'key: value' pairs, not {shown(content)}")
    if SECTION in given:
        return check_config(content, f"config, in the section {SECTION}")

    ours = {key: value for key, value in content.items() if _is_meant_for_us(key, value, content)}
    if given.get("output") == workflow.config_settings.config.get("output"):  # the host has not replaced it
        ours |= _output_as_typed(workflow.config_settings)
    try:
        return check_config(ours)
    except CornerclipError as error:
        advice = f"If a key is meant for your own rules, put cornerclip's keys into a section '{SECTION}:'."
        raise CornerclipError(f"{error}\n  {advice}") from None


def pass_overrides_in_a_file(settings: Any) -> None:
    """Have the values of ``--config`` reach the jobs on a cluster in a file, if they hold spaces or quotes.

    The HTCondor plugin strips the quotes from a job's command line, which would tear such values apart.
    """
    if not any(re.search(r"""[\s'"\\]""", argument) for argument in settings.config_args or []):
        return
    text = json.dumps(dict(settings.config) | _output_as_typed(settings))
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    path = STATE_FOLDER / f"{digest}{_OVERRIDES_SUFFIX}"
    write_text(path, text)
    settings.configfiles = [*settings.configfiles, path]
    settings.config_args = []


def _command_line(settings: Any) -> tuple[list[Path], dict[str, Any]]:
    """The files of ``--configfile``, and the values of ``--config``."""
    files = []
    overrides = dict(settings.config or {})
    for name in settings.configfiles:
        path = Path(name)
        if path.name.endswith(_OVERRIDES_SUFFIX):
            overrides = json.loads(path.read_text())
        else:
            files.append(path)
    return files, overrides


def _output_as_typed(settings: Any) -> dict[str, str]:
    """The text after ``--config output=``, if there is any. Snakemake makes the number 20240601 of 2024_06_01.

    It leaves the values inside a section as text, and ``output`` is our only text outside the sections.
    """
    typed = {}
    for argument in settings.config_args or []:
        key, _, value = argument.partition("=")
        text = value.strip("'\"")  # as Snakemake does
        if key == "output" and isinstance(settings.config.get(key), str | int | float):
            typed[key] = text
    return typed


def _is_meant_for_us(key: Any, value: Any, content: Mapping[str, Any]) -> bool:
    """True also for a key that is nearly one of ours, so that a misspelt key is refused and not passed over.

    Many workflows have ``samples`` of their own. A section with such a common name is ours only if it looks like ours.
    """
    if key in ("samples", "systematics"):
        return isinstance(value, Mapping) and any(_looks_like_a_variation(entry) for entry in value.values())
    if key == "comparison":
        return _is_meant_for_us("samples", content.get("samples"), content)
    if key == "density":
        return isinstance(value, Mapping) and any(name in Density.model_fields for name in value)
    similarity = _MISSPELT_SECTION_SIMILARITY if isinstance(value, Mapping) else _MISSPELT_KEY_SIMILARITY
    return bool(get_close_matches(str(key).lower(), Config.model_fields.keys() - _COMMON_NAMES, cutoff=similarity))


def _looks_like_a_variation(entry: Any) -> bool:
    if not isinstance(entry, Mapping):
        return False
    changes_a_section = any(isinstance(entry.get(key), Mapping) for key in VARIABLE_KEYS)
    return changes_a_section or "results" in entry or "smear_deg" in entry


def _read_again(given: Any, files: Sequence[Path]) -> Any:
    """Replace each part of the config that came unchanged from one of the files by our own reading of that part.

    Snakemake's YAML reader takes 012 for 10 and the name 1.10 for 1.1, and keeps the last of two equal keys in silence.
    """
    readings = {}
    for path in files:
        with suppress(OSError, yaml.YAMLError):
            readings[path] = yaml.safe_load(path.read_bytes())  # as Snakemake has read it
    return _our_reading(given, None, readings, cache(read_yaml))


def _our_reading(part: Any, key: Any, readings: Mapping[Path, Any], read: Callable[[Path], Any]) -> Any:
    """Look for ``part``, which is the value of ``key``, in Snakemake's readings. If it is there, ``read`` that file."""
    is_section = isinstance(part, Mapping)
    for path, whole in readings.items():
        for keys in _places_of(part, whole):
            # A host may hand us a section under any name. A single value could be equal to another by chance.
            if is_section or keys[-1:] == [key]:
                with suppress(KeyError):  # we may read one of the keys differently too
                    return _value_at(keys, read(path))
    if is_section:
        return {name: _our_reading(value, name, readings, read) for name, value in part.items()}
    return part


def _value_at(keys: Sequence[Any], whole: Any) -> Any:
    for key in keys:
        whole = whole[key]
    return whole


def _places_of(part: Any, whole: Any) -> Iterator[list[Any]]:
    """Yield each list of keys that leads through the nested dicts of ``whole`` to a value equal to ``part``."""
    if whole == part:
        yield []
    elif isinstance(whole, dict):
        for key, value in whole.items():
            for further_keys in _places_of(part, value):
                yield [key, *further_keys]
