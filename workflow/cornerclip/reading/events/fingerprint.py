"""A file's fingerprint: a digest of all its rows, and a small sample of them.

Files are read in separate jobs, so they can be compared only by what each job stores. ``sampling.py`` makes the
fingerprint, and ``identity.py`` compares two of them.
"""

import base64
import zlib
from dataclasses import dataclass

import numpy as np

FINGERPRINT_ROWS = 512
"""The size of the sample. A choice: it holds some tens of clipping particles, and takes a few kB for each file."""

SAMPLE = np.dtype([("event", "<i8"), ("module", "<i8"), ("segment", "<i8"), ("time_ns", "<f4"), ("direction", "<f4")])
"""One row of a sample. ``direction`` is zenith + π × azimuth: a single number that changes if either angle does."""


@dataclass(frozen=True)
class Fingerprint:
    """What the manifest keeps of a file's rows. The fields have the names of its keys."""

    rows: int
    """The number of rows with a signal."""
    digest: str
    """A hash of the event, module and channel of all those rows, in any order."""
    first_epoch: float | None
    """The lowest epoch, if the file has any."""
    packed: str
    """The sample, as ``pack_sample`` writes it."""

    @property
    def sample(self) -> np.ndarray:
        """The sample, as an array of ``SAMPLE``."""
        content = np.frombuffer(zlib.decompress(base64.b64decode(self.packed)), np.uint8)
        bytes_of_rows = content.reshape(SAMPLE.itemsize, -1).T.copy()
        return bytes_of_rows.view(SAMPLE).ravel()


def pack_sample(sample: np.ndarray) -> str:
    """Write a sample as text. The first bytes of all rows come first, then the second ones, as that compresses best."""
    bytes_of_rows = sample.view(np.uint8).reshape(-1, SAMPLE.itemsize)
    return base64.b64encode(zlib.compress(bytes_of_rows.T.tobytes())).decode()
