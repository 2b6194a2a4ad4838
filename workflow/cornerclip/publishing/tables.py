"""The numbers behind each figure, as tables of named columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cornerclip.analysis.bootstrap import ratio, spread
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.checks.diagnostics import Diagnostics
from cornerclip.analysis.checks.stability import outliers
from cornerclip.analysis.closure import binomial_error
from cornerclip.analysis.groups import EPOCH, FILE, MODULE
from cornerclip.analysis.measurement import Estimates
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.stability import Groups
from cornerclip.analysis.sums import FIXED_POINT, map_fields
from cornerclip.config.schema import split_table
from cornerclip.publishing.channel_tables import channel_periods, channels, period_edges

Table = dict[str, np.ndarray]


def _dt(results: Results) -> Table:
    edges = results.calibration.dt_edges_ns
    far, neigh, clipped = (by_block.sum(axis=0) for by_block in results.sums.subunits_by_dt)
    fraction = ratio(neigh, neigh + far)
    smoothed = (neigh + 0.5) / (neigh + far + 1)  # keeps the error of an empty bin above zero
    n_2mu = results.published.neigh_by_dt - results.published.n_cc_by_dt
    table = {
        "dt_above_ns": np.append(0, edges[:-1]),
        "dt_up_to_ns": edges,
        "n_non_neigh": far,
        "n_neigh": neigh,
        "neigh_fraction": fraction,
        "neigh_fraction_error": np.sqrt(ratio(smoothed * (1 - smoothed), neigh + far)),
        "n_cc": results.published.n_cc_by_dt[0],
        "n_cc_error": spread(results.published.n_cc_by_dt),
        "n_2mu": n_2mu[0],
        "n_2mu_error": spread(n_2mu),
    }
    return table | ({"n_cc_true": clipped, "n_2mu_true": neigh - clipped} if results.closure else {})


def _estimates(name: str, binned: Estimates, fits: Fits | None, design: np.ndarray) -> Table:
    value = binned.value[0]
    model, sigma = np.full(len(value), np.nan), np.full(len(value), np.nan)
    if fits:
        fit = fits.full
        model[fit.used], sigma[fit.used] = design[fit.used] @ fit.parameters, fit.sigma
    columns = {"": value, "_error": binned.error, "_fit": model, "_residual": value - model, "_fit_sigma": sigma}
    return {name + suffix: values for suffix, values in columns.items()}


def _grid(results: Results) -> Table:
    grid = results.calibration.grid
    assert grid
    row, column = np.divmod(np.arange(grid.size), grid.dphi_bins)
    counts = map_fields(lambda by_block: by_block[:, :-1].sum(axis=0), results.sums.subunits)
    published, corrected = results.published, results.corrected

    def mean(sums: np.ndarray) -> np.ndarray:
        return ratio(sums / FIXED_POINT, counts.weight)

    table = {
        "zenith_low_deg": np.maximum(grid.zenith_low_deg[row], 0),
        "zenith_high_deg": grid.zenith_high_deg[row],
        "dphi_low_deg": column * 90 / grid.dphi_bins,
        "dphi_high_deg": (column + 1) * 90 / grid.dphi_bins,
        "zenith_mean_deg": mean(counts.zenith),
        "dphi_mean_deg": mean(counts.dphi),
        "sin_dphi_mean": mean(counts.sin_dphi),
        "tan_zenith_sin_dphi_mean": mean(counts.tan_term),
        "sin_zenith_sin_dphi_mean": mean(counts.sin_term),
        "n_1seg": counts.singles,
        "n_2seg_signal": counts.neigh_signal + counts.far_signal,
        "n_neigh_signal": counts.neigh_signal,
        **_estimates("p_cc", published.binned, results.fit, published.design),
        **_estimates("p_cc_corrected", corrected.binned, results.fit_corrected, corrected.design),
        **_estimates("overcount", corrected.overcount_binned, results.fit_overcount, corrected.design),
        "corrected_tan_zenith_sin_dphi_mean": corrected.design[:, 0],
        "corrected_sin_zenith_sin_dphi_mean": corrected.design[:, 1],
    }
    if closure := results.closure:
        table |= {"p_cc_true": closure.binned.value[0], "p_cc_true_error": binomial_error(closure.binned)}
    return table


def _groups(groups: Groups, **labels: np.ndarray) -> Table:
    table = {**labels, "n_1seg": groups.n_1seg}
    for suffix, found in (("", groups.published), ("_corrected", groups.corrected)):
        table |= {f"p_cc{suffix}": found.p_cc, f"p_cc{suffix}_error": found.error}
        table |= {f"p_cc{suffix}_expected": found.expected, f"pull{suffix}": found.pull}
        table.setdefault("outlier", outliers(groups.corrected))
    return table


def _stability(calibration: Calibration, diagnostics: Diagnostics) -> dict[str, Table]:
    groups, turned, (starts, stops) = diagnostics.groups, diagnostics.orientation, period_edges(calibration)
    modules = np.array(calibration.first_pass.modules)
    offset, error = (turned.offset_deg, turned.error_deg) if turned else np.full((2, len(modules)), np.nan)
    tables = {
        "by_module": _groups(groups[MODULE], module=modules)
        | {"azimuth_offset_deg": offset, "azimuth_offset_deg_error": error},
        "by_file": _groups(groups[FILE], file=np.array(calibration.files)),
        "by_epoch": _groups(groups[EPOCH], epoch_from=starts, epoch_to=stops),
    }
    for name, edges in calibration.options.split_by.items():
        tables[split_table(name)] = _groups(groups[name], low=np.array(edges[:-1]), high=np.array(edges[1:]))
    return tables


def _columns(records: Sequence[dict[str, Any]], **names: str) -> Table:
    return {name: np.array([np.nan if r[key] is None else r[key] for r in records]) for name, key in names.items()}


def build_tables(results: Results, diagnostics: Diagnostics, summary: dict[str, Any]) -> dict[str, Table]:
    flat, times, matrix = diagnostics.flatness, diagnostics.times, diagnostics.matrix
    tables = {
        "cut_flow": {"step": np.array(list(summary["counts"])), "count": np.array(list(summary["counts"].values()))},
        "dt": _dt(results),
        "plateau": {
            "dt_above_ns": flat.low_ns,
            "dt_up_to_ns": flat.high_ns,
            "neigh_fraction": flat.fraction,
            "neigh_fraction_error": flat.error,
        },
        "cut_scan": {
            "dt_cut_ns": results.calibration.dt_edges_ns[:-1],
            "p_cc": results.published.scan[0],
            "p_cc_error": spread(results.published.scan),
            "p_cc_corrected": results.corrected.scan[0],
            "p_cc_corrected_error": spread(results.corrected.scan),
        },
        "hit_times": {
            "time_from_ns": times.edges_ns[:-1],
            "time_to_ns": times.edges_ns[1:],
            "hits": times.counts,
            "floor_hits": np.full(len(times.counts), times.floor),
        },
        "channels": channels(results.calibration),
        "channel_periods": channel_periods(results.calibration),
        "pair_matrix": {
            "lower_segment": matrix.lower,
            "upper_segment": matrix.upper,
            "prompt_pairs": matrix.counts,
            "neighbours": matrix.neighbours,
        },
        "cluster_size": _columns(
            summary["cluster_size"]["probabilities"], size="size", probability="value", probability_error="error"
        ),
        **_stability(results.calibration, diagnostics),
    }
    return tables | ({"grid": _grid(results)} if results.calibration.grid else {})
