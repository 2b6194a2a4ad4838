"""The numbers behind each figure, as tables of named columns.

The names of the tables and of their columns are released, and docs/results.md explains them. Equation numbers are
those of the paper. In an array by replica, row 0 holds the data, and the other rows hold the bootstrap's replicas.
"""

from typing import Any

import numpy as np

from cornerclip.analysis.bootstrap import ratio, spread
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.checks.diagnose import Diagnostics
from cornerclip.analysis.checks.outliers import departs, outliers, overcount_departs
from cornerclip.analysis.closure import binomial_error
from cornerclip.analysis.epochs import Calendar
from cornerclip.analysis.groups import EPOCH, FILE, MODULE, occupancy_edges
from cornerclip.analysis.measurement import Estimates
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.stability import Comparison, CorrectedGroups, Groups, by_occupancy
from cornerclip.analysis.sums import FIXED_POINT, map_fields
from cornerclip.analysis.time_profile import time_profile
from cornerclip.config.schema import split_table
from cornerclip.publishing.channel_tables import channel_periods_table, channels_table, period_edges, pulse_column
from cornerclip.publishing.systematics import budget_table
from cornerclip.storage.result_files import Table
from cornerclip.system.file_names import printable


def build_tables(results: Results, diagnostics: Diagnostics, summary: dict[str, Any]) -> dict[str, Table]:
    """Return every table by its name. ``tables_for`` in ``figures/catalogue.py`` must list the same names."""
    calibration = results.calibration
    tables = {
        "cut_flow": cut_flow_table(summary),
        "dt": _time_differences(results),
        "plateau": _plateau(diagnostics),
        "cut_scan": _cut_scan(results),
        "hit_times": _hit_times(calibration),
        "channels": channels_table(calibration),
        "channel_periods": channel_periods_table(calibration, diagnostics.pulses),
        "pair_matrix": _pair_matrix(diagnostics),
        "cluster_size": _cluster_size(summary),
        "systematics": budget_table(summary),
        "by_module": _by_module(calibration, diagnostics),
        "by_file": _by_file(calibration, diagnostics),
        "by_epoch": _by_epoch(calibration, diagnostics),
        "by_occupancy": _by_occupancy(results),
    }
    if diagnostics.calendar is not None:
        for name in ("by_epoch", "channel_periods"):
            tables[name] |= _dates(tables[name], diagnostics.calendar)
    # A user's own column "occupancy" keeps its table, in place of ours.
    for column, edges in calibration.options.split_by.items():
        bins = {"low": np.array(edges[:-1]), "high": np.array(edges[1:])}
        tables[split_table(column)] = bins | _group_estimates(diagnostics.groups[column])
    if calibration.grid is not None:
        tables["grid"] = _angular_grid(results)
    return tables


def cut_flow_table(summary: dict[str, Any]) -> Table:
    """Return the summary's ``counts`` as a table."""
    counts = summary["counts"]
    return {"step": np.array(list(counts.keys())), "count": np.array(list(counts.values()))}


def _time_differences(results: Results) -> Table:
    """Tabulate, by bin of |Δt|, the pairs, the neighbour fraction (equation 4), N_cc (7) and N_2μ (8)."""
    upper_edges_ns = results.calibration.dt_edges_ns
    by_block = results.sums.subunits_by_dt
    n_non_neigh = by_block.far.sum(axis=0)
    n_neigh = by_block.neigh.sum(axis=0)
    n_2seg = n_neigh + n_non_neigh
    n_cc = results.published.n_cc_by_dt  # by replica and bin
    n_2mu = results.published.n_2mu_by_dt
    table = {
        "dt_above_ns": np.append(0, upper_edges_ns[:-1]),
        "dt_up_to_ns": upper_edges_ns,
        "n_non_neigh": n_non_neigh,
        "n_neigh": n_neigh,
        "neigh_fraction": ratio(n_neigh, n_2seg),
        "neigh_fraction_error": _fraction_error(n_neigh, n_2seg),
        "n_cc": n_cc[0],
        "n_cc_error": spread(n_cc),
        "n_2mu": n_2mu[0],
        "n_2mu_error": spread(n_2mu),
    }
    if results.closure is not None:
        n_cc_true = by_block.clipped.sum(axis=0)
        table["n_cc_true"] = n_cc_true
        table["n_2mu_true"] = n_neigh - n_cc_true
    return table


