"""Tools for the schematics: a blank page, arrows, and drawing in three dimensions.

In three dimensions, x runs along the strips, y runs across them, and z points up.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import BLUE, GREEN, GREY, PURPLE, panels

Points = np.ndarray | Sequence[Any]
"""The coordinates of one point, or a list of points."""

_ALONG = np.array([1.0, 0.0, 0.0])
_ACROSS = np.array([0.0, 1.0, 0.0])
_UP = np.array([0.0, 0.0, 1.0])


def blank_page(height_inches: float, wide: bool = False) -> tuple[Figure, Axes]:
    """Make a figure with no frame or ticks, and with the same scale in both directions."""
    figure, axes = panels(height_inches=height_inches, wide=wide)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.margins(0.04)
    return figure, axes


def arrow(axes: Axes, start: Points, end: Points, style: str = "<->", **options: Any) -> None:
    """Draw an arrow between two points of the page. The default style has two heads, to mark a length."""
    properties = {"arrowstyle": style, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7, "mutation_scale": 8} | options
    axes.annotate(
        "", xy=(end[0], end[1]), xytext=(start[0], start[1]), arrowprops=properties, zorder=9, annotation_clip=False
    )
    axes.update_datalim(np.array([start, end]))  # Matplotlib does not make room for an annotation by itself


class Scene:
    """Axes on which points in three dimensions are drawn in an oblique projection.

    ``x_step`` and ``y_step`` say where a unit step in x or y leads on the page. A step in z leads straight up.
    """

    def __init__(self, axes: Axes, x_step: tuple[float, float], y_step: tuple[float, float]) -> None:
        self._axes = axes
        self._projection = np.array([x_step, y_step, (0, 1)], dtype=float)

    def line(self, points: Points, zorder: int = 5, **options: Any) -> None:
        """Draw a line through the points."""
        x, y = self._on_page(points).T
        self._axes.plot(x, y, zorder=zorder, **options)

    def face(self, corners: Points, edgecolor: str = GREY, **options: Any) -> None:
        """Draw a filled polygon."""
        x, y = self._on_page(corners).T
        self._axes.fill(x, y, edgecolor=edgecolor, linewidth=0.5, **options)

    def text(self, point: Points, text: str, ha: str = "center", **options: Any) -> None:
        """Write a text at a point, in front of all else."""
        x, y = self._on_page(point)
        self._axes.text(x, y, text, ha=ha, va="center", zorder=10, **options)

    def dimension(self, start: Points, end: Points) -> None:
        """Mark a length with an arrow that has two heads."""
        arrow(self._axes, self._on_page(start), self._on_page(end))

    def track(
        self, entry: np.ndarray, *, zenith_deg: float, dphi_deg: float, length: float, length_inside: float
    ) -> None:
        """Draw a particle that enters the top face at ``entry``, and mark its angles θ and Δφ.

        The track is an arrow of the given ``length`` above the face, and a dotted line inside the detector.
        """
        zenith = np.radians(zenith_deg)
        dphi = np.radians(dphi_deg)
        horizontal = np.cos(dphi) * _ALONG + np.sin(dphi) * _ACROSS
        backwards = np.sin(zenith) * horizontal + np.cos(zenith) * _UP  # the unit vector to where it came from
        start = entry + length * backwards
        on_page = self._on_page([start, entry])
        arrow(self._axes, on_page[0], on_page[1], "-|>", color=PURPLE, linewidth=1.8, mutation_scale=11)
        self.line([entry, entry - length_inside * backwards], color=PURPLE, linestyle=":", linewidth=1.5)
        self.text(entry + 1.09 * length * backwards, r"$\mu$", color=PURPLE)

        below_start = entry + length * np.sin(zenith) * horizontal
        dashed: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.6}
        self.line([entry, entry + 0.8 * length * _UP], **dashed)
        self.line([entry, below_start], **dashed)
        self.line([below_start, start], **dashed)
        self.line([entry, entry + 0.85 * length * _ALONG], **dashed)

        zenith_arc = length * _arc(_UP, horizontal, zenith)
        self._mark_angle(entry, zenith_arc, r"$\theta$", BLUE, label_radius=0.57)
        dphi_arc = length * _arc(_ALONG, _ACROSS, dphi)
        self._mark_angle(entry, dphi_arc, r"$\Delta\phi$", GREEN, label_radius=0.7)

    def _mark_angle(self, vertex: np.ndarray, arc: np.ndarray, label: str, colour: str, label_radius: float) -> None:
        """Draw a smaller copy of ``arc`` around the vertex, and write the label beyond its middle."""
        self.line(vertex + 0.45 * arc, color=colour, linewidth=1.5)
        background = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        middle = arc[len(arc) // 2]
        self.text(vertex + label_radius * middle, label, color=colour, bbox=background)

    def _on_page(self, points: Points) -> np.ndarray:
        return np.asarray(points, dtype=float) @ self._projection


def _arc(start: np.ndarray, towards: np.ndarray, angle: float) -> np.ndarray:
    """Return points on the unit circle that turn from ``start`` towards a perpendicular vector, by an angle in rad."""
    angles = np.linspace(0, angle, 30)[:, np.newaxis]
    return np.cos(angles) * start + np.sin(angles) * towards
