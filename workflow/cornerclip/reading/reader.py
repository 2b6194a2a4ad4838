"""The entry point of reading: take the files of a batch through all stages, and hand their hit lists to a sink.

Most files have their rows in order of event, and are read once. That a file is not in order shows only on the way. Its
hit lists are then taken back from the sink, and it is read again in another manner (see ``Reader.read_open``).
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

from cornerclip.errors import CornerclipError, UnreadableFile, listing
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import CutFlow, FileRecord, Originals
from cornerclip.reading.events.gaps import merged_in_time, split_at_gaps
from cornerclip.reading.events.sorting import append_to_scratch, read_scratch
from cornerclip.reading.events.whole_events import (
    ListedTwice,
    OutOfOrder,
    RunCounter,
    WholeEvents,
    chunks_in_any_order,
    chunks_in_order,
    number_stretches,
)
from cornerclip.reading.file_rows import FileRows, Setup
from cornerclip.reading.formats.folder_columns import WithFolderColumns, folder_values
from cornerclip.reading.formats.registry import Watch, open_source
from cornerclip.reading.formats.table import NoData, Source
from cornerclip.reading.rows.hit_rows import HitRows, Rows, size, take
from cornerclip.reading.silent_modules.module_listing import hit_lists_and_module_listing
from cornerclip.system.parallel import ordered_map

ROWS_IN_MEMORY = 1_000_000
"""Up to this many rows are sorted in memory, and more on disk. A choice: they take some tens of MB."""
_CHUNKS_IN_MEMORY = 8
"""A user who sets ``input.chunk_size`` wants to save memory. Then no more than this many chunks are sorted in it."""
_MAX_THREADS_FOR_SORTED_ROWS = 2
"""Sorted tables are larger than chunks, so fewer of them may be in memory at once."""
_ROWS_TO_TELL_RUNS = 30_000
"""The sample of a file whose ids do not rise. A choice: this decides how the file is read, so it is a large one."""
_MIN_ROWS_PER_PIECE = 100
"""The least number of rows that are written to a scratch file at once. A choice that affects only speed."""


class Sink(Protocol):
    """Takes the reader's results. A file counts in full or not at all, so what was added may be taken back."""

    def add(self, hits: HitLists | None, module_listing: HitLists | None, /) -> None:
        """Take the hit lists of some events, and their module listing if silent modules are wanted."""

    def commit(self) -> None:
        """Keep all that was added, because the file is complete."""

    def roll_back(self) -> None:
        """Forget what was added since the last commit."""


class _MergedRuns(Exception):
    """Rows with equal ids turned out to be separate events."""


