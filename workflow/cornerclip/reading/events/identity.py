"""Do rows with one event id belong to one event?

The ids cannot tell, because separate runs reuse them. The hits can. Call a *part* the rows with one id that stand
together in a file, or that stand in one of two files. Parts of one event share their direction. They also have more
pairs of hits on neighbouring segments between them than chance gives, because a particle that clips a corner fires two
neighbours. Parts that are separate events have neither property.

All tests here work on samples (``fingerprint.py``). Their thresholds are choices and are not derived; the line under
each says what it is for. In a doubtful case the ids are believed. The limits of the tests are in docs/your-data.md,
under "What one event is".
"""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from cornerclip.reading.events.fingerprint import Fingerprint

# Copies of a file.
_MIN_ROWS_OF_A_COPY = 3
"""Two files with fewer rows could be equal by chance."""
_COPY_RELATIVE_TOLERANCE = 1e-5
"""A copy in a text file may have only six significant digits."""
_COPY_ABSOLUTE_TOLERANCE = 0.006
"""Or it may have only two decimals, which is an error of up to 0.005."""

# One run that stands twice in a file.
_MAX_SHARE_OF_RESTARTS = 0.02
"""The ids fall only a few times, relative to the rows. In a shuffled file they fall at about every second row."""
_MAX_SHARE_OF_DISTINCT_HITS = 0.55
"""If every hit stands twice, half of the rows are distinct. The rest is a margin."""

# Directions.
_MIN_COMPARISONS = 3
"""Fewer comparisons of two rows' directions decide nothing."""
_MIN_CHANGE_BETWEEN_EVENTS = 0.3
"""Directions can tell events apart only if they change this often from one event or module to the next."""
_MAX_RELATIVE_CHANGE_IF_SAME = 0.1
"""Parts are one event if their directions differ less often than this, relative to those of separate events."""
_MIN_RELATIVE_CHANGE_IF_SEPARATE = 0.5
"""Parts are separate events if their directions differ more often than this, relative to the same."""
_MAX_CHANGE_WITHIN_PART = 0.05
"""That holds only if the direction is steady within a part, and so is no property of each hit."""
_MIN_DISTINCT_DIRECTIONS = 10
"""Equal directions in two files mean something only if there are this many different ones."""
_MIN_SHARE_OF_DISTINCT_DIRECTIONS = 0.8
"""And only if few directions recur, as they would in a scan with a test beam."""

# Pairs of hits. Significances are in standard deviations.
_SIGNIFICANT = 3
"""The usual bar for an excess or a deficit of neighbouring pairs."""
_LATER_PULSES_FACTOR = 2
"""Parts that meet on a segment more than twice as often as chance gives hold later pulses of the same channels."""
_LATER_PULSES_SIGMAS = 4
"""The significance that this excess needs."""
_OWN_CHANNELS_FACTOR = 0.5
"""Parts that meet on a segment less than half as often as chance gives come from boards with channels of their own."""
_OWN_CHANNELS_SIGMAS = 1.5
"""The significance that this deficit needs. It is low, because it only leaves the file to be read as its ids say."""
_MIN_EXPECTED_MEETINGS = 20
"""Two files have channels of their own if they never meet on a segment, though chance gives this many such pairs."""
_SHARED_EVENTS_FACTOR = 1.2
"""Two files share events if they have more neighbouring pairs between them than this times what chance gives."""
_SHARED_EVENTS_SIGMAS = 4.5
"""The significance that this excess needs. It is high, because some hundreds of pairs of files may be tested."""
_MIN_EXPECTED_COUNT = 0.1
"""A floor under an expected count, which keeps the significance finite."""

_SEGMENT_RANGE = 2**16
"""More than any module has segments. It serves to pack a group's number and a segment into one integer."""


@dataclass(frozen=True)
class _Pairs:
    """Numbers of pairs of rows."""

    total: int
    on_one_segment: int
    neighbouring: int
    """Pairs on consecutive segments. These stand for neighbours in any layout."""

    def __sub__(self, other: "_Pairs") -> "_Pairs":
        return _Pairs(
            total=self.total - other.total,
            on_one_segment=self.on_one_segment - other.on_one_segment,
            neighbouring=self.neighbouring - other.neighbouring,
        )

    @property
    def neighbouring_share(self) -> float:
        """The share of the pairs that are on consecutive segments."""
        return self.neighbouring / max(self.total, 1)


