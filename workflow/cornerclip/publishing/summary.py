"""The contents of ``summary.json``: every headline number with its error.

The keys are released, and docs/results.md explains each. The numbers are copied from the analysis. The few that are
derived here have their formula in the function that derives them. Equation numbers are those of the paper.
"""

from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from cornerclip.analysis.bootstrap import Value, ratio, summarise
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.checks.diagnose import Diagnostics
from cornerclip.analysis.closure import Closure, binomial_error
from cornerclip.analysis.corrected.estimate import channel_error
from cornerclip.analysis.fit import Fit, shortest_path_mm
from cornerclip.analysis.measurement import Estimates, Measurement
from cornerclip.analysis.orientation import Orientation
from cornerclip.analysis.parameterisation import parameterise_overcount, parameterise_p_cc
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.systematics.budget import Budget
from cornerclip.analysis.systematics.headline import OF_OVERCOUNT, OF_P_CC
from cornerclip.errors import Notice
from cornerclip.geometry import Geometry
from cornerclip.publishing.systematics import budget_summary, systematic_of
from cornerclip.reading.cut_flow import CUT_FLOW_STEPS, FileRecord, total_cut_flow

FORMAT_VERSION = 1
"""The version of the layout of ``summary.json``."""

_ALWAYS_LISTED_CLUSTER_SIZES = 3
"""A choice: sizes up to 3 are listed even if none was seen, so that a reader sees that wide clusters are absent."""

_UNDEFINED = Value(value=np.nan, error=np.nan)

Json = dict[str, Any]


def build_summary(results: Results, diagnostics: Diagnostics, files: Sequence[FileRecord], provenance: Json) -> Json:
    """Gather the results into a dictionary of plain JSON types, in which None stands for an undefined number."""
    calibration = results.calibration
    published = results.published
    corrected = results.corrected
    budget = results.budget
    summary = {
        "format_version": FORMAT_VERSION,
        "counts": _counts(results, files),
        "dt_cut_ns": calibration.cuts.paper_ns,
        "plateau": _plateau(calibration, diagnostics),
        "p_2mu": _p_2mu(published),
        "n_cc": published.n_cc,
        "n_2mu": _n_2mu(results),
        "p_cc": {**asdict(published.p_cc), "systematic": systematic_of(budget, "paper_p_cc")},
        "p_cc_corrected": {
            **asdict(corrected.p_cc),
            "systematic": systematic_of(budget, "p_cc"),
            "corrections": corrected.corrections,
            "dt_cut_ns": corrected.cut_ns,
            "p_2mu": _p_2mu(corrected),
            "noise_share": corrected.noise_share,
        },
        "overcount": {**asdict(corrected.overcount.single), "systematic": systematic_of(budget, "overcount")},
        "cluster_size": _cluster_size(results),
        "channels": _channels(calibration),
        "fit": _fit(results.fit, calibration.geometry),
        "fit_corrected": _with_systematic(_fit(results.fit_corrected, calibration.geometry), budget, OF_P_CC),
        "fit_overcount": _with_systematic(_fit(results.fit_overcount, calibration.geometry), budget, OF_OVERCOUNT),
        "systematics": budget_summary(budget),
        "orientation": _orientation(diagnostics.orientation, calibration.first_pass.modules),
        "correction": parameterise_p_cc(results),
        "correction_overcount": parameterise_overcount(results),
        "closure": _closure(results.closure),
        "closure_corrected": _closure(results.closure_corrected),
        "warnings": diagnostics.warnings,
        "notes": diagnostics.notes,
        "not_checked": diagnostics.not_checked,
        "provenance": provenance | _input_files(files),
    }
    return _as_plain_json(summary)


def summary_without_hits(cause: str, files: Sequence[FileRecord], config: Json) -> Json:
    """Return the summary of a sample in which no hit is left. Its results are undefined, and a warning says why."""
    cut_flow = total_cut_flow(files)
    summary = {
        "format_version": FORMAT_VERSION,
        "counts": {step: cut_flow[step] for step in CUT_FLOW_STEPS},
        **dict.fromkeys(["p_cc", "p_cc_corrected", "overcount"], _UNDEFINED),
        **dict.fromkeys(["fit", "fit_corrected", "fit_overcount", "correction", "correction_overcount"], None),
        "warnings": [Notice("no_hits", cause, severity="act")],
        "provenance": {"config": config} | _input_files(files),
    }
    return _as_plain_json(summary)


