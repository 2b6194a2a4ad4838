"""The section ``input``: which files to read, and what their branches mean.

A "branch" is a column of any format, or one that ``define`` computes. A "role" is what the analysis takes it for.
"""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from cornerclip.config.base import ExpressionText, Name, Names, PlainPath, Positive, Section, Texts, as_list
from cornerclip.config.expressions import parse_expression

_CONDITION = re.compile(
    r"""
    \s* (?P<branch>   `[^`]+` | [^<>=!&|()]+? )
    \s* (?P<operator> == | != | <= | >= | < | > )
    \s* (?P<number>   [-+]? (?: \d+\.?\d* | \.\d+ ) (?: [eE][-+]?\d+ )? )
    \s*
    """,
    re.VERBOSE,
)
_MOST_ENTRIES_PER_CHUNK = 10**15
"""A choice: it is more than any file has, and still fits the 64-bit integers of the libraries."""
_SHOWN_CHARACTERS = 60
"""Of an expression in a message, so that the message stays readable."""

# Carried columns stand beside these in the hit lists and the particle counts, so they must have other names.
_ID_COLUMNS = {"file", "event", "event_label", "module", "epoch", "block", "zenith_deg", "dphi_deg", "dphi_negative"}
_HIT_COLUMNS = {"n_hits", "n_missed", "masked_segment", "segment", "time_ns", "particle", "subunit_particles"}
_CORRECTION_COLUMNS = {"k", "n_live", "live_share", "efficiency", "noise", "p_cc", "overcount", "extrapolated"}
_COUNT_COLUMNS = {
    "particles",
    "particles_uncorrected",
    "particles_lower",
    "particles_upper",
    "particles_module",
    "saturated",
}
_RESULT_COLUMNS = _ID_COLUMNS | _HIT_COLUMNS | _CORRECTION_COLUMNS | _COUNT_COLUMNS


class Condition(NamedTuple):
    """One item of ``input.select``, such as ``quality >= 2``."""

    branch: str
    operator: str
    """One of ==, !=, <, <=, > and >=."""
    number: int | float
    """A whole number stays an integer, so that 64-bit values compare exactly."""


def parse_condition(text: str) -> Condition:
    """Parse ``BRANCH OP NUMBER``, or raise ValueError with the cause and the cure."""
    match = _CONDITION.fullmatch(text)
    if not match:
        raise ValueError(
            f"cannot read the condition {text!r}. Write one 'BRANCH OP NUMBER' to a list item, "
            "with OP one of == != < <= > >=. For anything more, compute a column with input.define"
        )
    is_whole = match["number"].lstrip("+-").isdigit()
    number = int(match["number"]) if is_whole else float(match["number"])
    return Condition(branch=match["branch"].strip("`"), operator=match["operator"], number=number)


