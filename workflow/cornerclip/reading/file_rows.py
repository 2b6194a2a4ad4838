"""One pass over an open file: its table of hits and its events tree, as chunks of rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError
from cornerclip.reading.cut_flow import MARKER_TIME, CutFlow, FileRecord
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.events.gaps import in_time_order, split_at_gaps, with_stamps
from cornerclip.reading.events.identity import runs_were_merged
from cornerclip.reading.events.sampling import ChunkSample, Sampler
from cornerclip.reading.formats.registry import Hints
from cornerclip.reading.formats.table import Chunk, NoData, Source, Table
from cornerclip.reading.hit_lists.assembly import Assembler
from cornerclip.reading.odd_times import ROWS_TO_JUDGE_TIMES, are_stamps, has_too_few_digits, markers_among_rows
from cornerclip.reading.rows.define import Definitions
from cornerclip.reading.rows.flattening import EventFlattener, HitFlattener
from cornerclip.reading.rows.hit_rows import HitRows, Rows, take
from cornerclip.reading.rows.roles import Roles
from cornerclip.reading.rows.units import declared_unit_ns
from cornerclip.reading.rows.unwritten import without_unwritten_entries
from cornerclip.system.parallel import ordered_map

Form = TypeVar("Form", HitRows, Rows)


@dataclass(frozen=True)
class Setup:
    """How to read the files of a batch."""

    source: Input
    detector_map: DetectorMap
    threads: int = 1
    silent_modules: bool = False
    """Whether to make the module listings from which silent modules are found."""
    progress: Callable[[float | None], None] = lambda share: None
    """Is called often, with the share of the current file that has been read, or with None if that is not known."""
    watch: Callable[[str], None] = lambda path: None
    """Is called with each further file that an input draws on, such as the sources of a virtual HDF5 data set."""
    module_labels: dict[int, str] = field(default_factory=dict)
    """The names of the modules whose keys are hashes. The reader fills this in."""

    def assembler(self, file: int = 0) -> Assembler:
        """Return what makes the hit lists of the file with this number in the batch."""
        return Assembler(
            source=self.source, detector_map=self.detector_map, module_labels=self.module_labels, file=file
        )

    @property
    def unit_ns(self) -> float:
        """The length in ns of ``input.units.time``."""
        return declared_unit_ns(self.source, self.detector_map.detector)

    @property
    def hints(self) -> Hints:
        """What the config tells a format about the files. With an events tree, carried columns may lie there."""
        source = self.source
        roles = Roles.of(source.columns, source.conditions, carry=() if source.events else source.carry)
        branches = Definitions(source.define, roles.with_valid_items(source.valid_items).names).branches
        return Hints(columns=branches, header=source.header, decimal=source.decimal, reader=source.reader)


class FileRows:
    """The rows of one open file. The hits can be read once; ``cut_flow`` and the sample fill up meanwhile."""

    def __init__(self, file: Source, setup: Setup, sample_rows: int = ROWS_TO_JUDGE_TIMES) -> None:
        self.cut_flow: CutFlow = Counter()
        self._setup = setup
        self._sampler = Sampler(sample_rows, setup.unit_ns)
        self._hits_table = _hits_table(file, setup)
        self._events_table = _events_table(file, setup.source)

    def hits(self) -> Iterator[HitRows]:
        """Yield the hits in the file's order. With ``input.event_gap_ns``, yield the events that gaps in time give."""
        gap_ns = self._setup.source.event_gap_ns
        if gap_ns:
            return split_at_gaps(self.flat_hits(), gap_ns, self._setup.unit_ns)
        return self._read_hits(lambda rows, cut_flow: rows)

    def flat_hits(self) -> Iterator[Rows]:
        """Yield the hits as flat tables, which can be sorted. With ``input.event_gap_ns``, they are in time order."""
        source = self._setup.source
        if source.clock_restarts:
            return self._read_hits(self._with_stamps)
        if source.event_gap_ns:
            rows = self._read_hits(self._with_stamps)
            return in_time_order(rows, source.event_gap_ns, self._setup.unit_ns, self.cut_flow)
        return self._read_hits(lambda rows, cut_flow: rows.flat())

    def events(self) -> Iterator[Rows]:
        """Yield the rows of the events tree, if there is one."""
        if self._events_table is None:
            return
        setup = self._setup
        flattener = EventFlattener(self._roles(of_events_tree=True), setup.source, setup.detector_map.detector)
        yield from ordered_map(flattener.flatten, self._chunks(self._events_table, flattener), setup.threads)
        self._note_type_of_epoch(flattener)

    def has_merged_runs(self) -> bool:
        """Once the hits have been read: return whether rows with one id are separate events where they stand apart."""
        sample, stretch = self._sampler.sample(self._segments)
        return runs_were_merged(sample, stretch)

    def record(self, path: str) -> FileRecord:
        """Once the hits have been read: return the file's cut flow and fingerprint."""
        self._note_odd_times()
        fingerprint = self._sampler.fingerprint(self._segments)
        return FileRecord(path=path, cut_flow=self.cut_flow, fingerprint=fingerprint)

    def _read_hits(self, convert: Callable[[HitRows, CutFlow], Form]) -> Iterator[Form]:
        """Flatten, sample and ``convert`` the chunks on several threads, and yield them in the file's order."""
        if self._hits_table is None:
            return
        setup = self._setup
        flattener = HitFlattener(
            roles=self._roles(of_events_tree=False),
            source=setup.source,
            detector=setup.detector_map.detector,
            module_labels=setup.module_labels,
            silent_modules=setup.silent_modules,
        )

        def work(chunk: Chunk) -> tuple[Form, CutFlow, ChunkSample | None, float | None]:
            rows, cut_flow = flattener.flatten(chunk)
            sample = self._sampler.draw(rows)
            return convert(rows, cut_flow), cut_flow, sample, chunk.progress

        chunks = self._chunks(self._hits_table, flattener)
        for rows, cut_flow, sample, share_read in ordered_map(work, chunks, setup.threads):
            self.cut_flow.update(cut_flow)
            self._sampler.add(sample)
            setup.progress(share_read)
            yield rows
        self._note_type_of_epoch(flattener)

    def _chunks(self, table: Table, flattener: HitFlattener | EventFlattener) -> Iterator[Chunk]:
        chunks = table.chunks(flattener.request(self._setup.threads, self.cut_flow))
        return without_unwritten_entries(chunks, flattener.event_branches, self.cut_flow)

    def _note_type_of_epoch(self, flattener: HitFlattener | EventFlattener) -> None:
        """The hit lists keep epochs as plain numbers, so only the cut flow can tell later that they were dates."""
        if flattener.epoch_has_time_type:
            self.cut_flow["epoch_has_time_type"] = 1

    def _note_odd_times(self) -> None:
        """Look at the times of the sampled rows that will be hits."""
        source = self._setup.source
        rows = self._sampler.first_rows(ROWS_TO_JUDGE_TIMES)
        if rows is None or source.columns.trace:
            return
        is_hit = (self._segments(rows) >= 0) & np.isfinite(rows["time"])
        if source.threshold is not None:
            is_hit &= rows["amplitude"] >= source.threshold
        rows = take(rows, is_hit)

        # If every channel has a row and nothing says which were hit, then most rows cannot be hits.
        lists_every_channel = self._roles(of_events_tree=False).has_place_for_every_channel
        drops_rows = source.threshold is not None or self.cut_flow["rows_no_hit"] > 0 or bool(source.select)
        for marker in markers_among_rows(rows, has_unhit_channels=lists_every_channel and not drops_rows):
            self.cut_flow[MARKER_TIME + marker] = 1
        if has_too_few_digits(rows, self._setup.unit_ns, clock_ns=self._setup.detector_map.detector.sample_ns):
            self.cut_flow["few_digits"] = 1
        if not self.cut_flow["time_stamps"] and not source.event_gap_ns and are_stamps(rows, self._setup.unit_ns):
            self.cut_flow["time_stamps"] = 1

    def _with_stamps(self, rows: HitRows, cut_flow: CutFlow) -> Rows:
        return with_stamps(rows, self._setup.unit_ns, self._delays_ns, cut_flow)

    def _segments(self, rows: Rows) -> np.ndarray:
        segment, _ = self._setup.assembler().look_up_unchecked(rows)
        return segment

    def _delays_ns(self, rows: Rows) -> np.ndarray | None:
        _, delay_ns = self._setup.assembler().look_up_unchecked(rows)
        return delay_ns

    def _roles(self, of_events_tree: bool) -> Roles:
        """Return the roles of one table, with the conditions and the carried columns that lie in it."""
        source = self._setup.source
        columns = source.events.columns if of_events_tree and source.events else source.columns
        conditions = [each for each in source.conditions if self._is_in_events_tree(each.branch) == of_events_tree]
        carry = [name for name in source.carry if self._is_in_events_tree(name) == of_events_tree]
        return Roles.of(columns, conditions, carry).with_valid_items(None if of_events_tree else source.valid_items)

    def _is_in_events_tree(self, name: str) -> bool:
        """A column is looked for among the hits first, and then in the events tree."""
        source = self._setup.source
        if not source.events:
            return False
        branches = Definitions(source.define, [name]).branches
        if self._hits_table is not None and all(self._hits_table.has(branch) for branch in branches):
            return False
        if self._events_table is None:
            return source.events_span_files  # The events tree may be in another board's file.
        return all(self._events_table.has(branch) for branch in branches)


def _hits_table(file: Source, setup: Setup) -> Table | None:
    """Open the table of hits. Raise ``NoData`` if it is empty, unless the file's events tree is needed anyway."""
    source = setup.source
    try:
        table = file.table(source.tree)
    except NoData:
        if source.events and (setup.silent_modules or source.events_span_files):
            return None
        raise
    return table.split_into_events(source.event_offsets) if source.event_offsets else table


def _events_table(file: Source, source: Input) -> Table | None:
    """Open the events tree. Return None if the config names none, or if it is empty."""
    if not source.events:
        return None
    if file.table_names() == [""]:
        raise CornerclipError("is a single table, so input.events cannot apply. Put the directions in its columns.")
    name_without_cycle = source.events.tree.strip("/").partition(";")[0]
    if source.events_span_files and name_without_cycle not in file.table_names():
        return None  # One board's file may hold the events tree for all.
    try:
        return file.table(source.events.tree)
    except NoData:
        return None
