"""Let the job ``hit_lists`` take the step ``counts`` too, as soon as it has written its hit lists.

That job has already started Numba, which takes about a second, and the system still has its files in memory. The job
``counts`` then only copies the result. If there is none, as after a change of the signal window, it counts by itself.

The settings of ``counts`` must not be parameters of ``hit_lists``, or a new signal window would have all input read
again. So they take another way, through the run's own folder under ``.snakemake``:

1. Before any job starts, ``prepare_early_counts`` writes the settings there.
2. The job ``hit_lists`` reads them with ``early_settings``, counts, and saves the result at ``early_counts_path``.
3. The job ``counts`` calls ``take_early_counts``.

This module imports nothing of the analysis, so that a job which only copies starts quickly.
"""

import hashlib
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cornerclip.storage.atomic import staged, write_text
from cornerclip.system.sources import PACKAGE, source_digest

_SETTINGS_FILE = "counts.json"
_SUFFIX = ".early"


def prepare_early_counts(run_folder: Path, settings: Mapping[str, Any]) -> None:
    """Write the settings of ``counts``, and delete an earlier run's counts, whose hit lists may have been replaced."""
    for path in run_folder.glob(f"*{_SUFFIX}"):
        path.unlink()
    # A table of neighbours is no input of hit_lists, so it may not exist yet when that job runs, or may still change.
    can_count_early = not settings["detector"]["neighbours"]
    write_text(run_folder / _SETTINGS_FILE, json.dumps(settings if can_count_early else None))


def early_settings(run_folder: Path) -> dict[str, Any] | None:
    """Return the settings with which ``hit_lists`` shall count, or None if it shall not count."""
    try:
        return json.loads((run_folder / _SETTINGS_FILE).read_text())
    except (OSError, ValueError):
        return None


def early_counts_path(run_folder: Path, batch: str, settings: Mapping[str, Any]) -> Path:
    """Return the path for a batch's counts. It holds a digest of the settings and the code, so both must match."""
    code = source_digest(PACKAGE / "steps" / "counts.py")
    digest = hashlib.sha256(json.dumps([settings, code], sort_keys=True).encode()).hexdigest()
    return run_folder / f"{batch}.{digest[:16]}{_SUFFIX}"


def take_early_counts(run_folder: Path, batch: str, settings: Mapping[str, Any], output: str | Path) -> bool:
    """Move the batch's counts to ``output`` if ``hit_lists`` has made them. Return whether it had."""
    path = early_counts_path(run_folder, batch, settings)
    if not path.exists():
        return False
    with staged(output) as temporary:
        shutil.copyfile(path, temporary)  # the output may lie on another file system
    path.unlink()
    return True
