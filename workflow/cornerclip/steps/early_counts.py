"""Let the job ``hit_lists`` take the step ``counts`` too, as soon as it has written its hit lists.

That job has already started Numba, which takes about a second, and the system still has its files in memory. The job
``counts`` then only copies the result. If there is none, as after a change of the signal window, it counts by itself.

The settings of ``counts`` must not be parameters of ``hit_lists``, or a new signal window would have all input read
again. So they take another way, through the run's own folder under ``.snakemake``:

1. Before any job starts, ``prepare_early_counts`` writes the settings there.
2. The job ``hit_lists`` calls ``count_early``, which reads them, and saves the counts beside them.
3. The job ``counts`` calls ``take_early_counts``.

Only ``count_early`` imports the analysis, so that a job which only copies starts quickly.
"""

import hashlib
import json
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cornerclip.storage import cache
from cornerclip.storage.atomic import staged, write_text
from cornerclip.system.sources import PACKAGE, source_digest

_SETTINGS_FILE = "counts.json"
_SUFFIX = ".early"

_MAX_CHANNELS = 10_000
"""A larger array is left to the job ``counts``. A choice: over many periods its counts take hundreds of megabytes,
and a job that has read files was measured to need 200 MB more than a fresh one."""


def prepare_early_counts(run_folder: Path, settings: Mapping[str, Any]) -> None:
    """Write the settings of ``counts``, and delete an earlier run's counts, whose hit lists may have been replaced."""
    for path in run_folder.glob(f"*{_SUFFIX}"):
        path.unlink()
    # A table of neighbours is no input of hit_lists, so it may not exist yet when that job runs, or may still change.
    can_count_early = not settings["detector"]["neighbours"]
    write_text(run_folder / _SETTINGS_FILE, json.dumps(settings if can_count_early else None))


def count_early(folder: Path, run_folder: Path, batch_name: str, threads: int, progress: Callable[[str], None]) -> None:
    """Count the hit lists that have just been written into ``folder``, and save the counts in the run's folder."""
    from cornerclip.config.detector import Detector
    from cornerclip.steps.counts import count_batch
    from cornerclip.storage.hit_batches import stored_batch

    settings = _read_settings(run_folder)
    if settings is None:
        return
    detector = Detector(**settings["detector"])
    batch = stored_batch(folder, progress)
    if batch.modules_in_first_part() * detector.segments_per_module > _MAX_CHANNELS:
        return
    counts = count_batch(batch, detector, settings["signal_window_ns"], threads)
    cache.save(_counts_path(run_folder, batch_name, settings), counts)


def take_early_counts(run_folder: Path, batch_name: str, settings: Mapping[str, Any], output: str | Path) -> bool:
    """Move the batch's counts to ``output`` if ``hit_lists`` has made them. Return whether it had."""
    path = _counts_path(run_folder, batch_name, settings)
    if not path.exists():
        return False
    with staged(output) as temporary:
        shutil.copyfile(path, temporary)  # the output may lie on another file system
    path.unlink()
    return True


def _read_settings(run_folder: Path) -> dict[str, Any] | None:
    """Return the settings with which ``hit_lists`` shall count, or None if it shall not count."""
    try:
        return json.loads((run_folder / _SETTINGS_FILE).read_text())
    except (OSError, ValueError):
        return None


def _counts_path(run_folder: Path, batch_name: str, settings: Mapping[str, Any]) -> Path:
    """The name holds a digest of the settings and of the code, so the counts are found only if both match."""
    code = source_digest(PACKAGE / "steps" / "counts.py")
    digest = hashlib.sha256(json.dumps([settings, code], sort_keys=True).encode()).hexdigest()
    return run_folder / f"{batch_name}.{digest[:16]}{_SUFFIX}"
