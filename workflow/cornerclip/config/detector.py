"""The ``detector`` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cornerclip.config.base import Count, NonNegative, PlainPath, Positive, Section, Window

MAX_SEGMENTS_PER_SUBUNIT = 4096
MAX_SEGMENTS_PER_MODULE = 16384
MAX_TRACE_SAMPLES = 65536


class Trigger(Section):
    min_segments: Count


class Detector(Section):
    segments_per_subunit: Annotated[int, Field(ge=2, le=MAX_SEGMENTS_PER_SUBUNIT)] = 32
    subunits_per_module: Count = 1
    first_channel: Annotated[int, Field(gt=-(2**62), lt=2**62)] = 0
    layout: Literal["strips", "ring", "grid", "custom"] = "strips"
    grid_columns: Count | None = None
    grid_diagonals: bool = False
    neighbours: PlainPath | None = None
    height_mm: Positive | None = None
    width_mm: Positive | None = None
    sample_ns: Positive | None = None
    dead_time_ns: NonNegative = 0.0
    pattern_samples: Annotated[int, Field(ge=1, le=MAX_TRACE_SAMPLES)] = 4
    inhibit_samples: Annotated[int, Field(ge=1, le=MAX_TRACE_SAMPLES)] = 12
    readout_window_ns: Window | None = None
    channel_map: PlainPath | None = None
    modules: PlainPath | None = None
    trigger: Trigger | None = None

    @property
    def segments_per_module(self) -> int:
        return self.segments_per_subunit * self.subunits_per_module

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.segments_per_module > MAX_SEGMENTS_PER_MODULE:
            raise ValueError(
                f"{self.segments_per_module} segments a module are over the limit of "
                f"{MAX_SEGMENTS_PER_MODULE}; split the module into several"
            )
        if (self.height_mm is None) != (self.width_mm is None):
            raise ValueError("give both height_mm and width_mm, or neither")
        if (self.layout == "custom") != (self.neighbours is not None):
            raise ValueError("'layout: custom' and a 'neighbours' table go together; give both or neither")
        if (self.layout == "grid") != (self.grid_columns is not None):
            raise ValueError("'layout: grid' and 'grid_columns' go together; give both or neither")
        if self.grid_columns and self.segments_per_subunit % self.grid_columns:
            raise ValueError("segments_per_subunit must be a multiple of grid_columns")
        return self
