"""Read files into hit lists: format → columns → rows → events."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

from cornerclip.errors import CornerclipError, UnreadableFile, listing
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import FileRecord, Flow, Originals
from cornerclip.reading.formats.opening import open_source
from cornerclip.reading.formats.table import NoData, Source
from cornerclip.reading.gaps import merged_in_time, split_at_gaps
from cornerclip.reading.grouping import OutOfOrder, RunCounter, by_stretch, fetch, put_aside
from cornerclip.reading.joining import Block, ListedTwice, ordered_blocks, sorted_blocks
from cornerclip.reading.roster import assemble_with_roster
from cornerclip.reading.rows import Rows, size, take
from cornerclip.reading.streams import FileStreams, Setup
from cornerclip.system.parallel import ordered_map

ROWS_IN_MEMORY = 1_000_000
_ROWS_TO_TELL_RUNS = 30_000


class Sink(Protocol):
    def add(self, hits: HitLists | None, roster: HitLists | None) -> None: ...

    def commit(self) -> None:
        """The file is complete."""

    def roll_back(self) -> None:
        """Forget what was added since the last commit."""


class _MergedRuns(Exception):
    """Equal ids turned out to be separate events."""


class Reader:
    """Sends hit lists to ``sink``: all of a file, or none. Their ``file`` is its place among the paths."""

    def __init__(self, setup: Setup, sink: Sink, scratch: Path | None = None, most_rows: int = ROWS_IN_MEMORY) -> None:
        self._setup, self._sink, self._scratch, source = setup, sink, scratch, setup.source
        self._most_rows = min(8 * source.chunk_size, most_rows) if source.chunk_size else most_rows
        self._tree = source.events.tree if source.events else ""
        setup.detector_map.check_epochs(source)

    def read(self, paths: Sequence[str], started: Callable[[int], None] = lambda number: None) -> list[FileRecord]:
        if self._setup.source.events_span_files:
            return self._read_together(paths, started)
        records, originals = [], Originals()
        for number, path in enumerate(paths):
            started(number)
            records.append(originals.counted_once(self._opened(path, partial(self.read_open, number=number))))
            (self._sink.roll_back if records[-1].empty or records[-1].skipped else self._sink.commit)()
        return records

    def _opened(self, path: str, use: Callable[[Source], FileStreams]) -> FileRecord:
        linked: set[str] = set()

        def watch(other: str) -> None:
            self._setup.watch(other)
            linked.add(other)

        try:
            with closing(open_source(Path(path), self._setup.hints, watch)) as file:
                record = use(file).record(path)
            record.draws_on = sorted(other for other in linked if Path(other).exists())
            return record
        except NoData as reason:
            return FileRecord(path, empty=str(reason))
        except CornerclipError as error:
            cause = str(error).removeprefix(str(Path(path))).lstrip(":, ")
            if not isinstance(error, UnreadableFile):
                raise CornerclipError(f"{path}: {cause}") from error
            if self._setup.source.on_bad_file == "skip":
                return FileRecord(path, skipped=cause)
            raise UnreadableFile(f"{path}: {cause}") from error

    def _assemble(self, blocks: Iterator[Block], number: int, flow: Flow, most_threads: int | None = None) -> None:
        setup, assembler = self._setup, self._setup.assembler(number)

        def work(block: Block) -> tuple[HitLists | None, HitLists | None, Flow]:
            if setup.silent_modules:
                lists, roster, counted = assemble_with_roster(block, assembler)
            else:
                lists, counted = assembler(block.rows, block.events) if block.rows else (None, Flow())
                roster = None
            if lists and setup.look:
                setup.look(lists)
            return lists, roster, counted

        for lists, roster, counted in ordered_map(work, blocks, min(setup.threads, most_threads or setup.threads)):
            flow.update(counted)
            setup.progress(None)
            self._sink.add(lists, roster)

    def _in_order(self, hits: Iterator[Rows], events: Iterator[Rows], number: int, flow: Flow) -> None:
        if gap_ns := self._setup.source.event_gap_ns:
            hits = split_at_gaps(hits, gap_ns, self._setup.unit_ns)
        self._assemble(ordered_blocks(hits, events, self._most_rows, self._tree), number, flow)

    def _in_any_order(self, hits: Iterator[Rows], events: Iterator[Rows], number: int, flow: Flow) -> None:
        spanning = self._setup.source.events_span_files
        blocks = sorted_blocks(hits, events, self._most_rows, self._tree, self._scratch, allow_copies=spanning)
        # Sorted blocks are larger than chunks, so fewer of them may be in memory at once.
        self._assemble(blocks, number, flow, most_threads=2)

    def read_open(self, file: Source, number: int = 0) -> FileStreams:
        """Most files are in order of event and take one pass. For the others, what a pass finds decides the next."""
        try:
            try:
                streams = FileStreams(file, self._setup)
                self._in_order(streams.hits(), streams.events(), number, streams.flow)
            except OutOfOrder:
                self._sink.roll_back()
                streams = FileStreams(file, self._setup, _ROWS_TO_TELL_RUNS)
                self._in_any_order(self._unless_merged(streams), streams.events(), number, streams.flow)
            return streams
        except _MergedRuns:
            self._sink.roll_back()
            streams = FileStreams(file, self._setup)
            self._in_order(by_stretch(streams.hits()), iter(()), number, streams.flow)
        except ListedTwice as refusal:
            self._sink.roll_back()
            streams = self._run_by_run(file, number, refusal)
        streams.flow["merged_runs"] = 1
        return streams

    def _unless_merged(self, streams: FileStreams) -> Iterator[Rows]:
        yield from streams.hits()
        if not self._setup.source.events and streams.has_merged_runs():
            raise _MergedRuns

    def _run_by_run(self, file: Source, number: int, refusal: ListedTwice) -> FileStreams:
        """Pair the runs of the two trees in their order, if the ids start again equally often in both."""
        streams, hit_runs, event_runs = FileStreams(file, self._setup), RunCounter(), RunCounter()
        try:
            self._in_any_order(hit_runs(streams.hits()), event_runs(streams.events()), number, streams.flow)
        except UnreadableFile:
            raise
        except CornerclipError:
            if hit_runs.restarts == event_runs.restarts > 0:
                raise
            raise refusal from None
        if hit_runs.restarts != event_runs.restarts:
            raise refusal
        return streams

    def _read_together(self, paths: Sequence[str], started: Callable[[int], None]) -> list[FileRecord]:
        """Each file's rows wait on disk until it is known to be whole and no copy. All events count as the first's."""
        piece_rows = max(self._most_rows // len(paths) // 2, 100)

        def spool(file: Source, stem: Path) -> FileStreams:
            streams = FileStreams(file, self._setup)
            for suffix, stream in ((".hits", streams.hits()), (".events", streams.events())):
                for rows in stream:
                    for start in range(0, size(rows), piece_rows):
                        put_aside(take(rows, slice(start, start + piece_rows)), stem.with_suffix(suffix))
            streams.flow["spans_files"] = 1
            return streams

        with TemporaryDirectory(dir=self._scratch, prefix="spool") as folder:
            records, originals = [], Originals()
            for number, path in enumerate(paths):
                started(number)
                records.append(
                    originals.counted_once(self._opened(path, partial(spool, stem=Path(folder, str(number)))))
                )
            numbers = [number for number, record in enumerate(records) if not (record.empty or record.skipped)]
            hits, events = ([fetch(Path(folder, f"{n}.{table}")) for n in numbers] for table in ("hits", "events"))
            try:
                if numbers and self._setup.source.event_gap_ns:
                    self._in_order(merged_in_time(hits), iter(()), numbers[0], records[numbers[0]].flow)
                elif numbers:
                    self._in_any_order(chain(*hits), chain(*events), numbers[0], records[numbers[0]].flow)
            except CornerclipError as error:
                raise CornerclipError(f"{listing(paths, 3)}: {error}") from error
        self._sink.commit()
        return records
