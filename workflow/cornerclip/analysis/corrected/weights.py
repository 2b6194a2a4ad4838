"""The state of each sub-unit's channels in its event, in the form that the trials take."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.binning import Places
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.corrections import CorrectionStep
from cornerclip.analysis.first_hits import SubunitDelays, Subunits, masked_segments
from cornerclip.geometry import Geometry
from cornerclip.hits import HitLists
from cornerclip.system.compiled import kernel


class Weights(NamedTuple):
    """By state and segment. Sub-units in the same state share a row. A last segment n is dead, for padding."""

    efficiency: np.ndarray
    """ε. It is zero for a channel that is dead, hot or masked."""
    weight: np.ndarray
    """w: the illumination times ε, as a share of the sub-unit's. It is the chance that a single falls here."""
    is_surrounded: np.ndarray
    """Whether the segment and all its neighbours are live. Only then can a hit on it be known to be no wider."""
    control_weight: np.ndarray
    """w if the segment is surrounded, and else zero."""
    all_control_weight: np.ndarray
    """By state: the sum of ``control_weight``."""
    inefficiency_around: np.ndarray
    """The sum of 1 − ε over the segment's neighbours."""


def padded_neighbours(geometry: Geometry) -> np.ndarray:
    """The neighbours of each segment, in rows of one length. A made-up segment n fills the gaps, and has a row too."""
    table = np.where(geometry.neighbours < 0, geometry.n, geometry.neighbours)
    return np.vstack([table, np.full(table.shape[1], geometry.n)]).astype(np.uint16)


def channel_states(
    hits: HitLists, subunits: Subunits, places: Places, calibration: Calibration, step: CorrectionStep
) -> tuple[Weights, SubunitDelays]:
    """Work out the weights and delays that ``step`` assumes. ``SubunitDelays.row`` gives each sub-unit's state."""
    geometry = calibration.geometry
    periods = max(len(step.efficiency), len(step.delay_ns))
    period = np.minimum(places.period, periods - 1)
    declared_row = calibration.declared_table.rows(places.module, hits.epoch)

    # The state of a module changes only with the period, with the channel map, or by the masks of one event.
    version = declared_row.astype(np.int64) * periods + period
    if step.uses_masks and hits.masks is not None:
        with_masks = np.flatnonzero(hits.masks.n_masked)
        version[with_masks] = -1 - with_masks
    state = np.empty(len(subunits.hit_list), np.uint32)
    example = np.empty(len(subunits.hit_list), np.int64)
    latest = np.full((len(calibration.first_pass.modules), geometry.subunits), -1)
    n_states = _number_states(subunits, places.module, version, latest, state, example)

    # Each state is worked out once, for the first sub-unit that is in it.
    example = example[:n_states]
    hit_list = subunits.hit_list[example]
    module = places.module[hit_list][:, None]
    segment = subunits.number[example][:, None] * geometry.n + np.arange(geometry.n)
    found = step.efficiency[np.minimum(period[hit_list], len(step.efficiency) - 1)[:, None], module, segment]
    efficiency = found.astype(float) * step.declared_efficiency[declared_row[hit_list][:, None], segment]
    if step.uses_masks:
        masked_subunit, masked_segment = masked_segments(hits, subunits, geometry)
        efficiency[state[masked_subunit], masked_segment] = 0
    delay_ns = step.delay_ns[np.minimum(period[hit_list], len(step.delay_ns) - 1)[:, None], module, segment]
    delays = SubunitDelays(row=state, delay_ns=np.where(efficiency > 0, delay_ns.astype(float), np.nan))
    illumination = calibration.state.singles[module, segment].astype(np.float32)
    return _weights(efficiency, illumination, geometry), delays


def _weights(efficiency: np.ndarray, illumination: np.ndarray, geometry: Geometry) -> Weights:
    """Both arrays are by state and segment. ``illumination`` is the rate of singles on a healthy channel."""
    rate = illumination * efficiency
    weight = rate / np.maximum(rate.sum(axis=1, keepdims=True), np.finfo(float).tiny)

    # A neighbour that does not exist loses no hit, so here the padding counts as fully efficient.
    with_padding = np.hstack([efficiency, np.ones((len(efficiency), 1))])
    is_surrounded = efficiency > 0
    inefficiency_around = np.zeros_like(efficiency)
    for neighbour in geometry.neighbours.T:
        beside = with_padding[:, neighbour]
        is_surrounded &= beside > 0
        inefficiency_around += 1 - beside
    control_weight = np.where(is_surrounded, weight, 0.0)
    return Weights(
        efficiency=_with_dead_segment(efficiency),
        weight=_with_dead_segment(weight),
        is_surrounded=_with_dead_segment(is_surrounded),
        control_weight=_with_dead_segment(control_weight),
        all_control_weight=control_weight.sum(axis=1),
        inefficiency_around=_with_dead_segment(inefficiency_around),
    )


def _with_dead_segment(table: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(table), table.shape[1] + 1), table.dtype)
    padded[:, :-1] = table
    return padded


@kernel
def _number_states(
    subunits: Subunits,
    module: np.ndarray,
    version: np.ndarray,
    latest: np.ndarray,
    state: np.ndarray,
    example: np.ndarray,
) -> int:
    """Give each sub-unit the ``state`` that it had when it was last hit, or a new one if its ``version`` has changed.

    ``example`` gets the first sub-unit in each state. ``latest`` is room for the state of each sub-unit of each module.
    Return the number of states.
    """
    count = 0
    for u in range(len(state)):
        hit_list = subunits.hit_list[u]
        place = (module[hit_list], subunits.number[u])
        if latest[place] < 0 or version[subunits.hit_list[example[latest[place]]]] != version[hit_list]:
            latest[place] = count
            example[count] = u
            count += 1
        state[u] = latest[place]
    return count
