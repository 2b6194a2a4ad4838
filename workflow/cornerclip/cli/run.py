"""The command ``cornerclip run``: start Snakemake on our workflow, from any folder."""

import hashlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from cornerclip.cli.init import INCLUDE
from cornerclip.config.loading import read_yaml
from cornerclip.running.locations import snakefile, workflow_root
from cornerclip.storage.atomic import write_text
from cornerclip.system.encoding import is_plain_utf8, open_text
from cornerclip.system.scratch import redirect_caches

_CONFIG_FLAGS = ("--configfile", "--configfiles")
_PROFILE_FLAGS = ("--profile", "--workflow-profile")
_FLAGS_THAT_SET_CORES = ("-c", "--cores", "-j", "--jobs", "--profile", "--executor", "-e")


def run(arguments: Sequence[str]) -> NoReturn:
    """Replace this process by Snakemake."""
    # Snakemake runs each script with the first `python` on the path, which must be ours.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    redirect_caches()
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *snakemake_arguments(arguments)])


def snakemake_arguments(given: Sequence[str]) -> list[str]:
    """Return the user's arguments as Snakemake needs them, with the Snakefile, and with all cores as the default."""
    words = _split_at_equals_signs(given)
    targets = []
    others = []
    last_flag = ""
    previous = ""
    for word in words:
        if word.startswith("-"):
            last_flag = word
            others.append(word)
        elif last_flag in _CONFIG_FLAGS and (previous == last_flag or Path(word).is_file()):
            others.append(_config_for_snakemake(word))
        elif last_flag in _CONFIG_FLAGS:
            targets.append(word)  # it must come earlier, or Snakemake would take it for one more config
        elif previous in _PROFILE_FLAGS:
            others.append(_find_profile(word))
        else:
            others.append(word)
        previous = word

    sets_cores = any(word.startswith(_FLAGS_THAT_SET_CORES) for word in words)
    cores = [] if sets_cores else ["--cores", "all"]
    return [*cores, "--snakefile", _choose_snakefile(), *targets, *others]


def _split_at_equals_signs(given: Sequence[str]) -> list[str]:
    """Make two words of ``--configfile=a.yaml``, and likewise for a profile."""
    words = []
    for word in given:
        flag, _, value = word.partition("=")
        if value and flag in _CONFIG_FLAGS + _PROFILE_FLAGS:
            words += [flag, value]
        else:
            words.append(word)
    return words


def _config_for_snakemake(name: str) -> str:
    """The path of the config, or of a copy in UTF-8, which is the only encoding that Snakemake reads."""
    path = Path(name)
    read_yaml(path)  # a fault is reported now with its line, which Snakemake's own message would not give
    if is_plain_utf8(path):
        return name
    with open_text(path) as stream:
        text = stream.read()
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    copy = Path(".snakemake", "configs", digest, path.name)
    write_text(copy, text)
    return str(copy)


def _find_profile(name: str) -> str:
    """A bare name such as ``slurm`` means our profile of that name, unless the user has such a folder."""
    ours = workflow_root() / "workflow" / "profiles" / name
    if name.isalpha() and ours.is_dir() and not Path(name).exists():
        return str(ours)
    return name


def _choose_snakefile() -> str:
    """The Snakefile in the current folder if that includes our workflow, and else our own."""
    local = Path("Snakefile")
    if local.is_file() and INCLUDE in local.read_text(errors="replace"):
        return str(local)
    return snakefile()
