"""The bias of both estimators, and the warnings, under each condition."""

import zlib
from typing import Any

import numpy as np

from cornerclip.validation.conditions import CONDITIONS, Condition
from cornerclip.validation.experiment import Experiment, run_experiment

Row = dict[str, str | float]


def events_for(name: str, clean_events: int) -> int:
    """The events that hold as many particles as so many of the clean toy, times the condition's effort."""
    condition = CONDITIONS[name]
    particles = clean_events * CONDITIONS["clean"].toy.particles_per_event * condition.effort
    return max(round(particles / condition.toy.particles_per_event), 1)


def run_condition(name: str, events: int | None = None, seed: int = 1, **analysis: Any) -> Experiment:
    """By default with about four million particles. ``analysis`` takes the keys of that section of the config."""
    condition, rng = CONDITIONS[name], np.random.default_rng([seed, 3, zlib.crc32(name.encode())])
    cut = {"dt_cut_ns": condition.dt_cut_ns or "auto"}
    return run_experiment(condition.toy, events or events_for(name, 10_000_000), rng, **cut | analysis)


def _percent(estimate: dict[str, Any] | None, truth: float) -> tuple[float, float]:
    """The bias and its statistical error."""
    if not estimate or estimate["value"] is None or estimate["error"] is None:
        return np.nan, np.nan
    return 100 * (estimate["value"] / truth - 1), 100 * estimate["error"] / truth


def misses(condition: Condition, experiment: Experiment, sigmas: float = 0.0) -> list[str]:
    """How the outcome differs from the wanted one. The bias may pass its tolerance by so many errors."""
    if condition.is_limit:
        return []
    corrected, wanted = experiment.summary["p_cc_corrected"], {condition.warning} - {None}
    found = [f"no {code}" for code in wanted - experiment.codes]
    found += [f"unwanted {code}" for code in sorted(experiment.codes - wanted - set(condition.allowed))]
    bias, error = _percent(corrected, experiment.truth.p_cc)
    if condition.tolerance_percent and not abs(bias) <= condition.tolerance_percent + sigmas * error:
        found.append("bias")
    if condition.widest_cut_ns and corrected["dt_cut_ns"] > condition.widest_cut_ns:
        found.append("wide cut")
    return found


def bias_row(condition: Condition, experiment: Experiment) -> Row:
    summary, truth = experiment.summary, experiment.truth
    row: Row = {"condition": condition.toy.label, "events": experiment.events, "p_cc_true": truth.p_cc}
    for name, estimate, true in (
        ("published", summary["p_cc"], truth.p_cc),
        ("corrected", summary["p_cc_corrected"], truth.p_cc),
        ("overcount", summary["overcount"], truth.overcount),
        ("A", (summary["fit_corrected"] or {}).get("A"), truth.abc[0]),
    ):
        row[f"{name}_bias_percent"], row[f"{name}_error_percent"] = _percent(estimate, true)
    return row | {
        "dt_cut_ns": summary["p_cc_corrected"]["dt_cut_ns"],
        "tolerance_percent": condition.tolerance_percent or np.nan,
        "wanted_warning": condition.warning or "",
        "warnings": " ".join(sorted(experiment.codes)),
        "misses": "; ".join(misses(condition, experiment)),
    }


def measure_bias(name: str, clean_events: int, seed: int) -> Row:
    """One row of the table."""
    return bias_row(CONDITIONS[name], run_condition(name, events_for(name, clean_events), seed)) | {"name": name}
