import math

import numpy as np
import pytest
from pytest import approx

from cornerclip import CornerclipError, count_particles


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
    rng, trials = np.random.default_rng(1), 20_000
    means = mean * rng.uniform(0.8, 1.2, trials)
    trial = np.repeat(np.arange(trials), rng.poisson(means))
    strip, hit = rng.integers(64, size=len(trial)), np.zeros((trials, 64), dtype=bool)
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
