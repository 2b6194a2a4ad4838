"""Which config a run uses, however the workflow was started."""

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

STATE = Path(".snakemake", "cornerclip")
SECTION = "cornerclip"
_OVERRIDES = ".overrides.json"


def _command_line(settings: Any) -> tuple[list[Path], dict[str, Any]]:
    """The files of ``--configfile``, and the values of ``--config``."""
    files, overrides = [], dict(settings.config or {})
    for path in map(Path, settings.configfiles):
        if path.name.endswith(_OVERRIDES):
            overrides = json.loads(path.read_text())
        else:
            files.append(path)
    return files, overrides


def pass_overrides_in_a_file(settings: Any) -> None:
    """The HTCondor plugin strips the quotes from a job's command line, which tears ``--config`` values apart."""
    if any(re.search(r"""[\s'"\\]""", argument) for argument in settings.config_args or []):
        text = json.dumps(dict(settings.config))
        path = STATE / f"{hashlib.sha256(text.encode()).hexdigest()[:12]}{_OVERRIDES}"
        write_text(path, text)
        settings.configfiles, settings.config_args = [*settings.configfiles, path], []


def is_hosted(workflow: Any, given: Mapping[str, Any], snakefile: str) -> bool:
    """Whether another Snakefile hands us a config, as opposed to starting us with the default one."""
    files, overrides = _command_line(workflow.config_settings)
    only_overrides = not files and given == overrides and not given.keys() & {"input", "simulation", SECTION}
    return bool(given) and not only_overrides and workflow.main_snakefile != snakefile


def own_config(workflow: Any, default: str | Path) -> Config:
    """``--configfile`` replaces the default. Snakemake's ``configfile:`` would merge the two, so we have none."""
    files, overrides = _command_line(workflow.config_settings)
    return load_config(files or [Path(default)], overrides)


def _route(tree: Any, branch: Any) -> list[Any] | None:
    """The keys that lead from a mapping to a value somewhere inside it."""
    if tree == branch:
        return []
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if (rest := _route(value, branch)) is not None:
            return [key, *rest]
    return None


def _read_strictly(given: Any, files: Sequence[Path]) -> Any:
    """Snakemake's YAML reads 012 as 10, and keeps the last of two equal keys. So what came from a file is reread."""
    if not isinstance(given, Mapping):
        return given
    for path in files:
        try:
            route = _route(yaml.safe_load(path.read_bytes()), given)
        except (OSError, yaml.YAMLError):
            continue
        if route is not None:
            strict = read_yaml(path)
            for key in route:
                strict = strict.get(key, {})
            return strict or given
    return {key: _read_strictly(value, files) for key, value in given.items()}


def hosted_config(workflow: Any, given: Mapping[str, Any]) -> Config:
    """The section ``cornerclip`` if there is one, and else those top-level keys that are ours."""
    content = _read_strictly(given.get(SECTION, given), [Path(path) for path in workflow.configfiles])
    if not isinstance(content, Mapping):
        raise CornerclipError(f"config: {SECTION} should hold 'key: value' pairs, not {content!r}")
    if SECTION in given:
        return check_config(content, f"config, in the section {SECTION}")
    advice = f"If a key is meant for your own rules, put cornerclip's keys into a section '{SECTION}:'."
    # A key that is nearly one of ours stays in, so that a misspelt one is refused and not passed over.
    ours = {
        key: value
        for key, value in content.items()
        if key in Config.model_fields
        or (isinstance(value, Mapping) and get_close_matches(str(key).lower(), Config.model_fields, cutoff=0.8))
        or get_close_matches(str(key).lower(), Config.model_fields, cutoff=0.9)
    }
    try:
        return check_config(ours)
    except CornerclipError as error:
        raise CornerclipError(f"{error}\n  {advice}") from None
