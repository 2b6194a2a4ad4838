"""Keep damaged files in Numba's cache of compiled code from being loaded. Numba compiles again what it does not find.

It has an index (``.nbi``) for each function and machine code (``.nbc``) for each signature, all as pickles. It stops
at one that is cut short, as after a power cut or with a full disk, and it would run machine code that is damaged.
"""

import atexit
import pickletools
from contextlib import suppress
from functools import cache
from pathlib import Path

from cornerclip.system.checksums import file_checksum

_PICKLES_IN_A_FILE = {".nbi": 2, ".nbc": 1}


@cache
def guard(folder: Path) -> None:
    """Delete the folder's damaged files now. When the process ends, note the checksums of what it has compiled."""
    for path in folder.glob("*/*.nb[ic]"):
        with suppress(OSError):  # another job may be doing the same
            if not _is_sound(path):
                path.unlink()
                _checksum_file(path).unlink(missing_ok=True)
    atexit.register(_note_checksums, folder)


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.checksum")


def _is_sound(path: Path) -> bool:
    """An index grows with each signature, so it has no checksum; nor has code whose process is still running."""
    if _checksum_file(path).exists():
        return _checksum_file(path).read_bytes() == file_checksum(path).encode()
    with path.open("rb") as stream:
        try:
            for _ in range(_PICKLES_IN_A_FILE[path.suffix]):
                list(pickletools.genops(stream))  # parses without running anything
        except (ValueError, MemoryError):
            return False
    return True


def _note_checksums(folder: Path) -> None:
    for path in folder.glob("*/*.nbc"):
        note = _checksum_file(path)
        with suppress(OSError):
            if not note.exists():
                note.write_text(file_checksum(path))
