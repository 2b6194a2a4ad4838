"""``cornerclip run``: Snakemake on the packaged workflow."""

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

_SETS_CORES = ("-c", "--cores", "-j", "--jobs", "--profile", "--executor", "-e")
_CONFIG_FLAGS, _PROFILE_FLAGS = ("--configfile", "--configfiles"), ("--profile", "--workflow-profile")


def _readable_by_snakemake(name: str) -> str:
    """Snakemake opens a config itself, as UTF-8, and its complaints name no line. So we look first."""
    path = Path(name)
    read_yaml(path)
    if is_plain_utf8(path):
        return name
    with open_text(path) as stream:
        text = stream.read()
    copy = Path(".snakemake", "configs", hashlib.sha256(text.encode()).hexdigest()[:12], path.name)
    write_text(copy, text)
    return str(copy)


def _profile(name: str) -> str:
    packaged = workflow_root() / "workflow" / "profiles" / name
    return str(packaged) if name.isalpha() and packaged.is_dir() and not Path(name).exists() else name


def snakemake_arguments(given: Sequence[str]) -> list[str]:
    words: list[str] = []
    for word in given:
        flag, _, value = word.partition("=")
        words += [flag, value] if value and flag in _CONFIG_FLAGS + _PROFILE_FLAGS else [word]
    flag, arguments = "", list[str]()
    for before, word in zip(["", *words], words, strict=False):
        if word.startswith("-"):
            flag = word
        elif flag in _CONFIG_FLAGS and (before == flag or Path(word).is_file()):
            word = _readable_by_snakemake(word)
        elif flag in _CONFIG_FLAGS:  # a target, which Snakemake would take for one more config
            arguments.insert(0, word)
            continue
        elif before in _PROFILE_FLAGS:
            word = _profile(word)
        arguments.append(word)
    own = Path("Snakefile")
    is_project = own.is_file() and INCLUDE in own.read_text(errors="replace")
    cores = [] if any(word.startswith(_SETS_CORES) for word in words) else ["--cores", "all"]
    return [*cores, "--snakefile", str(own) if is_project else snakefile(), *arguments]


def run(arguments: Sequence[str]) -> NoReturn:
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    redirect_caches()
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *snakemake_arguments(arguments)])
