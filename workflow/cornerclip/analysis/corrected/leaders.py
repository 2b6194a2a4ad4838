"""Prepare the hits that lead trials: the first hits of each sub-unit, and the noise hits that are subtracted.

Noise hits inside the signal window lead trials too, and cannot be told from the others. So the hits outside the window
go through the same trials, and count negatively.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.binning import Places
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.corrections import CorrectionStep
from cornerclip.analysis.corrected.trials import GroupInfo
from cornerclip.analysis.corrected.weights import Weights, channel_states
from cornerclip.analysis.first_hits import HitGroups, Subunits, Windows, find_first_hits, find_noise_hits, sort_by_time
from cornerclip.geometry import Geometry
from cornerclip.hits import HitLists
from cornerclip.system.compiled import kernel

NEIGHBOURHOODS_OF_A_PAIR_TRIAL = 3
"""A pair trial needs about three times as many quiet segments as a segment has neighbours."""
_LEAST_FREE_SHARE = 0.75
"""A choice: a bunch that covers over a quarter of its sub-unit is no chance coincidence, and its weight is limited."""
_NO_TRIGGER = 2**30
"""Without a trigger, every module has segments to spare."""


class Leaders(NamedTuple):
    """Groups of hits that are ready for the trials. Each group is from one sub-unit, and sorted by time."""

    hits: HitGroups
    info: GroupInfo
    weights: Weights
    hit_list: np.ndarray
    """By group: the hit list that it is from."""
    subunit: np.ndarray
    """By group: its place in ``Subunits``."""
    mix_share: np.ndarray
    """By group: how much it counts as a sub-unit with a hit, for the mix of directions."""
    is_noise: bool


def find_leaders(
    hits: HitLists, subunits: Subunits, places: Places, calibration: Calibration, step: CorrectionStep
) -> list[Leaders]:
    """Return the first hits, with a group for each sub-unit; and then the noise, if ``step`` subtracts it."""
    windows = Windows.of(step.signal_window_ns, calibration.readout_window_ns)
    weights, delays = channel_states(hits, subunits, places, calibration, step)
    first_hits = find_first_hits(subunits, delays, windows)
    spare, spare_runs = _spare_for_trigger(first_hits, subunits, step.trigger_segments)
    sort_by_time(first_hits)
    ones = np.ones(len(spare))
    block = places.block.take(subunits.hit_list)
    info = GroupInfo(state=delays.row, spare=spare, block=block, pair_scale=ones, link_scale=ones)
    mix_share = (spare_runs >= 0).astype(float)
    signal = Leaders(first_hits, info, weights, subunits.hit_list, np.arange(len(spare)), mix_share, is_noise=False)
    if step.signal_window_ns is None:
        return [signal]

    cut_ns = float(calibration.inclusive(step.cut_ns))
    noise_hits = find_noise_hits(subunits, delays, windows)
    sort_by_time(noise_hits)
    bunches, subunit = _bunches(noise_hits, cut_ns)
    pair_room, link_room = _room_for_noise(first_hits, windows, cut_ns, calibration)
    pair_left, link_left = _room_left_in_bunches(bunches, calibration.geometry)
    info = GroupInfo(
        state=delays.row[subunit],
        spare=spare[subunit] + bunches.sizes,
        block=block[subunit],
        pair_scale=-calibration.window_ratio * pair_room[subunit] / pair_left,
        link_scale=-calibration.window_ratio * link_room[subunit] / link_left,
    )
    # Inside the window, a bunch would have added a run, and turned a sub-unit without a hit into one with a hit.
    is_in_mix = (first_hits.sizes[subunit] == 0) & (spare_runs[subunit] + 1 >= 0)
    mix_share = np.where(is_in_mix, info.pair_scale, 0.0)
    return [signal, Leaders(bunches, info, weights, subunits.hit_list[subunit], subunit, mix_share, is_noise=True)]


def _spare_for_trigger(first_hits: HitGroups, subunits: Subunits, needed: int) -> tuple[np.ndarray, np.ndarray]:
    """By sub-unit: how many more segments fired in its module than the trigger needs, and how many more runs.

    A trigger on three or more segments favours the directions that clip much. So only a module that has as many
    separate runs of fired segments, with consecutive numbers, enters the mix of directions. The hits must be sorted by
    segment.
    """
    plenty = np.full(len(subunits.hit_list), _NO_TRIGGER)
    if needed <= 1:
        return plenty, plenty
    fired_in_module = subunits.sum_over_module(first_hits.sizes)
    if needed == 2:
        return fired_in_module - needed, plenty
    subunit = first_hits.group_of_hit
    starts_run = np.ones(len(subunit), bool)
    starts_run[1:] = (np.diff(subunit) > 0) | (first_hits.segment[1:] != first_hits.segment[:-1] + 1)
    runs = np.bincount(subunit[starts_run], minlength=len(plenty))
    return fired_in_module - needed, subunits.sum_over_module(runs) - needed


def _bunches(noise_hits: HitGroups, cut_ns: float) -> tuple[HitGroups, np.ndarray]:
    """Divide each sub-unit's noise hits wherever the next comes over a cut later. Also return each bunch's sub-unit."""
    subunit = noise_hits.group_of_hit
    starts_bunch = np.ones(len(subunit) + 1, bool)
    starts_bunch[1:-1] = (np.diff(subunit) > 0) | (np.diff(noise_hits.time_ns) > cut_ns)
    start = np.flatnonzero(starts_bunch).astype(np.uint32)
    return noise_hits._replace(start=start), subunit[start[:-1]]


def _room_for_noise(
    first_hits: HitGroups, windows: Windows, cut_ns: float, calibration: Calibration
) -> tuple[np.ndarray, np.ndarray]:
    """By sub-unit: the chance that a noise hit inside the signal window could lead a pair trial, and a link trial.

    It can always do so during the share e of the window that lies over a cut before the sub-unit's own k hits. After
    those it needs room. One segment is still free with the chance f = 1 − k/n. So, with g neighbours to a segment,

        pair trial: e + (1 − e) f^(3g),      link trial: e + (1 − e) f.
    """
    k = first_hits.sizes
    before_ns = np.maximum(first_hits.time_ns - cut_ns - windows.signal_start, 0)
    mean_before_ns = np.bincount(first_hits.group_of_hit, before_ns, len(k)) / np.maximum(k, 1)
    e = mean_before_ns / (windows.signal_stop - windows.signal_start)
    n, g = calibration.geometry.neighbours.shape
    f = 1 - k / n
    return e + (1 - e) * f ** (NEIGHBOURHOODS_OF_A_PAIR_TRIAL * g), e + (1 - e) * f


def _room_left_in_bunches(bunches: HitGroups, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """By bunch: the room that its members leave each other, for a pair trial and for a link trial.

    The k hits of ``_room_for_noise`` already include the noise inside the window. Members of a bunch that meet by
    chance take that room from each other a second time, so it is given back. With c members that touch no earlier one,

        pair trial: f′^(3g),      link trial: f′,      with f′ = 1 − (c − 1)/n.

    This matters only for much noise and a wide cut, as on a coarse clock.
    """
    c = np.zeros(len(bunches.sizes), np.int64)
    _count_separate_hits(bunches, geometry.adjacent, c)
    n, g = geometry.neighbours.shape
    f = np.maximum(1 - (c - 1) / n, _LEAST_FREE_SHARE)
    return f ** (NEIGHBOURHOODS_OF_A_PAIR_TRIAL * g), f


@kernel
def _count_separate_hits(groups: HitGroups, adjacent: np.ndarray, counts: np.ndarray) -> None:
    """Count the hits of each group that are no neighbours of an earlier hit in it."""
    for g in range(len(counts)):
        first = groups.start[g]
        for h in range(first, groups.start[g + 1]):
            is_separate = True
            for earlier in range(first, h):
                if adjacent[groups.segment[h], groups.segment[earlier]]:
                    is_separate = False
            if is_separate:
                counts[g] += 1
