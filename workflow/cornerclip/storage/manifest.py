"""The index of a folder of hit lists: its format version, its files with their cut flows, and its parts."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from cornerclip.errors import CornerclipError, DamagedFile
from cornerclip.reading.cut_flow import FileRecord, Originals
from cornerclip.reading.fingerprint import Sketch
from cornerclip.reading.silent import Seen
from cornerclip.storage.atomic import PARTIAL
from cornerclip.system.checksums import file_checksum
from cornerclip.system.folders import OUTDATED, walk_folders

FORMAT_VERSION = 4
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
    checksums: dict[str, str] = field(default_factory=dict)
    """Of the parts' files, by name. Versions 1 to 3 have none."""


def _entry(file: FileRecord) -> dict[str, Any]:
    return vars(file) | {"flow": dict(sorted((+file.flow).items())), "sketch": file.sketch and asdict(file.sketch)}


def _record(entry: dict[str, Any]) -> FileRecord:
    sketch = Sketch(**entry["sketch"]) if entry.get("sketch") else None
    return replace(FileRecord(**entry), flow=Counter(entry["flow"]), sketch=sketch)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Last of all, since it takes the checksums of the parts that are in the folder."""
    content: dict[str, Any] = {"format_version": FORMAT_VERSION}
    content |= {"files": list(map(_entry, manifest.files)), "parts": manifest.parts}
    content |= {"roster": asdict(manifest.roster)} if manifest.roster else {}
    content["checksums"] = {path.name: file_checksum(path) for path in sorted(folder.glob("*.arrow"))}
    (folder / NAME).write_text(json.dumps(content, indent=1))


def read_manifest(folder: str | Path) -> Manifest:
    path = Path(folder, NAME)
    try:
        content = json.loads(path.read_text())
        version = content["format_version"]
        if version in range(1, FORMAT_VERSION + 1):
            return _manifest(content)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedFile(path, f"{type(error).__name__}: {error}") from None
    raise CornerclipError(
        f"{path}: has format version {version}, and this cornerclip reads up to {FORMAT_VERSION}. Upgrade cornerclip."
    )


def _manifest(content: dict[str, Any]) -> Manifest:
    version = content["format_version"]
    if roster := content.get("roster"):
        roster = Roster(roster["parts"], {name: Seen(**module) for name, module in roster["modules"].items()})
    checksums = content["checksums"] if version >= 4 else {}
    return Manifest(list(map(_record, content["files"])), content["parts"], roster, version, checksums)


def batch_folders(folder: str | Path) -> list[Path]:
    """The folders of hit lists at or below ``folder``, without unfinished ones and those that a run has set aside.

    Another program's ``manifest.json`` makes none. Parts do, so that a lost manifest is reported and not passed over.
    """

    def is_not_current(path: Path) -> bool:
        return path.name == OUTDATED or path.name.endswith(PARTIAL)

    found = []
    for parent, names in walk_folders(Path(folder), skip=is_not_current):
        manifest = parent / NAME
        has_parts = any(name.startswith("part000.modules.") for name in names)
        if has_parts or (manifest.is_file() and b'"parts": [' in manifest.read_bytes()):
            found.append(parent)
    return sorted(found)


def file_records(folders: Iterable[str | Path]) -> list[FileRecord]:
    """The files of several folders in order of path, which does not depend on how they were batched.

    A copy of a file in another folder is marked as one here, though its own folder holds its hit lists.
    """
    files = sorted((file for folder in folders for file in read_manifest(folder).files), key=lambda file: file.path)
    return list(map(Originals().counted_once, files))


def holds_any(folder: str | Path, paths: frozenset[str]) -> bool:
    """Whether the folder has hit lists of any of these files."""
    return bool(paths) and any(file.path in paths and not file.copy_of for file in read_manifest(folder).files)
