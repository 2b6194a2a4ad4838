"""Drawings of a strip detector, from the ``detector`` section of the config."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cornerclip.publishing.figures.projection import Scene, arrow, canvas
from cornerclip.publishing.figures.style import BLUE, GREY, LIGHT, PURPLE, RED

_FIRED: dict[str, Any] = {"facecolor": "#f6c9ad", "edgecolor": RED, "hatch": "/////", "zorder": 3}
_IDLE: dict[str, Any] = {"facecolor": "#f4f4f4"}
_MOST_STRIPS, _MOST_SUBUNITS = 64, 4


def _aspect(detector: dict[str, Any]) -> float:
    """h/w, kept to what can be drawn."""
    return float(np.clip(detector["height_mm"] / detector["width_mm"], 0.12, 1.5)) if detector["height_mm"] else 0.3


def _size(detector: dict[str, Any], symbol: str, key: str) -> str:
    return f"${symbol}$" + (f" = {detector[key]:g} mm" if detector[key] else "")


def schematic_clipping(detector: dict[str, Any]) -> Figure:
    figure, axes = canvas(2.2)
    scene = Scene(axes, [[0.42, 0.5], [1, 0], [0, 1]])
    n, h, length = min(detector["segments_per_subunit"], 6), _aspect(detector), 3.6
    wall = max(n // 2 - 1, 1)
    for y in range(n):
        style = _FIRED if y in (wall - 1, wall) else _IDLE
        top = {key: value for key, value in style.items() if key != "hatch"}
        scene.face([[0, y, h], [0, y + 1, h], [length, y + 1, h], [length, y, h]], **top)
        scene.face([[0, y, 0], [0, y + 1, 0], [0, y + 1, h], [0, y, h]], **style)
    scene.face([[0, n, 0], [length, n, 0], [length, n, h], [0, n, h]], facecolor=LIGHT)
    zenith_deg, dphi_deg = 52, 68
    sideways = min(h * np.tan(np.radians(zenith_deg)) * np.sin(np.radians(dphi_deg)) / 2, 0.9)
    scene.track(np.array([0.9, wall + sideways, h]), zenith_deg, dphi_deg, 3.3, h / np.cos(np.radians(zenith_deg)))
    scene.dimension([0, n - 1, -0.2], [0, n, -0.2])
    scene.text([0, n - 0.5, -0.5], _size(detector, "w", "width_mm"), fontsize=8)
    scene.text([0, -0.1, h / 2], "$h$", ha="right", fontsize=8)
    scene.text([0, wall, -0.35], "both fire", color=RED, fontsize=8)
    axes.update_datalim([[-0.4, -0.6]])
    return figure


def schematic_path(detector: dict[str, Any]) -> Figure:
    figure, axes = canvas(2.1)
    h, zenith = _aspect(detector), np.radians(52)
    x = 0.3 * h
    half = min(1.0, 2.2 * h)
    for side in (-1, 1):
        axes.fill([0, side * half, side * half, 0], [0, 0, h, h], facecolor="#f4f4f4", edgecolor="none")
        outline = np.array([[0, 0], [half, 0], [half, h], [0, h]]) * [side, 1]
        axes.plot(*outline[:2].T, *outline[2:].T, color="black", linewidth=0.8)
        axes.plot(*outline[1:3].T, color="black", linewidth=0.8, linestyle="-" if half == 1 else (0, (2, 3)))
    axes.plot([0, 0], [0, h], color="black", linewidth=0.8)

    # The band between the two tracks that just leave the path d in one strip.
    slope = np.tan(zenith)
    z = np.array([-0.3 * h, 1.5 * h])
    limits = [(z - crossing) * slope for crossing in (x, h - x)]
    axes.fill([*limits[0], *limits[1][::-1]], [*z, *z[::-1]], facecolor=PURPLE, alpha=0.18, edgecolor="none")
    for across in limits:
        arrow(axes, (across[1], z[1]), (across[0], z[0]), "-|>", color=PURPLE, linewidth=0.9)
    axes.text(limits[0][1] + 0.05 * h, z[1], r"$\mu$", color=PURPLE, va="bottom")
    for ends, where in (([[0, h - x], [x * slope, h]], (-0.1, 0.06)), ([[0, x], [-x * slope, 0]], (0.13, -0.05))):
        axes.plot(*np.array(ends).T, color="black", linewidth=2.2, solid_capstyle="butt", zorder=10)
        beside = np.mean(ends, axis=0) + h * np.array(where)
        axes.text(beside[0], beside[1], "$d$", ha="center", va="center")
    axes.plot([0, 0], [x, h - x], color=RED, linewidth=3.5, solid_capstyle="butt", zorder=10)

    entry, radius = np.array([x * slope, h]), 0.33 * h
    turn = np.linspace(0, zenith, 20)
    axes.plot([entry[0]] * 2, [h, 1.5 * h], color="black", linestyle="--", linewidth=0.6)
    axes.plot(entry[0] + radius * np.sin(turn), h + radius * np.cos(turn), color=BLUE, linewidth=1.5)
    axes.text(entry[0] + 0.2 * h, 1.42 * h, r"$\theta$", color=BLUE, ha="center", va="center")

    at = -0.72 * half
    for low, high, label in ((0, x, "$x$"), (x, h - x, r"$h^{\prime}$"), (h - x, h, "$x$")):
        arrow(axes, (at, low), (at, high), mutation_scale=6)
        axes.text(at - 0.03 * half, (low + high) / 2, label, ha="right", va="center")
    axes.hlines([x, h - x], at, 0, color=GREY, linestyle=":", linewidth=0.7)
    arrow(axes, (0.93 * half, 0), (0.93 * half, h))
    axes.text(0.9 * half, h / 2, _size(detector, "h", "height_mm"), ha="right", va="center", fontsize=8.5)
    arrow(axes, (0, -0.2 * h), (half, -0.2 * h), "<->" if half == 1 else "<-")
    axes.text(half / 2, -0.26 * h, _size(detector, "w", "width_mm"), ha="center", va="top", fontsize=8.5)
    axes.update_datalim([[0, -0.45 * h], [0, 1.65 * h]])
    return figure


def schematic_module(detector: dict[str, Any]) -> Figure:
    figure, axes = canvas(2.5, wide=True)
    scene = Scene(axes, [[1, 0], [0.45, 0.55], [0, 1]])
    n, count = detector["segments_per_subunit"], detector["subunits_per_module"]
    drawn, lines = min(count, _MOST_SUBUNITS), min(n, _MOST_STRIPS)
    gap, width, h = 0.6, 2.6, 0.08
    length = (10 + gap) / drawn - gap
    for i in range(drawn):
        start, stop = i * (length + gap), i * (length + gap) + length
        scene.face([[start, 0, h], [stop, 0, h], [stop, width, h], [start, width, h]], **_IDLE)
        scene.face([[start, 0, 0], [stop, 0, 0], [stop, 0, h], [start, 0, h]], facecolor=LIGHT)
        scene.face([[stop, 0, 0], [stop, width, 0], [stop, width, h], [stop, 0, h]], facecolor=LIGHT)
        for y in np.linspace(0, width, lines + 1):
            scene.line([[start, y, h], [stop, y, h]], color="#999999", linewidth=0.3, zorder=2)
        scene.text([(start + stop) / 2, 0, -0.22], f"sub-unit {i}: segments {i * n}–{(i + 1) * n - 1}", fontsize=8.5)
    scene.track(np.array([min(length / 4, 1.2), 0.5, h]), 42, 55, 2.7, 0)
    size = (
        f", each {detector['width_mm']:g} mm wide and {detector['height_mm']:g} mm high" if detector["width_mm"] else ""
    )
    part = f" ({drawn} of {count} sub-units drawn)" if drawn < count else ""
    scene.text([10, width, 0.45], f"{count} × {n} strips{size}{part}", ha="right", fontsize=8.5)
    axes.update_datalim([[0, -0.35]])
    return figure
