"""Unpack xz files whole.

The format allows several streams in a file, with zero bytes between and after them. Python's ``LZMAFile`` takes
whatever does not start a stream for the end of the file, so padding or one damaged byte would lose the rest in silence.
"""

import lzma
from collections.abc import Iterator
from typing import BinaryIO

_READ_BYTES = 2**16


def xz_pieces(file: BinaryIO, size: int) -> Iterator[bytes]:
    """The content of all streams, in pieces of ``size`` bytes and a shorter last one."""
    waiting = bytearray()
    for content in _contents(file, size):
        waiting += content
        if len(waiting) >= size:
            yield bytes(waiting[:size])
            del waiting[:size]
    if waiting:
        yield bytes(waiting)


def _contents(file: BinaryIO, most_bytes: int) -> Iterator[bytes]:
    """Raises ``LZMAError`` or ``EOFError`` unless the file is nothing but whole streams and padding."""
    packed = b""
    while packed := _after_padding(packed, file):
        stream = lzma.LZMADecompressor(lzma.FORMAT_XZ)
        yield stream.decompress(packed, most_bytes)
        while not stream.eof:
            packed = file.read(_READ_BYTES) if stream.needs_input else b""
            if stream.needs_input and not packed:
                raise EOFError("it ends inside an xz stream")
            yield stream.decompress(packed, most_bytes)
        packed = stream.unused_data


def _after_padding(unused: bytes, file: BinaryIO) -> bytes:
    """The first bytes of the next stream, or none at the end of the file."""
    packed = unused.lstrip(b"\0")
    while not packed and (more := file.read(_READ_BYTES)):
        packed = more.lstrip(b"\0")
    return packed
