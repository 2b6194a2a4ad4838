"""Guess which column plays which role. A name suggests a role, and the values must be plausible for it.

All numbers here are choices. They only shape a suggestion, which the user is asked to check.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from cornerclip.cli.inspect.contents import ColumnSummary
from cornerclip.config.detector import MAX_SEGMENTS_PER_MODULE

_NAME_PATTERNS = {
    "trace": (r"traces?$|^ones$",),
    "time": (r"^toa", r"^(hit|tdc)?(time|t)(stamp|tag)?s?([nup]?s)?$", r"(?<!unix)time(?!.*second)|^tdc$|^leadingedge"),
    "channel": (
        r"scintillator(id|no|number)$",
        r"(channel|chan|strip|segment|copyno|scin|pixel|wire|paddle|^(hit)?(ch|pad|bar|cell))s?(id|no|number|index)?$",
        r"^det(ector)?(id|no|number)?$",
    ),
    "module": (r"(module|layer|plane|chamber|board|^brd|^dom|^station|^pmt?)s?(id|no|number)?$",),
    "event": (r"^(event|evt|ev|shower)(id|no|num|number)?$", r"^(trg|trig|trigger)(id|no|num|number)$", r"^tstamp"),
    "zenith": (r"^(zenith|theta)(deg|rad)?$", r"zenith(angle)?(deg|rad)?$"),
    "azimuth": (r"^(azimuth|phi)(deg|rad)?$", r"(?<!module)azimuth(angle)?(deg|rad)?$"),
    "module_azimuth": (r"module(azimuth|phi)",),
    "masked": (r"^(is)?masked$",),
    "epoch": (r"gpsseconds?$|^run(id|no|number)?$|^unixtime$",),
    "amplitude": (r"^(edep|amplitude|adc|charge|energy)", r"^(q|amp)$"),
    "particle": (r"^(muon|particle|track)(id)?$",),
}
"""For each role, the patterns that are tried on ``short_name``, best first. The roles are filled in this order."""
_DERIVED_QUANTITY = re.compile(
    r"err(or)?|sigma|uncert|resid|resol|correl|delta|chi2|cos|sin(?!gle)|^(min|max|n)(?=zen|azi)"
)
"""Matches names such as zenithError or cosTheta, which are about a time or an angle but are not it."""

_PARTICLE_CODES = (11, 12, 13, 14, 15, 16, 22, 111, 130, 211, 310, 321, 2112, 2212)
"""The Particle Data Group's numbers of the usual particles. An antiparticle has the negative one."""
_MOST_ROWS_OF_A_SCATTERED_EVENT = 20
"""If each value recurs more often than this, and seldom in adjacent rows, the column is no event id."""

_UNFINISHED_SHARE = 0.02
"""The columns of an HDF5 file that was not closed may differ in length by so much."""

_FEW_VALUES = 10
"""Fewer values than this may all be equal by chance."""
_MOST_ROWS_OF_ONE_EVENT = 1000
"""A constant column with fewer values than this may be the id of a file's only event."""
_MAX_ZENITH = 180.001
"""In degrees, with room for rounding."""
_MAX_AZIMUTH = 720
_LOWEST_MARKER = -999
"""Programs often write this for an angle that they could not reconstruct."""


