"""Keep damaged files in Numba's cache of compiled code from being loaded.

Numba stores an index (``.nbi``) for each function, and machine code (``.nbc``) for each set of argument types. It
does not check either. A file that is cut short, as after a power cut or with a full disk, would stop every later run.
Machine code with wrong bytes would even be run. So such files are deleted here, and Numba compiles again what it does
not find.

Machine code never changes once it is written, so it gets a checksum in a file beside it. An index grows whenever its
function is compiled for new types, so it is only checked for being complete.
"""

import atexit
import pickletools
from contextlib import suppress
from functools import cache
from pathlib import Path

from cornerclip.system.checksums import file_checksum

_PICKLES_IN_A_FILE = {".nbi": 2, ".nbc": 1}
"""From Numba's format: an index is a pickle of Numba's version and one of the entries. Machine code is one pickle."""


@cache
def guard(folder: Path) -> None:
    """Delete the folder's damaged files now, and write the checksums of new machine code when the process ends.

    Many kernels share a folder, and only the first call for it does anything.
    """
    for path in folder.glob("*/*.nb[ic]"):
        with suppress(OSError):  # Another job may have deleted the file in the meantime.
            if not _is_sound(path):
                path.unlink()
                _checksum_file(path).unlink(missing_ok=True)
    atexit.register(_write_missing_checksums, folder)


def _checksum_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.checksum")


def _is_sound(path: Path) -> bool:
    """Machine code has no checksum yet if the process that compiled it is still running, or was killed."""
    checksum_file = _checksum_file(path)
    if checksum_file.exists():
        return checksum_file.read_bytes() == file_checksum(path).encode()
    return _has_complete_pickles(path)


def _has_complete_pickles(path: Path) -> bool:
    """The pickles are parsed and not loaded, because loading a damaged one could run anything."""
    with path.open("rb") as stream:
        try:
            for _ in range(_PICKLES_IN_A_FILE[path.suffix]):
                list(pickletools.genops(stream))
        except (ValueError, MemoryError):  # A damaged length can ask for more memory than there is.
            return False
    return True


def _write_missing_checksums(folder: Path) -> None:
    for path in folder.glob("*/*.nbc"):
        checksum_file = _checksum_file(path)
        with suppress(OSError):  # Without its checksum the code still works, so a full disk must not fail the job.
            if not checksum_file.exists():
                checksum_file.write_text(file_checksum(path))