class EventColumns(Section):
    """The branch for each role that describes a whole event."""

    event: Names | None = None
    """The event's id, in one or more parts."""
    zenith: Name | None = None
    """The zenith angle of the particles' direction."""
    azimuth: Name | None = None
    """Its azimuth."""
    axis: Names | None = None
    """The direction as a vector instead: one branch of vectors, or three for x, y and z."""
    epoch: Name | None = None
    """Any number that grows with time, such as a run number."""

    @property
    def has_directions(self) -> bool:
        """Whether the direction is given, in either form."""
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
    """The branch for each role in the table of hits.

    If the file has a column for each channel, then ``time`` or ``trace`` is a list of those and ``channel`` is left
    out. ``amplitude`` and ``masked`` may then be such lists too. With a list of amplitudes, one time may serve all.
    """

    module: Names | None = None
    """The module's id, in one or more parts."""
    channel: Name | None = None
    """The channel's id. "@index" stands for the position in the innermost list, as ``rows/positions.py`` explains."""
    time: Name | Names | None = None
    """The time of the hit."""
    trace: Name | Names | None = None
    """A binary trace, in which hits are looked for. It stands instead of ``time``."""
    amplitude: Name | Names | None = None
    """The size of the signal, which is compared with ``input.threshold``."""
    module_azimuth: Name | None = None
    """The direction along the module's strips."""
    particle: Name | None = None
    """Monte-Carlo truth: the id of the particle behind the row, or a negative number for noise."""
    masked: Name | Names | None = None
    """Not zero if the row's channel was not live in this event."""

    @property
    def channel_columns(self) -> int:
        """The number of channels that have a column of their own. It is 0 if a column holds the channel's id."""
        for names in (self.time, self.trace, self.amplitude):
            if isinstance(names, list) and not self.channel:
                return len(names)
        return 0

    @model_validator(mode="after")
    def _check_signal(self) -> Self:
        if (self.time is None) == (self.trace is None):
            raise ValueError("give exactly one of time and trace")
        if not self.channel and not self.channel_columns:
            raise ValueError("channel is missing. Add it, or give time as a list with a column for each channel")
        expected_length = max(self.channel_columns, 1)
        for role in ("time", "trace", "amplitude", "masked"):
            names = getattr(self, role)
            if isinstance(names, list) and len(names) != expected_length:
                raise ValueError(
                    f"{role} is a list, which is a column for each channel. Leave out channel, and give all such "
                    "lists the same length"
                )
        return self


class Events(Section):
    """A second table in the same file, with an entry for each event. It is joined to the hits on the event's id."""

    tree: Name
    columns: EventColumns


class Units(Section):
    """The units of the file's numbers. They have no defaults, since a wrong guess would give a wrong result."""

    time: Literal["ps", "ns", "us", "ms", "s", "sample"] | None = None
    angle: Literal["deg", "rad"] | None = None
    epoch: Literal["unix", "gps", "number"] | None = None
    """Whether the epochs are seconds since 1970, GPS seconds or no dates. This alone is guessed if it is left out,
    since it only decides how epochs are shown."""


def _with_one_spelling_of_nan(given: Any) -> list[Any]:
    """YAML can spell a missing value in many ways, and JSON, in which the config is stored, in none. We write "nan"."""
    markers = []
    for marker in as_list(given):
        is_missing = str(marker).lower() in ("nan", "none", "-", "")
        markers.append("nan" if is_missing else marker)
    return markers


