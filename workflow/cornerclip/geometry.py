"""Which segments of a sub-unit touch, and what else the analysis knows of a detector."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cornerclip.declared import Declared


def adjacency_of(n: int, pairs: np.ndarray) -> np.ndarray:
    """The symmetric n × n matrix that is true for the given pairs of segments."""
    adjacent = np.zeros((n, n), dtype=bool)
    adjacent[pairs[:, 0], pairs[:, 1]] = True
    return (adjacent | adjacent.T) & ~np.eye(n, dtype=bool)


def strips(n: int) -> np.ndarray:
    return adjacency_of(n, np.column_stack([np.arange(n - 1), np.arange(1, n)]))


def ring(n: int) -> np.ndarray:
    return adjacency_of(n, np.column_stack([np.arange(n), (np.arange(n) + 1) % n]))


def pad_grid(n: int, columns: int, diagonals: bool) -> np.ndarray:
    """Pads numbered row by row."""
    row, column = np.divmod(np.arange(n, dtype=np.int16), columns)
    down, across = np.abs(row[:, None] - row), np.abs(column[:, None] - column)
    return (np.maximum(down, across) if diagonals else down + across) == 1


def padded_columns(matrix: np.ndarray) -> np.ndarray:
    """The true columns of each row, padded with -1."""
    table = np.full((len(matrix), max(int(matrix.sum(axis=1).max()), 2)), -1, dtype=np.int32)
    for row, flags in zip(table, matrix, strict=True):
        row[: flags.sum()] = np.flatnonzero(flags)
    return table


def gather(values: np.ndarray, table: np.ndarray) -> np.ndarray:
    """``values`` by segment, along the last axis, at each entry of a table of ``padded_columns``; padding gives 0."""
    return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)[..., table]


def signed_dphi_deg(difference_deg: np.ndarray) -> np.ndarray:
    """The angle from a line, from −90° to 90°."""
    return np.clip(difference_deg - 180 * np.rint(difference_deg / 180), -90, 90)


def fold_dphi_deg(difference_deg: np.ndarray) -> np.ndarray:
    """arcsin|sin x| in degrees, without the rounding of the trigonometric functions."""
    return np.abs(signed_dphi_deg(difference_deg))


def folded_zenith_deg(zenith_deg: np.ndarray) -> np.ndarray:
    """An upward particle crosses the segments as a downward one does."""
    return np.minimum(zenith_deg, np.abs(180 - zenith_deg))


@dataclass(frozen=True)
class Geometry:
    adjacent: np.ndarray
    subunits: int = 1
    layout: str = "strips"
    equal_boundaries: bool = True
    """False where some neighbours share only a corner, and so few prompt pairs by nature."""
    height_mm: float | None = None
    width_mm: float | None = None
    sample_ns: float | None = None
    readout_window_ns: tuple[float, float] | None = None
    declared: Declared = field(default_factory=lambda: Declared(0))

    def __post_init__(self) -> None:
        object.__setattr__(self, "declared", replace(self.declared, segments=self.segments))

    @property
    def n(self) -> int:
        """Segments in a sub-unit."""
        return len(self.adjacent)

    @property
    def segments(self) -> int:
        """Segments in a module."""
        return self.n * self.subunits

    @cached_property
    def degree(self) -> np.ndarray:
        return self.adjacent.sum(axis=1)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Of each segment of a sub-unit, padded with -1."""
        return padded_columns(self.adjacent)

    @cached_property
    def has_distant(self) -> bool:
        """Whether some boundary has a segment that touches neither of its two."""
        lower, upper = (ends[: 4 * self.n] for ends in np.nonzero(np.triu(self.adjacent)))
        return not (self.adjacent[lower] | self.adjacent[upper]).all()

    @property
    def p_2mu_expected(self) -> float:
        """Boundaries over pairs of segments: 2/n for strips."""
        return float(self.adjacent.sum() / (self.n * (self.n - 1)))
