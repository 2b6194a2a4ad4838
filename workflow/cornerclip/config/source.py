"""The ``input`` section: which files to read, and what their branches mean."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from cornerclip.config.base import Count, Name, Names, PlainPath, Positive, Section, Texts
from cornerclip.config.expressions import parse_expression

_CONDITION = re.compile(
    r"\s*(`[^`]+`|[^<>=!&|()]+?)\s*(==|!=|<=|>=|<|>)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
)
_RESULT_COLUMNS = {
    "dphi_negative",
    *("file", "event", "event_label", "module", "zenith_deg", "dphi_deg", "epoch", "block", "n_hits", "n_missed"),
    *("masked_segment", "segment", "time_ns", "particle", "subunit_particles", "k", "n_live", "p_cc", "noise"),
    *("particles", "particles_uncorrected", "particles_lower", "particles_upper", "saturated", "extrapolated"),
    *("overcount", "efficiency", "live_share", "particles_module"),
}
"""Of hit lists and particle counts, where carried columns stand beside them."""


class Condition(NamedTuple):
    branch: str
    operator: str
    number: int | float


def parse_condition(text: str) -> Condition:
    """Parse ``BRANCH OP NUMBER``. Whole numbers stay integers, so 64-bit values compare exactly."""
    match = _CONDITION.fullmatch(text)
    if not match:
        raise ValueError(
            f"cannot read the condition {text!r}. Write one 'BRANCH OP NUMBER' to a list item, "
            "with OP one of == != < <= > >=. For anything more, compute a column with input.define"
        )
    branch, operator, number = match.groups()
    return Condition(branch.strip("`"), operator, int(number) if number.lstrip("+-").isdigit() else float(number))


class EventColumns(Section):
    event: Names | None = None
    zenith: Name | None = None
    azimuth: Name | None = None
    axis: Names | None = None
    epoch: Name | None = None

    @property
    def has_directions(self) -> bool:
        return bool(self.zenith or self.axis)

    @model_validator(mode="after")
    def _check_directions(self) -> Self:
        if (self.zenith is None) != (self.azimuth is None):
            raise ValueError("give both zenith and azimuth, or neither")
        if self.zenith and self.axis:
            raise ValueError("give either axis, or zenith and azimuth")
        if self.axis and len(self.axis) not in (1, 3):
            raise ValueError("axis is one vector branch, or three branches [x, y, z]")
        return self


class Columns(EventColumns):
    module: Names | None = None
    channel: Name | None = None
    time: Name | Names | None = None
    trace: Name | Names | None = None
    amplitude: Name | Names | None = None
    module_azimuth: Name | None = None
    particle: Name | None = None
    masked: Name | Names | None = None

    @property
    def channel_columns(self) -> int:
        """How many channels have a column of their own; none if a column holds the channel's number."""
        signal = self.time or self.trace
        return len(signal) if isinstance(signal, list) and not self.channel else 0

    @model_validator(mode="after")
    def _check_signal(self) -> Self:
        if (self.time is None) == (self.trace is None):
            raise ValueError("give exactly one of time and trace")
        if not self.channel and not self.channel_columns:
            raise ValueError("channel is missing. Add it, or give time as a list with a column for each channel")
        for role in ("time", "trace", "amplitude", "masked"):
            if isinstance(names := getattr(self, role), list) and len(names) != max(self.channel_columns, 1):
                raise ValueError(
                    f"{role} is a list, which is a column for each channel. Leave out channel, and give all such "
                    "lists the same length"
                )
        return self


class Events(Section):
    tree: Name
    columns: EventColumns


class Units(Section):
    time: Literal["ps", "ns", "us", "ms", "s", "sample"] | None = None
    angle: Literal["deg", "rad"] | None = None


def _markers(given: Any) -> list[Any]:
    """YAML spells a missing value in many ways, and JSON in none."""
    markers = given if isinstance(given, list | tuple) else [given]
    return ["nan" if str(marker).lower() in ("nan", "none", "-", "") else marker for marker in markers]


class Input(Section):
    files: Names
    reader: PlainPath | None = None
    tree: Name | None = None
    header: Literal["auto", "none"] | Annotated[list[str], Field(min_length=1)] = "auto"
    define: dict[Name, str] = {}
    columns: Columns
    events: Events | None = None
    event_gap_ns: Positive | None = None
    events_span_files: bool = False
    units: Units = Units()
    no_hit: Annotated[list[int | float | Literal["nan"]], BeforeValidator(_markers)] = []
    threshold: float | None = None
    select: Texts = []
    carry: Texts = []
    trace_format: Literal["auto", "bits", "ones"] = "auto"
    decimal: Literal["auto", ".", ","] = "auto"
    on_bad_file: Literal["stop", "skip"] = "stop"
    chunk_size: Count | None = None

    @property
    def has_directions(self) -> bool:
        return self.columns.has_directions or bool(self.events and self.events.columns.has_directions)

    @property
    def has_epochs(self) -> bool:
        return bool(self.columns.epoch or (self.events and self.events.columns.epoch))

    @property
    def conditions(self) -> list[Condition]:
        return [parse_condition(text) for text in self.select]

    @field_validator("define")
    @classmethod
    def _check_expressions(cls, define: dict[str, str]) -> dict[str, str]:
        for name, text in define.items():
            try:
                parse_expression(text)
            except ValueError as error:
                raise ValueError(f"{name} is {text[:60]!r}; {error}") from None
        return define

    @model_validator(mode="after")
    def _check(self) -> Self:
        columns, events = self.columns, self.events.columns if self.events else None
        for text in self.select:
            parse_condition(text)
        if self.units.time is None:
            raise ValueError("units.time is missing. Set it to ps, ns, us, ms, s or sample; it is never guessed")
        if columns.trace and self.units.time != "sample":
            raise ValueError("traces count in clock samples; set units.time to sample")
        if self.units.angle is None and (columns.zenith or columns.module_azimuth or (events and events.zenith)):
            raise ValueError("units.angle is missing. Set it to deg or rad; it is never guessed")
        if (columns.amplitude is None) != (self.threshold is None):
            raise ValueError("columns.amplitude and threshold go together; give both or neither")
        if self.event_gap_ns and (columns.event or columns.trace):
            raise ValueError("event_gap_ns builds events from time stamps, so it cannot go with columns.event or trace")
        if self.no_hit and columns.trace:
            raise ValueError("no_hit lists times, and traces have none; remove it")
        if taken := [name for name in self.carry if name in _RESULT_COLUMNS]:
            raise ValueError(
                f"carry: the results have their own column {taken[0]!r}. Give yours another name with input.define"
            )
        if events:
            if columns.epoch and events.epoch:
                raise ValueError("the epoch is given in both columns and events.columns; keep one")
            if not columns.event or len(columns.event) != len(events.event or []):
                raise ValueError("columns.event and events.columns.event must name the same id, part for part")
            if columns.has_directions and events.has_directions:
                raise ValueError("directions are given in both columns and events.columns; keep one")
        return self
