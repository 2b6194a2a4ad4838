"""A record for each file in an output folder: what it was made from, and what it held when it was made.

The first part tells whether the file is current. The second is the only proof that the file is ours, and so may be
overwritten or deleted. The record of ``OUTPUT/NAME`` is ``OUTPUT/provenance/NAME.json``, so an output folder keeps
its records when it is moved or copied. A job's output may also be a folder, which then has one record.
"""

import fnmatch
import hashlib
import json
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cornerclip.storage.atomic import PARTIAL, PROCESS_MARK, write_text
from cornerclip.storage.signatures import Signature, file_status, output_signature, sha256, verify_output
from cornerclip.system.folders import walk_folders

FORMAT_VERSION = 2
RECORDS_FOLDER = "provenance"

HASHED_INPUT_BYTES = 2**23
"""An input file up to this size is known by its content, and a larger one by its size and dates.

A choice: channel maps and corrections are smaller, and reading large files of hits twice would take too long.
"""

_ITSELF = "."
"""The name under which the record of a single file lists that file."""

_KEYS_OF_VERSION_1 = {"format_version", "id", "rule", "settings", "code", "inputs", "output"}


@dataclass(frozen=True)
class Record:
    """What is known about one output. The fields are the keys of the stored file."""

    name: str = ""
    """The output's path within the output folder. So a copy of a record in another place is not taken for one."""
    id: str = ""
    """A digest of all that the output was made from. It is the output's signature in the records of later steps."""
    rule: str = ""
    """The rule that made the output."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The ``params`` of that rule."""
    code: str = ""
    """A digest of the rule's script and of all that it imports."""
    inputs: dict[str, Signature] = field(default_factory=dict)
    """The job's input files, by their ``Provenance.input_key``."""
    linked: dict[str, Signature] = field(default_factory=dict)
    """Further input files, which the job found while it read: those on which an HDF5 file draws."""
    files: dict[str, Signature] = field(default_factory=dict)
    """What was made: each file of a folder by its name, or a single file as ``.``. It is empty until the job ends."""
    process_mark: str = ""
    """The random mark of the job that made the output, or began to. It is in the name of the job's temporary file."""


