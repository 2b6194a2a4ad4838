"""The step from a batch of files to a folder of hit lists."""

from collections.abc import Callable, Sequence
from pathlib import Path

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.reading.ledger import FileRecord
from cornerclip.reading.reader import Reader
from cornerclip.reading.wiring import Wiring
from cornerclip.storage.atomic import staged
from cornerclip.storage.hitlists import HitListWriter
from cornerclip.storage.manifest import Manifest, write_manifest


def write_hit_lists(
    folder: str | Path,
    files: Sequence[str],
    source: Input,
    detector: Detector,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> list[FileRecord]:
    records: list[FileRecord] = []

    def report(share: float | None) -> None:
        done = "working" if share is None else f"{share:.0%} read"
        progress(f"file {len(records) + 1} of {len(files)} ({Path(files[len(records)]).name}), {done}")

    with staged(folder) as partial:
        partial.mkdir()
        reader, writer = Reader(source, Wiring(detector), partial, threads, report), HitListWriter(partial)
        for number, path in enumerate(files):
            records.append(reader.read(path, number, writer))
        writer.close()
        write_manifest(partial, Manifest(records, writer.parts))
    return records