def same_hits(one: Fingerprint, other: Fingerprint) -> bool:
    """Return whether two files hold the same hits. Times and angles may differ by the rounding of another format."""
    if one.rows != other.rows or one.digest != other.digest or one.first_epoch != other.first_epoch:
        return False
    if one.rows < _MIN_ROWS_OF_A_COPY:
        return False
    return all(
        np.allclose(one.sample[name], other.sample[name], rtol=_COPY_RELATIVE_TOLERANCE, atol=_COPY_ABSOLUTE_TOLERANCE)
        for name in ("time_ns", "direction")
    )


def runs_were_merged(sample: np.ndarray, stretch: np.ndarray) -> bool:
    """Return whether each stretch of adjacent rows with one id is an event of its own, although ids recur.

    ``stretch`` numbers these stretches in the order of the file, for each row of the sample.
    """
    sample, stretch = _one_row_for_each_segment(sample, stretch)
    segment = sample["segment"]
    event_module = _number_groups(sample["event"], sample["module"])
    with_one_id = _count_pairs(segment, event_module)
    between_parts = with_one_id - _count_pairs(segment, event_module, stretch)
    if between_parts.total == 0:
        return False
    if _is_one_run_twice(sample, event_module, stretch):
        return True
    directions_differ = _directions_differ(sample["direction"], event_module, stretch)
    if directions_differ is not None:
        return directions_differ

    # The directions cannot tell, so look at the pairs. Those between different ids show what chance gives.
    by_chance = _count_pairs(segment, sample["module"]) - with_one_id

    # Whole events have an excess of neighbouring pairs within them. Both the first and the later parts must show it.
    first_row_with_id = np.searchsorted(event_module, event_module)
    is_first_part = stretch == stretch[first_row_with_id]
    shares_within = []
    for rows in (is_first_part, ~is_first_part):
        within = _count_pairs(segment[rows], event_module[rows], stretch[rows])
        if _significance(within.neighbouring, within.total * by_chance.neighbouring_share) < _SIGNIFICANT:
            return False
        shares_within.append(within.neighbouring_share)
    share_within = min(shares_within)

    # Separate events meet on one segment about as often as chance gives.
    chance_meetings = between_parts.total * by_chance.on_one_segment / max(by_chance.total, 1)
    if _significance(between_parts.on_one_segment, _LATER_PULSES_FACTOR * chance_meetings) > _LATER_PULSES_SIGMAS:
        return False
    if _significance(between_parts.on_one_segment, _OWN_CHANNELS_FACTOR * chance_meetings) <= -_OWN_CHANNELS_SIGMAS:
        return False

    # Between separate events, the share of neighbouring pairs is near that of chance and clearly below that within
    # events. "Near" is the first third of the way from the one to the other.
    is_near_chance = between_parts.neighbouring_share < (2 * by_chance.neighbouring_share + share_within) / 3
    deficit = -_significance(between_parts.neighbouring, between_parts.total * share_within)
    return is_near_chance and deficit > _SIGNIFICANT


def share_events(one: np.ndarray, other: np.ndarray) -> bool:
    """Return whether the samples of two files seem to hold parts of the same modules in the same events."""
    if one["event"].max() < other["event"].min() or other["event"].max() < one["event"].min():
        return False
    file = np.repeat([0, 1], [len(one), len(other)])
    sample, file = _one_row_for_each_segment(np.concatenate([one, other]), file)
    common_modules = np.intersect1d(sample["module"][file == 0], sample["module"][file == 1])
    if len(common_modules) == 0:
        return False
    is_common = np.isin(sample["module"], common_modules)
    sample = sample[is_common]
    file = file[is_common]
    segment = sample["segment"]
    module = sample["module"]

    # Each file may have the same channels of all modules, or other channels in each module.
    if _have_own_channels(segment, np.zeros_like(module), file) or _have_own_channels(segment, module, file):
        return True

    event_module = _number_groups(sample["event"], module)
    starts_second_part = np.append(False, (np.diff(event_module) == 0) & (np.diff(file) != 0))
    directions = sample["direction"][starts_second_part]
    if len(np.unique(directions)) >= max(_MIN_DISTINCT_DIRECTIONS, _MIN_SHARE_OF_DISTINCT_DIRECTIONS * len(directions)):
        return _directions_differ(sample["direction"], event_module, file) is False

    between_parts = _count_pairs(segment, event_module) - _count_pairs(segment, event_module, file)
    between_files = _count_pairs(segment, module) - _count_pairs(segment, module, file)
    by_chance = between_files - between_parts
    expected = _SHARED_EVENTS_FACTOR * between_parts.total * by_chance.neighbouring_share
    return _significance(between_parts.neighbouring, expected) > _SHARED_EVENTS_SIGMAS


