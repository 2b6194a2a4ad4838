"""A beam so narrow that it leaves no control: two particles nearly always fire one segment, or neighbours.

The analysis tells clipped pairs from accidental ones by the pairs that do not touch, and such a beam makes few or none.
That misleads the automatic cut and the weights of the trials. This file replaces both for such a beam.
"""

from dataclasses import replace

import numpy as np

from cornerclip.analysis.channels.state import ChannelStates
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.cut import CUT_DECIMALS, Plateau
from cornerclip.analysis.time_bins import FINE_EDGES, round_step
from cornerclip.geometry import Geometry, gather

NARROW_P_2MU = 0.4
"""A beam is narrow if two of its hits on different segments are neighbours this often. A choice: n evenly lit strips
give 2/n."""
TOO_WIDE_FACTOR = 2
"""The automatic cut is replaced only if it is this many times too wide. A choice."""
LIT_SIGMA = 5
"""A segment is in the beam if it has so many standard deviations more hits than the noise. A convention."""
PEAK_FACTOR = 2
"""The peak goes on while the pairs are this many times as dense as in the next stretch of |Δt|. A choice: accidental
pairs thin out too, but only over the length of the bunch."""
PEAK_SIGMA = 4
TAIL_SIGMA = 2
"""The significance of that excess which shows a peak, and that which prolongs it. Choices: a wide cut is the safer."""
STEP = 1.1
"""Each |Δt| that is tried is this many times the last."""
MARGIN = 1.5
"""The cut is this many times the end of the peak, to hold the tail that is too thin to be seen. A choice."""
LEAST_LATE_PAIRS = 5
LATE_CUTS = 3
"""So many pairs must lie over so many cuts apart. Choices: without them, the peak could be the bunch itself."""
CONTROL_FACTOR = 3
"""There is a control if, just beyond the cut, the other pairs are this many times the neighbours. A choice: eight
evenly lit strips give as much."""
BACKGROUND_QUANTILE = 0.25
"""This quantile of the other segments' hits is the noise. A choice: it is low, since some lie in the beam's flanks."""
SPOT_OVER_BACKGROUND = 3
LEAST_SPOT_SHARE = 0.25
LEAST_SPOT_HITS = 200
"""A spot is so many times as bright as the noise, holds this share of its sub-unit's hits, and has so many. These are
choices: with fewer hits, the flanks of a wider beam would not show."""
BINS_BELOW_CUT = 5
"""A new width of the bins gives at least so many below the cut."""


def narrow_beam_plateau(
    first_pass: FirstPassCounts, geometry: Geometry, bin_ns: float, cut_ns: float
) -> Plateau | None:
    """Return the end of the peak in a narrow beam, or None if the automatic ``bin_ns`` and ``cut_ns`` can stay.

    Accidental pairs are spread evenly over short times. So the peak ends where the neighbours' own |Δt| turns flat.
    """
    if _p_2mu_of_beam(first_pass.occupancy.reshape(-1, geometry.n), geometry) < NARROW_P_2MU:
        return None
    far, neighbours = first_pass.first_hit_dt[:, :-1]
    dt_ns = FINE_EDGES[:-1] * (geometry.sample_ns or 1)
    end_ns = _end_of_peak(neighbours, dt_ns)
    if end_ns is None:
        return None
    cuts = dt_ns / (MARGIN * end_ns)
    # Two hot neighbours look like a beam too. But the particles around them make the usual pairs that do not touch.
    is_soon_after = (cuts > 1) & (cuts <= LATE_CUTS)
    has_control = far[is_soon_after].sum() > CONTROL_FACTOR * neighbours[is_soon_after].sum()
    if has_control or neighbours[cuts > LATE_CUTS].sum() < LEAST_LATE_PAIRS:
        return None
    if bin_ns > end_ns:
        bin_ns = first_pass.tick_ns(geometry.sample_ns) or round_step(MARGIN * end_ns / BINS_BELOW_CUT)
    bins = int(np.ceil(MARGIN * end_ns / bin_ns)) + 1  # on a clock, the peak may end up to a tick later
    if cut_ns <= TOO_WIDE_FACTOR * bins * bin_ns:
        return None
    return Plateau(bin_ns=bin_ns, cut_ns=round(bins * bin_ns, CUT_DECIMALS), has_peak=True, reached=True)