class Input(Section):
    """The whole section."""

    files: Names
    """Paths, globs and folders."""
    reader: PlainPath | None = None
    """The user's own Python file, whose ``read(path)`` reads a format that we do not know."""
    tree: Name | None = None
    """The table of hits, if a file has several."""
    header: Literal["auto", "first", "none"] | Annotated[list[str], Field(min_length=1)] = "auto"
    """For text: find the names in the file, take the first row for them, number the columns, or take these names."""
    event_offsets: Name | None = None
    """For HDF5: a data set with the first row of each event, as in NeXus."""
    valid_items: Name | None = None
    """If the lists are buffers of a fixed size: the branch that says how many of their first items count."""
    define: dict[Name, ExpressionText] = {}
    """New columns by name, each with its expression. One may use those before it."""
    columns: Columns
    """The branch for each role."""
    events: Events | None = None
    """A second table, with the directions or the epochs."""
    event_gap_ns: Positive | None = None
    """For time stamps without an event id: a longer pause starts a new event."""
    clock_restarts: bool = False
    """Whether those stamps start again within a file. The rows are then taken in their order, unsorted."""
    events_span_files: bool = False
    """Whether the rows of one event may lie in several files, as with a file for each board."""
    units: Units = Units()
    """Of times, angles and epochs."""
    no_hit: Annotated[list[int | float | Literal["nan"]], BeforeValidator(_with_one_spelling_of_nan)] = []
    """The times that mean that there was no hit, such as −999."""
    threshold: float | None = None
    """The least summed amplitude of a hit."""
    select: Texts = []
    """Conditions that a row must all meet."""
    carry: Texts = []
    """Branches with a number for each event or module, which are kept in the hit lists and the particle counts."""
    trace_format: Literal["auto", "bits", "ones"] = "auto"
    """Whether a trace holds zeros and ones (bits), or the numbers of the samples that are 1 (ones)."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark in text."""
    on_bad_file: Literal["stop", "skip"] = "stop"
    """What to do about a file that cannot be read."""
    chunk_size: Annotated[int, Field(ge=1, le=_MOST_ENTRIES_PER_CHUNK)] | None = None
    """The number of entries that are read at a time. No result depends on it."""

    @property
    def has_directions(self) -> bool:
        """Whether either table gives the events' directions."""
        if self.events and self.events.columns.has_directions:
            return True
        return self.columns.has_directions

    @property
    def epoch_column(self) -> str | None:
        """The branch of the events' epochs, in whichever table has it."""
        if self.events and self.events.columns.epoch:
            return self.events.columns.epoch
        return self.columns.epoch

    @property
    def has_epochs(self) -> bool:
        """Whether either table gives the events' epochs."""
        return self.epoch_column is not None

    @property
    def conditions(self) -> list[Condition]:
        """The items of ``select``, parsed."""
        return [parse_condition(text) for text in self.select]

    @field_validator("define")
    @classmethod
    def _check_expressions(cls, define: dict[str, str]) -> dict[str, str]:
        for name, text in define.items():
            try:
                parse_expression(text)
            except ValueError as error:
                raise ValueError(f"{name} is {text[:_SHOWN_CHARACTERS]!r}; {error}") from None
        return define

    @model_validator(mode="after")
    def _check(self) -> Self:
        for text in self.select:
            parse_condition(text)
        self._check_units()
        self._check_keys_that_depend_on_roles()
        for name in self.carry:
            if name in _RESULT_COLUMNS:
                raise ValueError(
                    f"carry: the results have their own column {name!r}. Give yours another name with input.define"
                )
        if self.events:
            _check_two_tables(self.columns, self.events.columns)
        return self

    def _check_units(self) -> None:
        if self.units.time is None:
            raise ValueError("units.time is missing. Set it to ps, ns, us, ms, s or sample; it is never guessed")
        if self.columns.trace and self.units.time != "sample":
            raise ValueError("traces count in clock samples; set units.time to sample")
        angles = [self.columns.zenith, self.columns.module_azimuth]
        if self.events:
            angles.append(self.events.columns.zenith)
        if any(angles) and self.units.angle is None:
            raise ValueError("units.angle is missing. Set it to deg or rad; it is never guessed")

    def _check_keys_that_depend_on_roles(self) -> None:
        columns = self.columns
        if (columns.amplitude is None) != (self.threshold is None):
            raise ValueError("columns.amplitude and threshold go together; give both or neither")
        if self.event_gap_ns and (columns.event or columns.trace):
            raise ValueError("event_gap_ns builds events from time stamps, so it cannot go with columns.event or trace")
        if self.event_gap_ns and self.event_offsets:
            raise ValueError("event_gap_ns and event_offsets are two ways to build events; keep one")
        if self.clock_restarts and (not self.event_gap_ns or self.events_span_files):
            raise ValueError("clock_restarts needs event_gap_ns, and cannot go with events_span_files")
        if self.no_hit and columns.trace:
            raise ValueError("no_hit lists times, and traces have none; remove it")


def _check_two_tables(hits: Columns, events: EventColumns) -> None:
    """The two tables must share the event's id, and must not both give the same thing."""
    if hits.epoch and events.epoch:
        raise ValueError("the epoch is given in both columns and events.columns; keep one")
    if not hits.event or not events.event or len(hits.event) != len(events.event):
        raise ValueError("columns.event and events.columns.event must name the same id, part for part")
    if hits.has_directions and events.has_directions:
        raise ValueError("directions are given in both columns and events.columns; keep one")
