"""One open file as two streams of rows: its hits, and its events tree."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError
from cornerclip.hits import HitLists
from cornerclip.reading.assembly import Assembler
from cornerclip.reading.cut_flow import FileRecord, Flow
from cornerclip.reading.definitions import Definitions
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.reading.fingerprint import SKETCH_ROWS
from cornerclip.reading.flattening import Flattener, HitFlattener
from cornerclip.reading.formats.opening import Hints
from cornerclip.reading.formats.table import Chunk, NoData, Source, Table
from cornerclip.reading.gaps import in_time_order, stamped
from cornerclip.reading.identity import runs_were_merged
from cornerclip.reading.roles import Roles
from cornerclip.reading.rows import Rows
from cornerclip.reading.sampling import Drawn, Sampler
from cornerclip.reading.times import declared_unit_ns
from cornerclip.system.parallel import ordered_map


@dataclass(frozen=True)
class Setup:
    """How to read the files of a batch."""

    source: Input
    detector_map: DetectorMap
    threads: int = 1
    silent_modules: bool = False
    progress: Callable[[float | None], None] = lambda share: None
    look: Callable[[HitLists], None] | None = None
    """Sees hit lists on the thread that made them, before the sink does."""
    watch: Callable[[str], None] = lambda path: None
    """Is told of each file that an input draws on, such as the sources of a virtual HDF5 data set."""
    module_labels: dict[int, str] = field(default_factory=dict)

    def assembler(self, file: int = 0) -> Assembler:
        return Assembler(self.source, self.detector_map, self.module_labels, file)

    @property
    def unit_ns(self) -> float:
        return declared_unit_ns(self.source, self.detector_map.detector)

    @property
    def hints(self) -> Hints:
        source = self.source
        names = Roles.of(source.columns, source.conditions, () if source.events else source.carry).names
        return Hints(Definitions(source.define, names).branches, source.header, source.decimal, source.reader)


def _events_table(file: Source, source: Input) -> Table | None:
    if not source.events:
        return None
    if file.table_names() == [""]:
        raise CornerclipError("is a single table, so input.events cannot apply. Put the directions in its columns.")
    if source.events_span_files and source.events.tree.strip("/").partition(";")[0] not in file.table_names():
        return None  # one board's file may hold it for all
    try:
        return file.table(source.events.tree)
    except NoData:
        return None


class FileStreams:
    """One pass over a file. ``flow`` and the sample fill as ``hits`` is read."""

    def __init__(self, file: Source, setup: Setup, sample_rows: int = SKETCH_ROWS) -> None:
        source, self._setup, self._sampler = setup.source, setup, Sampler(sample_rows, setup.unit_ns)
        self.flow: Flow = Counter()
        try:
            self._hits: Table | None = file.table(source.tree)
        except NoData:
            if not (source.events and (setup.silent_modules or source.events_span_files)):
                raise
            self._hits = None
        self._events = _events_table(file, source)

    def _is_per_event(self, name: str) -> bool:
        """A column is looked for among the hits first, and then in the events tree."""
        source = self._setup.source
        branches = Definitions(source.define, [name]).branches
        if not source.events or (self._hits and all(map(self._hits.has, branches))):
            return False
        return all(map(self._events.has, branches)) if self._events else source.events_span_files

    def _roles(self, per_event: bool) -> Roles:
        source = self._setup.source
        return Roles.of(
            source.events.columns if per_event and source.events else source.columns,
            [condition for condition in source.conditions if self._is_per_event(condition.branch) == per_event],
            [name for name in source.carry if self._is_per_event(name) == per_event],
        )

    def events(self) -> Iterator[Rows]:
        if self._events:
            setup = self._setup
            flatten = Flattener(self._roles(per_event=True), setup.source, setup.detector_map.detector)
            for rows, _ in ordered_map(flatten, self._events.chunks(flatten.request(setup.threads)), setup.threads):
                yield rows

    def _flattened(self, table: Table) -> Iterator[Rows]:
        setup, roles = self._setup, self._roles(per_event=False)
        flatten = HitFlattener(
            roles, setup.source, setup.detector_map.detector, setup.module_labels, setup.silent_modules
        )

        def work(chunk: Chunk) -> tuple[Rows, Flow, Drawn | None, float | None]:
            rows, flow = flatten(chunk)
            drawn = self._sampler.draw(rows)
            if setup.source.event_gap_ns:
                rows = stamped(rows, setup.unit_ns, lambda rows: setup.assembler().look_up(rows)[1], flow)
            return rows, flow, drawn, chunk.progress

        for rows, flow, drawn, share in ordered_map(work, table.chunks(flatten.request(setup.threads)), setup.threads):
            self.flow.update(flow)
            self._sampler.add(drawn)
            setup.progress(share)
            yield rows

    def hits(self) -> Iterator[Rows]:
        """In the file's order; with ``input.event_gap_ns``, in order of time."""
        rows = self._flattened(self._hits) if self._hits else iter(())
        return in_time_order(rows) if self._setup.source.event_gap_ns else rows

    def has_merged_runs(self) -> bool:
        return runs_were_merged(*self._sampler.sample(lambda rows: self._setup.assembler().look_up(rows)[0]))

    def record(self, path: str) -> FileRecord:
        return FileRecord(
            path, self.flow, sketch=self._sampler.sketch(lambda rows: self._setup.assembler().look_up(rows)[0])
        )
