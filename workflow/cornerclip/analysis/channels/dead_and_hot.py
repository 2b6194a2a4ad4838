"""Channels that are plainly dead or hot (docs/field.md, "Plainly dead and hot channels").

The tests compare a channel's hits with those of the channels near it, so they hold under any illumination, a narrow
beam included. Both use the same fact. Given the sum of two Poisson counts, the first is binomial, with a probability
that depends only on the ratio of their means.

By its counts alone, a beam on one or two segments looks like hot channels, or like dead ones around it. The pairs and
the times of its hits then decide.
"""

import numpy as np
import scipy  # loads scipy.special only on first use, which keeps the start of other jobs quick

from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.hit_times import hit_times
from cornerclip.geometry import Geometry, gather, padded_columns

FALSE_ALARM = 5e-4
"""The chance that one test flags any channel of a healthy detector. A choice: the two tests together give 0.1 %."""
NEARBY_STEPS = 3
"""Channels within this many steps from neighbour to neighbour are "nearby". A choice: that gives a strip six
channels to compare with, over which the illumination changes little."""

HOT_FACTOR = 2.0
"""A hot channel has over this many times the hits of those nearby. A choice, far above what healthy ones differ by."""
SPILL_SIGMA = 4
"""The significance at which the neighbours of a bright channel count as raised. A choice, as in the checks."""
LEAST_SPILL = 0.001
"""They must also be raised by this share of its hits. A choice, well below any real chance of clipping."""
CLIPPING_SIGMA = 3
"""The significance at which a channel's clipped pairs count. A convention."""
LEAST_CLIPPING = 0.7
"""A bright channel sees particles if it has this share of the others' clipped pairs per hit. A choice: a hot channel
has less than 1 / `HOT_FACTOR` of them."""
PEAK_TOLERANCE = 0.2
"""The bright channels hold the whole peak of the hit times if the two numbers of hits agree this well. A choice."""

DEAD_FACTOR = 0.25
"""A dead channel has under this share of its neighbours' hits. A choice: milder losses are left to `efficiency.py`."""
SILENT_FACTOR = 0.005
"""A channel or sub-unit is silent with under this share of the hits of others. A choice: it allows for stray hits,
and is less than clipping usually carries out of a beam spot."""
LEAST_NEIGHBOUR_HITS = 8
"""A channel is tested only if a neighbour has this many hits. A choice that saves time on hopeless tests."""
WELL_LIT = 0.5
"""A border is well illuminated if it has this share of the hits of a typical bright channel. A choice."""
SPOT_SEGMENTS = 4
SPOT_SHARE = 0.25
"""A spot with sharp edges lights at most so many segments, or less than that share of a sub-unit. These are choices:
2 × 2 pads are a spot, and the one live board out of four is none."""
EVEN_LEAST_HITS = 100
EVEN_QUANTILE = 0.15
EVEN_FACTOR = 3
"""A sub-unit is evenly illuminated if it has so many hits, and that quantile of its channels is within that factor
of their mean. These are choices: a few dead channels pass, and a beam spot does not."""

SUBUNITS_AT_ONCE = 256
"""Limits the memory of the table of nearby counts. It changes no result."""


def find_hot(first_pass: FirstPassCounts, geometry: Geometry, cut_ns: float) -> np.ndarray:
    """Return which channels are hot, by sub-unit and segment. ``cut_ns`` holds the clipped pairs.

    A hot channel is significantly brighter than those nearby. Unlike a beam, it does not raise its neighbours, and
    its extra hits do not clip.
    """
    counts = first_pass.occupancy.reshape(-1, geometry.n)
    nearby = _nearby(geometry)
    alarm = FALSE_ALARM / counts.size
    is_spike = np.zeros(counts.shape, dtype=bool)
    for start in range(0, len(counts), SUBUNITS_AT_ONCE):
        some = slice(start, start + SUBUNITS_AT_ONCE)
        is_spike[some] = _spikes(counts[some], nearby, alarm)

    hot = np.zeros(counts.shape, dtype=bool)
    for subunit, segment in np.argwhere(is_spike):
        is_neighbour = geometry.adjacent[segment] & ~is_spike[subunit]
        is_beyond = nearby[segment] & ~geometry.adjacent[segment] & ~is_spike[subunit]
        own = counts[subunit]
        hot[subunit, segment] = not _spills_over(own[segment], own[is_neighbour], own[is_beyond])
    if hot.any():
        hot &= ~_see_particles(is_spike, first_pass, geometry, cut_ns)
    return hot