def _counts(results: Results, files: Sequence[FileRecord]) -> Json:
    """Return the cut flow from rows to hits, and then the counts of sub-units that the paper's estimator uses."""
    cut_flow = total_cut_flow(files)
    subunits = results.sums.subunits
    non_neighbours_in_signal = subunits.far_signal.sum()
    neighbours_in_signal = subunits.neigh_signal.sum()
    return {
        **{step: cut_flow[step] for step in CUT_FLOW_STEPS},
        **results.calibration.first_pass.topology._asdict(),
        "n_non_neigh": non_neighbours_in_signal + subunits.far_control.sum(),
        "n_2seg_signal": non_neighbours_in_signal + neighbours_in_signal,
        "n_neigh_signal": neighbours_in_signal,
    }


def _plateau(calibration: Calibration, diagnostics: Diagnostics) -> Json:
    """Say how the cut was chosen, and how flat the neighbour fraction is beyond it."""
    plateau = calibration.plateau
    options = calibration.options
    return {
        "automatic": options.dt_cut_ns is None,
        "automatic_cut_ns": plateau.cut_ns if plateau.has_peak else None,
        "bin_ns": plateau.bin_ns if options.dt_bin_ns is None else options.dt_bin_ns,
        "on_clock": calibration.on_clock,
        "chi2": diagnostics.flatness.chi2,
        "ndf": diagnostics.flatness.ndf,
        "p_value": diagnostics.flatness.p_value,
    }


def _p_2mu(measurement: Measurement) -> Json:
    """Compare the p_2μ in use (equation 5) with the expected one (equation 3): pull = (value − expected) / error.

    With too few pairs beyond the cut, the expected value is the one in use. It then has no error and no pull.
    """
    p_2mu = summarise(measurement.p_2mu)
    error = p_2mu.error if measurement.p_2mu_observed else np.nan
    return {
        "value": p_2mu.value,
        "error": error,
        "expected": measurement.p_2mu_expected,
        "pull": ratio(p_2mu.value - measurement.p_2mu_expected, error),
        "observed": measurement.p_2mu_observed,
    }


def _n_2mu(results: Results) -> Value:
    """Return N_2μ, summed over the bins of |Δt| up to the cut."""
    in_signal = results.calibration.dt_edges_ns <= results.calibration.cuts.paper_ns
    return summarise(results.published.n_2mu_by_dt[:, in_signal].sum(axis=1))


def _cluster_size(results: Results) -> Json:
    """Return the mean cluster size, 1 + overcount, and the probability of each size up to the largest one seen."""
    by_replica_and_size = results.corrected.cluster_shares
    sizes_seen = 1 + np.flatnonzero(np.nan_to_num(by_replica_and_size[0]))
    largest_size = sizes_seen.max(initial=_ALWAYS_LISTED_CLUSTER_SIZES)
    probabilities = []
    for size in range(1, largest_size + 1):
        probability = summarise(by_replica_and_size[:, size - 1])
        probabilities.append({"size": size, "value": probability.value, "error": probability.error})

    overcount = results.corrected.overcount.single
    return {
        "mean": Value(value=1 + overcount.value, error=overcount.error),
        "plain": results.corrected.raw_hits.plain_size,
        "probabilities": probabilities,
    }


def _channels(calibration: Calibration) -> Json:
    """Sum up the state of the channels. A boundary is live if the segments on both its sides are."""
    state = calibration.state
    modules = calibration.first_pass.modules
    is_live = state.usable.reshape(-1, calibration.geometry.n)  # by sub-unit and segment
    lower_segment, upper_segment = np.nonzero(np.triu(calibration.geometry.adjacent))
    is_boundary_live = is_live[:, lower_segment] & is_live[:, upper_segment]

    # The mean efficiency is that of the live channels, or that of all channels if none is live.
    efficiency = state.efficiency.mean(axis=0)  # over the periods
    weights = state.usable.astype(float) if state.usable.any() else np.ones(efficiency.shape)
    return {
        "dead": _list_channels(state.dead, modules),
        "hot": _list_channels(state.hot, modules),
        "masked": state.masked.sum(),
        "segments": is_live.size,
        "live_segments": is_live.sum(),
        "boundaries": is_boundary_live.size,
        "live_boundaries": is_boundary_live.sum(),
        "boundaries_timed": calibration.delays.boundaries_measured,
        "subunits_with_delays": calibration.delays.subunits_shifted,
        "periods": len(calibration.first_pass.channels.starts),
        "mean_efficiency": np.average(efficiency, weights=weights),
        "efficiency_error": channel_error(calibration),
    }


def _list_channels(is_listed: np.ndarray, modules: Sequence[str]) -> list[Json]:
    """Name the channels that are marked in an array by module and segment."""
    return [{"module": modules[module], "segment": segment} for module, segment in np.argwhere(is_listed)]


