"""A sample's p_cc and overcount at the reference's mix of directions.

Both grow with the zenith angle. So two samples of one detector differ overall if their triggers favour other
directions. Here each sample's exported correction f is averaged over the reference's angular bins:

    value = ⟨f⟩ × (the reference's overall value) / ⟨f of the reference⟩

The second factor is one within its error. It is the same for all samples, and lets the reference keep its own value.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cornerclip.analysis.bootstrap import Value
from cornerclip.comparison.sample import Sample

CORRECTION_OF = {"p_cc_corrected": "correction", "overcount": "correction_overcount"}
"""The summary's key for each overall value, with that for its dependence on the direction."""

_RANGE_MARGIN_DEG = 1.0
"""A bin whose mean direction is only so far outside a measured range counts as inside. A choice."""


@dataclass(frozen=True)
class Mix:
    """The directions of a sample's particles. The arrays are by filled angular bin."""

    share: np.ndarray
    zenith_deg: np.ndarray
    dphi_deg: np.ndarray
    terms: np.ndarray
    """The means of tanθ |sinΔφ|, of sinθ |sinΔφ| and of one, which A, B and C multiply."""


def mix_of(sample: Sample) -> Mix | None:
    """Return the mix to which the sample's overall values refer, or None if it has no directions."""
    grid = sample.grid
    if grid is None:
        return None
    if "mix_share" in grid:
        share = grid["mix_share"]
        tan_term = grid["corrected_tan_zenith_sin_dphi_mean"]
        sin_term = grid["corrected_sin_zenith_sin_dphi_mean"]
    else:  # an earlier release gives the paper's mix, which the corrected estimator aims at
        share = grid["n_1seg"] + grid["n_neigh_signal"]
        tan_term = grid["tan_zenith_sin_dphi_mean"]
        sin_term = grid["sin_zenith_sin_dphi_mean"]
    terms = np.column_stack([tan_term, sin_term, np.ones(len(share))])
    is_filled = (share > 0) & np.isfinite(terms).all(axis=1)
    if not is_filled.any():
        return None

    def mean_deg(angle: str) -> np.ndarray:
        """The mean is that of the singles. A bin of dense data may have none, and then stands at its centre."""
        mean = grid[f"{angle}_mean_deg"]
        centre = (grid[f"{angle}_low_deg"] + grid[f"{angle}_high_deg"]) / 2
        return np.where(np.isfinite(mean), mean, centre)[is_filled]

    return Mix(
        share=share[is_filled] / share[is_filled].sum(),
        zenith_deg=mean_deg("zenith"),
        dphi_deg=mean_deg("dphi"),
        terms=terms[is_filled],
    )


def at_mix_of(reference: Sample, sample: Sample, key: str) -> Value | None:
    """Return one of ``CORRECTION_OF`` for the sample, or None if its dependence on the direction is not known."""
    mix = mix_of(reference)
    correction = sample.summary.get(CORRECTION_OF[key])
    if mix is None or correction is None or correction["form"] == "constant":
        return None
    mean = _mean(correction, mix)
    if correction["form"] == "grid":
        # The nodes of a grid are correlated, so the error that ``_mean`` finds may be too small.
        mean = Value(value=mean.value, error=max(mean.error, sample.summary[key]["error"]))

    scale = 1.0
    of_reference = reference.summary.get(CORRECTION_OF[key])
    if of_reference is not None:
        reference_mean = _mean(of_reference, mix).value
        if reference_mean > 0:
            scale = reference.summary[key]["value"] / reference_mean
    return Value(value=scale * mean.value, error=abs(scale) * mean.error)


def share_not_measured(mix: Mix, sample: Sample) -> float:
    """Return the share of the mix that lies outside the directions at which the sample was measured."""
    correction = sample.summary.get("correction_overcount") or sample.summary["correction"]
    if correction is None or correction["zenith_range_deg"] is None:
        return 0.0
    is_outside = np.zeros(len(mix.share), bool)
    for angle_deg, key in ((mix.zenith_deg, "zenith_range_deg"), (mix.dphi_deg, "dphi_range_deg")):
        low_deg, high_deg = correction[key]
        is_outside |= (angle_deg < low_deg - _RANGE_MARGIN_DEG) | (angle_deg > high_deg + _RANGE_MARGIN_DEG)
    return float(mix.share[is_outside].sum())


def _mean(correction: dict[str, Any], mix: Mix) -> Value:
    """Average a correction over the mix. It is linear in its parameters or its nodes, and so is the mean."""
    if correction["form"] != "grid":
        terms = mix.share @ mix.terms
        variance = terms @ np.array(correction["covariance"]) @ terms
        return Value(value=float(terms @ correction["parameters"]), error=float(np.sqrt(variance)))

    grid = correction["grid"]
    by_zenith = _interpolation_weights(np.tan(np.radians(mix.zenith_deg)), np.tan(np.radians(grid["zenith_deg"])))
    by_dphi = _interpolation_weights(mix.dphi_deg, np.array(grid["dphi_deg"]))
    by_node = (by_zenith * mix.share) @ by_dphi.T
    return Value(value=float(np.sum(by_node * grid["value"])), error=float(np.linalg.norm(by_node * grid["error"])))


def _interpolation_weights(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """By node and point: how much the node counts in a linear interpolation at the point."""
    return np.array([np.interp(points, nodes, only_this_node) for only_this_node in np.eye(len(nodes))])
