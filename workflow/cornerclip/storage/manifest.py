"""The index of a folder of hit lists: its format version, its files and their cut flows."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from cornerclip.errors import CornerclipError
from cornerclip.reading.ledger import FileRecord, Originals
from cornerclip.reading.silent import Seen
from cornerclip.reading.sketch import Sketch

FORMAT_VERSION = 3
NAME = "manifest.json"


@dataclass(frozen=True)
class Roster:
    """Kept for ``counting.silent_modules``."""

    parts: list[str]
    modules: dict[str, Seen]


@dataclass(frozen=True)
class Manifest:
    files: list[FileRecord]
    parts: list[str]
    roster: Roster | None = None
    version: int = FORMAT_VERSION


def _entry(file: FileRecord) -> dict[str, Any]:
    return vars(file) | {"flow": dict(sorted((+file.flow).items())), "sketch": file.sketch and asdict(file.sketch)}


def _record(entry: dict[str, Any]) -> FileRecord:
    sketch = Sketch(**entry["sketch"]) if entry.get("sketch") else None
    return replace(FileRecord(**entry), flow=Counter(entry["flow"]), sketch=sketch)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    content = {"format_version": FORMAT_VERSION, "files": list(map(_entry, manifest.files)), "parts": manifest.parts}
    content |= {"roster": asdict(manifest.roster)} if manifest.roster else {}
    (folder / NAME).write_text(json.dumps(content, indent=1))


def read_manifest(folder: str | Path) -> Manifest:
    path = Path(folder, NAME)
    try:
        content = json.loads(path.read_text())
    except (OSError, ValueError) as error:
        raise CornerclipError(
            f"{path}: cannot be read ({error}). Delete its folder and run the workflow again."
        ) from None
    if content.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise CornerclipError(
            f"{path}: has format version {content.get('format_version')}, and this cornerclip reads up to "
            f"{FORMAT_VERSION}. Upgrade cornerclip."
        )
    if roster := content.get("roster"):
        roster = Roster(roster["parts"], {name: Seen(**module) for name, module in roster["modules"].items()})
    return Manifest(list(map(_record, content["files"])), content["parts"], roster, content["format_version"])


def file_records(folders: Iterable[str | Path]) -> list[FileRecord]:
    """The files of several folders in order of path, which does not depend on how they were batched.

    A copy of a file in another folder is marked as one here, though its own folder holds its hit lists.
    """
    files = sorted((file for folder in folders for file in read_manifest(folder).files), key=lambda file: file.path)
    return list(map(Originals().counted_once, files))


def holds_any(folder: str | Path, paths: frozenset[str]) -> bool:
    """Whether the folder has hit lists of any of these files."""
    return bool(paths) and any(file.path in paths and not file.copy_of for file in read_manifest(folder).files)
