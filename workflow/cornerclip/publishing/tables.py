"""The numbers behind each figure, as tables of named columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cornerclip.analysis.checks.diagnostics import Diagnostics
from cornerclip.analysis.checks.groups import Groups
from cornerclip.analysis.estimates.bootstrap import ratio, spread
from cornerclip.analysis.fits.closure import binomial_error
from cornerclip.analysis.fits.results import Measurement, Results
from cornerclip.analysis.grid import tally as t

Table = dict[str, np.ndarray]


def _dt(results: Results) -> Table:
    edges = results.calibration.dt_edges_ns
    far, neigh, clipped = results.tally.published.dt.sum(axis=0)
    fraction = ratio(neigh, neigh + far)
    smoothed = (neigh + 0.5) / (neigh + far + 1)  # keeps the error of an empty bin above zero
    n_2mu = results.neigh_by_dt - results.n_cc_by_dt
    table = {
        "dt_above_ns": np.append(0, edges[:-1]),
        "dt_up_to_ns": edges,
        "n_non_neigh": far,
        "n_neigh": neigh,
        "neigh_fraction": fraction,
        "neigh_fraction_error": np.sqrt(ratio(smoothed * (1 - smoothed), neigh + far)),
        "n_cc": results.n_cc_by_dt[0],
        "n_cc_error": spread(results.n_cc_by_dt),
        "n_2mu": n_2mu[0],
        "n_2mu_error": spread(n_2mu),
    }
    return table | ({"n_cc_true": clipped, "n_2mu_true": neigh - clipped} if results.closure else {})


def _estimates(name: str, measurement: Measurement, design: np.ndarray) -> Table:
    p_cc = measurement.binned.p_cc[0]
    model, sigma = np.full(len(p_cc), np.nan), np.full(len(p_cc), np.nan)
    if fit := measurement.fit:
        model[fit.used], sigma[fit.used] = design[fit.used] @ fit.parameters, fit.sigma
    columns = {
        "": p_cc,
        "_error": measurement.binned.error,
        "_fit": model,
        "_residual": p_cc - model,
        "_fit_sigma": sigma,
    }
    return {name + suffix: values for suffix, values in columns.items()}


def _grid(results: Results) -> Table:
    grid = results.calibration.grid
    assert grid
    row, column = np.divmod(np.arange(grid.size), grid.dphi_bins)
    counts = results.tally.published.binned[:, :-1].sum(axis=0)
    table = {
        "zenith_low_deg": np.maximum(grid.zenith_low_deg[row], 0),
        "zenith_high_deg": grid.zenith_high_deg[row],
        "dphi_low_deg": column * 90 / grid.dphi_bins,
        "dphi_high_deg": (column + 1) * 90 / grid.dphi_bins,
        "zenith_mean_deg": results.means[:, t.ZENITH],
        "dphi_mean_deg": results.means[:, t.DPHI],
        "sin_dphi_mean": results.means[:, t.SIN_DPHI],
        "tan_zenith_sin_dphi_mean": results.means[:, t.TAN_TERM],
        "sin_zenith_sin_dphi_mean": results.means[:, t.SIN_TERM],
        "n_1seg": counts[:, t.SINGLE],
        "n_2seg_signal": counts[:, t.NEIGH_SIGNAL] + counts[:, t.FAR_SIGNAL],
        "n_neigh_signal": counts[:, t.NEIGH_SIGNAL],
        **_estimates("p_cc", results.published, results.design),
        **_estimates("p_cc_corrected", results.corrected, results.design),
    }
    if closure := results.closure:
        table |= {"p_cc_true": closure.binned.p_cc[0], "p_cc_true_error": binomial_error(closure.binned)}
    return table


def _channels(results: Results) -> Table:
    calibration = results.calibration
    channels, occupancy = calibration.channels, calibration.survey.occupancy
    module, segment = np.indices(occupancy.shape).reshape(2, -1)
    return {
        "module": np.array(calibration.survey.modules)[module],
        "segment": segment,
        "hits": occupancy.ravel(),
        "status": np.select(
            [channels.declared, channels.hot, channels.dead], ["masked", "hot", "dead"], "live"
        ).ravel(),
        "delay_ns": calibration.delays.delay_ns.ravel(),
    }


def _groups(kind: str, names: Sequence[str], groups: Groups) -> Table:
    return {
        kind: np.array(names),
        "n_1seg": groups.n_1seg,
        "p_cc": groups.p_cc,
        "p_cc_error": groups.error,
        "p_cc_expected": groups.expected,
        "pull": groups.pull,
        "outlier": groups.outlier,
    }


def _columns(records: Sequence[dict[str, Any]], **names: str) -> Table:
    return {name: np.array([np.nan if r[key] is None else r[key] for r in records]) for name, key in names.items()}


def build_tables(
    results: Results, diagnostics: Diagnostics, summary: dict[str, Any], files: Sequence[str]
) -> dict[str, Table]:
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
        "channels": _channels(results),
        "pair_matrix": {
            "lower_segment": matrix.lower,
            "upper_segment": matrix.upper,
            "prompt_pairs": matrix.counts,
            "neighbours": matrix.neighbours,
        },
        "cluster_size": _columns(
            summary["cluster_size"]["probabilities"], size="size", probability="value", probability_error="error"
        ),
        "by_module": _groups("module", results.calibration.survey.modules, diagnostics.modules),
        "by_file": _groups("file", files, diagnostics.files),
    }
    return tables | ({"grid": _grid(results)} if results.calibration.grid else {})
