"""Repeated experiments, which show whether the errors of the corrected p_cc, A, B and C are honest.

A pull is (estimate − truth) / error. Honest errors give pulls with a mean of 0, of which 68 % lie within ±1.
This makes ``pulls.csv``; see docs/validation.md, "Honesty of the errors".
"""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cornerclip.validation.bias import Row
from cornerclip.validation.conditions import THREE_STRIPS, field_toy
from cornerclip.validation.description import Toy, Weakness
from cornerclip.validation.experiment import Experiment, run_experiment

QUANTITIES = ("p_cc", "A", "B", "C")

_PULL_STREAM = 4
"""This number is joined to the seed, so that this check gets other random numbers than the others."""


@dataclass(frozen=True)
class Sample:
    """An experiment that is repeated many times."""

    toy: Toy
    events: int
    """The number of events in each repetition."""
    may_lack_fit: bool = False
    """The sample is so small that giving no result is right. Repetitions without one are then left out."""
    with_systematic: bool = False
    """The pull of p_cc uses the total error, and not only the statistical one."""


_UNSEEN_DEAD: dict[str, Any] = {"modules": 200, "weaknesses": (Weakness(share=0.05),), "clock": None}

# A single is a sub-unit with one hit segment. The first sample has the paper's 5040 showers and 42,000 singles, which
# gives about the paper's errors. The last two have too few hits to find their dead channels one by one.
SAMPLES = {
    "paper": Sample(Toy("paper's statistics", modules=44), events=5040),
    "tenth": Sample(Toy("a tenth", modules=44), events=504),
    "faulty": Sample(
        Toy("paper's statistics, with faults", dead=THREE_STRIPS, noise=0.025, delay_sigma_ns=8), events=222_000
    ),
    "dense": Sample(Toy("12 particles a sub-unit", particles=12, modules=4), events=2000),
    "singles_1000": Sample(Toy("1000 singles", modules=4), events=1320, may_lack_fit=True),
    "singles_200": Sample(Toy("200 singles", modules=4), events=264, may_lack_fit=True),
    "unseen_dead_13000": Sample(
        field_toy("200 modules, 5 % dead, 13,000 singles", **_UNSEEN_DEAD), events=173, with_systematic=True
    ),
    "unseen_dead_45000": Sample(
        field_toy("200 modules, 5 % dead, 45,000 singles", **_UNSEEN_DEAD), events=600, with_systematic=True
    ),
}


def pulls(name: str, experiments: Iterable[int], seed: int) -> np.ndarray:
    """Run the repetitions with these numbers of the named sample, and return pulls indexed by [repetition, quantity].

    Each repetition draws its own faults and finds its own cut. A pull is NaN where there is no result.
    """
    sample = SAMPLES[name]
    rows = []
    for number in experiments:
        rng = np.random.default_rng([seed, _PULL_STREAM, zlib.crc32(name.encode()), number])
        experiment = run_experiment(sample.toy, sample.events, rng)
        rows.append(_pulls_of(experiment, sample))
    return np.array(rows)


def pull_rows(name: str, values: np.ndarray) -> Iterator[Row]:
    """Summarise the pulls of the named sample, in one row of the table for each quantity.

    The coverage c is the share of the N repetitions that have |pull| ≤ 1, and its error is √(c (1 − c) / N).
    A repetition without a result counts as not covering, unless the sample ``may_lack_fit``.
    """
    sample = SAMPLES[name]
    n_experiments = len(values)
    for quantity, column in zip(QUANTITIES, values.T, strict=True):
        finite = column[np.isfinite(column)]
        mean = np.nan
        mean_error = np.nan
        width = np.nan
        if len(finite):
            mean = float(finite.mean())
            width = float(finite.std())
            mean_error = width / np.sqrt(len(finite))

        n_judged = len(finite) if sample.may_lack_fit else n_experiments
        coverage = np.nan
        coverage_error = np.nan
        if n_judged:
            coverage = np.count_nonzero(np.abs(finite) <= 1) / n_judged
            coverage_error = np.sqrt(coverage * (1 - coverage) / n_judged)

        yield {
            "sample": sample.toy.label,
            "quantity": quantity,
            "experiments": n_experiments,
            "failed": n_experiments - len(finite),
            "mean_pull": mean,
            "mean_pull_error": mean_error,
            "pull_width": width,
            "coverage_percent": 100 * coverage,
            "coverage_error_percent": 100 * coverage_error,
        }


def _pulls_of(experiment: Experiment, sample: Sample) -> list[float]:
    """Return the pulls of one experiment, in the order of ``QUANTITIES``."""
    p_cc = experiment.summary["p_cc_corrected"]
    systematic = 0.0
    if sample.with_systematic and p_cc["systematic"]["total"] is not None:
        systematic = p_cc["systematic"]["total"]
    found = [_pull(p_cc, experiment.truth.p_cc, systematic)]

    fit = experiment.summary["fit_corrected"]
    for name, true_value in zip(("A", "B", "C"), experiment.truth.abc, strict=True):
        estimate = fit.get(name) if fit else None
        found.append(_pull(estimate, true_value))
    return found


def _pull(estimate: dict[str, Any] | None, truth: float, systematic: float = 0.0) -> float:
    """Return (estimate − truth) / √(error² + systematic²), or NaN if there is no estimate with an error."""
    if not estimate or estimate["value"] is None or not estimate["error"]:
        return np.nan
    return (estimate["value"] - truth) / np.hypot(estimate["error"], systematic)
