"""Which segments of a sub-unit touch, and what else the analysis knows of a detector."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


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


def fold_dphi_deg(difference_deg: np.ndarray) -> np.ndarray:
    """arcsin|sin x| in degrees, without the rounding of the trigonometric functions."""
    return np.abs(difference_deg - 180 * np.rint(difference_deg / 180))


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
    blind_ns: float = 0.0
    """How long after a hit its channel cannot show another."""
    readout_window_ns: tuple[float, float] | None = None
    masked: Mapping[str | None, np.ndarray] = field(default_factory=dict)
    """Segments that the user declares unusable, by module; ``None`` stands for all other modules."""

    @property
    def n(self) -> int:
        """Segments in a sub-unit."""
        return len(self.adjacent)

    @property
    def segments(self) -> int:
        """Segments in a module."""
        return self.n * self.subunits

    @property
    def degree(self) -> np.ndarray:
        return self.adjacent.sum(axis=1)

    @property
    def p_2mu_expected(self) -> float:
        """Boundaries over pairs of segments: 2/n for strips."""
        return float(self.adjacent.sum() / (self.n * (self.n - 1)))

    def declared_masks(self, modules: tuple[str, ...]) -> np.ndarray:
        default = self.masked.get(None, np.zeros(self.segments, dtype=bool))
        return np.array([self.masked.get(name, default) for name in modules]).reshape(-1, self.segments)
