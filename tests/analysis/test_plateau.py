"""The automatic cut, on pairs with a known distribution of Δt."""

import numpy as np
import pytest

from cornerclip import measure
from harness import codes


def pairs(dt_clipped, dt_accidental, rng, singles=20_000):
    """Clipped pairs, accidental ones on any two strips, and singles."""
    a = np.append(rng.integers(31, size=len(dt_clipped)), rng.integers(32, size=len(dt_accidental)))
    b = (a + np.append(np.ones(len(dt_clipped), int), rng.integers(1, 32, len(dt_accidental)))) % 32
    dt = np.append(dt_clipped, dt_accidental)
    n = len(a)
    return {
        "event": np.concatenate([np.arange(n), np.arange(n + singles)]),
        "channel": np.concatenate([b, a, rng.integers(32, size=singles)]),
        "time_ns": np.concatenate([dt, np.zeros(n + singles)]),
        "analysis": {"bootstrap": 50},
    }


@pytest.mark.parametrize("sigma_ns", [0.05, 0.5, 4, 40])
def test_the_cut_follows_the_width_of_the_peak(sigma_ns):
    rng = np.random.default_rng(1)
    summary = measure(**pairs(rng.normal(0, sigma_ns, 5000), rng.exponential(40 * sigma_ns, 10_000), rng)).summary
    assert 2.8 < summary["dt_cut_ns"] / sigma_ns < 6.5
    assert summary["p_cc"]["value"] == pytest.approx(0.2, abs=0.002)


def test_the_cut_stays_at_the_peak_where_most_pairs_come_early():
    rng = np.random.default_rng(6)
    summary = measure(**pairs(rng.normal(0, 3, 1500), rng.exponential(60, 7000), rng)).summary
    assert 8 < summary["dt_cut_ns"] < 20


def test_the_cut_does_not_stop_in_a_tail():
    rng = np.random.default_rng(2)
    clipped = np.append(rng.normal(0, 1, 4500), rng.exponential(5, 500))
    summary = measure(**pairs(clipped, rng.exponential(100, 10_000), rng)).summary
    assert np.mean(np.abs(clipped) > summary["dt_cut_ns"]) < 0.015


def test_one_noisy_bin_does_not_move_the_cut():
    def cut(extra):
        rng = np.random.default_rng(3)
        accidental = rng.exponential(100, 10_000)
        return measure(**pairs(np.append(np.linspace(0, 6, 5000), extra), accidental, rng)).summary["dt_cut_ns"]

    assert cut(np.full(25, 10.5)) == cut(np.full(25, 1.0))


def test_without_late_pairs_the_combinatorial_value_is_used():
    rng = np.random.default_rng(4)
    summary = measure(**pairs(rng.normal(0, 1, 500), [], rng)).summary
    assert (summary["p_2mu"]["value"], summary["p_2mu"]["error"]) == (2 / 32, None)
    assert "few_control_pairs" in codes(summary)


def test_no_peak_and_no_plateau_are_named():
    rng = np.random.default_rng(5)
    assert "no_peak" in codes(measure(**pairs([], rng.exponential(100, 5000), rng)).summary)
    everywhere = measure(**pairs(rng.uniform(0, 100, 5000) * rng.random(5000) ** 0.5, rng.uniform(0, 100, 5000), rng))
    assert codes(everywhere.summary) & {"no_plateau", "plateau_not_flat"}