class Provenance:
    """The records of one output folder. A file is verified against its record once, when it is first asked for."""

    def __init__(self, folder: str | Path, renews_dates: bool = False) -> None:
        """With ``renews_dates``, a large file that had to be read gets its new date recorded, to spare the next run."""
        self.folder = Path(folder)
        self._prefix = "" if self.folder == Path() else f"{self.folder}{os.sep}"
        self._renews_dates = renews_dates
        self._verified: dict[str, Record | None] = {}
        self._intact: dict[str, dict[str, Signature]] = {}

    # Reading records

    def name(self, path: str | Path) -> str:
        """Return an output's path within the output folder."""
        return str(Path(path).relative_to(self.folder))

    def record_path(self, path: str | Path) -> Path:
        """Return the place of an output's record."""
        return self.folder / RECORDS_FOLDER / f"{self.name(path)}.json"

    def load(self, path: str) -> Record | None:
        """Return an output's record, whatever has become of the output, or None if it has no valid record."""
        try:
            content = json.loads(self.record_path(path).read_bytes())
            if content.keys() == _KEYS_OF_VERSION_1:
                return Record()  # that version gave only the size of a large file or a folder, which is no proof
            if content.pop("format_version") != FORMAT_VERSION:
                return None
            record = Record(**content)
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None
        return record if record.name == self.name(path) else None

    def load_all(self) -> dict[str, Record]:
        """Return all records, by the paths of their outputs."""
        top = self.folder / RECORDS_FOLDER
        records = {}
        for folder, names in walk_folders(top, skip=Path.is_symlink):
            for name in fnmatch.filter(names, "?*.json"):
                path = str(self.folder / folder.relative_to(top) / name.removesuffix(".json"))
                record = self.load(path)
                if record:
                    records[path] = record
        return records

    def half_written(self, records: Iterable[Record]) -> list[Path]:
        """Return the temporary files of records that a job was writing when it was killed.

        Such a file has the job's mark in its name, and the job has noted that mark in one of ``records``.
        """
        endings = tuple({f".{record.process_mark}{PARTIAL}" for record in records if record.process_mark})
        found = []
        for folder, names in walk_folders(self.folder / RECORDS_FOLDER, skip=Path.is_symlink):
            found += [folder / name for name in names if name.startswith(".") and name.endswith(endings)]
        return found

    def made_by(self, path: str) -> str:
        """Return the mark of the job that last finished this output. It is empty if no such job is known."""
        record = self.load(path)
        if record and record.files:
            return record.process_mark
        return ""

    # Checking outputs against their records

    def verified(self, path: str) -> Record | None:
        """Return an output's record if the output is still as it was made, and else None."""
        if not path.startswith(self._prefix):
            return None
        if path not in self._verified:
            self._verified[path] = self._verify(path)
        return self._verified[path]

    def unproven(self, path: str) -> list[Path]:
        """Return all that deleting ``path`` would lose, and that no record shows a run to have made."""
        place = Path(path)
        if not os.path.lexists(place):
            return []
        if place.is_symlink():  # deleting a link leaves what it leads to
            return [] if self.verified(path) else [place]

        intact = self._intact_files(path, self.load(path))
        if place.is_dir() and intact:
            others = [entry for entry in sorted(place.iterdir()) if entry.name not in intact]
            return [entry for entry in others if not _is_snakemakes_timestamp(entry)]
        return [] if _ITSELF in intact else [place]

    def forget(self, path: str) -> None:
        """Have the output verified again when it is next asked for."""
        self._verified.pop(path, None)
        self._intact.pop(path, None)

    def _verify(self, path: str) -> Record | None:
        record = self.load(path)
        intact = self._intact_files(path, record)
        if record is None or not record.files or intact.keys() != record.files.keys():
            return None
        if self._renews_dates and intact != record.files:
            record = replace(record, files=intact)
            self.write(path, record)
        return record

    def _intact_files(self, path: str, record: Record | None) -> dict[str, Signature]:
        """Those of the record's files that are as they were made, with their present signatures."""
        if path not in self._intact:
            made = record.files if record else {}
            intact = {}
            for name, recorded in made.items():
                signature = verify_output(Path(path, name), recorded)
                if signature:
                    intact[name] = signature
            self._intact[path] = intact
        return self._intact[path]

    # Describing and checking inputs

    def input_key(self, path: str) -> str:
        """Return an input's name in a record. For an earlier job's output, it leaves out the output folder's name."""
        if self.verified(path):
            return f"<output>/{path.removeprefix(self._prefix)}"
        return path

    def signatures(self, paths: Iterable[str]) -> dict[str, Signature]:
        """Return the signatures of a job's inputs, as ``Record.inputs`` holds them."""
        return {self.input_key(path): self._input_signature(path) for path in paths}

    def linked_signature(self, path: str) -> Signature:
        """Return the signature of a file for ``Record.linked``.

        That of a symbolic link includes its target, because the links in an HDF5 file are looked for beside the target.
        """
        signature = self._input_signature(path)
        if Path(path).is_symlink():
            signature["target"] = os.path.realpath(path)
        return signature

    def is_unchanged(self, path: str, recorded: Signature, any_date: bool = False) -> bool:
        """Tell whether an input is still the one that was recorded.

        A user's file is opened only if it is small and has new dates. A large one with new dates counts as changed,
        unless ``any_date`` is set and its size is the same.
        """
        record = self.verified(path)
        if record:
            return recorded == {"id": record.id}
        if "target" in recorded and recorded["target"] != os.path.realpath(path):
            return False

        status = file_status(path)
        recorded_status = {key: value for key, value in recorded.items() if key not in ("sha256", "target")}
        if status == recorded_status:
            return True
        if not status or status["bytes"] != recorded.get("bytes"):
            return False
        if recorded.get("sha256"):
            return sha256(path) == recorded["sha256"]
        return any_date

    def _input_signature(self, path: str) -> Signature:
        record = self.verified(path)
        if record:
            return {"id": record.id}
        signature = file_status(path)
        if signature and signature["bytes"] <= HASHED_INPUT_BYTES:
            signature["sha256"] = sha256(path)
        return signature

    # Writing records

    def begin(self, path: str) -> None:
        """Record that this process is about to make an output. After a kill, its temporary file can then be found."""
        self.write(path, Record(name=self.name(path), process_mark=PROCESS_MARK))

    def record(
        self,
        outputs: Iterable[str],
        rule: str,
        settings: Mapping[str, Any] = {},
        code: str = "",
        inputs: Mapping[str, Signature] = {},
        linked: Mapping[str, Signature] = {},
    ) -> None:
        """Record outputs that this process has just made. A log, from which nothing is made, needs only ``rule``."""
        # A small input enters by its content alone, so that new dates give the same id and rerun nothing.
        contents = {key: signature.get("sha256") or signature for key, signature in {**inputs, **linked}.items()}
        made_from = json.dumps([rule, settings, code, contents], sort_keys=True)
        digest = hashlib.sha256(made_from.encode()).hexdigest()[:16]
        for path in outputs:
            record = Record(
                name=self.name(path),
                id=digest,
                rule=rule,
                settings=dict(settings),
                code=code,
                inputs=dict(inputs),
                linked=dict(linked),
                files=_signatures_of_output(Path(path)),
                process_mark=PROCESS_MARK,
            )
            self.write(path, record)

    def write(self, path: str, record: Record) -> None:
        """Store an output's record."""
        content = {"format_version": FORMAT_VERSION} | vars(record)
        write_text(self.record_path(path), json.dumps(content, indent=1) + "\n")
        self.forget(path)


class ProvenanceAfterRepair(Provenance):
    """For a dry run: the records as they will stand once the lost or altered files among ``repaired`` are remade."""

    def __init__(self, folder: str | Path, repaired: Collection[str]) -> None:
        super().__init__(folder)
        self._repaired = repaired

    def verified(self, path: str) -> Record | None:
        """Return the record of a repaired output without looking at the output."""
        if path in self._repaired:
            return self.load(path)
        return super().verified(path)


def _signatures_of_output(output: Path) -> dict[str, Signature]:
    """The content of ``Record.files`` for a file or a folder that has just been made."""
    if not output.is_dir():
        return {_ITSELF: output_signature(output)}
    known = _checksums_in_manifest(output)
    return {file.name: output_signature(file, known.get(file.name)) for file in sorted(output.iterdir())}


def _checksums_in_manifest(folder: Path) -> dict[str, str]:
    """A folder of hit lists has the checksums of its parts in its manifest, so they need not be read a second time."""
    try:
        return json.loads((folder / "manifest.json").read_bytes())["checksums"]
    except (OSError, ValueError, KeyError):
        return {}


def _is_snakemakes_timestamp(path: Path) -> bool:
    """Snakemake puts an empty file of this name into each folder that a job has made."""
    try:
        return path.name == ".snakemake_timestamp" and path.lstat().st_size == 0
    except OSError:
        return False
