"""Quick, seeded versions of the validation target. The tolerances allow for their small samples."""

import numpy as np
import pytest

from cornerclip.validation.bias import measure_bias
from cornerclip.validation.pulls import pull_rows, pulls

PUBLISHED_FAILS = ("dead", "noise", "more_noise", "hot", "all", "all_crowded", "ring")


@pytest.mark.parametrize("condition", ["clean", "beam", "delays", "occupancy", "pads", *PUBLISHED_FAILS])
def test_the_corrected_estimate_is_unbiased(condition):
    row = measure_bias(condition, 2_000_000, seed=1)
    assert abs(row["corrected_bias_percent"]) < 1.5 + 2 * row["corrected_error_percent"] < 6
    if condition in PUBLISHED_FAILS:
        assert row["published_bias_percent"] < -8


def test_errors_are_honest_at_a_tenth_of_the_statistics():
    for row in pull_rows("tenth", pulls("tenth", range(200), seed=1)):
        assert row["failed"] == 0
        assert abs(row["mean_pull"]) < 0.2 + 2 / np.sqrt(200)
        assert abs(row["coverage_percent"] - 68) < 10
