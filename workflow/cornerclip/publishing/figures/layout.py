"""A sub-unit that is not made of strips, drawn as the graph of its neighbours."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cornerclip.config.detector import Detector
from cornerclip.publishing.figures.projection import canvas
from cornerclip.publishing.figures.style import BLUE
from cornerclip.reading.detector_map import DetectorMap

_MOST_LABELS = 100


def schematic_layout(detector: dict[str, Any]) -> Figure:
    adjacent = DetectorMap(Detector(**detector)).geometry().adjacent
    n, columns = len(adjacent), detector["grid_columns"]
    segment = np.arange(n)
    if columns:
        places, spacing = (np.column_stack([segment % columns, -(segment // columns)]), 1 / max(columns, n // columns))
    else:
        places, spacing = (np.column_stack([np.sin(2 * np.pi * segment / n), np.cos(2 * np.pi * segment / n)]), 3 / n)
    figure, axes = canvas(3.2)
    axes.margins(0.08)
    axes.add_collection(LineCollection(list(places[np.argwhere(np.triu(adjacent))]), colors=BLUE, linewidths=0.8))
    size = min(150 * spacing, 20)
    axes.plot(*places.T, "s" if columns else "o", markersize=size, color="black", mfc="white", markeredgewidth=0.6)
    for number, (x, y) in enumerate(places if n <= _MOST_LABELS else []):
        axes.text(x, y, str(number), ha="center", va="center_baseline", fontsize=min(0.6 * size, 9))
    return figure
