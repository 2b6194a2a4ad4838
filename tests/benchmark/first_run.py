"""A newcomer's wait: from a fresh clone to the report, and the part of it that goes into compiling the kernels.

Each function returns its seconds, and works in a temporary folder under ``scratch``. No cache of pip or of Matplotlib
is carried from one run to the next.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parents[2]


def clone_to_report(scratch):
    """Clone the last commit, and give the README's first command."""
    with TemporaryDirectory(dir=scratch) as folder:
        return _time_commands(
            folder,
            ["git", "clone", "--quiet", CHECKOUT, "."],
            ["envs/run", "snakemake", "--cores", "all"],
        )


def plain_pip_install(scratch):
    """The yardstick: install the same packages in the usual way, and run nothing."""
    with TemporaryDirectory(dir=scratch) as folder:
        return _time_commands(
            folder,
            [sys.executable, "-m", "venv", "plain"],
            [Path(folder, "plain", "bin", "pip"), "install", "-r", CHECKOUT / "envs" / "requirements.lock"],
        )


def compile_kernels(scratch):
    """Run ``cornerclip warm-up`` with an empty cache of compiled code, and then again. Return the difference."""
    warm_up = [Path(sys.executable).with_name("cornerclip"), "warm-up"]
    with TemporaryDirectory(dir=scratch) as folder:
        with_empty_cache = _time_commands(folder, warm_up, NUMBA_CACHE_DIR=folder)
        with_full_cache = _time_commands(folder, warm_up, NUMBA_CACHE_DIR=folder)
    return with_empty_cache - with_full_cache


def _time_commands(folder, *commands, **variables):
    environment = os.environ | {"XDG_CACHE_HOME": str(Path(folder, ".cache"))} | variables
    start = time.perf_counter()
    for command in commands:
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        if done.returncode != 0:
            sys.exit(done.stderr)
    return time.perf_counter() - start