def with_even_spots(state: ChannelStates, occupancy: np.ndarray, geometry: Geometry) -> ChannelStates:
    """Take a sub-unit as evenly lit if its beam leaves the brightest boundary without a control.

    A trial weighs as much as the illumination of its controls. So the trials inside such a beam would weigh nothing,
    and those that look out of it, and find no pair, would decide alone.
    """
    has_spot = np.repeat(lacks_control(occupancy * state.usable, geometry), geometry.n).reshape(state.singles.shape)
    return replace(state, singles=np.where(has_spot, 1, state.singles))


def lacks_control(occupancy: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, by sub-unit, whether it has a spot, and only noise on the segments that do not touch its centre.

    The centre is the brightest segment with its brightest neighbour. The flanks of a wider beam are a true control.
    """
    hits = occupancy.reshape(-1, geometry.n)
    lacks = np.zeros(len(hits), dtype=bool)
    stands_out = hits.max(axis=1) > SPOT_OVER_BACKGROUND * (np.quantile(hits, BACKGROUND_QUANTILE, axis=1) + 1)
    for subunit in np.flatnonzero(stands_out):
        own = hits[subunit]
        brightest = own.argmax()
        partner = np.where(geometry.adjacent[brightest], own, -1).argmax()
        is_control = ~(geometry.adjacent[brightest] | geometry.adjacent[partner])
        if is_control.any():
            noise = np.quantile(own[is_control], BACKGROUND_QUANTILE)
            is_lit = own > noise + LIT_SIGMA * np.sqrt(noise + 1)
            is_spot = (own[is_lit] - noise).sum() > max(LEAST_SPOT_SHARE * own.sum(), LEAST_SPOT_HITS)
            lacks[subunit] = is_spot and not is_lit[is_control].any()
    return lacks


def _p_2mu_of_beam(occupancy: np.ndarray, geometry: Geometry) -> float:
    """Return the chance that two hits on different segments of a spot are neighbours. It is zero without a spot."""
    noise = np.median(occupancy, axis=1, keepdims=True)
    excess = occupancy - noise
    beam = np.where(excess > LIT_SIGMA * np.sqrt(noise + 1), excess, 0)
    neighbours = (beam * gather(beam, geometry.neighbours).sum(axis=-1)).sum()
    all_pairs = (beam.sum(axis=1) ** 2).sum() - (beam**2).sum()
    return float(neighbours / max(all_pairs, 1))


def _end_of_peak(pairs: np.ndarray, dt_ns: np.ndarray) -> float | None:
    """Return the first t past the peak at which the pairs from t to 2t are hardly denser than those from 2t to 4t."""
    filled_ns = dt_ns[(pairs > 0) & (dt_ns > 0)]
    if len(filled_ns) == 0:
        return None
    cumulative = np.cumsum(pairs)
    is_past_core = False
    t_ns = float(filled_ns[0])  # on a clock, this is one tick
    while t_ns <= filled_ns[-1]:
        up_to = cumulative[np.searchsorted(dt_ns, t_ns * np.array([1, 2, 4]), side="right") - 1]
        core, following, late = np.diff(up_to, prepend=0)
        is_past_core |= _is_denser(core, following, PEAK_SIGMA)
        if is_past_core and not _is_denser(following, late / 2, TAIL_SIGMA):
            return t_ns
        t_ns *= STEP
    return None


def _is_denser(pairs: float, later_pairs: float, sigma: float) -> bool:
    """Compare the pairs in two stretches of |Δt| of equal length."""
    return bool(pairs > PEAK_FACTOR * later_pairs and pairs - later_pairs > sigma * np.sqrt(pairs + later_pairs))
