"""The counts of a batch, made while its hits are still in memory, which spares ``counts`` its pass over them.

The settings of ``counts`` are no part of what the hit lists are made from, or a new signal window would have the input
read again. So they reach ``hit_lists`` in a note, and the result is filed under a digest of them and of the code.
``counts`` takes it if the digest is its own, and otherwise counts the stored hit lists.

Both files last for one run, so they lie in the run's own folder under ``.snakemake``, where no user keeps anything.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cornerclip.storage.atomic import write_text
from cornerclip.system.sources import PACKAGE, source_digest

_EARLY = ".early"
_NOTE = "counts.json"


class HeadStart:
    def __init__(self, run_folder: Path, batch: str) -> None:
        self._folder = run_folder
        self._batch = batch

    def path(self, settings: Mapping[str, Any]) -> Path:
        text = json.dumps([settings, source_digest(PACKAGE / "steps" / "counts.py")], sort_keys=True)
        return self._folder / f"{self._batch}.{hashlib.sha256(text.encode()).hexdigest()[:16]}{_EARLY}"

    def settings(self) -> dict[str, Any] | None:
        try:
            return json.loads((self._folder / _NOTE).read_text())
        except (OSError, ValueError):
            return None


def prepare_head_start(run_folder: Path, settings: Mapping[str, Any]) -> None:
    """Leave the note, and drop the counts that an earlier run left: its hit lists may since have been replaced."""
    for path in run_folder.glob(f"*{_EARLY}"):
        path.unlink()
    # A table of neighbours is no input of hit_lists, so it may change, or not be there yet.
    write_text(run_folder / _NOTE, json.dumps(None if settings["detector"]["neighbours"] else settings))
