"""Checksums that tell whether stored bytes are still the ones that were written.

They are XXH3, which is made for speed, so that checking hit lists costs little beside counting them.
XXH3 finds damage and edits. It is no defence against forgery.
"""

from pathlib import Path

import xxhash

_PIECE_BYTES = 2**18
"""A file is read in pieces of this size. A choice: a piece is small enough to stay in the processor's cache."""


def checksum(content: bytes | memoryview) -> str:
    """Return the checksum of some bytes, as sixteen hexadecimal digits."""
    return xxhash.xxh3_64_hexdigest(content)


def file_checksum(path: Path, without_last: int = 0) -> str:
    """Return the ``checksum`` of a file, less ``without_last`` bytes at its end. The file is read in pieces."""
    hasher = xxhash.xxh3_64()
    with path.open("rb") as stream:
        bytes_left = path.stat().st_size - without_last
        while bytes_left > 0:
            piece = stream.read(min(bytes_left, _PIECE_BYTES))
            if not piece:
                break
            hasher.update(piece)
            bytes_left -= len(piece)
    return hasher.hexdigest()