@dataclass
class Guess:
    """The guesses for one table."""

    roles: dict[str, list[ColumnSummary]] = field(default_factory=dict)
    """The columns for each role that was found. An id may have several parts, and each channel may have a time."""
    no_hit: list[float] = field(default_factory=list)
    """The times that seem to mean that there was no hit."""
    packed_words: ColumnSummary | None = None
    """A column that may hold channel and time in one integer, if no channel was found."""
    constant_module: ColumnSummary | None = None
    """A column that is named like a module's id, but has one value. It may tell this file from others."""
    event_offsets: ColumnSummary | None = None
    """For ``input.event_offsets``."""
    valid_items: ColumnSummary | None = None
    """For ``input.valid_items``."""
    has_outer_boards: bool = False
    """Whether each entry has several lists of all channels, and no column tells them apart."""
    needs_threshold: bool = False
    """Whether only the amplitudes say which channels were hit."""

    @property
    def signal(self) -> ColumnSummary | None:
        """The column of traces or times, or the first of them if each channel has one."""
        for role in ("trace", "time"):
            if role in self.roles:
                return self.roles[role][0]
        return None

    @property
    def by_channel(self) -> list[ColumnSummary]:
        """The columns in which each channel may have a column or a place of its own."""
        return self.roles.get("amplitude" if self.needs_threshold else "time", [])

    @property
    def channels_by_position(self) -> int | None:
        """The number of channels if each has a column, or a place in a list, of its own."""
        if "channel" in self.roles or not self.by_channel:
            return None
        if len(self.by_channel) > 1:
            return len(self.by_channel)
        if self.valid_items:  # The innermost lists hold the hits of one channel.
            return self.by_channel[0].list_lengths[-2][0]
        if self.needs_threshold:
            return self.by_channel[0].list_lengths[-1][0]
        return self.by_channel[0].fixed_length

    def uses(self, column: ColumnSummary) -> bool:
        """Return whether the column has a role already."""
        return any(column in columns for columns in self.roles.values())


def guess_roles(columns: list[ColumnSummary]) -> Guess:
    """Return the guesses that the names of a table's columns suggest."""
    guess = Guess()
    for role in _NAME_PATTERNS:
        if role == "time" and "trace" in guess.roles:
            continue
        column = _best_by_name(role, _candidates(role, columns, guess))
        if column:
            guess.roles[role] = [column]
    if "module" in guess.roles:
        module = guess.roles["module"][0]
        guess.roles["module"] = [*_ids_around(module, columns), module]
    else:
        guess.constant_module = _best_by_name("module", [column for column in columns if column.is_constant])
    if "zenith" not in guess.roles or "azimuth" not in guess.roles:
        guess.roles.pop("zenith", None)  # One angle is of no use without the other.
        guess.roles.pop("azimuth", None)
        axis = _axis(columns)
        if axis:
            guess.roles["axis"] = [axis]
    return guess


# By name


def _best_by_name(role: str, candidates: list[ColumnSummary]) -> ColumnSummary | None:
    """Of the columns that match the role's best pattern, return the one with the most values."""
    for pattern in _NAME_PATTERNS[role]:
        matching = [column for column in candidates if re.search(pattern, short_name(column))]
        if matching:
            return max(matching, key=lambda column: column.count)
    return None


def _candidates(role: str, columns: list[ColumnSummary], guess: Guess) -> list[ColumnSummary]:
    """Return the free columns whose values and shape would suit the role."""
    signal = guess.signal
    hit_depth = signal.depth if signal else 0
    if "trace" in guess.roles:
        hit_depth -= 1  # The innermost lists are the traces themselves.
    candidates = [column for column in columns if column.count > 0 and not guess.uses(column)]
    if signal:
        candidates = [column for column in candidates if column.depth <= hit_depth and lists_agree(column, signal)]
    candidates = [column for column in candidates if values_suit(role, column)]
    if role in ("time", "zenith", "azimuth"):
        candidates = [column for column in candidates if not _DERIVED_QUANTITY.search(short_name(column))]
    if role == "time" and any(short_name(column).startswith("toa") for column in columns):
        # Beside a time of arrival, as in Janus lists, a time stamp is the trigger's.
        candidates = [column for column in candidates if "stamp" not in short_name(column)]
    if role == "amplitude":  # An energy of the whole event is no amplitude of a hit.
        candidates = [column for column in candidates if column.depth == hit_depth]
    return candidates


