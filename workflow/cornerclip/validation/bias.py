"""The bias of both estimators, and the warnings, under each condition. This makes ``estimator_bias.csv``."""

import zlib
from typing import Any

import numpy as np

from cornerclip.validation.conditions import CONDITIONS, Condition
from cornerclip.validation.experiment import Experiment, run_experiment

Row = dict[str, str | float]
"""One row of a table, by the names of the columns."""

_BIAS_STREAM = 3
"""This number is joined to the seed, so that this check gets other random numbers than the others."""


def measure_bias(name: str, clean_events: int, seed: int) -> Row:
    """Draw and analyse a sample of the named condition, and return its row of the table."""
    condition = CONDITIONS[name]
    rng = np.random.default_rng([seed, _BIAS_STREAM, zlib.crc32(name.encode())])
    dt_cut_ns = "auto" if condition.dt_cut_ns is None else condition.dt_cut_ns
    experiment = run_experiment(condition.toy, events_for(name, clean_events), rng, dt_cut_ns=dt_cut_ns)
    row = bias_row(condition, experiment)
    row["name"] = name
    return row


def events_for(name: str, clean_events: int) -> int:
    """Return the number of events to draw for the named condition.

    The statistical error depends mostly on the number of particles. So every condition gets as many particles as
    ``clean_events`` events of the clean toy hold, times its own ``size_factor``.
    """
    condition = CONDITIONS[name]
    particles = clean_events * CONDITIONS["clean"].toy.particles_per_event * condition.size_factor
    return max(round(particles / condition.toy.particles_per_event), 1)


def bias_row(condition: Condition, experiment: Experiment) -> Row:
    """Compare an experiment's results with the truth. The columns named "published" are the paper's estimator."""
    summary = experiment.summary
    truth = experiment.truth
    fit = summary["fit_corrected"]
    true_a, _, _ = truth.abc
    comparisons = [
        ("published", summary["p_cc"], truth.p_cc),
        ("corrected", summary["p_cc_corrected"], truth.p_cc),
        ("overcount", summary["overcount"], truth.overcount),
        ("A", fit.get("A") if fit else None, true_a),
    ]

    row: Row = {"condition": condition.toy.label, "events": experiment.events, "p_cc_true": truth.p_cc}
    for name, estimate, true_value in comparisons:
        bias, error = _bias_and_error_percent(estimate, true_value)
        row[f"{name}_bias_percent"] = bias
        row[f"{name}_error_percent"] = error
    row["dt_cut_ns"] = summary["p_cc_corrected"]["dt_cut_ns"]
    row["tolerance_percent"] = np.nan if condition.tolerance_percent is None else condition.tolerance_percent
    row["wanted_warning"] = "" if condition.warning is None else condition.warning
    row["warnings"] = " ".join(sorted(experiment.codes))
    row["misses"] = "; ".join(misses(condition, experiment))
    return row


def misses(condition: Condition, experiment: Experiment, sigmas: float = 0.0) -> list[str]:
    """List the ways in which the outcome is not the wanted one.

    The bias may exceed its tolerance by ``sigmas`` statistical errors. That serves the small samples of the tests.
    """
    if condition.is_limit:
        return []

    found = []
    if condition.warning is not None and condition.warning not in experiment.codes:
        found.append(f"no {condition.warning}")
    for code in sorted(experiment.codes):
        if code != condition.warning and code not in condition.allowed:
            found.append(f"unwanted {code}")

    corrected = experiment.summary["p_cc_corrected"]
    aims = [("bias", corrected, experiment.truth.p_cc, condition.tolerance_percent)]
    if condition.overcount_tolerance_percent is not None:
        overcount = experiment.summary["overcount"]
        aims.append(("overcount", overcount, experiment.truth.overcount, condition.overcount_tolerance_percent))
    for name, estimate, true_value, tolerance in aims:
        bias, error = _bias_and_error_percent(estimate, true_value)
        if tolerance is not None and (np.isnan(bias) or abs(bias) > tolerance + sigmas * error):
            found.append(name)
    if condition.widest_cut_ns is not None and corrected["dt_cut_ns"] > condition.widest_cut_ns:
        found.append("wide cut")
    return found


def _bias_and_error_percent(estimate: dict[str, Any] | None, truth: float) -> tuple[float, float]:
    """Return 100 (estimate / truth − 1) and its statistical error. Both are NaN if there is no estimate."""
    if not estimate or estimate["value"] is None or estimate["error"] is None:
        return np.nan, np.nan
    bias = 100 * (estimate["value"] / truth - 1)
    error = 100 * estimate["error"] / truth
    return bias, error
