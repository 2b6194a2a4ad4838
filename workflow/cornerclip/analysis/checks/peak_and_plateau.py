"""Whether the times tell one particle from two: the peak, the plateau and the cut."""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.bootstrap import spread, summarise
from cornerclip.analysis.checks.flatness import Flatness
from cornerclip.analysis.checks.thresholds import P_VALUE, SIGMA
from cornerclip.analysis.cut import MIN_CONTROL_PAIRS
from cornerclip.analysis.measurement import Measurement
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice

_SAME_TIME_SHARE, _SAME_TIME_PAIRS = 0.9, 10


def check_timing(results: Results) -> Iterator[Notice]:
    far = results.calibration.first_pass.first_hit_dt[0]
    if far[0] >= max(_SAME_TIME_SHARE * far.sum(), _SAME_TIME_PAIRS):
        yield Notice(
            "no_timing",
            f"{far[0] / far.sum():.0%} of the pairs that are not neighbours have exactly the same time, so timing "
            "cannot tell one particle from two. p_cc then rests on geometry alone, and is too high wherever particles "
            "come close together. Give the hits' own times in input.columns.time, not the trigger's.",
        )


def _cut_dependence(measurement: Measurement, edges_ns: np.ndarray, wider_ns: float, name: str) -> Iterator[Notice]:
    cut = measurement.cut_ns
    doubled = np.searchsorted(edges_ns[:-1], min(max(2 * cut, wider_ns), edges_ns[-2]), side="right") - 1
    doubled = np.flatnonzero(np.isfinite(measurement.scan[0, : doubled + 1])).max(initial=0)
    shift = measurement.scan[:, doubled] - measurement.overall.value[:, 0]
    least = max(SIGMA * float(spread(shift)), 0.02 * abs(measurement.p_cc.value), measurement.p_cc.error)
    if abs(shift[0]) > least:
        yield Notice(
            "cut_dependence",
            f"The {name} p_cc moves by {shift[0]:+.4f} when the cut goes from {cut:g} to {edges_ns[doubled]:g} ns, "
            "so the cut lies inside the peak and should be raised, or p_2μ changes with |Δt|, as in a noisy beam spot.",
        )


def _unexpected_p_2mu(measurement: Measurement, departure: float, consequence: str) -> Iterator[Notice]:
    p_2mu, expected = summarise(measurement.p_2mu), measurement.p_2mu_expected
    if measurement.p_2mu_observed and abs(p_2mu.value - expected) > max(SIGMA * p_2mu.error, departure * expected):
        yield Notice(
            "p_2mu_unexpected",
            f"The observed p_2μ = {p_2mu.value:.4f} ± {p_2mu.error:.4f} is not the expected {expected:.4f}. "
            + consequence,
        )


def check_corrected_plateau(results: Results) -> Iterator[Notice]:
    calibration, corrected = results.calibration, results.corrected
    yield from _cut_dependence(corrected, calibration.corrected_edges_ns, 0, "corrected")
    if corrected.model.p_2mu_ratio[0, 0] != 1:
        yield from _unexpected_p_2mu(
            corrected,
            0,
            "The corrected estimate uses it. Particles that come close together, as in a beam that moves, do this "
            "harmlessly; channel delays or a cut inside the peak do it and make p_cc low.",
        )


def check_published_plateau(results: Results, flat: Flatness) -> Iterator[Notice]:
    calibration, published = results.calibration, results.published
    plateau = calibration.plateau
    if not plateau.has_peak:
        yield Notice(
            "no_peak",
            "Neighbours in two-segment sub-units show no significant excess at small |Δt|, so they do not fix a cut. "
            "Either nothing clips, they are too few, or the channel map or the time unit is wrong.",
        )
    elif not plateau.reached and calibration.options.dt_cut_ns is None:
        yield Notice(
            "no_plateau",
            "The neighbour fraction of two-segment sub-units reaches no plateau before the pairs run out, so the "
            "automatic cut takes most of them. Set analysis.dt_cut_ns if you know the time resolution.",
        )
    if not published.p_2mu_observed:
        yield Notice(
            "few_control_pairs",
            f"Fewer than {MIN_CONTROL_PAIRS} non-neighbouring pairs lie beyond the cut, so p_2μ cannot be observed. "
            f"The combinatorial value {published.p_2mu_expected:.4g} (2/n for strips) is used; "
            "it assumes even illumination.",
        )
        return
    yield from _unexpected_p_2mu(
        published,
        0.1,
        "A beam spot does this harmlessly; channel delays, a cut inside the peak or a wrong channel map do it and "
        "bias p_cc.",
    )
    if flat.p_value < P_VALUE and flat.relative_spread > 0.05:
        yield Notice(
            "plateau_not_flat",
            f"There is no flat plateau beyond {published.cut_ns:g} ns (χ²/ndf = {flat.chi2:.0f}/{flat.ndf}), so the "
            "published p_2μ is uncertain. Raise the cut, or look for channel delays, afterpulses, dead time in a "
            "crowded detector, or noise around a beam spot.",
        )
    yield from _cut_dependence(published, calibration.dt_edges_ns, plateau.cut_ns, "published")
