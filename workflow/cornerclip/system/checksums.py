"""Checksums that tell whether stored bytes are still the ones that were written.

They are XXH3, which is made for speed, so that checking hit lists costs little beside counting them.
It finds damage and edits; it is no defence against forgery.
"""

from pathlib import Path

import xxhash

_PIECE_BYTES = 2**18  # small enough to stay in the processor's cache


def checksum(content: bytes | memoryview) -> str:
    """Sixteen hexadecimal digits."""
    return xxhash.xxh3_64_hexdigest(content)


def file_checksum(path: Path, without_last: int = 0) -> str:
    """The ``checksum`` of a file, less so many bytes at its end. The file is never held in memory whole."""
    running = xxhash.xxh3_64()
    with path.open("rb") as stream:
        bytes_left = path.stat().st_size - without_last
        while bytes_left > 0 and (piece := stream.read(min(bytes_left, _PIECE_BYTES))):
            running.update(piece)
            bytes_left -= len(piece)
    return running.hexdigest()
