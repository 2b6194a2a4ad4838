"""Input files in batches, a job each. A batch keeps its files from run to run, so new files redo no old ones."""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cornerclip.config.base import PLACEHOLDER
from cornerclip.storage.signatures import Signature, file_status

BATCH_BYTES = 2**30
BATCH_FILES = 250
MAX_THREADS = 8
_THREADED_FILE_BYTES = 2**22


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Batch:
    files: tuple[str, ...]
    generated: bool = False
    """Its files come from the simulation, and may not exist yet."""

    @cached_property
    def name(self) -> str:
        return _digest(self.files)

    @cached_property
    def _statuses(self) -> list[Signature]:
        return [] if self.generated else [file_status(path) for path in self.files]

    @cached_property
    def inputs(self) -> list[str]:
        """The files that Snakemake can take as inputs: no placeholder in the name, no broken link, no future date.

        The others are read and watched all the same.
        """
        if self.generated:
            return list(self.files)
        now = time.time_ns()
        return [
            path
            for path, status in zip(self.files, self._statuses, strict=True)
            if not PLACEHOLDER.search(path) and (status["mtime_ns"] <= now if status else not Path(path).is_symlink())
        ]

    @property
    def bytes(self) -> int:
        return sum(status.get("bytes", 0) for status in self._statuses)

    @property
    def threads(self) -> int:
        """Threads help within a large file. Small files are bound by Python, and run as parallel jobs instead."""
        return MAX_THREADS if self.generated or self.bytes >= _THREADED_FILE_BYTES * len(self.files) else 1


def saved_batches(path: Path) -> list[Batch]:
    """None are known if the file is missing, or is something else of that name."""
    try:
        return [Batch(tuple(map(str, files))) for files in json.loads(path.read_text()) if isinstance(files, list)]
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
        size += file_status(path).get("bytes", 0)
        if size >= BATCH_BYTES or len(packed) == BATCH_FILES:
            batches.append(Batch(tuple(packed)))
            packed, size = [], 0
    return [*batches, Batch(tuple(packed))] if packed else batches