def _fraction_error(selected: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return the binomial error √(p (1 − p) / total) of the fraction selected / total.

    Here p = (selected + ½) / (total + 1), the mean under Jeffreys' prior. With the plain fraction for p, a bin in
    which none or all are selected would have an error of zero.
    """
    p = (selected + 0.5) / (total + 1)
    return np.sqrt(ratio(p * (1 - p), total))


def _plateau(diagnostics: Diagnostics) -> Table:
    """Tabulate the neighbour fraction beyond the cut, in the groups of bins in which its flatness was tested."""
    flatness = diagnostics.flatness
    return {
        "dt_above_ns": flatness.low_ns,
        "dt_up_to_ns": flatness.high_ns,
        "neigh_fraction": flatness.fraction,
        "neigh_fraction_error": flatness.error,
    }


def _cut_scan(results: Results) -> Table:
    """Tabulate both estimates with the cut at each edge of the |Δt| bins, except the last, which is infinite."""
    return {
        "dt_cut_ns": results.calibration.dt_edges_ns[:-1],
        "p_cc": results.published.scan[0],
        "p_cc_error": spread(results.published.scan),
        "p_cc_corrected": results.corrected.scan[0],
        "p_cc_corrected_error": spread(results.corrected.scan),
    }


def _hit_times(calibration: Calibration) -> Table:
    times = time_profile(calibration.first_pass.times, calibration.geometry.readout_window_ns, calibration.tick_ns)
    return {
        "time_from_ns": times.edges_ns[:-1],
        "time_to_ns": times.edges_ns[1:],
        "hits": times.counts,
        "floor_hits": np.full(len(times.counts), times.floor),
    }


def _pair_matrix(diagnostics: Diagnostics) -> Table:
    matrix = diagnostics.matrix
    return {
        "lower_segment": matrix.lower,
        "upper_segment": matrix.upper,
        "prompt_pairs": matrix.counts,
        "neighbours": matrix.neighbours,
    }


def _cluster_size(summary: dict[str, Any]) -> Table:
    rows = summary["cluster_size"]["probabilities"]
    return {
        "size": np.array([row["size"] for row in rows]),
        "probability": np.array([row["value"] for row in rows], dtype=float),  # None becomes NaN
        "probability_error": np.array([row["error"] for row in rows], dtype=float),
    }


def _by_module(calibration: Calibration, diagnostics: Diagnostics) -> Table:
    modules = np.array(calibration.first_pass.modules)
    table = {"module": modules} | _group_estimates(diagnostics.groups[MODULE])
    if diagnostics.orientation is None:
        table["azimuth_offset_deg"] = np.full(len(modules), np.nan)
        table["azimuth_offset_deg_error"] = np.full(len(modules), np.nan)
    else:
        table["azimuth_offset_deg"] = diagnostics.orientation.offset_deg
        table["azimuth_offset_deg_error"] = diagnostics.orientation.error_deg
    if diagnostics.pulses is not None:
        table |= pulse_column(diagnostics.pulses, diagnostics.pulses.mean_by_module)
    return table


def _by_file(calibration: Calibration, diagnostics: Diagnostics) -> Table:
    names = [printable(path) for path in calibration.files]
    return {"file": np.array(names)} | _group_estimates(diagnostics.groups[FILE])


def _by_epoch(calibration: Calibration, diagnostics: Diagnostics) -> Table:
    starts, stops = period_edges(calibration)
    return {"epoch_from": starts, "epoch_to": stops} | _group_estimates(diagnostics.groups[EPOCH])


def _dates(table: Table, calendar: Calendar) -> Table:
    """Return the columns that give a table's ranges of epochs as dates, rounded outward to whole seconds."""
    return {
        "date_from": calendar.dates(table["epoch_from"]).astype(str),
        "date_to": calendar.dates(np.ceil(table["epoch_to"])).astype(str),
        "time_scale": np.full(len(table["epoch_from"]), calendar.time_scale),
    }


def _by_occupancy(results: Results) -> Table:
    """A class has from ``low`` to below ``high`` clusters in the module's other sub-units."""
    edges = occupancy_edges(results.calibration.geometry)
    return {"low": edges[:-1], "high": edges[1:]} | _corrected_estimates(by_occupancy(results))


def _group_estimates(groups: Groups) -> Table:
    """Return the columns that the ``by_…`` tables share: each estimate beside what its fit expects of the group."""
    return {
        "n_1seg": groups.n_1seg,
        **_comparison(groups.published, "p_cc", "pull"),
        "outlier": outliers(groups.corrected),
        **_corrected_estimates(groups.corrected),
        "outlier_corrected": departs(groups.corrected.p_cc),
        "outlier_overcount": overcount_departs(groups.corrected),
    }


def _corrected_estimates(groups: CorrectedGroups) -> Table:
    p_cc = _comparison(groups.p_cc, "p_cc_corrected", "pull_corrected")
    return p_cc | _comparison(groups.overcount, "overcount", "pull_overcount")


def _comparison(groups: Comparison, name: str, pull_name: str) -> Table:
    return {
        name: groups.value,
        f"{name}_error": groups.error,
        f"{name}_expected": groups.expected,
        pull_name: groups.pull,
    }


def _angular_grid(results: Results) -> Table:
    """Tabulate each angular bin: its edges, its mean direction, its counts, and the three estimates with their fits."""
    grid = results.calibration.grid
    assert grid is not None
    zenith_bin, dphi_bin = np.divmod(np.arange(grid.size), grid.dphi_bins)
    published = results.published
    corrected = results.corrected

    # Add up the bootstrap's blocks. The last bin is left out, since it collects what lies outside the grid.
    counts = map_fields(lambda by_block: by_block[:, :-1].sum(axis=0), results.sums.subunits)

    def mean(fixed_point_sum: np.ndarray) -> np.ndarray:
        """Average over the sub-units that look like one particle."""
        return ratio(fixed_point_sum / FIXED_POINT, counts.weight)

    table = {
        "zenith_low_deg": np.maximum(grid.zenith_low_deg[zenith_bin], 0),
        "zenith_high_deg": grid.zenith_high_deg[zenith_bin],
        "dphi_low_deg": dphi_bin * 90 / grid.dphi_bins,
        "dphi_high_deg": (dphi_bin + 1) * 90 / grid.dphi_bins,
        "zenith_mean_deg": mean(counts.zenith),
        "dphi_mean_deg": mean(counts.dphi),
        "sin_dphi_mean": mean(counts.sin_dphi),
        "tan_zenith_sin_dphi_mean": mean(counts.tan_term),
        "sin_zenith_sin_dphi_mean": mean(counts.sin_term),
        "n_1seg": counts.singles,
        "n_2seg_signal": counts.neigh_signal + counts.far_signal,
        "n_neigh_signal": counts.neigh_signal,
        **_estimate_and_fit("p_cc", published.binned, results.fit, published.design),
        **_estimate_and_fit("p_cc_corrected", corrected.binned, results.fit_corrected, corrected.design),
        **_estimate_and_fit("overcount", corrected.overcount_binned, results.fit_overcount, corrected.design),
        "corrected_tan_zenith_sin_dphi_mean": corrected.design[:, 0],
        "corrected_sin_zenith_sin_dphi_mean": corrected.design[:, 1],
        "mix_share": corrected.mix,
    }
    for name, closure in (("p_cc", results.closure), ("p_cc_corrected", results.closure_corrected)):
        if closure is not None:
            table[f"{name}_true"] = closure.binned.value[0]
            table[f"{name}_true_error"] = binomial_error(closure.binned)
    return table


def _estimate_and_fit(name: str, binned: Estimates, fits: Fits | None, design: np.ndarray) -> Table:
    """Return the grid's five columns for one estimate. Those of the fit are NaN in bins that did not enter it.

    A row of ``design`` holds a bin's means of the three terms of equation 21, which A, B and C multiply.
    """
    value = binned.value[0]
    fitted = np.full(len(value), np.nan)
    fit_sigma = np.full(len(value), np.nan)
    if fits is not None:
        fit = fits.full
        fitted[fit.used] = design[fit.used] @ fit.parameters
        fit_sigma[fit.used] = fit.sigma
    return {
        name: value,
        f"{name}_error": binned.error,
        f"{name}_fit": fitted,
        f"{name}_residual": value - fitted,
        f"{name}_fit_sigma": fit_sigma,
    }