def values_suit(role: str, column: ColumnSummary) -> bool:
    """Return whether the values that were seen allow the column to play the role."""
    match role:
        case "trace":
            return column.depth > 0 and column.is_whole and column.low >= 0 and column.high > 0
        case "channel":
            return column.is_whole and _varies(column) and column.dtype != "bool" and _may_be_channels(column)
        case "module":
            return (column.dtype == "text" or column.is_whole) and not column.is_constant
        case "event":
            return column.dtype == "text" or _may_be_events(column)
        case "zenith":
            is_in_range = column.has_numbers and 0 < column.high <= _MAX_ZENITH
            return is_in_range and bool(np.median(column.sample) >= _LOWEST_MARKER)
        case "azimuth":
            return column.has_numbers and np.median(column.sample) >= _LOWEST_MARKER and column.high <= _MAX_AZIMUTH
        case "masked":
            return column.is_whole and bool(np.any(column.sample == 0))  # Some channel must be live.
        case "epoch":
            return _varies(column) and column.low >= 0
        case _:
            return _varies(column)


def _may_be_channels(column: ColumnSummary) -> bool:
    """Rule out the types of particles, and a running number of rows."""
    values = np.unique(column.sample)
    is_running_number = len(values) == len(column.sample) and column.count > MAX_SEGMENTS_PER_MODULE
    # A few strips in a row may have such numbers too, as 11 to 16 have.
    has_gaps = int(values[-1]) - int(values[0]) >= len(values)
    are_particle_codes = has_gaps and column.count >= _FEW_VALUES and np.isin(np.abs(values), _PARTICLE_CODES).all()
    return not is_running_number and not are_particle_codes


def _may_be_events(column: ColumnSummary) -> bool:
    """Rule out fractions but for a time stamp's, and a few values in no order, as channels have."""
    if not column.has_numbers or not (column.is_whole or "stamp" in short_name(column)):
        return False
    sample = column.sample
    changes = np.count_nonzero(sample[1:] != sample[:-1])
    recurs_often = len(sample) > _MOST_ROWS_OF_A_SCATTERED_EVENT * len(np.unique(sample))
    if recurs_often and changes > len(sample) / 2:
        return False
    return _varies(column) or column.count < _MOST_ROWS_OF_ONE_EVENT


def _varies(column: ColumnSummary) -> bool:
    """Return whether the column holds different numbers, or too few to tell. One that is always 0 was never filled."""
    if not column.has_numbers:
        return False
    return bool(column.low < column.high or (column.count < _FEW_VALUES and column.high != 0))


def lists_agree(column: ColumnSummary, signal: ColumnSummary) -> bool:
    """Return whether the lists have equal lengths at each level that both columns have, as far as they were seen."""
    if column.entries and signal.entries and abs(column.entries / signal.entries - 1) > _UNFINISHED_SHARE:
        return False
    for own_lengths, signal_lengths in zip(column.list_lengths, signal.list_lengths, strict=False):
        seen = min(len(own_lengths), len(signal_lengths))
        if own_lengths[:seen] != signal_lengths[:seen]:
            return False
    return True


def short_name(column: ColumnSummary) -> str:
    """Return the last part of a name in lower case, without punctuation and without ROOT's leading f.

    A bare id keeps the part before it: fModules.fId becomes modulesid.
    """
    parts = [re.sub(r"^f(?=[A-Z])|[\W_]", "", part).lower() for part in re.split(r"[./]", column.name)]
    if parts[-1] == "id":
        return "".join(parts[-2:])
    return parts[-1]


# Nested objects, as in Auger's ADST


def _ids_around(module: ColumnSummary, columns: list[ColumnSummary]) -> list[ColumnSummary]:
    """Return the ids of the objects that hold the module, such as its station. Without them its id may repeat."""
    ids = []
    for column in columns:
        is_id = re.search(r"[./]f?id$", column.name, re.IGNORECASE)
        its_object = re.sub(r"\w+$", "", column.name)
        if is_id and 0 < column.depth < module.depth and module.name.startswith(its_object):
            ids.append(column)
    return ids


def _axis(columns: list[ColumnSummary]) -> ColumnSummary | None:
    """Return the first vector that has "axis" in its name and whose z has been filled."""
    for column in columns:
        match = re.fullmatch(r"(?P<vector>.*axis\w*)[./]f?z", column.name, re.IGNORECASE)
        if match and column.has_numbers and column.high != 0:
            return ColumnSummary(name=match["vector"])
    return None
