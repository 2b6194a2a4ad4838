"""Each estimator is held against the truth that it is defined as, and the paired χ² is one that can be read."""

import numpy as np
from pytest import approx

from cornerclip import measure
from plain_particles import measure_particles


def test_the_corrected_truth_counts_only_particles_that_fired_one_segment_or_two_neighbours():
    # Clipped; single; single; below threshold; three segments; two that do not touch; two particles.
    channel = [[1, 2], [1], [7], [4], [1, 2, 3], [1, 5], [1, 2]]
    summary = measure(
        channel=channel,
        time_ns=[[0] * len(hits) for hits in channel],
        amplitude=[[1, 1], [1], [1], [0.1], [1, 1, 1], [1, 1], [1, 1]],
        particle=[[1, 1], [2], [3], [4], [5, 5, 5], [6, 6], [7, 8]],
        threshold=0.5,
    ).summary
    assert summary["closure"]["p_cc_true"]["value"] == approx(1 / 6)
    assert summary["closure_corrected"]["p_cc_true"]["value"] == approx(1 / 3)
    assert summary["closure_corrected"].keys() == summary["closure"].keys()


def test_the_corrected_estimate_closes_in_spite_of_wide_and_unseen_particles():
    result = measure_particles(150_000, density=1.5, wide=0.1, unseen=0.2)
    grid = result.tables["grid"]
    generated = 0.15 * grid["tan_zenith_sin_dphi_mean"] + 0.02
    pulls = (grid["p_cc_corrected_true"] - generated) / grid["p_cc_corrected_true_error"]
    assert abs(pulls.mean()) < 4 / np.sqrt(len(pulls))

    closure = result.summary["closure_corrected"]
    assert closure["slope"]["value"] == approx(1, abs=3 * closure["slope"]["error"])
    ndf = closure["paired_ndf"]
    assert closure["paired_chi2"] == approx(ndf, abs=3 * np.sqrt(2 * ndf))
