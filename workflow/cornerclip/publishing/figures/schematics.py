"""Drawings of the detector, made from the ``detector`` section of the config.

Those of strips follow the paper's figures 1 to 3. In the first two, lengths are in units of the width of a strip.
The directions of the tracks are chosen to make the drawings clear, and have nothing to do with the data.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cornerclip.config.detector import Detector
from cornerclip.publishing.figures.projection import Scene, arrow, blank_page
from cornerclip.publishing.figures.style import BLUE, GREY, LIGHT_GREY, PURPLE, RED
from cornerclip.reading.detector.detector_map import DetectorMap

_IDLE_STRIP: dict[str, Any] = {"facecolor": "#f4f4f4"}
_FIRED_STRIP: dict[str, Any] = {"facecolor": "#f6c9ad", "edgecolor": RED, "zorder": 3}

# These are choices: a drawing with more parts, or with flatter or taller strips, could not be read.
_MAX_STRIPS_IN_CLOSE_UP = 6
_MAX_STRIPS_IN_SUBUNIT = 64
_MAX_SUBUNITS = 4
_MAX_NUMBERED_SEGMENTS = 100
_MIN_HEIGHT = 0.12
_MAX_HEIGHT = 1.5

_DEFAULT_HEIGHT = 0.3
"""A choice for a config that gives no sizes. It is close to the paper's strips, which have h/w = 0.24."""