def _is_one_run_twice(sample: np.ndarray, event_module: np.ndarray, stretch: np.ndarray) -> bool:
    """Return whether the ids start again only rarely, and nearly every hit has a twin with its segment and time."""
    ids_in_file_order = sample["event"][np.argsort(stretch, kind="stable")]
    restarts = np.count_nonzero(np.diff(ids_in_file_order) < 0)
    if restarts >= _MAX_SHARE_OF_RESTARTS * len(sample):
        return False
    last_distinct_hit = _number_groups(event_module, sample["segment"], sample["time_ns"]).max()
    return bool(last_distinct_hit < _MAX_SHARE_OF_DISTINCT_HITS * len(sample))


def _have_own_channels(segment: np.ndarray, module: np.ndarray, file: np.ndarray) -> bool:
    """Return whether two files never have the same segment of a module, though chance would often give that."""
    all_pairs = _count_pairs(segment, module)
    between_files = all_pairs - _count_pairs(segment, module, file)
    if between_files.on_one_segment > 0 or all_pairs.total == 0:
        return False
    chance_meetings = between_files.total * all_pairs.on_one_segment / all_pairs.total
    return chance_meetings >= _MIN_EXPECTED_MEETINGS


def _directions_differ(direction: np.ndarray, event_module: np.ndarray, part: np.ndarray) -> bool | None:
    """Return whether the parts with one id have different directions, or None if the directions cannot tell.

    The rows are sorted by ``event_module`` and then by ``part``. Each is compared with the next.
    """
    changes = np.diff(direction) != 0
    has_same_id = np.diff(event_module) == 0
    is_same_part = np.diff(part) == 0
    within_parts = changes[has_same_id & is_same_part]
    between_parts = changes[has_same_id & ~is_same_part]
    between_ids = changes[~has_same_id]

    if len(between_parts) < _MIN_COMPARISONS or len(between_ids) == 0:
        return None
    if between_ids.mean() < _MIN_CHANGE_BETWEEN_EVENTS:
        return None
    if between_parts.mean() < _MAX_RELATIVE_CHANGE_IF_SAME * between_ids.mean():
        return False
    is_steady = len(within_parts) >= _MIN_COMPARISONS and within_parts.mean() < _MAX_CHANGE_WITHIN_PART
    if is_steady and between_parts.mean() > _MIN_RELATIVE_CHANGE_IF_SEPARATE * between_ids.mean():
        return True
    return None


def _one_row_for_each_segment(sample: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep one row for each event, module, part and segment, sorted in that order. Drop rows without a segment."""
    group = _number_groups(sample["event"], sample["module"], part, sample["segment"])
    _, first_rows = np.unique(group, return_index=True)
    first_rows = first_rows[sample["segment"][first_rows] >= 0]
    return sample[first_rows], part[first_rows]


def _number_groups(*keys: np.ndarray) -> np.ndarray:
    """Give the same number to rows that agree in all keys. The numbers start at 0 and follow the order of the keys."""
    group = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        _, rank = np.unique(key, return_inverse=True)
        _, group = np.unique(group * len(key) + rank, return_inverse=True)
    return group


def _count_pairs(segment: np.ndarray, *keys: np.ndarray) -> _Pairs:
    """Count the pairs of rows that agree in all keys. Among n rows there are n (n − 1) / 2 pairs."""
    group = _number_groups(*keys)
    rows_in_group = np.bincount(group)
    # The factor of 2 leaves room between groups, so that only places in one group can be consecutive.
    places, rows_at_place = np.unique(group * 2 * _SEGMENT_RANGE + segment % _SEGMENT_RANGE, return_counts=True)
    is_consecutive = np.diff(places) == 1
    return _Pairs(
        total=int(np.sum(rows_in_group * (rows_in_group - 1)) // 2),
        on_one_segment=int(np.sum(rows_at_place * (rows_at_place - 1)) // 2),
        neighbouring=int(np.sum(rows_at_place[1:] * rows_at_place[:-1], where=is_consecutive)),
    )


def _significance(seen: int, expected: float) -> float:
    """Return the significance of a Poisson count n with mean μ, from the likelihood ratio.

    It is √(2 (n ln(n/μ) − n + μ)) standard deviations, and is negative for a deficit.
    """
    expected = max(expected, _MIN_EXPECTED_COUNT)
    log_term = seen * log(seen / expected) if seen > 0 else 0
    sigmas = sqrt(2 * max(log_term - seen + expected, 0))
    return sigmas if seen > expected else -sigmas
