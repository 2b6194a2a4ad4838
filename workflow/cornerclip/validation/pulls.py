"""Pseudo-experiments: do the errors of the corrected p_cc, A, B and C mean what they say?"""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cornerclip.validation.bias import Row
from cornerclip.validation.conditions import SAMPLES, Sample
from cornerclip.validation.experiment import Experiment, run_experiment

QUANTITIES = ("p_cc", "A", "B", "C")


def _pull(estimate: dict[str, Any] | None, truth: float, systematic: float = 0.0) -> float:
    if not estimate or estimate["value"] is None or not estimate["error"]:
        return np.nan
    return (estimate["value"] - truth) / np.hypot(estimate["error"], systematic)


def _pulls_of(experiment: Experiment, sample: Sample) -> list[float]:
    p_cc, fit = experiment.summary["p_cc_corrected"], experiment.summary["fit_corrected"] or {}
    systematic = (p_cc["systematic"]["total"] or 0.0) if sample.with_systematic else 0.0
    parameters = [_pull(fit.get(name), true) for name, true in zip("ABC", experiment.truth.abc, strict=True)]
    return [_pull(p_cc, experiment.truth.p_cc, systematic), *parameters]


def pulls(name: str, experiments: Iterable[int], seed: int) -> np.ndarray:
    """(estimate − truth) / error, by experiment and quantity; NaN without a result. Each has its own faults and cut."""
    sample, key = SAMPLES[name], zlib.crc32(name.encode())
    rngs = (np.random.default_rng([seed, 4, key, number]) for number in experiments)
    return np.array([_pulls_of(run_experiment(sample.toy, sample.events, rng), sample) for rng in rngs])


def pull_rows(name: str, values: np.ndarray) -> Iterator[Row]:
    """An experiment without a result counts as not covering, unless the sample is too small to need one."""
    sample = SAMPLES[name]
    for quantity, every in zip(QUANTITIES, values.T, strict=True):
        pull = every[np.isfinite(every)]
        judged = (len(pull) if sample.may_lack_fit else len(every)) or np.nan
        coverage = np.count_nonzero(np.abs(pull) <= 1) / judged
        mean, width = (float(pull.mean()), float(pull.std())) if len(pull) else (np.nan, np.nan)
        yield {
            "sample": sample.toy.label,
            "quantity": quantity,
            "experiments": len(every),
            "failed": len(every) - len(pull),
            "mean_pull": mean,
            "mean_pull_error": width / np.sqrt(max(len(pull), 1)),
            "pull_width": width,
            "coverage_percent": 100 * coverage,
            "coverage_error_percent": 100 * np.sqrt(coverage * (1 - coverage) / judged),
        }
