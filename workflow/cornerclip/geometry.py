"""Which segments of a sub-unit touch, how directions are measured against them, and how large an array may be."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cornerclip.declared import Declared
from cornerclip.errors import CornerclipError

MAX_MODULES = 20_000
MAX_CHANNELS = 2**21
"""The analysis keeps tables by module and by channel, and within these limits no job needs over 1 GB.

The Observatory's muon detector has a few hundred modules of 64 strips.
"""
_LEAST_TABLE_WIDTH = 2
"""Even a sub-unit of two segments gets the table of neighbours that strips have."""
_BOUNDARIES_PER_SEGMENT = 4
"""The most that a regular layout has, which is that of pads with diagonals."""


@dataclass(frozen=True)
class Geometry:
    """All that the analysis knows of the detector. It comes from the config's section ``detector``."""

    adjacent: np.ndarray
    """By two segments of a sub-unit: whether they touch."""
    subunits: int = 1
    """The number of sub-units in a module."""
    layout: str = "strips"
    equal_boundaries: bool = True
    """False where some neighbours share only a corner, and so few prompt pairs by nature."""
    height_mm: float | None = None
    width_mm: float | None = None
    """The two sides of a strip's cross-section."""
    sample_ns: float | None = None
    """The period of the clock."""
    readout_window_ns: tuple[float, float] | None = None
    illumination: str = "auto"
    """Whether particles fall evenly on a module: ``uniform``, ``uneven``, or ``auto`` if that is not known."""
    declared: Declared = field(default_factory=lambda: Declared(0))
    """What the channel map says of each segment."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "declared", replace(self.declared, segments=self.segments))

    @property
    def n(self) -> int:
        """The number of segments in a sub-unit."""
        return len(self.adjacent)

    @property
    def is_in_a_line(self) -> bool:
        """Whether the segments follow each other by their numbers, as strips do and as they do around a ring."""
        return self.layout in ("strips", "ring")

    @property
    def segments(self) -> int:
        """The number of segments in a module."""
        return self.n * self.subunits

    @cached_property
    def degree(self) -> np.ndarray:
        """The number of neighbours of each segment of a sub-unit."""
        return self.adjacent.sum(axis=1)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """A row for each segment of a sub-unit, with its neighbours. Rows are padded with −1."""
        return padded_columns(self.adjacent)

    @cached_property
    def has_distant(self) -> bool:
        """Whether some pair of neighbours has a third segment that touches neither, and so can serve as a control."""
        lower, upper = np.nonzero(np.triu(self.adjacent))
        # A table of neighbours may join all to all, which would take n³ bytes here.
        tried = slice(_BOUNDARIES_PER_SEGMENT * self.n)
        touches_either = self.adjacent[lower[tried]] | self.adjacent[upper[tried]]
        return not touches_either.all()

    @property
    def p_2mu_expected(self) -> float:
        """The chance that two particles on different segments hit neighbours, if all segments are equally likely.

        It is the number of boundaries over the number of pairs of segments. For n strips that is
        (n − 1) / [n (n − 1) / 2] = 2/n: equation 3 of the paper (arXiv:2606.11097).
        """
        return float(self.adjacent.sum() / (self.n * (self.n - 1)))


def check_array_size(modules: int, segments_per_module: int) -> None:
    """Refuse an array that is larger than any real one, before its tables fill the memory."""
    if modules > MAX_MODULES or modules * segments_per_module > MAX_CHANNELS:
        raise CornerclipError(
            f"the data have at least {modules:,} modules of {segments_per_module:,} segments, but at most "
            f"{MAX_MODULES:,} modules and {MAX_CHANNELS:,} segments in all can be analysed. Most likely "
            "input.columns.module names a column that changes with each event, such as the event's id. Check it, and "
            "detector.segments_per_subunit. If the array is so large, analyse a part at a time with input.select."
        )


def strips(n: int) -> np.ndarray:
    """Return ``Geometry.adjacent`` for n strips side by side."""
    return adjacency_of(n, np.column_stack([np.arange(n - 1), np.arange(1, n)]))


def ring(n: int) -> np.ndarray:
    """Return ``Geometry.adjacent`` for n strips of which the last touches the first."""
    return adjacency_of(n, np.column_stack([np.arange(n), (np.arange(n) + 1) % n]))


def pad_grid(n: int, columns: int, diagonals: bool) -> np.ndarray:
    """Return ``Geometry.adjacent`` for n pads that are numbered row by row."""
    row, column = np.divmod(np.arange(n, dtype=np.int16), columns)
    rows_apart = np.abs(row[:, None] - row)
    columns_apart = np.abs(column[:, None] - column)
    if diagonals:
        return np.maximum(rows_apart, columns_apart) == 1
    return rows_apart + columns_apart == 1


def adjacency_of(n: int, pairs: np.ndarray) -> np.ndarray:
    """Return the symmetric n × n matrix that is true for the given pairs of segments."""
    adjacent = np.zeros((n, n), dtype=bool)
    adjacent[pairs[:, 0], pairs[:, 1]] = True
    adjacent[pairs[:, 1], pairs[:, 0]] = True
    np.fill_diagonal(adjacent, False)
    return adjacent


def padded_columns(matrix: np.ndarray) -> np.ndarray:
    """List the true columns of each row of a matrix, in rows of one length that are padded with −1."""
    width = max(int(matrix.sum(axis=1).max()), _LEAST_TABLE_WIDTH)
    table = np.full((len(matrix), width), -1, dtype=np.int32)
    for row, flags in zip(table, matrix, strict=True):
        row[: flags.sum()] = np.flatnonzero(flags)
    return table


def gather(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Look up ``values``, which are by segment along the last axis, for a table of ``padded_columns``.

    The padding gives zero.
    """
    with_zero_at_end = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
    return with_zero_at_end[..., table]


def signed_dphi_deg(difference_deg: np.ndarray) -> np.ndarray:
    """Bring an azimuth that is measured from the strips' direction to −90° … 90°. A strip has no front or back."""
    half_turns = np.rint(difference_deg / 180)
    return np.clip(difference_deg - 180 * half_turns, -90, 90)


def fold_dphi_deg(difference_deg: np.ndarray) -> np.ndarray:
    """Return the paper's Δφ, from 0° to 90°. It equals arcsin|sin x|, without the rounding of those functions."""
    return np.abs(signed_dphi_deg(difference_deg))


def folded_zenith_deg(zenith_deg: np.ndarray) -> np.ndarray:
    """Bring a zenith angle to 0° … 90°. An upward particle crosses the segments as a downward one does."""
    return np.minimum(zenith_deg, np.abs(180 - zenith_deg))
