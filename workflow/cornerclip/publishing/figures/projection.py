"""Drawing in three dimensions, in an oblique projection: x along the strips, y across them, z up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import BLUE, GREEN, GREY, PURPLE, panels

Points = np.ndarray | Sequence[Any]


def canvas(height_in: float, wide: bool = False) -> tuple[Figure, Axes]:
    figure, axes = panels(height_in=height_in, wide=wide)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.margins(0.04)
    return figure, axes


def arrow(axes: Axes, start: Points, end: Points, style: str = "<->", **options: Any) -> None:
    properties = {"arrowstyle": style, "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7, "mutation_scale": 8} | options
    axes.annotate(
        "", tuple(np.asarray(end)), tuple(np.asarray(start)), arrowprops=properties, zorder=9, annotation_clip=False
    )
    axes.update_datalim(np.array([start, end]))


class Scene:
    """``basis`` holds where the unit steps in x, y and z fall on the page."""

    def __init__(self, axes: Axes, basis: Points) -> None:
        self.axes, self._basis = axes, np.asarray(basis, dtype=float)

    def page(self, points: Points) -> np.ndarray:
        return np.asarray(points, dtype=float) @ self._basis

    def line(self, points: Points, zorder: int = 5, **options: Any) -> None:
        self.axes.plot(*self.page(points).T, zorder=zorder, **options)

    def face(self, points: Points, edgecolor: str = GREY, **options: Any) -> None:
        self.axes.fill(*self.page(points).T, edgecolor=edgecolor, linewidth=0.5, **options)

    def text(self, point: Points, text: str, ha: str = "center", **options: Any) -> None:
        x, y = self.page(point)
        self.axes.text(x, y, text, ha=ha, va="center", zorder=10, **options)

    def dimension(self, start: Points, end: Points) -> None:
        arrow(self.axes, self.page(start), self.page(end))

    def track(self, point: np.ndarray, zenith_deg: float, dphi_deg: float, length: float, beyond: float) -> None:
        """A particle that reaches the top face at ``point``, with its two angles marked."""
        zenith, dphi = np.radians([zenith_deg, dphi_deg])
        up, along = np.array([0, 0, 1.0]), np.array([1.0, 0, 0])
        flat = np.array([np.cos(dphi), np.sin(dphi), 0])
        back = np.sin(zenith) * flat + np.cos(zenith) * up
        arrow(
            self.axes,
            self.page(point + length * back),
            self.page(point),
            "-|>",
            color=PURPLE,
            linewidth=1.8,
            mutation_scale=11,
        )
        self.line([point, point - beyond * back], color=PURPLE, linestyle=":", linewidth=1.5)
        self.text(point + 1.09 * length * back, r"$\mu$", color=PURPLE)
        foot = point + length * np.sin(zenith) * flat
        for start, end in (
            (point, point + 0.8 * length * up),
            (point, foot),
            (foot, point + length * back),
            (point, point + 0.85 * length * along),
        ):
            self.line([start, end], color="black", linestyle="--", linewidth=0.6)
        turn = np.linspace(0, 1, 30)[:, None]
        polar = np.sin(turn * zenith) * flat + np.cos(turn * zenith) * up
        level = np.cos(turn * dphi) * along + np.sin(turn * dphi) * np.array([0, 1.0, 0])
        backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        for arc, colour, label, out in ((polar, BLUE, r"$\theta$", 0.57), (level, GREEN, r"$\Delta\phi$", 0.7)):
            self.line(point + 0.45 * length * arc, color=colour, linewidth=1.5)
            self.text(point + out * length * arc[15], label, color=colour, bbox=backing)
