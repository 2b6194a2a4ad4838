"""The superblock, with which an HDF5 file's own content begins. The places are from HDF5's format specification.

This module does not import h5py, so it can tell a file's format without loading that.
"""

from pathlib import Path

HDF5_MARK = b"\x89HDF\r\n\x1a\n"

_SMALLEST_USER_BLOCK = 512
_VERSION_PLACE = 8
_FLAGS_PLACE = 11
_FLAGS_PLACE_BEFORE_VERSION_2 = 20
_SUPERBLOCK_BYTES = 24
"""This much of the superblock holds all of the above."""
_OPEN_FOR_WRITING = 0b1
"""A writer sets this bit of the flags when it opens the file, and clears it when it closes the file."""


def read_superblock(path: Path) -> bytes:
    """Return the start of the superblock, or no bytes if the file is not HDF5.

    A block of the user's own may stand before it. That has 512 bytes, or twice as many, or four times, and so on.
    """
    size = path.stat().st_size
    with path.open("rb") as stream:
        place = 0
        while place + _SUPERBLOCK_BYTES <= size:
            stream.seek(place)
            content = stream.read(_SUPERBLOCK_BYTES)
            if content.startswith(HDF5_MARK):
                return content
            place = max(2 * place, _SMALLEST_USER_BLOCK)
    return b""


def is_unclosed(path: Path) -> bool:
    """Return whether the file's writer still has it open, or ended without closing it."""
    superblock = read_superblock(path)
    if not superblock:
        return False
    place = _FLAGS_PLACE if superblock[_VERSION_PLACE] >= 2 else _FLAGS_PLACE_BEFORE_VERSION_2
    return bool(superblock[place] & _OPEN_FOR_WRITING)
