"""A record for each file in an output folder: what it was made from, and what it held when it was made.

The first tells whether a file is current. The second is the only proof that it is ours to overwrite or delete.
The record of ``OUTPUT/NAME`` is ``OUTPUT/provenance/NAME.json``, so a folder that is moved or copied keeps them.
"""

import fnmatch
import hashlib
import json
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cornerclip.storage.atomic import PROCESS_MARK, write_text
from cornerclip.storage.signatures import Signature, file_status, output_signature, sha256, verified
from cornerclip.system.folders import walk_folders

FORMAT_VERSION = 2
FOLDER = "provenance"
HASHED_INPUT_BYTES = 2**23
_ITSELF = "."
_SNAKEMAKES_OWN = ".snakemake_timestamp"
"""An empty file that Snakemake puts into each folder that a job has made."""
_KEYS_OF_VERSION_1 = {"format_version", "id", "rule", "settings", "code", "inputs", "output"}


@dataclass(frozen=True)
class Record:
    name: str = ""
    """The file's path within the output folder. A copy of a record in another place is therefore none."""
    id: str = ""
    """A digest of all that the file was made from. Files made from this one name it as their input's signature."""
    rule: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    code: str = ""
    inputs: dict[str, Signature] = field(default_factory=dict)
    linked: dict[str, Signature] = field(default_factory=dict)
    """Further inputs, which only the others name: the files that an HDF5 file draws on."""
    files: dict[str, Signature] = field(default_factory=dict)
    """What was made: each file of a folder by name, or the file itself as ``.``. If empty, nothing is proven."""
    process_mark: str = ""
    """Of the job that made the file, or began to. The name of its temporary file holds it."""


