"""The command ``cornerclip run``: start Snakemake on our workflow, from any folder.

``envs/run snakemake`` runs this file as a program, for the check of the configs alone. Snakemake reads them before any
of our code, and ends in a traceback on a fault.
"""

import hashlib
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NoReturn

from cornerclip.cli.init import INCLUDE
from cornerclip.config.yaml_file import read_yaml
from cornerclip.errors import ERROR_MARK, CornerclipError
from cornerclip.running.locations import snakefile, workflow_root
from cornerclip.storage.atomic import write_text
from cornerclip.system.encoding import is_plain_utf8, open_text
from cornerclip.system.scratch import redirect_caches

_CONFIG_FLAGS = ("--configfile", "--configfiles")
_PROFILE_FLAGS = ("--profile", "--workflow-profile")


def run(arguments: Sequence[str]) -> NoReturn:
    """Run Snakemake on our workflow, and exit."""
    # Snakemake runs each script with the first `python` on the path, which must be ours.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    redirect_caches()
    _run_snakemake(snakemake_arguments(arguments))


def run_plain(arguments: Sequence[str]) -> NoReturn:
    """Check the configs, run Snakemake without any default of ours, and exit."""
    try:
        words = _with_checked_configs(_split_at_equals_signs(arguments))
    except CornerclipError as error:
        sys.exit(f"{ERROR_MARK}{error}")
    _run_snakemake(words)


def snakemake_arguments(given: Sequence[str]) -> list[str]:
    """Return the user's arguments as Snakemake needs them, with the Snakefile, and with all cores as the default."""
    words = ["--snakefile", _choose_snakefile()]
    for word in _with_checked_configs(_split_at_equals_signs(given)):
        if words[-1] in _PROFILE_FLAGS:
            words.append(_find_profile(word))
        else:
            words.append(word)
    if _lacks_cores(words):
        return ["--cores", "all", *words]
    return words


def _run_snakemake(arguments: list[str]) -> NoReturn:
    from snakemake.cli import main  # only now, since it looks for its cache folder when it is imported

    sys.argv = ["snakemake", *arguments]  # Snakemake writes this to its log
    sys.exit(main(arguments))


def _lacks_cores(arguments: list[str]) -> bool:
    """Whether the run is local, and neither a flag nor a profile gives its cores. A flag of ours would override both.

    Only Snakemake's own parser knows all places in which a profile may lie.
    """
    from snakemake.cli import parse_args

    unseen = io.StringIO()
    try:
        with redirect_stdout(unseen), redirect_stderr(unseen):
            _, options = parse_args(arguments)
    except (Exception, SystemExit):
        return False  # Snakemake parses them again, and then shows the fault or the help
    is_local = options.executor in (None, "local", "dryrun", "touch")
    return is_local and options.cores is None and options.jobs is None


def _with_checked_configs(words: Sequence[str]) -> list[str]:
    """The arguments with each config as Snakemake can read it, and with no target directly after a config."""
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
        else:
            others.append(word)
        previous = word
    return [*targets, *others]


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


if __name__ == "__main__":
    run_plain(sys.argv[1:])
