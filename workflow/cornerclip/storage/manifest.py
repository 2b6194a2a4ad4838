"""The index of a folder of hit lists: its format version, its files and their cut flows."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cornerclip.errors import CornerclipError
from cornerclip.reading.ledger import FileRecord

FORMAT_VERSION = 2
NAME = "manifest.json"


@dataclass(frozen=True)
class Manifest:
    files: list[FileRecord]
    parts: list[str]


def write_manifest(folder: Path, manifest: Manifest) -> None:
    files = [vars(file) | {"flow": dict(sorted((+file.flow).items()))} for file in manifest.files]
    content = {"format_version": FORMAT_VERSION, "files": files, "parts": manifest.parts}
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
    files = [FileRecord(**file | {"flow": Counter(file["flow"])}) for file in content["files"]]
    return Manifest(files, content["parts"])


def file_records(folders: Iterable[str | Path]) -> list[FileRecord]:
    """The files of several folders in order of path, which does not depend on how they were batched."""
    return sorted((file for folder in folders for file in read_manifest(folder).files), key=lambda file: file.path)