class Provenance:
    """The records of one output folder. Each file is verified when it is first asked for, and only then."""

    def __init__(self, folder: str | Path, renews_dates: bool = False) -> None:
        """With ``renews_dates``, a large file that had to be read gets its new date recorded, to spare the next run."""
        self.folder = Path(folder)
        self._prefix = "" if self.folder == Path() else f"{self.folder}{os.sep}"
        self._renews_dates = renews_dates
        self._records: dict[str, Record | None] = {}
        self._intact: dict[str, dict[str, Signature]] = {}

    def name(self, path: str | Path) -> str:
        return str(Path(path).relative_to(self.folder))

    def record_path(self, path: str | Path) -> Path:
        return self.folder / FOLDER / f"{self.name(path)}.json"

    def recorded(self) -> dict[str, Record]:
        """All records, by the path of their file."""
        root = self.folder / FOLDER
        records = {}
        for folder, names in walk_folders(root, skip=Path.is_symlink):
            for name in fnmatch.filter(names, "?*.json"):
                path = str(self.folder / folder.relative_to(root) / name.removesuffix(".json"))
                if record := self.load(path):
                    records[path] = record
        return records

    def load(self, path: str) -> Record | None:
        """The file's record, whatever has become of the file."""
        try:
            content = json.loads(self.record_path(path).read_bytes())
            if content.keys() == _KEYS_OF_VERSION_1:
                return Record()  # it gave no more than the size of a large file or a folder, and that is no proof
            record = Record(**content) if content.pop("format_version") == FORMAT_VERSION else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None
        return record if record and record.name == self.name(path) else None

    def read(self, path: str) -> Record | None:
        """None unless the file has a record, and is still the file that was recorded."""
        if not path.startswith(self._prefix):
            return None
        if path not in self._records:
            record = self.load(path)
            intact = self._intact_files(path, record)
            if record is None or not record.files or intact.keys() != record.files.keys():
                record = None
            elif self._renews_dates and intact != record.files:
                record = replace(record, files=intact)
                self.write(path, record)
            self._records[path] = record
        return self._records[path]

    def _intact_files(self, path: str, record: Record | None) -> dict[str, Signature]:
        """Those of the record's files that are as they were made."""
        if path not in self._intact:
            made = record.files if record else {}
            found = {name: verified(Path(path, name), signature) for name, signature in made.items()}
            self._intact[path] = {name: signature for name, signature in found.items() if signature}
        return self._intact[path]

    def unproven(self, path: str) -> list[Path]:
        """All that deleting ``path`` would lose, and that no record shows a run to have made."""
        place = Path(path)
        if not os.path.lexists(place):
            return []
        intact = self._intact_files(path, self.load(path))
        if place.is_symlink():  # deleting a link leaves what it leads to
            return [] if self.read(path) else [place]
        if not place.is_dir() or not intact:
            return [] if _ITSELF in intact else [place]
        return [entry for entry in sorted(place.iterdir()) if entry.name not in intact and not _is_snakemakes(entry)]

    def write(self, path: str, record: Record) -> None:
        content = {"format_version": FORMAT_VERSION} | vars(record)
        write_text(self.record_path(path), json.dumps(content, indent=1) + "\n")
        self.forget(path)

    def forget(self, path: str) -> None:
        """Verify the file again when it is next asked for."""
        self._records.pop(path, None)
        self._intact.pop(path, None)

    def key(self, path: str) -> str:
        """An input's name in a record. It does not depend on the name of the output folder."""
        return f"<output>/{path.removeprefix(self._prefix)}" if self.read(path) else path

    def signature(self, path: str) -> Signature:
        if record := self.read(path):
            return {"id": record.id}
        status = file_status(path)
        return status | {"sha256": sha256(path)} if status and status["bytes"] <= HASHED_INPUT_BYTES else status

    def linked_signature(self, path: str) -> Signature:
        """With a symbolic link's target too, since an HDF5 file's own links are looked for beside that."""
        return self.signature(path) | ({"target": os.path.realpath(path)} if Path(path).is_symlink() else {})

    def is_unchanged(self, path: str, recorded: Signature, any_date: bool = False) -> bool:
        """Opens an input file only if it is small and has other dates. ``any_date`` trusts a large one's size."""
        if record := self.read(path):
            return recorded == {"id": record.id}
        if "target" in recorded and recorded["target"] != os.path.realpath(path):
            return False
        status = file_status(path)
        if status == {key: value for key, value in recorded.items() if key not in ("sha256", "target")}:
            return True
        if not status or status["bytes"] != recorded.get("bytes"):
            return False
        return sha256(path) == recorded["sha256"] if recorded.get("sha256") else any_date

    def signatures(self, paths: Iterable[str]) -> dict[str, Signature]:
        return {self.key(path): self.signature(path) for path in paths}

    def maker(self, path: str) -> str:
        """The mark of the job that last finished the file; empty if none is known."""
        record = self.load(path)
        return record.process_mark if record and record.files else ""

    def begin(self, path: str) -> None:
        """Record that this process is about to make the file, so that after a kill its remains can be told."""
        self.write(path, Record(self.name(path), process_mark=PROCESS_MARK))

    def record(
        self,
        outputs: Iterable[str],
        rule: str,
        settings: Mapping[str, Any] = {},
        code: str = "",
        inputs: Mapping[str, Signature] = {},
        linked: Mapping[str, Signature] = {},
    ) -> None:
        """Record files that have just been made. One from which nothing else is made needs only its ``rule``."""
        contents = {key: signature.get("sha256") or signature for key, signature in {**inputs, **linked}.items()}
        digest = hashlib.sha256(json.dumps([rule, settings, code, contents], sort_keys=True).encode()).hexdigest()
        for path in outputs:
            names = sorted(entry.name for entry in Path(path).iterdir()) if Path(path).is_dir() else [_ITSELF]
            record = Record(
                name=self.name(path),
                id=digest[:16],
                rule=rule,
                settings=dict(settings),
                code=code,
                inputs=dict(inputs),
                linked=dict(linked),
                files={name: output_signature(Path(path, name)) for name in names},
                process_mark=PROCESS_MARK,
            )
            self.write(path, record)


class ProvenanceAfterRepair(Provenance):
    """For a dry run: the records as they will stand once the lost or altered files among ``repaired`` are remade."""

    def __init__(self, folder: str | Path, repaired: Collection[str]) -> None:
        super().__init__(folder)
        self._repaired = repaired

    def read(self, path: str) -> Record | None:
        return self.load(path) if path in self._repaired else super().read(path)


def _is_snakemakes(path: Path) -> bool:
    with suppress(OSError):
        return path.name == _SNAKEMAKES_OWN and path.lstat().st_size == 0
    return False