def _fit(fits: Fits | None, geometry: Geometry) -> Json | None:
    """Describe a fit of (A tanθ + B sinθ) |sinΔφ| + C (equation 21), and what it says about the strips.

    By equation 20, A = h/w and B = −2d/w for strips of height h and width w. So the shortest detected path is
    d = −B w / 2, in mm, and A can be compared with h/w. Both are undefined unless the config gives the strips' size.
    """
    if fits is None:
        return None
    fit = fits.full
    a = fit.parameter(0)
    b = fit.parameter(1)
    width_mm = np.nan if geometry.width_mm is None else geometry.width_mm
    height_mm = np.nan if geometry.height_mm is None else geometry.height_mm
    h_over_w = height_mm / width_mm
    return {
        **_fit_parameters(fit),
        "d_mm": Value(value=shortest_path_mm(b.value, geometry), error=abs(shortest_path_mm(b.error, geometry))),
        "rho_AB": ratio(fit.covariance[0, 1], a.error * b.error),
        "covariance": fit.covariance,
        "h_over_w": {"value": h_over_w, "pull": ratio(a.value - h_over_w, a.error)},
        "reduced": {"A=0": _reduced_fit(fits.without_a, fit), "B=0": _reduced_fit(fits.without_b, fit)},
    }


def _with_systematic(fit: Json | None, budget: Budget, quantities: Sequence[str]) -> Json | None:
    """Add their systematic errors to a fit's parameters. ``quantities`` is ``OF_P_CC`` or ``OF_OVERCOUNT``."""
    if fit is None:
        return None
    for quantity in quantities[1:]:
        key = quantity.removeprefix("overcount_")
        fit[key] = {**asdict(fit[key]), "systematic": systematic_of(budget, quantity)}
    return fit


def _fit_parameters(fit: Fit) -> Json:
    return {"A": fit.parameter(0), "B": fit.parameter(1), "C": fit.parameter(2), "chi2": fit.chi2, "ndf": fit.ndf}


def _reduced_fit(reduced: Fit, full: Fit) -> Json:
    """Describe a fit with one parameter held at zero, by the likelihood-ratio test of the paper's section 4.2.

    The two fits differ by one degree of freedom, so the significance of that parameter is √Δχ² standard deviations.
    """
    delta_chi2 = max(reduced.chi2 - full.chi2, 0)
    return {**_fit_parameters(reduced), "delta_chi2": delta_chi2, "significance": np.sqrt(delta_chi2)}


def _orientation(orientation: Orientation | None, modules: Sequence[str]) -> Json | None:
    """Say how far the modules are turned from their declared azimuths, and which ones differ from the rest."""
    if orientation is None:
        return None
    return {
        "offset_deg": orientation.common if np.isfinite(orientation.common.error) else _UNDEFINED,
        "wrong_modules": [modules[index] for index in np.flatnonzero(orientation.wrong).tolist()],
        "wrong_convention": orientation.is_scrambled or orientation.is_turned,
    }


def _closure(closure: Closure | None) -> Json | None:
    """Compare one estimator with the Monte-Carlo truth, if the data have one."""
    if closure is None:
        return None
    if closure.line is not None:
        line = asdict(closure.line)
    else:
        line = {
            "slope": _UNDEFINED,
            "intercept": _UNDEFINED,
            "chi2": None,
            "ndf": None,
            "paired_chi2": None,
            "paired_ndf": None,
            "max_abs_deviation": None,
        }
    return {
        "p_cc_true": _with_binomial_error(closure.overall),
        "p_cc_true_detected": _with_binomial_error(closure.detected),
        **line,
        "fit_true": None if closure.fit is None else _fit_parameters(closure.fit),
    }


def _with_binomial_error(truth: Estimates) -> Value:
    return Value(value=truth.single.value, error=binomial_error(truth)[0])


def _input_files(files: Sequence[FileRecord]) -> Json:
    """List the files that were read, and those that were skipped with the cause."""
    inputs = []
    skipped = []
    for file in files:
        if file.skipped:
            skipped.append({"path": file.path, "cause": file.skipped})
        else:
            rows = file.cut_flow["rows_read"]
            inputs.append({"path": file.path, "rows": rows, "hits": file.cut_flow["hits"], "empty": file.empty})
    return {"inputs": inputs, "skipped": skipped}


def _as_plain_json(content: Any) -> Any:
    """Turn records and arrays into dictionaries and lists. JSON has no NaN or infinity, so those become None."""
    if is_dataclass(content) and not isinstance(content, type):
        content = asdict(content)
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if isinstance(content, dict):
        return {key: _as_plain_json(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_as_plain_json(value) for value in content]
    if isinstance(content, float) and not np.isfinite(content):
        return None
    return content
