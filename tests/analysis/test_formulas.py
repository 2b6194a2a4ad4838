"""Each formula against a case worked by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from cornerclip import geometry, measure, p_cc_finite_path, p_cc_ideal, p_cc_model
from cornerclip.analysis.published import n_cc_estimate
from cornerclip.geometry import fold_dphi_deg


def sample(singles, near_prompt, far_prompt, near_late, far_late):
    """Return the arguments of ``measure`` for so many events of each kind. An event is its channels and their times."""
    events = [([3], [0])] * singles
    events += [([3, 4], [0, 1])] * near_prompt
    events += [([3, 9], [0, 1])] * far_prompt
    events += [([3, 4], [0, 90])] * near_late
    events += [([3, 9], [0, 90])] * far_late
    return {"channel": [channels for channels, _ in events], "time_ns": [times for _, times in events]}


def test_the_estimator_of_the_paper():
    # p_2μ = 10/100; N_cc = (60 − 0.1 × 150)/0.9 = 50; p_cc = 50/(950 + 50).
    result = measure(**sample(950, 60, 90, 10, 90), analysis={"dt_cut_ns": 5})
    summary = result.summary
    assert [summary[key]["value"] for key in ("p_2mu", "n_cc", "n_2mu", "p_cc")] == approx([0.1, 50, 10, 0.05])
    assert summary["p_2mu"]["expected"] == 2 / 32
    assert result.tables["dt"]["n_cc"].sum() == approx(50)
    # With 2/32 instead: N_cc = (60 − 150/16)/(15/16) = 54.
    assert summary["p_cc"]["systematic"]["p_2mu"] == approx(54 / 1004 - 0.05)


def test_a_negative_estimate_is_kept():
    assert n_cc_estimate(np.array(1.0), np.array(100.0), 0.1) == approx(-10)


def test_bootstrap_errors_are_binomial_for_independent_events():
    summary = measure(**sample(9000, 1000, 0, 100, 900), analysis={"dt_cut_ns": 5}).summary
    assert summary["p_cc"]["error"] == approx(math.sqrt(0.1 * 0.9 / 10_000), rel=0.12)
    assert summary["p_2mu"]["error"] == approx(math.sqrt(0.1 * 0.9 / 1000), rel=0.12)


def test_the_bootstrap_resamples_events_not_subunits():
    """Nine modules that always agree carry no more information than one."""
    hits = sample(9000, 1000, 0, 0, 0)
    module = [np.repeat(range(9), len(channels)).tolist() for channels in hits["channel"]]
    channel = [channels * 9 for channels in hits["channel"]]
    time_ns = [times * 9 for times in hits["time_ns"]]
    summary = measure(channel=channel, time_ns=time_ns, module=module).summary
    assert summary["p_cc"]["error"] == approx(math.sqrt(0.1 * 0.9 / 10_000), rel=0.12)


def test_the_angular_models():
    assert p_cc_ideal(45, 30, 10, 40) == approx(0.125)
    assert p_cc_model(30, 90, 0.3, -0.2, 0.01) == approx(0.3 / math.sqrt(3) - 0.1 + 0.01)
    assert p_cc_finite_path(45, 90, 10, 40, 2, 0.01) == approx(0.25 - 0.1 / math.sqrt(2) + 0.01)
    assert p_cc_finite_path(10, 90, 10, 40, 8) == 0


def test_dphi_is_folded_into_a_quadrant():
    angles = np.linspace(-700, 700, 57)
    assert fold_dphi_deg(angles) == approx(np.degrees(np.arcsin(np.abs(np.sin(np.radians(angles))))), abs=1e-5)


@pytest.mark.parametrize(
    ("adjacent", "boundaries"),
    [
        (geometry.strips(12), 11),
        (geometry.ring(12), 12),
        (geometry.pad_grid(12, 4, False), 17),
        (geometry.pad_grid(12, 4, True), 29),
    ],
)
def test_the_combinatorial_p_2mu(adjacent, boundaries):
    assert geometry.Geometry(adjacent).p_2mu_expected == approx(boundaries / 66)


def test_truth_counts_every_particle_that_entered_alone():
    # Clipped; single; below threshold; two particles; one particle in two strips that do not touch.
    summary = measure(
        channel=[[1, 2], [1], [4], [1, 2], [1, 5]],
        time_ns=[[0, 0], [0], [0], [0, 0], [0, 0]],
        amplitude=[[1, 1], [1], [0.1], [1, 1], [1, 1]],
        particle=[[1, 1], [2], [3], [4, 5], [6, 6]],
        threshold=0.5,
    ).summary
    assert summary["closure"]["p_cc_true"] == approx({"value": 1 / 4, "error": math.sqrt(3 / 64)})
    assert summary["closure"]["p_cc_true_detected"]["value"] == approx(1 / 3)
