"""The formulas of `count_particles`, by hand and against generated hits."""

import math

import numpy as np
import pytest
from pytest import approx

from cornerclip import CornerclipError, count_particles
from cornerclip.publishing.correction import Correction
from harness import correction_of


def test_hand_computed_counts():
    counts = count_particles([0, 1, 1, 32], 64, [0.1, 0, 0.25, 0.1])
    assert counts.value == approx([0, 1, 0.8, math.log(0.5) / 1.1 / math.log(63 / 64)])
    assert counts.lower[0] == 0 < counts.upper[0]


def test_saturation_gives_a_flagged_lower_limit():
    counts = count_particles([31, 32], 32, 0.1)
    assert counts.saturated.tolist() == [False, True]
    assert (counts.value[1], counts.upper[1]) == (counts.lower[1], np.inf)
    assert counts.lower[0] < counts.lower[1] < np.inf


def test_the_interval_allows_for_pairs():
    """At low occupancy σ(N) = √(μ(1 + 3p)) / (1 + p)."""
    counts = count_particles(1200, 10**7, 0.2)
    assert (counts.upper - counts.lower) / 2 == approx(math.sqrt(1000 * 1.6) / 1.2, rel=0.002)


@pytest.mark.parametrize(("mean", "p"), [(10, 0.05), (20, 0.25), (35, 0.25)])
def test_counts_are_unbiased_and_intervals_cover(mean, p):
    rng = np.random.default_rng(1)
    trials = 20_000
    means = mean * rng.uniform(0.8, 1.2, trials)
    trial = np.repeat(np.arange(trials), rng.poisson(means))
    strip = rng.integers(64, size=len(trial))
    hit = np.zeros((trials, 64), dtype=bool)
    hit[trial, strip] = hit[trial, (strip + (rng.random(len(trial)) < p)) % 64] = True
    counts = count_particles(hit.sum(axis=1), 64, p)
    assert counts.value.sum() == approx(len(trial), rel=0.012)
    assert np.mean((counts.lower <= means) & (means <= counts.upper)) == approx(0.68, abs=0.025)


@pytest.mark.parametrize(
    "arguments", [(33, 32, 0.1), (-1, 32, 0.1), (1.5, 32, 0.1), (1, 1, 0.1), (1, 32, np.nan), (1, 32, 1.1)]
)
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(CornerclipError):
        count_particles(*arguments)


def test_without_clusters_a_correction_gives_the_harmonic_sum():
    counts = count_particles([0, 1, 2, 3, 32], 32, Correction(correction_of([1, 0]), "test"))
    assert counts.value[:4] == approx([0, 1, 1 + 32 / 31, 1 + 32 / 31 + 32 / 30], rel=1e-6)
    assert (counts.value[4], counts.upper[4]) == (counts.lower[4], np.inf)


@pytest.mark.parametrize(
    ("sizes", "n", "mean"),
    [
        ([0.94, 0.06], 8, 1.5),
        ([0.75, 0.25], 64, 60),
        ([0.85, 0.05, 0.05, 0.03, 0.02], 32, 1),
        ([0.85, 0.05, 0.05, 0.03, 0.02], 32, 20),
        ([0, 0, 0.1, 0.1, 0.2, 0.2, 0.2, 0.1, 0.1], 64, 3),
    ],
)
def test_clusters_of_any_width_are_counted_and_covered(sizes, n, mean):
    rng = np.random.default_rng(1)
    trials = 40_000
    means = mean * rng.uniform(0.5, 1.5, trials)
    trial = np.repeat(np.arange(trials), rng.poisson(means))
    first = rng.integers(n, size=len(trial))
    size = 1 + rng.choice(len(sizes), len(trial), p=sizes)
    hit = np.zeros((trials, n), dtype=bool)
    for step in range(len(sizes)):
        hit[trial[size > step], (first[size > step] + step) % n] = True
    counts = count_particles(hit.sum(axis=1), n, Correction(correction_of(sizes), "test"))
    assert counts.value.sum() == approx(len(trial), rel=0.007)
    covered = np.mean((counts.lower <= means) & (means <= counts.upper))
    assert 0.65 < covered < (0.71 if mean > 2 else 0.9)  # counts this small move in steps


@pytest.mark.parametrize("confidence", [0.001, 0.6827, 0.9999])
@pytest.mark.parametrize("n", [2, 8, 500])
def test_counts_rise_with_k_and_lie_within_their_limits(n, confidence):
    correction = Correction(correction_of([0.5, 0.2, 0.2, 0.1]), "test")
    counts = count_particles(np.arange(n + 1), n, correction, confidence=confidence)
    assert np.all(np.diff(counts.value[:-1]) > 0)
    assert np.all((counts.lower <= counts.value) & (counts.value < counts.upper))
