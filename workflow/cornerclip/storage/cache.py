"""Intermediate results between rules. They are no stored format: a change of the code makes them anew."""

import pickle
from pathlib import Path
from typing import Any

from cornerclip.errors import DamagedFile
from cornerclip.storage.atomic import staged
from cornerclip.system.checksums import checksum, file_checksum

_CHECKSUM_BYTES = len(checksum(b""))


def save(path: str | Path, content: object) -> None:
    """Write a pickle and then its checksum, since a damaged array would unpickle without complaint."""
    with staged(path) as partial:
        with partial.open("wb") as stream:
            pickle.dump(content, stream, protocol=5)
        ending = file_checksum(partial).encode()
        with partial.open("ab") as stream:
            stream.write(ending)


def load(path: str | Path) -> Any:
    """Raises ``DamagedFile`` unless the file is as it was saved."""
    expected = file_checksum(Path(path), without_last=_CHECKSUM_BYTES).encode()
    with Path(path).open("rb") as stream:
        stream.seek(max(Path(path).stat().st_size - _CHECKSUM_BYTES, 0))
        if stream.read() != expected:
            raise DamagedFile(Path(path), "it does not match its checksum")
        stream.seek(0)
        return pickle.load(stream)