def schematic_clipping(detector: dict[str, Any]) -> Figure:
    """Draw a particle that crosses the boundary between two strips (the paper's figure 1)."""
    figure, axes = blank_page(height_inches=2.2)
    scene = Scene(axes, x_step=(0.42, 0.5), y_step=(1, 0))
    n_strips = min(detector["segments_per_subunit"], _MAX_STRIPS_IN_CLOSE_UP)
    h = _drawn_height(detector)
    length = 3.6
    boundary = max(n_strips // 2 - 1, 1)  # the y of the boundary that the particle crosses

    for y in range(n_strips):
        top = [[0, y, h], [0, y + 1, h], [length, y + 1, h], [length, y, h]]
        front = [[0, y, 0], [0, y + 1, 0], [0, y + 1, h], [0, y, h]]
        if y in (boundary - 1, boundary):
            scene.face(top, **_FIRED_STRIP)
            scene.face(front, hatch="/////", **_FIRED_STRIP)
        else:
            scene.face(top, **_IDLE_STRIP)
            scene.face(front, **_IDLE_STRIP)
    side = [[0, n_strips, 0], [length, n_strips, 0], [length, n_strips, h], [0, n_strips, h]]
    scene.face(side, facecolor=LIGHT_GREY)

    # On its way down, the track moves by h tanθ sinΔφ across the strips. It enters half of that from the boundary,
    # but still within the strip, and so crosses the boundary at half height.
    zenith_deg = 52
    dphi_deg = 68
    shift_across = h * np.tan(np.radians(zenith_deg)) * np.sin(np.radians(dphi_deg))
    entry = np.array([0.9, boundary + min(shift_across / 2, 0.9), h])
    length_inside = h / np.cos(np.radians(zenith_deg))
    scene.track(entry, zenith_deg=zenith_deg, dphi_deg=dphi_deg, length=3.3, length_inside=length_inside)

    scene.dimension([0, n_strips - 1, -0.2], [0, n_strips, -0.2])
    scene.text([0, n_strips - 0.5, -0.5], _size_label("w", detector["width_mm"]), fontsize=8)
    scene.text([0, -0.1, h / 2], "$h$", ha="right", fontsize=8)
    scene.text([0, boundary, -0.35], "both fire", color=RED, fontsize=8)
    axes.update_datalim([[-0.4, -0.6]])  # room for the labels
    return figure


def schematic_path(detector: dict[str, Any]) -> Figure:
    """Draw two strips in cross-section, with the tracks that fire both (the paper's figure 2 and section 3.2).

    The symbols are the paper's. A track needs the path d in each strip, so it must cross the boundary at least
    x = d cosθ from its upper and lower end. The boundary is the vertical line through the origin.
    """
    figure, axes = blank_page(height_inches=2.1)
    h = _drawn_height(detector)
    x = 0.3 * h
    drawn_width = min(1.0, 2.2 * h)  # of a flat strip, only the part near the boundary is drawn
    _draw_cross_section(axes, h, drawn_width)
    _draw_limiting_tracks(axes, h, x, zenith=np.radians(52))
    _draw_dimensions(axes, detector, h, x, drawn_width)
    axes.update_datalim([[0, -0.45 * h], [0, 1.65 * h]])  # room for the labels
    return figure


def schematic_module(detector: dict[str, Any]) -> Figure:
    """Draw a module with its sub-units end to end (the paper's figure 3)."""
    figure, axes = blank_page(height_inches=2.5, wide=True)
    scene = Scene(axes, x_step=(1, 0), y_step=(0.45, 0.55))
    n_segments = detector["segments_per_subunit"]
    n_subunits = detector["subunits_per_module"]
    drawn_subunits = min(n_subunits, _MAX_SUBUNITS)
    drawn_strips = min(n_segments, _MAX_STRIPS_IN_SUBUNIT)

    module_length = 10
    width = 2.6
    h = 0.08
    gap = 0.6
    subunit_length = (module_length + gap) / drawn_subunits - gap
    for subunit in range(drawn_subunits):
        start = subunit * (subunit_length + gap)
        stop = start + subunit_length
        scene.face([[start, 0, h], [stop, 0, h], [stop, width, h], [start, width, h]], **_IDLE_STRIP)
        scene.face([[start, 0, 0], [stop, 0, 0], [stop, 0, h], [start, 0, h]], facecolor=LIGHT_GREY)
        scene.face([[stop, 0, 0], [stop, width, 0], [stop, width, h], [stop, 0, h]], facecolor=LIGHT_GREY)
        for y in np.linspace(0, width, drawn_strips + 1):
            scene.line([[start, y, h], [stop, y, h]], color="#999999", linewidth=0.3, zorder=2)
        first_segment = subunit * n_segments
        label = f"sub-unit {subunit}: segments {first_segment}–{first_segment + n_segments - 1}"
        scene.text([(start + stop) / 2, 0, -0.22], label, fontsize=8.5)

    entry = np.array([min(subunit_length / 4, 1.2), 0.5, h])
    scene.track(entry, zenith_deg=42, dphi_deg=55, length=2.7, length_inside=0)

    description = f"{n_subunits} × {n_segments} strips"
    if detector["width_mm"] is not None:
        description += f", each {detector['width_mm']:g} mm wide and {detector['height_mm']:g} mm high"
    if drawn_subunits < n_subunits:
        description += f" ({drawn_subunits} of {n_subunits} sub-units drawn)"
    scene.text([module_length, width, 0.45], description, ha="right", fontsize=8.5)
    axes.update_datalim([[0, -0.35]])  # room for the labels
    return figure


def schematic_layout(detector: dict[str, Any]) -> Figure:
    """Draw a sub-unit that is not made of strips, with a line between each pair of neighbours.

    The segments of a grid are drawn in rows and columns. Those of any other layout are drawn on a circle.
    """
    is_adjacent = DetectorMap(Detector(**detector)).geometry().adjacent
    n_segments = len(is_adjacent)
    segment = np.arange(n_segments)
    n_columns = detector["grid_columns"]
    if n_columns:
        x = segment % n_columns
        y = -(segment // n_columns)
        relative_spacing = 1 / max(n_columns, n_segments // n_columns)
        marker = "s"
    else:
        angle = 2 * np.pi * segment / n_segments
        x = np.sin(angle)
        y = np.cos(angle)
        relative_spacing = 3 / n_segments  # the circumference is about three times the width of the drawing
        marker = "o"

    figure, axes = blank_page(height_inches=3.2)
    axes.margins(0.08)
    positions = np.column_stack([x, y])
    neighbouring_pairs = np.argwhere(np.triu(is_adjacent))
    axes.add_collection(LineCollection(list(positions[neighbouring_pairs]), colors=BLUE, linewidths=0.8))
    size = min(150 * relative_spacing, 20)
    axes.plot(x, y, marker, markersize=size, color="black", markerfacecolor="white", markeredgewidth=0.6)
    if n_segments <= _MAX_NUMBERED_SEGMENTS:
        for number in segment:
            axes.text(x[number], y[number], str(number), ha="center", va="center_baseline", fontsize=min(0.6 * size, 9))
    return figure


def _drawn_height(detector: dict[str, Any]) -> float:
    """Return h/w, kept within what can be drawn."""
    if detector["height_mm"] is None:
        return _DEFAULT_HEIGHT
    return float(np.clip(detector["height_mm"] / detector["width_mm"], _MIN_HEIGHT, _MAX_HEIGHT))


def _size_label(symbol: str, size_mm: float | None) -> str:
    if size_mm is None:
        return f"${symbol}$"
    return f"${symbol}$ = {size_mm:g} mm"


def _draw_cross_section(axes: Axes, h: float, drawn_width: float) -> None:
    """Draw the two strips. If they are cut short, their outer edges are dashed."""
    outline: dict[str, Any] = {"color": "black", "linewidth": 0.8}
    outer_linestyle = "-" if drawn_width == 1 else (0, (2, 3))
    for outer in (-drawn_width, drawn_width):
        axes.fill([0, outer, outer, 0], [0, 0, h, h], edgecolor="none", **_IDLE_STRIP)
        axes.plot([0, outer], [0, 0], **outline)
        axes.plot([outer, 0], [h, h], **outline)
        axes.plot([outer, outer], [0, h], linestyle=outer_linestyle, **outline)
    axes.plot([0, 0], [0, h], **outline)


def _draw_limiting_tracks(axes: Axes, h: float, x: float, zenith: float) -> None:
    """Draw the two tracks that have exactly the path d in one of the strips, and shade the band between them."""
    slope = np.tan(zenith)
    top = 1.5 * h
    bottom = -0.3 * h

    def point_on_track(crossing_height: float, height: float) -> tuple[float, float]:
        return (height - crossing_height) * slope, height

    lower_start = point_on_track(x, top)
    lower_end = point_on_track(x, bottom)
    upper_start = point_on_track(h - x, top)
    upper_end = point_on_track(h - x, bottom)
    band = np.array([lower_end, lower_start, upper_start, upper_end])
    axes.fill(band[:, 0], band[:, 1], facecolor=PURPLE, alpha=0.18, edgecolor="none")
    arrow(axes, lower_start, lower_end, "-|>", color=PURPLE, linewidth=0.9)
    arrow(axes, upper_start, upper_end, "-|>", color=PURPLE, linewidth=0.9)
    axes.text(lower_start[0] + 0.05 * h, top, r"$\mu$", color=PURPLE, va="bottom")

    # The paths d, and the part of the boundary between them. A path d reaches x tanθ from the boundary.
    reach = x * slope
    thick: dict[str, Any] = {"solid_capstyle": "butt", "zorder": 10}
    axes.plot([0, reach], [h - x, h], color="black", linewidth=2.2, **thick)
    axes.text(reach / 2 - 0.1 * h, h - x / 2 + 0.06 * h, "$d$", ha="center", va="center")
    axes.plot([0, -reach], [x, 0], color="black", linewidth=2.2, **thick)
    axes.text(-reach / 2 + 0.13 * h, x / 2 - 0.05 * h, "$d$", ha="center", va="center")
    axes.plot([0, 0], [x, h - x], color=RED, linewidth=3.5, **thick)

    # The angle θ, where the upper track enters the strip.
    radius = 0.33 * h
    angles = np.linspace(0, zenith, 20)
    axes.plot([reach, reach], [h, top], color="black", linestyle="--", linewidth=0.6)
    axes.plot(reach + radius * np.sin(angles), h + radius * np.cos(angles), color=BLUE, linewidth=1.5)
    axes.text(reach + 0.2 * h, 1.42 * h, r"$\theta$", color=BLUE, ha="center", va="center")


def _draw_dimensions(axes: Axes, detector: dict[str, Any], h: float, x: float, drawn_width: float) -> None:
    """Mark x and h′ in the left strip, and h and w in the right one."""
    left = -0.72 * drawn_width
    for low, high, label in ((0, x, "$x$"), (x, h - x, r"$h^{\prime}$"), (h - x, h, "$x$")):
        arrow(axes, (left, low), (left, high), mutation_scale=6)
        axes.text(left - 0.03 * drawn_width, (low + high) / 2, label, ha="right", va="center")
    axes.hlines([x, h - x], left, 0, color=GREY, linestyle=":", linewidth=0.7)

    height_label = _size_label("h", detector["height_mm"])
    arrow(axes, (0.93 * drawn_width, 0), (0.93 * drawn_width, h))
    axes.text(0.9 * drawn_width, h / 2, height_label, ha="right", va="center", fontsize=8.5)

    width_label = _size_label("w", detector["width_mm"])
    arrow(axes, (0, -0.2 * h), (drawn_width, -0.2 * h), "<->" if drawn_width == 1 else "<-")
    axes.text(drawn_width / 2, -0.26 * h, width_label, ha="center", va="top", fontsize=8.5)
