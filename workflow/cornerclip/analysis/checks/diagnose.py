"""Run every check, and give each cause one warning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.checks.angular_fit import check_fits, check_orientation, check_published_fit
from cornerclip.analysis.checks.faulty_channels import check_channels
from cornerclip.analysis.checks.flatness import Flatness, flatness
from cornerclip.analysis.checks.outliers import check_stability
from cornerclip.analysis.checks.pair_matrix import PairMatrix, pair_matrix
from cornerclip.analysis.checks.peak_and_plateau import check_corrected_plateau, check_published_plateau, check_timing
from cornerclip.analysis.checks.prompt_hits import check_prompt
from cornerclip.analysis.checks.too_few_data import check_statistics
from cornerclip.analysis.checks.unrecorded_modules import check_selection
from cornerclip.analysis.checks.unsubtracted_noise import check_noise
from cornerclip.analysis.hit_times import HitTimes, hit_times
from cornerclip.analysis.orientation import Orientation, find_orientation
from cornerclip.analysis.results import Results
from cornerclip.analysis.stability import Groups, by_group
from cornerclip.analysis.time_bins import FINE_EDGES
from cornerclip.errors import Notice

_NO_PLATEAU = {"no_peak", "no_plateau", "few_control_pairs"}
_ODD_PLATEAU = {"p_2mu_unexpected", "plateau_not_flat", "cut_dependence"}
_NO_RESULT = {"no_estimate", "no_singles", "no_corrected_estimate", "few_pairs", "fit_degenerate"}
_UNSTABLE = {"poor_fit", "module_outliers", "file_outliers", "epoch_outliers", "split_outliers"}
_EXPLAINS = {
    "one_row_events": _NO_PLATEAU | _NO_RESULT | {"few_events"},
    "no_timing": _NO_PLATEAU | _ODD_PLATEAU,
    "trigger_bias": _NO_RESULT | _UNSTABLE | {"zero_suppressed", "wide_clusters", "prompt_non_neighbours"},
    "prompt_non_neighbours": _ODD_PLATEAU | {"missing_boundaries", "uneven_boundaries"},
    "missing_boundaries": {"uneven_boundaries"},
    "cut_dependence": _UNSTABLE | {"uneven_boundaries"},
    "outside_grid": {"fit_degenerate"},
    "wide_clusters": {"p_2mu_unexpected", "no_singles"},
    "module_orientation": {"poor_fit"},
    "channel_delays": _ODD_PLATEAU,
    "channels_change": _ODD_PLATEAU | {"uneven_boundaries"},
    "noise_floor": _ODD_PLATEAU | {"uneven_boundaries"},
    "no_peak": {"fit_degenerate"},
    "no_estimate": {"no_corrected_estimate", "fit_degenerate"},
    "no_corrected_estimate": {"fit_degenerate"},
    "few_pairs": {"fit_degenerate"},
}
"""The warnings that are only symptoms of another. They become notes."""
_LATE_PAIRS = 10


@dataclass(frozen=True)
class Diagnostics:
    flatness: Flatness
    times: HitTimes
    matrix: PairMatrix
    groups: dict[str, Groups]
    orientation: Orientation | None
    warnings: list[Notice]
    notes: list[Notice]
    """What is worth knowing, but casts no doubt of its own on the corrected result."""


def _harmless(results: Results) -> set[str]:
    """The published estimator's troubles that the corrected one, which uses every hit, shows to be its own."""
    calibration, p_cc = results.calibration, results.corrected.p_cc
    first_pass, harmless = calibration.first_pass, {"no_peak"}
    if not (np.isfinite(p_cc.value + p_cc.error) and calibration.has_peak):
        return set()
    is_crowded = (
        first_pass.topology.subunits_3_or_more + first_pass.topology.subunits_vetoed
        > 0.9 * first_pass.topology.subunits_hit
    )
    if is_crowded or (calibration.options.trigger_segments or 1) > 1:
        harmless |= {"no_estimate", "no_singles"}
    late = first_pass.first_hit_dt[
        0, FINE_EDGES * (calibration.geometry.sample_ns or 1) > calibration.unaligned_cut_ns
    ].sum()
    if late >= max(_LATE_PAIRS, 0.1 * first_pass.first_hit_dt[0].sum()):
        harmless |= {"few_control_pairs"}
        harmless |= (
            {"no_plateau"} if calibration.first_hit_plateau.reached or not results.published.p_2mu_observed else set()
        )
    if results.corrected.p_2mu_observed and calibration.corrected_cut_ns == calibration.cut_ns:
        harmless |= _ODD_PLATEAU
    return harmless


def _first_of_each(notices: Iterable[Notice]) -> list[Notice]:
    return list({notice.code: notice for notice in reversed(list(notices))}.values())[::-1]


def _symptoms(causes: Iterable[Notice]) -> set[str]:
    return {code for notice in causes for code in _EXPLAINS.get(notice.code, ())}


def diagnose(results: Results, of_input: Sequence[Notice]) -> Diagnostics:
    """``of_input`` are the reader's warnings."""
    calibration, pairs = results.calibration, results.sums.subunits_by_dt
    by_dt = np.stack([pairs.far.sum(axis=0), pairs.neigh.sum(axis=0)])
    flat = flatness(by_dt, calibration.dt_edges_ns, calibration.cut_ns, results.published.p_2mu_expected)
    times = hit_times(calibration.first_pass.times, calibration.geometry.readout_window_ns, calibration.tick_ns)
    matrix, groups, orientation = (
        pair_matrix(results.sums.prompt, calibration),
        by_group(results),
        find_orientation(results),
    )

    of_published, harmless = [*check_statistics(results), *check_published_plateau(results, flat)], _harmless(results)
    found = [
        *of_input,
        *check_timing(results),
        *check_selection(results),
        *check_noise(results, times),
        *_first_of_each([*check_corrected_plateau(results), *(n for n in of_published if n.code not in harmless)]),
        *check_channels(results),
        *check_prompt(results, matrix),
        *check_orientation(orientation, calibration.first_pass.modules),
        *check_fits(results),
        *check_stability(results, groups, orientation.wrong if orientation else False),
    ]
    explained = _symptoms(found)
    symptoms = _symptoms(notice for notice in found if notice.code not in explained)
    warnings = [notice for notice in found if notice.code not in symptoms]
    notes = _first_of_each(n for n in (*found, *of_published, *check_published_fit(results)) if n not in warnings)
    return Diagnostics(flat, times, matrix, groups, orientation, warnings, notes)