def find_dead(counts: np.ndarray, usable: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return which channels are dead, from the hits by sub-unit and segment.

    Only ``usable`` channels are judged, or used to judge others. From each channel that is much darker than a
    neighbour, a patch of touching dark channels is grown, and tested as a whole against its border.
    """
    nearby = _nearby(geometry)
    alarm = FALSE_ALARM / counts.size
    counts = np.where(usable, counts, 0)
    dead = usable & _silent_subunits(counts, geometry.subunits)[:, None]

    brightest_neighbour = gather(counts, geometry.neighbours).max(axis=-1)
    is_dark = usable & (counts < DEAD_FACTOR * brightest_neighbour) & (brightest_neighbour >= LEAST_NEIGHBOUR_HITS)
    is_dark[_has_spot(counts, usable)] = False
    for subunit, segment in np.argwhere(is_dark):
        own = counts[subunit]
        # Each much brighter neighbour gives a limit for what is dark. The lowest is tried first.
        limits = DEAD_FACTOR * np.unique(own[geometry.adjacent[segment]])
        for limit in limits[limits > own[segment]]:
            if dead[subunit, segment]:
                break
            patch = _grow_patch(segment, own < limit, geometry)
            if _is_dead_patch(patch, own, usable[subunit], geometry, nearby, alarm):
                dead[subunit] |= patch & usable[subunit]
    return dead


def _nearby(geometry: Geometry) -> np.ndarray:
    """Return the n × n matrix that says which other segments lie within `NEARBY_STEPS` of each."""
    nearby = geometry.adjacent.copy()
    for _ in range(NEARBY_STEPS - 1):
        # The padding −1 in the table of neighbours picks the empty last row.
        reached = np.vstack([nearby, np.zeros(geometry.n, dtype=bool)])
        for neighbour in geometry.neighbours.T:
            nearby |= reached[neighbour]
    np.fill_diagonal(nearby, False)
    return nearby


def _spikes(counts: np.ndarray, nearby: np.ndarray, alarm: float) -> np.ndarray:
    """Return which channels have significantly more than `HOT_FACTOR` times the hits of their reference.

    The reference is the second brightest channel nearby, so that two hot ones do not hide each other. It is at least
    the sub-unit's median, or a healthy channel among dead ones would count. At a ratio of exactly F = `HOT_FACTOR`,
    the channel's part of the two counts is binomial with the probability F / (1 + F).
    """
    second_brightest = np.sort(gather(counts, padded_columns(nearby)), axis=-1)[..., -2]
    median = np.median(counts, axis=1, keepdims=True).astype(int)
    reference = np.maximum(second_brightest, median)
    is_high = (counts > HOT_FACTOR * reference) & (nearby.sum(axis=1) >= 2)

    own = counts[is_high]
    chance_of_as_many = scipy.special.bdtrc(own - 1, own + reference[is_high], HOT_FACTOR / (1 + HOT_FACTOR))
    is_spike = np.zeros(counts.shape, dtype=bool)
    is_spike[is_high] = chance_of_as_many < alarm
    return is_spike


def _spills_over(hits: int, neighbours: np.ndarray, beyond: np.ndarray) -> bool:
    """Whether a bright channel's neighbours have more hits than the channels beyond them.

    Real particles cause that, if only by clipping. With nothing to compare, the hits are taken to be real.
    """
    if not len(neighbours) or not len(beyond):
        return True
    rise = neighbours.mean() - np.median(beyond)
    error = np.sqrt(neighbours.mean() * (1 / len(neighbours) + 1 / len(beyond)))
    return bool(rise > max(SPILL_SIGMA * error, LEAST_SPILL * hits))


def _see_particles(is_spike: np.ndarray, first_pass: FirstPassCounts, geometry: Geometry, cut_ns: float) -> np.ndarray:
    """Return which of the bright channels owe their hits to particles.

    They do if they clip about as often as the other channels, so that leaving them out would not raise p_cc. Where
    the others do not clip at all, it is enough that those have no part in the peak of the hit times.
    """
    counts = first_pass.occupancy.reshape(is_spike.shape)
    lower, upper, prompt, later = _neighbour_pairs(first_pass, geometry, cut_ns)
    clipped = np.bincount(lower, prompt - later, counts.size) + np.bincount(upper, prompt - later, counts.size)
    variance = np.bincount(lower, prompt + later, counts.size) + np.bincount(upper, prompt + later, counts.size)
    least_clipped = (clipped - CLIPPING_SIGMA * np.sqrt(variance)).reshape(counts.shape)

    elsewhere = ~is_spike.flat[lower] & ~is_spike.flat[upper]
    other_pairs = np.bincount(lower // geometry.n, (prompt - later) * elsewhere, len(counts))
    other_hits = np.where(is_spike, 0, counts).sum(axis=1)
    others_clip = other_pairs.sum() > CLIPPING_SIGMA * np.sqrt((prompt + later)[elsewhere].sum())
    if not others_clip and _hold_the_peak(is_spike, first_pass, geometry):
        return is_spike

    # A pair counts for both its channels. The sub-unit may have too few, so the whole detector is asked as well.
    in_subunit = 2 * other_pairs / np.maximum(other_hits, 1)
    overall = 2 * max(other_pairs.sum(), 0) / max(other_hits.sum(), 1)
    return is_spike & (least_clipped > LEAST_CLIPPING * np.maximum(in_subunit, overall)[:, None] * counts)


def _neighbour_pairs(first_pass: FirstPassCounts, geometry: Geometry, cut_ns: float) -> tuple[np.ndarray, ...]:
    """For each of `NeighbourCells`: the places of its two channels among all, and its pairs.

    The pairs are returned twice: those within the cut, and those from one to two cuts, which are accidental.
    """
    cells = first_pass.neighbour_cells(geometry.n)
    lower = cells.subunit * geometry.n + cells.lower
    upper = cells.subunit * geometry.n + cells.upper
    dt_ns = np.abs(cells.dt_ns)
    pairs = cells.pairs
    return lower, upper, pairs * (dt_ns <= cut_ns), pairs * ((dt_ns > cut_ns) & (dt_ns <= 2 * cut_ns))


def _hold_the_peak(is_spike: np.ndarray, first_pass: FirstPassCounts, geometry: Geometry) -> bool:
    """Whether the bright channels and their neighbours have as many extra hits as lie above the flat floor in time."""
    counts = first_pass.occupancy.reshape(is_spike.shape)
    is_in_spot = is_spike | gather(is_spike, geometry.neighbours).any(axis=-1)
    extra_hits = (counts - np.median(counts, axis=1, keepdims=True))[is_in_spot].sum()
    times = hit_times(first_pass.times, geometry.readout_window_ns, first_pass.tick_ns(geometry.sample_ns))
    peak_hits = (1 - times.floor_share) * counts.sum()
    return bool(abs(peak_hits - extra_hits) < PEAK_TOLERANCE * extra_hits)


def _has_spot(counts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return which sub-units have their hits in a spot so small that a collimator is likelier than dead channels.

    If most sub-units are lit widely, there is no such beam.
    """
    is_lit = counts > DEAD_FACTOR * counts.max(axis=1, keepdims=True)
    lit = is_lit.sum(axis=1)
    is_small = (lit <= SPOT_SEGMENTS) | (lit < SPOT_SHARE * usable.sum(axis=1))
    has_spot = is_small & (2 * lit <= usable.sum(axis=1))
    is_wide = ~has_spot & (lit > 0)
    return has_spot & (is_wide.sum() <= has_spot[lit > 0].sum())


def _silent_subunits(counts: np.ndarray, subunits_per_module: int) -> np.ndarray:
    """Return which sub-units are silent while another of their module is evenly illuminated, as no beam spot is."""
    by_module = counts.reshape(-1, subunits_per_module, counts.shape[1])
    total = by_module.sum(axis=2)
    dim_channel = np.quantile(by_module, EVEN_QUANTILE, axis=2)
    is_even = (total >= EVEN_LEAST_HITS) & (dim_channel >= by_module.mean(axis=2) / EVEN_FACTOR)
    brightest_even = np.where(is_even, total, 0).max(axis=1, keepdims=True)
    return (total < SILENT_FACTOR * brightest_even).ravel()


def _grow_patch(segment: int, is_dark: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return the dark segments of a sub-unit that are connected to this one through other dark segments."""
    patch = np.zeros(geometry.n, dtype=bool)
    added = np.arange(geometry.n) == segment
    while added.any():
        patch |= added
        added = geometry.adjacent[added].any(axis=0) & ~patch & is_dark
    return patch


def _is_dead_patch(
    patch: np.ndarray, counts: np.ndarray, usable: np.ndarray, geometry: Geometry, nearby: np.ndarray, alarm: float
) -> bool:
    """Whether a patch of one sub-unit is dark against its whole border, and has significantly too few hits."""
    border = geometry.adjacent[patch].any(axis=0) & ~patch & usable
    patch = patch & usable
    if not border.any():
        return False
    brightest_inside = counts[patch].max()
    dimmest_border = counts[border].min()
    if brightest_inside >= DEAD_FACTOR * dimmest_border:
        return False

    # A wide patch, or one at an edge, could be the dark side of a beam spot. But a spot fades out gradually.
    is_wide = patch.sum() > NEARBY_STEPS
    is_at_edge = (geometry.degree[patch] < geometry.degree.max()).any()
    if is_wide or is_at_edge:
        is_silent = brightest_inside <= SILENT_FACTOR * dimmest_border
        has_bright_border = dimmest_border >= WELL_LIT * _typical_count(counts[usable])
        if not (is_silent and has_bright_border):
            return False

    # If the patch were healthy, its part of all hits in and around it would be binomial, by its number of channels.
    around = nearby[patch].any(axis=0) & ~patch & usable & (counts >= DEAD_FACTOR * dimmest_border)
    hits_around = min(counts[border].mean(), counts[around].mean()) * around.sum()
    hits_inside = counts[patch].sum()
    share_inside = patch.sum() / (patch.sum() + around.sum())
    chance_of_as_few = scipy.special.bdtr(hits_inside, int(hits_inside + hits_around), share_inside)
    return bool(chance_of_as_few < alarm)


def _typical_count(counts: np.ndarray) -> int:
    """Return the median count weighted by the hits, which dark channels do not lower."""
    ordered = np.sort(counts)
    return ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
