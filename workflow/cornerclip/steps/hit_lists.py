"""The step from a batch of files to a folder of hit lists."""

from collections.abc import Callable, Sequence
from pathlib import Path

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import FileRecord
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.reading.reader import Reader
from cornerclip.reading.roster import modules_in
from cornerclip.reading.silent import Seen, note_modules
from cornerclip.reading.streams import Setup
from cornerclip.steps.counts import RunningCounts
from cornerclip.storage.atomic import staged
from cornerclip.storage.hit_folders import HitListWriter
from cornerclip.storage.manifest import Manifest, Roster, write_manifest


class _Folder:
    """Takes the reader's hit lists and rosters."""

    def __init__(self, path: Path, first_pass: RunningCounts | None) -> None:
        self._survey = first_pass
        self.hits, self.roster = HitListWriter(path), HitListWriter(path, "roster")
        self.modules: dict[str, Seen] = {}
        self._pending: dict[str, Seen] = {}

    def add(self, hits: HitLists | None, roster: HitLists | None) -> None:
        if hits:
            self.hits.add(hits)
        if roster:
            self.roster.add(roster)
            note_modules(self._pending, modules_in(roster))

    def commit(self) -> None:
        self.hits.commit()
        self.roster.commit()
        if self._survey:
            self._survey.commit()
        note_modules(self.modules, self._pending)

    def roll_back(self) -> None:
        self.hits.roll_back()
        self.roster.roll_back()
        if self._survey:
            self._survey.roll_back()
        self._pending = {}


def write_hit_lists(
    folder: str | Path,
    files: Sequence[str],
    source: Input,
    detector: Detector,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
    silent_modules: bool = False,
    first_pass: RunningCounts | None = None,
    watch: Callable[[str], None] = lambda path: None,
) -> list[FileRecord]:
    """With ``silent_modules``, also keep what ``steps.silent_modules`` needs.

    ``watch`` is told of each further file that the ``files`` draw on.
    """
    current = 0

    def start(number: int) -> None:
        nonlocal current
        current = number

    def report(share: float | None) -> None:
        done = "working" if share is None else f"{share:.0%} read"
        progress(f"file {current + 1} of {len(files)} ({Path(files[current]).name}), {done}")

    with staged(folder) as partial:
        partial.mkdir()
        sink = _Folder(partial, first_pass)
        look = first_pass.look if first_pass else None
        setup = Setup(source, DetectorMap(detector), threads, silent_modules, report, look, watch)
        records = Reader(setup, sink, partial).read(files, start)
        sink.hits.close()
        sink.roster.close()
        roster = Roster(sink.roster.parts, sink.modules) if silent_modules else None
        write_manifest(partial, Manifest(records, sink.hits.parts, roster))
    return records
