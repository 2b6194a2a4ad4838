"""Input files in batches, a job each. A batch keeps its files from run to run, so new files redo no old ones."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cornerclip.config.base import PLACEHOLDER

BATCH_BYTES = 2**30
BATCH_FILES = 250
MAX_THREADS = 16
_THREADED_FILE_BYTES = 2**22


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]


def _status(path: str) -> tuple[int, int]:
    try:
        status = os.stat(path)  # noqa: PTH116 (called for thousands of files)
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Batch:
    files: tuple[str, ...]
    generated: bool = False
    """Its files come from the simulation, and may not exist yet."""

    @cached_property
    def name(self) -> str:
        return _digest(self.files)

    @cached_property
    def _statuses(self) -> list[tuple[int, int]]:
        return [] if self.generated else [_status(path) for path in self.files]

    @property
    def stamp(self) -> str:
        """Changes with any file's size or date, even to an older one, which Snakemake alone would miss."""
        return _digest(self._statuses)

    @property
    def inputs(self) -> list[str]:
        """The files to declare to Snakemake, which cannot take every name. ``stamp`` watches the others."""
        present = (path for path in self.files if self.generated or os.path.exists(path))  # noqa: PTH110
        return [path for path in present if not PLACEHOLDER.search(path)]

    @property
    def threads(self) -> int:
        """Threads help within a large file. Small files are bound by Python, and run as parallel jobs instead."""
        size = sum(size for size, _ in self._statuses)
        return MAX_THREADS if self.generated or size >= _THREADED_FILE_BYTES * len(self.files) else 1


def saved_batches(path: Path) -> list[Batch]:
    try:
        return [Batch(tuple(files)) for files in json.loads(path.read_text())]
    except (OSError, ValueError, TypeError):
        return []


def assign(files: Sequence[str], earlier: Sequence[Batch]) -> list[Batch]:
    """Keep the earlier batches, less the files that are gone, and pack the other files into new ones."""
    waiting = dict.fromkeys(files)
    batches = []
    for batch in earlier:
        if kept := tuple(path for path in batch.files if path in waiting):
            batches.append(Batch(kept))
            for path in kept:
                del waiting[path]
    packed: list[str] = []
    size = 0
    for path in waiting:
        packed.append(path)
        size += _status(path)[0]
        if size >= BATCH_BYTES or len(packed) == BATCH_FILES:
            batches.append(Batch(tuple(packed)))
            packed, size = [], 0
    return [*batches, Batch(tuple(packed))] if packed else batches
