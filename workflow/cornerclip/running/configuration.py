"""Decide which config a run uses, however the workflow was started.

There are two cases. If the workflow runs on its own, it reads the files of ``--configfile``, or else a default file.
If it is a part of a user's workflow, that workflow is called the host, and it hands us a config that Snakemake has
already read.

``workflow`` is always Snakemake's object of that name, and ``given`` is Snakemake's variable ``config``.
"""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from cornerclip.config.loading import check_config, load_config, read_yaml
from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError
from cornerclip.storage.atomic import write_text

STATE_FOLDER = Path(".snakemake", "cornerclip")
"""The folder for the files that only serve to steer Snakemake. It may be deleted between runs."""

SECTION = "cornerclip"
"""The section of a host's config that holds our keys."""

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
    return load_config(files or [Path(default)], overrides)


def config_from_host(workflow: Any, given: Mapping[str, Any]) -> Config:
    """Return the host's section ``cornerclip`` if there is one, and else those of its top-level keys that are ours."""
    files = [Path(path) for path in workflow.configfiles]
    content = _read_again(given.get(SECTION, given), files)
    if not isinstance(content, Mapping):
        raise CornerclipError(f"config: {SECTION} should hold 'key: value' pairs, not {content!r}")
    if SECTION in given:
        return check_config(content, f"config, in the section {SECTION}")

    ours = {key: value for key, value in content.items() if _is_meant_for_us(key, value)}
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
    text = json.dumps(dict(settings.config))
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


def _is_meant_for_us(key: Any, value: Any) -> bool:
    """True also for a key that is nearly one of ours, so that a misspelt key is refused and not passed over."""
    similarity = _MISSPELT_SECTION_SIMILARITY if isinstance(value, Mapping) else _MISSPELT_KEY_SIMILARITY
    return bool(get_close_matches(str(key).lower(), Config.model_fields, cutoff=similarity))


def _read_again(given: Any, files: Sequence[Path]) -> Any:
    """Replace each part of the config that came unchanged from one of the files by our own reading of that part.

    Snakemake's YAML reader takes 012 for 10, and keeps the last of two equal keys in silence. Ours is stricter.
    """
    if not isinstance(given, Mapping):
        return given
    for path in files:
        try:
            as_snakemake_read_it = yaml.safe_load(path.read_bytes())
        except (OSError, yaml.YAMLError):
            continue
        keys = _keys_leading_to(given, as_snakemake_read_it)
        if keys is not None:
            part = read_yaml(path)
            for key in keys:
                part = part.get(key, {})
            return part or given
    return {key: _read_again(value, files) for key, value in given.items()}


def _keys_leading_to(part: Any, whole: Any) -> list[Any] | None:
    """The keys that lead through the nested dicts of ``whole`` to ``part``. None if it is not in there."""
    if whole == part:
        return []
    if isinstance(whole, dict):
        for key, value in whole.items():
            further_keys = _keys_leading_to(part, value)
            if further_keys is not None:
                return [key, *further_keys]
    return None
