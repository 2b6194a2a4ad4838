"""The fit of A, B and C to the angular bins."""

import numpy as np
from pytest import approx

from cornerclip.analysis.fit import INDEX_B, fit_model, fit_without
from cornerclip.analysis.measurement import Estimates
from harness import codes, measure_rows, toy_rows

ZENITH = np.tile(np.radians([0, 20, 40, 55]), 3)
SIN_DPHI = np.repeat([0.2, 0.6, 1.0], 4)
DESIGN = np.column_stack([np.tan(ZENITH) * SIN_DPHI, np.sin(ZENITH) * SIN_DPHI, np.ones(12)])
TRUTH = np.array([0.25, -0.2, 0.02])


def test_exact_points_give_the_parameters_and_the_binomial_covariance():
    p = DESIGN @ TRUTH
    n = np.full(12, 10_000)
    replicas = np.random.default_rng(1).binomial(n, p, (4000, 12)) / n
    estimates = Estimates(value=np.vstack([p, replicas]), particles=n, background=np.zeros(12), shared=np.zeros(12))
    fit = fit_model(estimates, DESIGN)
    assert fit.parameters == approx(TRUTH)
    assert fit.chi2 == approx(0, abs=1e-9)
    assert fit.ndf == 9
    covariance = np.linalg.inv(DESIGN.T * (n / p / (1 - p)) @ DESIGN)
    assert fit.covariance == approx(covariance, rel=0.1)
    # For a linear model, Δχ² from holding a parameter at zero is its squared significance.
    assert fit_without(INDEX_B, fit, estimates, DESIGN).chi2 == approx(0.2**2 / covariance[1, 1], rel=0.05)


def test_the_summary_derives_d_and_the_pull_of_a():
    fit = measure_rows(toy_rows(200_000), {"height_mm": 10, "width_mm": 40}).summary["fit"]
    assert fit["d_mm"] == approx({"value": -20 * fit["B"]["value"], "error": 20 * fit["B"]["error"]})
    assert fit["h_over_w"] == approx({"value": 0.25, "pull": (fit["A"]["value"] - 0.25) / fit["A"]["error"]})
    assert -1 < fit["rho_AB"] < -0.9
    assert fit["ndf"] == 39
    assert fit["reduced"]["A=0"]["ndf"] == 40


def test_one_zenith_angle_gives_no_fit_and_says_why():
    rows = toy_rows(100_000)
    summary = measure_rows({role: column[rows["zenith"] == 48] for role, column in rows.items()}).summary
    assert summary["fit"] is summary["fit_corrected"] is None
    assert "fit_degenerate" in codes(summary)
    assert summary["correction"]["form"] == "single_zenith"


def test_bins_of_continuous_angles_stand_at_their_means():
    rows = toy_rows(50_000)
    rows["zenith"] = rows["zenith"] + (rows["event"] % 97 / 30).astype(np.float32)
    automatic = measure_rows(rows).tables["grid"]
    assert len(automatic["p_cc"]) == 42
    grid = measure_rows(rows, zenith_deg={"edges": [0, 30, 60]}, dphi_bins=1).tables["grid"]
    for row, chosen in enumerate((rows["zenith"] < 30, rows["zenith"] >= 30)):
        term = np.tan(np.radians(rows["zenith"])) * np.abs(np.sin(np.radians(rows["azimuth"])))
        assert grid["tan_zenith_sin_dphi_mean"][row] == approx(term[chosen].mean(), rel=0.08)