class Reader:
    """Reads files into a sink. Rows that must be sorted wait in the folder ``scratch`` if they exceed ``most_rows``."""

    def __init__(self, setup: Setup, sink: Sink, scratch: Path | None = None, most_rows: int = ROWS_IN_MEMORY) -> None:
        source = setup.source
        setup.detector_map.check_source(source)
        self._setup = setup
        self._sink = sink
        self._scratch = scratch
        self._events_tree = source.events.tree if source.events else ""
        self._most_rows = most_rows
        if source.chunk_size:
            self._most_rows = min(_CHUNKS_IN_MEMORY * source.chunk_size, most_rows)

    def read(self, paths: Sequence[str], started: Callable[[int], None] = lambda number: None) -> list[FileRecord]:
        """Read the files, and return a record of each.

        A file's number is its position in ``paths``. Its hit lists carry that, and ``started`` is called with it.
        """
        if self._setup.source.events_span_files:
            return self._read_together(paths, started)
        records = []
        originals = Originals()
        for number, path in enumerate(paths):
            started(number)
            record = originals.counted_once(self._open_and(partial(self.read_open, number=number), path))
            if record.empty or record.skipped:
                self._sink.roll_back()
            else:
                self._sink.commit()
            records.append(record)
        return records

    def read_open(self, file: Source, number: int = 0) -> FileRows:
        """Read one open file into the sink, without a commit. Return the pass over it that succeeded."""
        try:
            return self._read_by_id(file, number)
        except _MergedRuns:
            self._sink.roll_back()
            rows = FileRows(file, self._setup)
            self._add_in_order(number_stretches(rows.hits()), iter(()), number, rows.cut_flow)
        except ListedTwice as refusal:
            self._sink.roll_back()
            rows = self._read_run_by_run(file, number, refusal)
        rows.cut_flow["merged_runs"] = 1
        return rows

    def _open_and(self, read: Callable[[Source], FileRows], path: str) -> FileRecord:
        """Open a file, ``read`` it, and return its record. Put the file's name into any error."""
        linked_files: set[str] = set()

        def watch(other: str) -> None:
            self._setup.watch(other)
            linked_files.add(other)

        try:
            with closing(_open_with_folder_columns(Path(path), self._setup, watch)) as file:
                record = read(file).record(path)
        except NoData as reason:
            return FileRecord(path=path, empty=str(reason))
        except CornerclipError as error:
            cause = str(error).removeprefix(str(Path(path))).lstrip(":, ")
            if not isinstance(error, UnreadableFile):
                raise CornerclipError(f"{path}: {cause}") from error
            if self._setup.source.on_bad_file == "skip":
                return FileRecord(path=path, skipped=cause)
            raise UnreadableFile(f"{path}: {cause}") from error
        record.draws_on = sorted(other for other in linked_files if Path(other).exists())
        return record

    def _read_by_id(self, file: Source, number: int) -> FileRows:
        """Take all rows with one id as one event. First try the rows as they come, and sort them if that fails."""
        rows = FileRows(file, self._setup)
        try:
            self._add_in_order(rows.hits(), rows.events(), number, rows.cut_flow)
            return rows
        except OutOfOrder:
            self._sink.roll_back()
        rows = FileRows(file, self._setup, _ROWS_TO_TELL_RUNS)
        self._add_in_any_order(self._hits_unless_merged(rows), rows.events(), number, rows.cut_flow)
        return rows

    def _hits_unless_merged(self, rows: FileRows) -> Iterator[Rows]:
        """Yield the hits. After the last, and so before any is sorted, raise ``_MergedRuns`` if the sample says so.

        With an events tree no sample is needed, because merged runs repeat their ids there.
        """
        yield from rows.flat_hits()
        if not self._setup.source.events and rows.has_merged_runs():
            raise _MergedRuns

    def _read_run_by_run(self, file: Source, number: int, refusal: ListedTwice) -> FileRows:
        """Pair the runs of the two trees in their order. Raise ``refusal`` unless both have equally many runs."""
        rows = FileRows(file, self._setup)
        hit_runs = RunCounter()
        event_runs = RunCounter()
        hits = hit_runs.renumber(rows.flat_hits())
        events = event_runs.renumber(rows.events())
        try:
            self._add_in_any_order(hits, events, number, rows.cut_flow)
        except UnreadableFile:
            raise
        except CornerclipError:
            runs_are_paired = hit_runs.restarts == event_runs.restarts and hit_runs.restarts > 0
            if runs_are_paired:
                raise
            raise refusal from None  # The new error only follows from pairing the wrong runs.
        if hit_runs.restarts != event_runs.restarts:
            raise refusal
        return rows

    def _read_together(self, paths: Sequence[str], started: Callable[[int], None]) -> list[FileRecord]:
        """Read files whose events span several of them, for ``input.events_span_files``.

        Each file's rows wait on disk until the file is known to be whole, and to be no copy. Then the rows of all files
        are joined. Their hit lists, and what is counted from here on, go to the first of those files.
        """
        # To merge the files by time, a piece or two of each must be in memory at once.
        piece_rows = max(self._most_rows // len(paths) // 2, _MIN_ROWS_PER_PIECE)
        with TemporaryDirectory(dir=self._scratch, prefix="spool") as folder:
            records = []
            originals = Originals()
            for number, path in enumerate(paths):
                started(number)
                copy = partial(self._copy_to_scratch, stem=Path(folder, str(number)), piece_rows=piece_rows)
                records.append(originals.counted_once(self._open_and(copy, path)))

            used = [number for number, record in enumerate(records) if not record.empty and not record.skipped]
            if used:
                hits = [read_scratch(Path(folder, f"{number}.hits")) for number in used]
                events = [read_scratch(Path(folder, f"{number}.events")) for number in used]
                try:
                    self._add_together(hits, events, used[0], records[used[0]].cut_flow)
                except CornerclipError as error:
                    raise CornerclipError(f"{listing(paths, 3)}: {error}") from error
        self._sink.commit()
        return records

    def _copy_to_scratch(self, file: Source, stem: Path, piece_rows: int) -> FileRows:
        rows = FileRows(file, self._setup)
        for suffix, chunks in ((".hits", rows.flat_hits()), (".events", rows.events())):
            for chunk in chunks:
                for start in range(0, size(chunk), piece_rows):
                    append_to_scratch(take(chunk, slice(start, start + piece_rows)), stem.with_suffix(suffix))
        rows.cut_flow["spans_files"] = 1
        return rows

    def _add_together(
        self, hits: list[Iterator[Rows]], events: list[Iterator[Rows]], number: int, cut_flow: CutFlow
    ) -> None:
        gap_ns = self._setup.source.event_gap_ns
        if gap_ns:
            merged = split_at_gaps(merged_in_time(hits), gap_ns, self._setup.unit_ns)
            self._add_in_order(merged, iter(()), number, cut_flow)
        else:
            self._add_in_any_order(chain.from_iterable(hits), chain.from_iterable(events), number, cut_flow)

    def _add_in_order(self, hits: Iterator[HitRows], events: Iterator[Rows], number: int, cut_flow: CutFlow) -> None:
        chunks = chunks_in_order(hits, events, self._most_rows, self._events_tree)
        self._add_hit_lists(chunks, number, cut_flow, self._setup.threads)

    def _add_in_any_order(self, hits: Iterator[Rows], events: Iterator[Rows], number: int, cut_flow: CutFlow) -> None:
        allow_copies = self._setup.source.events_span_files
        chunks = chunks_in_any_order(hits, events, self._most_rows, self._events_tree, self._scratch, allow_copies)
        self._add_hit_lists(chunks, number, cut_flow, min(self._setup.threads, _MAX_THREADS_FOR_SORTED_ROWS))

    def _add_hit_lists(self, chunks: Iterator[WholeEvents], number: int, cut_flow: CutFlow, threads: int) -> None:
        """Make the hit lists of the chunks on several threads, and add them to the sink in order."""
        setup = self._setup
        assembler = setup.assembler(number)

        def work(chunk: WholeEvents) -> tuple[HitLists | None, HitLists | None, CutFlow]:
            counts: CutFlow = Counter()
            hit_lists = None
            module_listing = None
            if setup.silent_modules:
                hit_lists, module_listing = hit_lists_and_module_listing(chunk, assembler, counts)
            elif chunk.hits is not None:
                hit_lists = assembler.hit_lists(assembler.usable_rows(chunk.hits, chunk.events, counts), counts)
            return hit_lists, module_listing, counts

        for hit_lists, module_listing, counts in ordered_map(work, chunks, threads):
            cut_flow.update(counts)
            setup.progress(None)
            self._sink.add(hit_lists, module_listing)


def _open_with_folder_columns(path: Path, setup: Setup, watch: Watch) -> Source:
    """Open a file, with the columns that stand in the names of its folders. The format need not look for those."""
    values = folder_values(path)
    divides_modules = any(name in values for name in setup.source.columns.module or [])
    if divides_modules and setup.silent_modules and not setup.source.events_span_files:
        raise CornerclipError(
            "its folder holds only some modules, so all others would count as silent in its events. Set "
            "input.events_span_files to true; if there are several runs, give the event's id as [run, event]."
        )
    own_columns = [name for name in setup.hints.columns if name not in values]
    return WithFolderColumns(open_source(path, replace(setup.hints, columns=own_columns), watch), values)
