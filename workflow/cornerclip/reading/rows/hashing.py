"""The hash that the reader uses for ids, fingerprints and the blocks of the bootstrap.

It is written out here because stored results depend on it: it must be the same on every machine and in every release.
All arithmetic is on unsigned 64-bit integers, and overflows on purpose. Without Numba, NumPy would warn of that, so the
callers of the loops that hash switch that warning off.
"""

import numpy as np

from cornerclip.system.compiled import kernel

GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ divided by the golden ratio: the step of the random number generator SplitMix64."""


@kernel
def mix(x: np.uint64) -> np.uint64:
    """Scramble 64 bits, so that each bit of the result depends on all of them. This is the last step of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def as_unsigned(values: np.ndarray) -> np.ndarray:
    """Return integers of any type as a read-only array of unsigned 64-bit ones. Negative values wrap around."""
    unsigned = np.require(values, np.int64, ["C_CONTIGUOUS", "ALIGNED"]).view(np.uint64)
    unsigned.flags.writeable = False
    return unsigned
