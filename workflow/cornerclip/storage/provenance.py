"""A record for each file in an output folder of what it was made from: settings, code and input files.

The record of ``OUTPUT/NAME`` is ``OUTPUT/provenance/NAME.json``, so a folder that is moved or copied keeps them.
"""

import hashlib
import json
import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cornerclip.storage.atomic import write_text

FORMAT_VERSION = 1
FOLDER = "provenance"
HASHED_INPUT_BYTES = 2**23
_HASHED_OUTPUT_BYTES = 2**20  # less, since outputs are hashed whenever a run is planned

Signature = dict[str, Any]
"""What tells one version of a file from another. It is empty for a missing file."""


def _sha256(path: str | Path) -> str | None:
    try:
        with Path(path).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def file_status(path: str) -> Signature:
    """The status-change time is the one date that `mv`, `cp -p` and `rsync -a` cannot carry over to another file."""
    try:
        status = os.stat(path)  # noqa: PTH116 (called for thousands of files)
    except OSError:
        return {}
    return {"bytes": status.st_size, "mtime_ns": status.st_mtime_ns, "ctime_ns": status.st_ctime_ns}


def _output_signature(path: Path) -> Signature:
    """Holds no date, since Snakemake touches what a job has made, and copies must stay valid."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            return {"bytes": sum(file.stat().st_size for file in path.iterdir() if not file.name.startswith("."))}
    except OSError:
        return {}
    return {"bytes": status.st_size} | ({"sha256": _sha256(path)} if status.st_size <= _HASHED_OUTPUT_BYTES else {})


@dataclass(frozen=True)
class Record:
    id: str
    """A digest of all that the file was made from. Files made from this one name it as their input's signature."""
    rule: str
    settings: dict[str, Any]
    code: str
    inputs: dict[str, Signature]
    output: Signature


class Provenance:
    """The records of one output folder, as they stand when each is first asked for."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._prefix = "" if self.folder == Path() else f"{self.folder}{os.sep}"
        self._records: dict[str, Record | None] = {}

    def record_path(self, path: str | Path) -> Path:
        return self.folder / FOLDER / f"{Path(path).relative_to(self.folder)}.json"

    def recorded(self) -> list[str]:
        root = self.folder / FOLDER
        return [str(self.folder / path.relative_to(root).with_suffix("")) for path in root.rglob("*.json")]

    def load(self, path: str) -> Record | None:
        """The file's record, whatever has become of the file."""
        try:
            content = json.loads(self.record_path(path).read_bytes())
            return Record(**content) if content.pop("format_version") == FORMAT_VERSION else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None

    def read(self, path: str) -> Record | None:
        """None unless the file has a record, and is still the file that was recorded."""
        if not path.startswith(self._prefix):
            return None
        if path not in self._records:
            record = self.load(path)
            self._records[path] = record if record and record.output == _output_signature(Path(path)) else None
        return self._records[path]

    def write(self, path: str, record: Record) -> None:
        content = {"format_version": FORMAT_VERSION} | vars(record)
        write_text(self.record_path(path), json.dumps(content, indent=1) + "\n")
        self._records[path] = record

    def key(self, path: str) -> str:
        """An input's name in a record. It does not depend on the name of the output folder."""
        return f"<output>/{path.removeprefix(self._prefix)}" if self.read(path) else path

    def signature(self, path: str) -> Signature:
        if record := self.read(path):
            return {"id": record.id}
        status = file_status(path)
        return status | {"sha256": _sha256(path)} if status and status["bytes"] <= HASHED_INPUT_BYTES else status

    def is_unchanged(self, path: str, recorded: Signature, any_date: bool = False) -> bool:
        """Opens an input file only if it is small and has other dates. ``any_date`` trusts a large one's size."""
        if record := self.read(path):
            return recorded == {"id": record.id}
        status = file_status(path)
        if status == {key: value for key, value in recorded.items() if key != "sha256"}:
            return True
        if not status or status["bytes"] != recorded.get("bytes"):
            return False
        return _sha256(path) == recorded["sha256"] if recorded.get("sha256") else any_date

    def signatures(self, paths: Iterable[str]) -> dict[str, Signature]:
        return {self.key(path): self.signature(path) for path in paths}

    def record(
        self, outputs: Iterable[str], rule: str, settings: dict[str, Any], code: str, inputs: dict[str, Signature]
    ) -> None:
        contents = {key: signature.get("sha256") or signature for key, signature in inputs.items()}
        digest = hashlib.sha256(json.dumps([rule, settings, code, contents], sort_keys=True).encode()).hexdigest()
        for path in outputs:
            self.write(path, Record(digest[:16], rule, settings, code, inputs, _output_signature(Path(path))))
