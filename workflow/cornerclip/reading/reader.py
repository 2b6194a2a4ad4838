"""Read one file into hit lists."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Protocol

from cornerclip.common.hits import HitLists
from cornerclip.common.parallel import ordered_map
from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError, UnreadableFile
from cornerclip.reading.assembly import Assembler, check_unique
from cornerclip.reading.flattening import Flattener, branch_names
from cornerclip.reading.grouping import OutOfOrder, gather, in_any_order, in_order
from cornerclip.reading.ledger import FileRecord, Flow
from cornerclip.reading.rows import Rows, by_event, concatenate
from cornerclip.reading.source import NoData, Request, Source, Table, open_source
from cornerclip.reading.wiring import Wiring

_ROWS_IN_MEMORY = 1_000_000


class Sink(Protocol):
    def add(self, hits: HitLists) -> None: ...

    def commit(self) -> None:
        """The file is complete."""

    def roll_back(self) -> None:
        """Forget what was added since the last commit."""


class Reader:
    def __init__(
        self,
        source: Input,
        wiring: Wiring,
        scratch: Path,
        threads: int = 1,
        progress: Callable[[float | None], None] = lambda share: None,
    ) -> None:
        self._input, self._wiring, self._scratch = source, wiring, scratch
        self._threads, self._progress = threads, progress
        wiring.check_epochs(source)
        self._most_rows = min(8 * source.chunk_size, _ROWS_IN_MEMORY) if source.chunk_size else _ROWS_IN_MEMORY

    def read(self, path: str, number: int, sink: Sink) -> FileRecord:
        """Send the file's hit lists to ``sink``, all or none. ``number`` goes into their ``file``."""
        try:
            with closing(open_source(Path(path), branch_names(self._input.columns, self._input.conditions))) as file:
                try:
                    flow = self._read(file, number, sink, ordered=True)
                except OutOfOrder:
                    sink.roll_back()
                    flow = self._read(file, number, sink, ordered=False)
        except NoData as reason:
            sink.roll_back()
            return FileRecord(path, empty=str(reason))
        except CornerclipError as error:
            cause = str(error).removeprefix(str(Path(path))).lstrip(":, ")
            if isinstance(error, UnreadableFile) and self._input.on_bad_file == "skip":
                sink.roll_back()
                return FileRecord(path, skipped=cause)
            raise type(error)(f"{path}: {cause}") from error
        sink.commit()
        return FileRecord(path, flow)

    def _rows(self, table: Table, flatten: Flattener, flow: Flow) -> Iterator[Rows]:
        columns, source = flatten.columns, self._input
        names = branch_names(columns, flatten.conditions, flatten.carry)
        roles = [getattr(columns, role, None) for role in ("event", "module", "particle", "channel")]
        ids = [
            name for name in names if any(name == role or (isinstance(role, list) and name in role) for role in roles)
        ]
        request = Request(names, source.chunk_size, self._threads, ids, source.decimal)
        flattened = ordered_map(lambda chunk: (*flatten(chunk), chunk.progress), table.chunks(request), self._threads)
        for rows, counted, share in flattened:
            flow.update(counted)
            self._progress(share)
            yield rows

    def _events_table(self, file: Source) -> Table | None:
        if not self._input.events:
            return None
        if file.table_names() == [""]:
            raise CornerclipError("is a single table, so input.events cannot apply. Put the directions in its columns.")
        try:
            return file.table(self._input.events.tree)
        except NoData:
            return None

    def _read(self, file: Source, number: int, sink: Sink, ordered: bool) -> Flow:
        source, detector = self._input, self._wiring.detector
        table, events_table = file.table(source.tree), self._events_table(file)
        on_events = [
            c for c in source.conditions if events_table and not table.has(c.branch) and events_table.has(c.branch)
        ]
        carried = [name for name in source.carry if events_table and not table.has(name) and events_table.has(name)]
        on_hits = [c for c in source.conditions if c not in on_events]
        flatten = Flattener(source.columns, on_hits, [n for n in source.carry if n not in carried], source, detector)
        flow: Flow = Counter()
        hits, events = self._rows(table, flatten, flow), iter(list[Rows]())
        if source.events and events_table:
            events = self._rows(
                events_table, Flattener(source.events.columns, on_events, carried, source, detector), Counter()
            )

        blocks = self._in_order(hits, events) if ordered else self._in_any_order(hits, events)
        assemble = Assembler(source, self._wiring, flatten.module_labels, number)
        # Sorted blocks are larger than chunks, so fewer of them may be in memory at once.
        threads = self._threads if ordered else min(self._threads, 2)
        for lists, counted in ordered_map(lambda block: assemble(*block), blocks, threads):
            flow.update(counted)
            self._progress(None)
            if lists:
                sink.add(lists)
        return flow

    def _checked(self, events: Rows | None) -> Rows | None:
        if events and self._input.events:
            check_unique(events, self._input.events.tree)
        return events

    def _in_order(self, hits: Iterator[Rows], events: Iterator[Rows]) -> Iterator[tuple[Rows, Rows | None]]:
        taken, complete = gather(events, 2 * self._most_rows)
        if not complete:
            raise OutOfOrder  # the events tree is too large to hold, so it is split on disk with the hits
        table = self._checked(by_event(concatenate(taken)) if taken else None)
        taken.clear()
        for rows in in_order(hits):
            yield rows, table

    def _in_any_order(self, hits: Iterator[Rows], events: Iterator[Rows]) -> Iterator[tuple[Rows, Rows | None]]:
        for rows, table in in_any_order(hits, events, self._most_rows, self._scratch):
            self._checked(table)
            if rows:
                yield rows, table
