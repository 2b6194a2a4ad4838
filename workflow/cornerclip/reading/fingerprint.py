"""A small sample of a file's rows, and its digest. Files are compared by these alone.

The sample holds the modules of events whose ids hash lowest. So it does not depend on the order of the rows,
and two files that share events sample the same ones.
"""

import base64
import zlib
from dataclasses import dataclass

import numpy as np

SKETCH_ROWS = 512
SAMPLE = np.dtype([("event", "<i8"), ("module", "<i8"), ("segment", "<i8"), ("time_ns", "<f4"), ("direction", "<f4")])
"""``direction`` is one number that differs if either angle does."""


@dataclass(frozen=True)
class Sketch:
    """What the manifest keeps of a file's rows."""

    rows: int
    digest: str
    """Of every row's event, module and channel."""
    first_epoch: float | None
    packed: str

    @property
    def sample(self) -> np.ndarray:
        content = np.frombuffer(zlib.decompress(base64.b64decode(self.packed)), np.uint8)
        return content.reshape(SAMPLE.itemsize, -1).T.copy().view(SAMPLE).ravel()


def packed(sample: np.ndarray) -> str:
    """Byte by byte across the rows, which compresses best."""
    return base64.b64encode(zlib.compress(sample.view(np.uint8).reshape(-1, SAMPLE.itemsize).T.tobytes())).decode()
