"""The section ``density``. docs/density.md explains its keys."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cornerclip.config.base import Edges, Name, NonNegative, Positive, Section

MAX_AREA_M2 = 10_000
"""Of one module. A choice: a larger number is in cm² or mm²."""
_MOST_BINS = 100_000
"""Of distance and the split column together. A choice, far beyond what a figure can show."""


class Shape(Section):
    """The parameters of ``LateralShape``. The defaults are those of the simulation, and are assumptions."""

    scale_m: Positive = 280.0
    inner_slope: NonNegative = 0.3
    beta: tuple[float, float] = (4.4, -1.1)
    outer_slope: NonNegative = 4.6


class Density(Section):
    """The whole section. Real data need one of ``distance`` and ``core``."""

    distance: Name | None = None
    """The carried column with each module's distance from the shower axis, in metres."""
    core: Annotated[list[Name], Field(min_length=2, max_length=3)] | None = None
    """Or else the carried columns with the core's x, y and perhaps z, in the frame of ``detector.modules``."""
    area_m2: Positive | None = None
    """The area of a module, where ``detector.modules`` gives none."""
    edges_m: Edges | None = None
    """Of the bins in distance. Without them, there are ten bins a decade as far as the data reach."""
    split_by: Annotated[dict[Name, Edges], Field(max_length=1)] = {}
    """One carried column, with the edges of the bins that each get a curve."""
    reference_m: Positive = 450.0
    """The distance at which an event's density is given. The default is the one that the Observatory quotes."""
    shape: Shape = Shape()
    """The lateral distribution that is fitted to each event."""

    @property
    def split_column(self) -> str | None:
        """The column of ``split_by``."""
        return next(iter(self.split_by), None)

    @property
    def columns(self) -> dict[str, list[str]]:
        """The carried columns that each key names."""
        distance = [self.distance] if self.distance else []
        return {"distance": distance, "core": self.core or [], "split_by": list(self.split_by)}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.distance and self.core:
            raise ValueError("give either distance or core")
        if self.area_m2 and self.area_m2 > MAX_AREA_M2:
            raise ValueError(f"area_m2 is {self.area_m2:g}, which must be in another unit; give it in m²")
        if self.edges_m and self.edges_m[0] < 0:
            raise ValueError("edges_m must not be negative")
        if self.edges_m and any(len(self.edges_m) * len(edges) > _MOST_BINS for edges in self.split_by.values()):
            raise ValueError(f"edges_m and split_by make over {_MOST_BINS} bins; use fewer")
        return self
