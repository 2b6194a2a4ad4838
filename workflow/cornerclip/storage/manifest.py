"""``manifest.json``, the index of a folder of hit lists: its format version, its input files and its parts.

| Format version | What it brought |
|---|---|
| 1 | The parts are Parquet files. |
| 2 | The sign of Δφ, in the column ``dphi_negative``. |
| 3 | The parts are Arrow files, and ``dphi_deg`` has its sign itself. |
| 4 | The checksums of the parts. |
| 5 | The width or the amplitude of each hit's pulse, where the data have one. |

Three keys differ from the names in the code: ``flow`` holds a file's cut flow, ``sketch`` its fingerprint, and
``roster`` the index of the module listings.
"""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from cornerclip.errors import CornerclipError, DamagedFile
from cornerclip.reading.cut_flow import FileRecord, Originals
from cornerclip.reading.events.fingerprint import Fingerprint
from cornerclip.reading.silent_modules.listed_module import ListedModule
from cornerclip.storage.atomic import PARTIAL
from cornerclip.system.checksums import file_checksum
from cornerclip.system.folders import OUTDATED, walk_folders

FORMAT_VERSION = 5
FIRST_ARROW_VERSION = 3
FIRST_VERSION_WITH_CHECKSUMS = 4
NAME = "manifest.json"


@dataclass(frozen=True)
class ListingIndex:
    """The index of the module listings, which name the modules that were read out, hit or not."""

    parts: list[str]
    """The names of the parts that hold the listings."""
    modules: dict[str, ListedModule]
    """The modules in the listings, by name."""


@dataclass(frozen=True)
class Manifest:
    """The content of a manifest."""

    files: list[FileRecord]
    """The input files of the batch. The column ``file`` of the hit lists is a position in this list."""
    parts: list[str]
    """The names of the parts that hold the hit lists, in order."""
    listings: ListingIndex | None = None
    """None unless ``counting.silent_modules`` was set."""
    version: int = FORMAT_VERSION
    """The format version of the folder."""
    checksums: dict[str, str] = field(default_factory=dict)
    """The checksum of each file of the parts, by the file's name. It is empty before format version 4."""


def write_manifest(
    folder: Path, files: list[FileRecord], parts: list[str], listings: ListingIndex | None = None
) -> None:
    """Write the manifest of a folder. All parts must have been written, because their checksums are taken here."""
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "files": [_file_to_json(file) for file in files],
        "parts": parts,
    }
    if listings is not None:
        content["roster"] = asdict(listings)
    content["checksums"] = {path.name: file_checksum(path) for path in sorted(folder.glob("*.arrow"))}
    (folder / NAME).write_text(json.dumps(content, indent=1))


def read_manifest(folder: str | Path) -> Manifest:
    """Return the manifest of a folder, in any released format version."""
    path = Path(folder, NAME)
    try:
        content = json.loads(path.read_text())
        version = content["format_version"]
        if version in range(1, FORMAT_VERSION + 1):
            return _manifest_from_json(content)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedFile(path, f"{type(error).__name__}: {error}") from None
    raise CornerclipError(
        f"{path}: has format version {version}, and this cornerclip reads up to {FORMAT_VERSION}. Upgrade cornerclip."
    )


def file_records(folders: Iterable[str | Path]) -> list[FileRecord]:
    """Return the input files of several folders of hit lists, as ``in_one_list`` does."""
    return in_one_list(read_manifest(folder).files for folder in folders)


def in_one_list(files_by_batch: Iterable[Iterable[FileRecord]]) -> list[FileRecord]:
    """Return the input files of all batches, sorted by path, so that the order does not depend on the batches.

    A file that has the same hits as an earlier one in another batch is marked as a copy here. Its own batch could
    not know that, and holds its hit lists. So every pass over the hit lists must leave it out.
    """
    files: list[FileRecord] = []
    for batch_files in files_by_batch:
        files.extend(batch_files)
    files.sort(key=lambda file: file.path)
    originals = Originals()
    return [originals.counted_once(file) for file in files]


def batch_folders(folder: str | Path) -> list[Path]:
    """Return the folders of hit lists at or below ``folder``, but for unfinished and outdated ones.

    Another program's ``manifest.json`` does not make a folder count. Parts without a manifest do, so that the loss
    of a manifest is reported.
    """
    found = []
    for parent, file_names in walk_folders(Path(folder), skip=_is_unfinished_or_outdated):
        has_parts = any(name.startswith("part000.modules.") for name in file_names)
        if has_parts or _is_our_manifest(parent / NAME):
            found.append(parent)
    return sorted(found)


def _is_unfinished_or_outdated(folder: Path) -> bool:
    return folder.name.endswith(PARTIAL) or folder.name == OUTDATED


def _is_our_manifest(path: Path) -> bool:
    return path.is_file() and b'"parts": [' in path.read_bytes()


def _manifest_from_json(content: dict[str, Any]) -> Manifest:
    version = content["format_version"]
    listings = None
    if content.get("roster"):
        modules = {name: ListedModule(**entry) for name, entry in content["roster"]["modules"].items()}
        listings = ListingIndex(parts=content["roster"]["parts"], modules=modules)
    return Manifest(
        files=[_file_from_json(entry) for entry in content["files"]],
        parts=content["parts"],
        listings=listings,
        version=version,
        checksums=content["checksums"] if version >= FIRST_VERSION_WITH_CHECKSUMS else {},
    )


def _file_to_json(file: FileRecord) -> dict[str, Any]:
    return {
        "path": file.path,
        "flow": {step: count for step, count in sorted(file.cut_flow.items()) if count > 0},
        "empty": file.empty,
        "skipped": file.skipped,
        "copy_of": file.copy_of,
        "sketch": asdict(file.fingerprint) if file.fingerprint else None,
        "draws_on": file.draws_on,
    }


def _file_from_json(entry: dict[str, Any]) -> FileRecord:
    """Older manifests lack some of the keys."""
    return FileRecord(
        path=entry["path"],
        cut_flow=Counter(entry["flow"]),
        empty=entry.get("empty"),
        skipped=entry.get("skipped"),
        copy_of=entry.get("copy_of"),
        fingerprint=Fingerprint(**entry["sketch"]) if entry.get("sketch") else None,
        draws_on=entry.get("draws_on", []),
    )
