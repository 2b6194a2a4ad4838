"""Pack the input files into batches, and share the cores among the batches.

Each batch is a job of its own in every rule that handles hits. Two rules keep the cores busy:

1. ``pack_files`` makes an even number of batches of about equal work. It does not know the number of cores, because a
   batch's name becomes a file name in ``particle_counts/``, and the results must be the same on any machine.
2. ``share_cores`` gives each batch its threads. Jobs side by side use the cores better than threads do, so a batch
   gets several threads only where a core would otherwise have no batch, or where it is much larger than the others.

A batch keeps its files from run to run, so that new files do not cause the old ones to be read again.
"""

import hashlib
import json
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cornerclip.config.base import PLACEHOLDER
from cornerclip.storage.signatures import Signature, file_status
from cornerclip.system.file_names import printable

BATCH_BYTES = 2**30
"""The most work that a batch should have, give or take a file. Work is measured in bytes of input.

A choice: such a batch of ROOT files takes about half a minute, so the few seconds in which its jobs start matter
little. With larger batches a cluster could use fewer cores.
"""

BATCH_FILES = 250
"""So many small files fill a batch. A choice: each file takes some time to open, however few hits it has."""

SMALL_FILE_BYTES = BATCH_BYTES // BATCH_FILES
"""A smaller file counts as this much work, which is about 4 MB."""

SINGLE_BATCH_BYTES = BATCH_BYTES // 8
"""Up to this much work is left as one batch. A choice: it takes about as long as starting a second batch's jobs."""

MAX_THREADS = 8
"""The most threads of one job. Memory grows with the threads, and with eight a job has been measured at 700 MB."""


@dataclass(frozen=True)
class Batch:
    """The input files that one job reads."""

    files: tuple[str, ...]
    """Their paths."""
    simulated: bool = False
    """Whether the workflow simulates these files. They may then not exist yet."""

    @cached_property
    def name(self) -> str:
        """Twelve hexadecimal digits that follow from the paths. They name the batch's outputs."""
        return hashlib.sha256(json.dumps(self.files).encode()).hexdigest()[:12]

    @cached_property
    def inputs(self) -> list[str]:
        """The files that can be declared to Snakemake as inputs. The others are read and tracked all the same."""
        if self.simulated:
            return list(self.files)
        now_ns = time.time_ns()
        return [path for path in self.files if _suits_snakemake(path, self._statuses[path], now_ns)]

    @cached_property
    def work(self) -> int:
        """The work of reading the batch, in bytes. Simulated files all count the same."""
        if self.simulated:
            return SMALL_FILE_BYTES * len(self.files)
        return sum(_work_of_file(status) for status in self._statuses.values())

    @cached_property
    def threads(self) -> int:
        """The most threads that the batch can use.

        Threads share the chunks of a large file. The time for small files goes into Python, which runs one thread at
        a time.
        """
        if self.simulated:
            return MAX_THREADS
        total_bytes = sum(status.get("bytes", 0) for status in self._statuses.values())
        has_large_files = total_bytes >= SMALL_FILE_BYTES * len(self.files)
        return MAX_THREADS if has_large_files else 1

    @cached_property
    def _statuses(self) -> dict[str, Signature]:
        return {path: file_status(path) for path in self.files}


def assign_files(files: Sequence[str], earlier: Sequence[Batch]) -> list[Batch]:
    """Keep the earlier batches, less the files that are gone, and pack the other files into new batches."""
    unassigned = set(files)
    batches = []
    for batch in earlier:
        kept = tuple(path for path in batch.files if path in unassigned)
        if kept:
            batches.append(Batch(kept))
            unassigned.difference_update(kept)
    new_files = [path for path in dict.fromkeys(files) if path in unassigned]
    return batches + pack_files(new_files)


def pack_files(files: Sequence[str]) -> list[Batch]:
    """Cut the list of files into an even number of batches of about equal work. A file is never split.

    Think of the files laid end to end, each as long as its work. That line is cut into equal stretches, and each file
    goes to the stretch in which its middle lies. A stretch that lies within one large file may get none.
    """
    works = [_work_of_file(file_status(path)) for path in files]
    total = sum(works)
    n_batches = 1
    if total > SINGLE_BATCH_BYTES:
        n_batches = 2 * math.ceil(total / (2 * BATCH_BYTES))

    stretches: list[list[str]] = [[] for _ in range(n_batches)]
    start = 0
    for path, work in zip(files, works, strict=True):
        middle = start + work // 2
        stretches[middle * n_batches // total].append(path)
        start += work
    return [Batch(tuple(stretch)) for stretch in stretches if stretch]


def share_cores(batches: Sequence[Batch], cores: int) -> dict[str, int]:
    """Return the threads of each batch, by its name, for one machine with so many cores.

    The batches run in rounds, and each round uses all cores. The cores are handed out one by one, each to the batch
    that would then have the most work for each of its threads. The batches that got none wait for the next round.
    On two cores, three equal batches thus get one thread, one thread, and two.
    """
    waiting = sorted(batches, key=lambda batch: batch.work, reverse=True)
    threads: dict[str, int] = {}
    while waiting:
        this_round = _share_one_round(waiting[:cores], cores)
        threads |= this_round
        waiting = [batch for batch in waiting if batch.name not in this_round]
    return threads


def saved_batches(path: Path) -> list[Batch]:
    """Return the batches of the last run. There are none if the file is missing, or is something else of that name."""
    try:
        lists = [files for files in json.loads(path.read_text()) if isinstance(files, list)]
    except (OSError, ValueError, TypeError):
        return []
    return [Batch(tuple(map(str, files))) for files in lists]


def batches_as_text(batches: Sequence[Batch]) -> str:
    """Return the text that ``saved_batches`` reads."""
    return json.dumps([batch.files for batch in batches])


def _share_one_round(batches: Sequence[Batch], cores: int) -> dict[str, int]:
    """The threads of those batches that get a core in this round."""
    threads = {batch.name: 0 for batch in batches}
    for _ in range(cores):
        can_use_more = [batch for batch in batches if threads[batch.name] < batch.threads]
        if not can_use_more:
            break
        chosen = max(can_use_more, key=lambda batch: batch.work / (threads[batch.name] + 1))
        threads[chosen.name] += 1
    return {name: count for name, count in threads.items() if count > 0}


def _work_of_file(status: Signature) -> int:
    return max(status.get("bytes", 0), SMALL_FILE_BYTES)


def _suits_snakemake(path: str, status: Signature, now_ns: int) -> bool:
    """Snakemake fails on a name with a placeholder or not in UTF-8, on a broken link, and on a date in the future."""
    if PLACEHOLDER.search(path) or printable(path) != path:
        return False
    if status:
        return status["mtime_ns"] <= now_ns
    return not Path(path).is_symlink()  # a user's own rule may still make a file that is missing
