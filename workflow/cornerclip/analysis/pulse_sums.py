"""The widths or amplitudes of the pulses, summed by period, module and zenith angle.

``pulse_counter.py`` fills the sums, and ``checks/weak_pulses.py`` compares them. They are kept apart from the counter
so that the steps after the second pass need not start Numba.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cornerclip.hits import PulseKind

ZENITH_BINS = 16
ZENITH_STEP = 0.1
"""The bins are this wide in ln secθ, and the last begins at 77°. A choice: the path through a segment, and with it the
amplitude, then lies within 5 % of that at the bin's centre."""


class PulseTerms(NamedTuple):
    """Sums over the lone hits of each cell. A pulse's size is its width or its amplitude.

    The terms have few enough digits for their sums in double precision to be exact, and so the same in any order.
    """

    hits: np.ndarray
    size: np.ndarray
    log_size: np.ndarray
    log_size_squared: np.ndarray
    occupancy: np.ndarray
    """The share of the sub-unit's segments that fired, beyond the hit's own and its neighbours. It measures pile-up."""


@dataclass(frozen=True)
class PulseSums:
    """The sums of the cells that have a hit list. There is at most one cell for each hit list of the sample."""

    kind: PulseKind | None
    """None if the hit lists have no sizes."""
    keys: np.ndarray
    """By cell, rising: (period × modules + module) × ``ZENITH_BINS`` + bin."""
    terms: PulseTerms

    @classmethod
    def empty(cls) -> "PulseSums":
        """Return the sums of no hits."""
        return cls(kind=None, keys=np.empty(0, np.int64), terms=PulseTerms(*np.empty((len(PulseTerms._fields), 0))))

    @classmethod
    def joined(cls, parts: Sequence["PulseSums"]) -> "PulseSums":
        """Return the sum of the parts."""
        keys, place = np.unique(np.concatenate([part.keys for part in parts]), return_inverse=True)
        columns = np.concatenate([part.terms for part in parts], axis=1)
        terms = PulseTerms(*(np.bincount(place, column) for column in columns))
        kinds = [part.kind for part in parts if part.kind]
        return cls(kind=kinds[0] if kinds else None, keys=keys, terms=terms)
