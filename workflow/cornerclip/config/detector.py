"""The section ``detector``. The defaults describe half a module of the Underground Muon Detector (UMD) in the paper."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cornerclip.config.base import Count, NonNegative, PlainPath, Positive, Section, Window

# These limits are choices. They lie far beyond the UMD's 32, 64 and 2048, and keep a mistyped size from filling the
# memory: some tables have a place for each pair of segments in a sub-unit.
MAX_SEGMENTS_PER_SUBUNIT = 4096
MAX_SEGMENTS_PER_MODULE = 16384
MAX_TRACE_SAMPLES = 65536
_MAX_CHANNEL_ID = 2**62
"""The difference of two such ids still fits a 64-bit integer."""

Samples = Annotated[int, Field(ge=1, le=MAX_TRACE_SAMPLES)]
"""A number of clock samples."""


class Trigger(Section):
    """The condition under which a module is recorded."""

    min_segments: Count
    """At least this many of its segments must fire."""


class Detector(Section):
    """The segments and how they are read out.

    A segment is a strip or a pad. A sub-unit is a set of segments that touch. A module is one or more sub-units with
    one orientation.
    """

    segments_per_subunit: Annotated[int, Field(ge=2, le=MAX_SEGMENTS_PER_SUBUNIT)] = 32
    """The paper's n."""
    subunits_per_module: Count = 1
    """Segments are numbered through the whole module, from 0."""
    first_channel: Annotated[int, Field(gt=-_MAX_CHANNEL_ID, lt=_MAX_CHANNEL_ID)] = 0
    """The channel id of segment 0, where there is no channel map."""
    layout: Literal["strips", "ring", "grid", "custom"] = "strips"
    """Decides which segments of a sub-unit are neighbours."""
    grid_columns: Count | None = None
    """For a grid: the number of pads in a row."""
    grid_diagonals: bool = False
    """For a grid: whether pads that touch at a corner are neighbours."""
    neighbours: PlainPath | None = None
    """For a custom layout: a table with a row for each pair of neighbours."""
    height_mm: Positive | None = None
    """A strip's height, the paper's h."""
    width_mm: Positive | None = None
    """A strip's width, the paper's w."""
    sample_ns: Positive | None = None
    """The period of the clock. It is the unit of traces, and the default width of a Δt bin."""
    dead_time_ns: NonNegative = 0.0
    """A row that comes less than this after the first row of a pulse in its channel joins that pulse."""
    pattern_samples: Samples = 4
    """The ones in a row that make a hit in a trace. The paper's single-muon pattern has four."""
    inhibit_samples: Samples = 12
    """The least distance from a hit in a trace to the next. The default, 37.5 ns in the UMD, is not from the paper."""
    readout_window_ns: Window | None = None
    """The start and the stop of the recorded times."""
    channel_map: PlainPath | None = None
    """A table that says which segment each channel reads, and what is known of the channel."""
    modules: PlainPath | None = None
    """A table with each module's azimuth, the direction along its strips."""
    illumination: Literal["auto", "uniform", "uneven"] = "auto"
    """Whether particles fall evenly on a module. That decides what a smooth pattern in its hits is due to."""
    trigger: Trigger | None = None
    """Given if a module is recorded only when several of its segments fire."""

    @property
    def segments_per_module(self) -> int:
        """The number of segments in all sub-units of a module."""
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
        if self.grid_columns and self.segments_per_subunit % self.grid_columns != 0:
            raise ValueError("segments_per_subunit must be a multiple of grid_columns")
        return self
