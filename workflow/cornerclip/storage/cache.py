"""The intermediate results that one rule hands to the next, in the folder ``cache``.

They are pickles, and have no format version: when the code changes, the workflow makes them again.
"""

import pickle
from pathlib import Path
from typing import Any

from cornerclip.errors import DamagedFile
from cornerclip.storage.atomic import staged
from cornerclip.system.checksums import checksum, file_checksum

_CHECKSUM_BYTES = len(checksum(b""))
_PICKLE_PROTOCOL = 5
"""The first protocol that writes NumPy arrays without copying them."""


def save(path: str | Path, content: object) -> None:
    """Write a pickle, followed by its checksum. Without one, a damaged array would load with no complaint."""
    with staged(path) as temporary:
        with temporary.open("wb") as stream:
            pickle.dump(content, stream, protocol=_PICKLE_PROTOCOL)
        ending = file_checksum(temporary).encode()
        with temporary.open("ab") as stream:
            stream.write(ending)


def load(path: str | Path) -> Any:
    """Return what ``save`` wrote. Raise ``DamagedFile`` if the file has changed since."""
    path = Path(path)
    expected_ending = file_checksum(path, without_last=_CHECKSUM_BYTES).encode()
    pickle_bytes = max(path.stat().st_size - _CHECKSUM_BYTES, 0)
    with path.open("rb") as stream:
        stream.seek(pickle_bytes)
        if stream.read() != expected_ending:
            raise DamagedFile(path, "it does not match its checksum")
        stream.seek(0)
        return pickle.load(stream)
