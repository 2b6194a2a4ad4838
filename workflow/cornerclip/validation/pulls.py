"""Pseudo-experiments: do the errors of the corrected p_cc, A, B and C mean what they say?"""

import zlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cornerclip.validation.conditions import SAMPLES
from cornerclip.validation.experiment import run_experiment

QUANTITIES = ("p_cc", "A", "B", "C")


def pulls(
    sample: str, experiments: Iterable[int], seed: int, progress: Callable[[str], None] = lambda message: None
) -> np.ndarray:
    """(estimate − truth) / error, by experiment and quantity; NaN without a fit. Each finds its own cut."""
    (toy, events), rows = SAMPLES[sample], []
    for number in experiments:
        rng = np.random.default_rng([seed, 4, zlib.crc32(sample.encode()), number])
        experiment = run_experiment(toy, events, rng)
        truth, fit = experiment.truth, experiment.summary["fit_corrected"]
        values = [experiment.summary["p_cc_corrected"], *(fit[name] for name in "ABC" if fit)]
        row = [(v["value"] - true) / v["error"] for v, true in zip(values, (truth.p_cc, *truth.abc), strict=False)]
        rows.append(row + [np.nan] * (len(QUANTITIES) - len(row)))
        progress(f"{len(rows)} experiments")
    return np.array(rows)


def pull_rows(sample: str, values: np.ndarray) -> Iterator[dict[str, str | float]]:
    """An experiment without a result counts as not covering."""
    for quantity, pull in zip(QUANTITIES, values.T, strict=True):
        coverage = float(np.mean(np.abs(pull) <= 1))
        yield {
            "sample": SAMPLES[sample][0].label,
            "quantity": quantity,
            "experiments": len(pull),
            "failed": int(np.isnan(pull).sum()),
            "mean_pull": float(np.nanmean(pull)),
            "mean_pull_error": float(np.nanstd(pull) / np.sqrt(len(pull))),
            "pull_width": float(np.nanstd(pull)),
            "coverage_percent": 100 * coverage,
            "coverage_error_percent": 100 * np.sqrt(coverage * (1 - coverage) / len(pull)),
        }
