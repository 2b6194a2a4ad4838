"""The contents of ``summary.json``."""

from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from cornerclip.analysis.bootstrap import Value, ratio, summarise
from cornerclip.analysis.checks.diagnostics import Diagnostics
from cornerclip.analysis.closure import binomial_error
from cornerclip.analysis.fit import Fit
from cornerclip.analysis.measurement import Estimates, Measurement
from cornerclip.analysis.orientation import Orientation
from cornerclip.analysis.parameterisation import parameterise_overcount, parameterise_p_cc
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.sums import map_fields
from cornerclip.geometry import Geometry
from cornerclip.reading.cut_flow import FLOW, FileRecord, total_flow

FORMAT_VERSION = 1

Json = dict[str, Any]


def strict(content: Any) -> Any:
    """Plain JSON types, with None for NaN and infinity."""
    if is_dataclass(content) and not isinstance(content, type):
        content = asdict(content)
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if isinstance(content, dict):
        return {key: strict(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [strict(value) for value in content]
    return None if isinstance(content, float) and not np.isfinite(content) else content


def _parameters(fit: Fit) -> Json:
    return {name: fit.parameter(i) for i, name in enumerate("ABC")} | {"chi2": fit.chi2, "ndf": fit.ndf}


def _fit(fits: Fits | None, geometry: Geometry) -> Json | None:
    if fits is None:
        return None
    fit = fits.full
    a, b = fit.parameter(0), fit.parameter(1)
    width, height = geometry.width_mm or np.nan, geometry.height_mm or np.nan
    reduced = {}
    for name, without in (("A=0", fits.without_a), ("B=0", fits.without_b)):
        delta = max(without.chi2 - fit.chi2, 0)
        reduced[name] = _parameters(without) | {"delta_chi2": delta, "significance": np.sqrt(delta)}
    return _parameters(fit) | {
        "d_mm": Value(-b.value * width / 2, b.error * width / 2),
        "rho_AB": ratio(fit.covariance[0, 1], a.error * b.error),
        "covariance": fit.covariance,
        "h_over_w": {"value": height / width, "pull": ratio(a.value - height / width, a.error)},
        "reduced": reduced,
    }


def _p_2mu(measurement: Measurement) -> Json:
    p_2mu, expected = summarise(measurement.p_2mu), measurement.p_2mu_expected
    error = p_2mu.error if measurement.p_2mu_observed else np.nan
    pull = ratio(p_2mu.value - expected, error)
    return {
        "value": p_2mu.value,
        "error": error,
        "expected": expected,
        "pull": pull,
        "observed": measurement.p_2mu_observed,
    }


def _closure(results: Results) -> Json | None:
    def binomial(truth: Estimates) -> Value:
        return Value(truth.value[0, 0], binomial_error(truth)[0])

    closure = results.closure
    if closure is None:
        return None
    undefined = Value(np.nan, np.nan)
    blank = dict.fromkeys(("chi2", "ndf", "paired_chi2", "paired_ndf", "max_abs_deviation"))
    return {
        "p_cc_true": binomial(closure.overall),
        "p_cc_true_detected": binomial(closure.detected),
        **(asdict(closure.line) if closure.line else {"slope": undefined, "intercept": undefined, **blank}),
        "fit_true": _parameters(closure.fit) if closure.fit else None,
    }


def _counts(results: Results, files: Sequence[FileRecord]) -> Json:
    flow, total = total_flow(files), map_fields(np.sum, results.sums.subunits)
    return {
        **{step: flow[step] for step in FLOW},
        **results.calibration.first_pass.topology._asdict(),
        "n_non_neigh": total.far_signal + total.far_control,
        "n_2seg_signal": total.far_signal + total.neigh_signal,
        "n_neigh_signal": total.neigh_signal,
    }


def _channels(results: Results) -> Json:
    calibration = results.calibration
    state, geometry, modules = calibration.state, calibration.geometry, calibration.first_pass.modules
    live = state.usable.reshape(-1, geometry.n)
    lower, upper = np.nonzero(np.triu(geometry.adjacent))
    return {
        **{
            kind: [{"module": modules[module], "segment": segment} for module, segment in np.argwhere(flags)]
            for kind, flags in (("dead", state.dead), ("hot", state.hot))
        },
        "masked": state.masked.sum(),
        "segments": live.size,
        "live_segments": live.sum(),
        "boundaries": len(live) * len(lower),
        "live_boundaries": (live[:, lower] & live[:, upper]).sum(),
        "boundaries_timed": calibration.delays.boundaries_measured,
        "subunits_with_delays": calibration.delays.subunits_shifted,
        "periods": len(calibration.first_pass.channels.starts),
        "mean_efficiency": np.average(state.efficiency.mean(axis=0), weights=state.usable + 1e-30),
    }


def _orientation(found: Orientation | None, modules: Sequence[str]) -> Json | None:
    if found is None:
        return None
    common = found.common if np.isfinite(found.common.error) else Value(np.nan, np.nan)
    wrong = [modules[i] for i in np.flatnonzero(found.wrong).tolist()]
    return {"offset_deg": common, "wrong_modules": wrong, "wrong_convention": found.is_scrambled or found.is_turned}


def _cluster_size(results: Results) -> Json:
    shares, overcount = results.corrected.cluster_shares, results.corrected.overcount.single
    sizes = range(1, max(np.flatnonzero(np.nan_to_num(shares[0])).max(initial=0) + 1, 3) + 1)
    return {
        "mean": Value(1 + overcount.value, overcount.error),
        "probabilities": [{"size": k, **asdict(summarise(shares[:, k - 1]))} for k in sizes],
    }


def build_summary(results: Results, diagnostics: Diagnostics, files: Sequence[FileRecord], provenance: Json) -> Json:
    calibration, published, corrected = results.calibration, results.published, results.corrected
    signal = calibration.dt_edges_ns <= calibration.cut_ns
    flat = diagnostics.flatness
    inputs = [
        {"path": f.path, "rows": f.flow["rows_read"], "hits": f.flow["hits"], "empty": f.empty}
        for f in files
        if not f.skipped
    ]
    skipped = [{"path": file.path, "cause": file.skipped} for file in files if file.skipped]
    summary = {
        "format_version": FORMAT_VERSION,
        "counts": _counts(results, files),
        "dt_cut_ns": calibration.cut_ns,
        "plateau": {
            "automatic": calibration.options.dt_cut_ns is None,
            "automatic_cut_ns": calibration.plateau.cut_ns if calibration.plateau.has_peak else None,
            "bin_ns": calibration.options.dt_bin_ns or calibration.plateau.bin_ns,
            "on_clock": calibration.on_clock,
            "chi2": flat.chi2,
            "ndf": flat.ndf,
            "p_value": flat.p_value,
        },
        "p_2mu": _p_2mu(published),
        "n_cc": published.n_cc,
        "n_2mu": summarise((published.neigh_by_dt - published.n_cc_by_dt)[:, signal].sum(axis=1)),
        "p_cc": asdict(published.p_cc) | {"systematic": published.systematic},
        "p_cc_corrected": asdict(corrected.p_cc)
        | {
            "systematic": corrected.systematic,
            "corrections": corrected.corrections,
            "dt_cut_ns": corrected.cut_ns,
            "p_2mu": _p_2mu(corrected),
            "noise_share": corrected.noise_share,
        },
        "overcount": asdict(corrected.overcount.single) | {"systematic": corrected.overcount_systematic},
        "cluster_size": _cluster_size(results),
        "channels": _channels(results),
        "fit": _fit(results.fit, calibration.geometry),
        "fit_corrected": _fit(results.fit_corrected, calibration.geometry),
        "fit_overcount": _fit(results.fit_overcount, calibration.geometry),
        "orientation": _orientation(diagnostics.orientation, calibration.first_pass.modules),
        "correction": parameterise_p_cc(results),
        "correction_overcount": parameterise_overcount(results),
        "closure": _closure(results),
        "warnings": diagnostics.warnings,
        "notes": diagnostics.notes,
        "provenance": provenance | {"inputs": inputs, "skipped": skipped},
    }
    return strict(summary)
