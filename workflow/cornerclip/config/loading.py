"""Turn YAML files into a checked config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cornerclip.config.checking import checked, merged
from cornerclip.config.schema import Config
from cornerclip.config.variations import samples_of, systematics_of
from cornerclip.config.yaml_file import read_yaml


def load_config(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read config files and check the result. A later file wins over an earlier one, and ``overrides`` over all."""
    content: dict[str, Any] = {}
    for path in paths:
        content = merged(content, read_yaml(path))
    content = merged(content, overrides or {})
    return check_config(content, origin=" + ".join(str(path) for path in paths))


def check_config(content: Mapping[str, Any], origin: str = "config") -> Config:
    """Return the checked config, or raise an error that lists its faults. ``origin`` says where it came from.

    Each variation is checked as a config of its own, so that a fault in one stops the run before any job.
    """
    config = checked(Config, content, origin)
    samples_of(config, origin)
    systematics_of(config, origin)
    return config
