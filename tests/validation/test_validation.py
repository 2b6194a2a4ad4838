"""Quick, seeded versions of the validation target. The tolerances allow for their small samples."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from cornerclip.validation.bias import bias_row, events_for, misses
from cornerclip.validation.clean_data import clean_row
from cornerclip.validation.conditions import BENCH, FIELD, LIMITS, RIVALS, Condition
from cornerclip.validation.description import Toy
from cornerclip.validation.experiment import run_experiment
from cornerclip.validation.pulls import pull_rows, pulls

PAPERS_ESTIMATOR_FAILS = {"dead", "noise", "more_noise", "hot", "all", "all_crowded", "ring", "efficiency_70_map"}
CLEAN_EVENTS = 1_000_000


def run_small(name, condition):
    """A tenth of the particles on a tenth of the modules, so that each channel shows its faults as clearly."""
    toy = condition.toy
    events = events_for(name, CLEAN_EVENTS)
    if toy.modules == 20 and condition.warning != "module_orientation":
        toy = replace(toy, modules=2)
        events *= 10
    dt_cut_ns = "auto" if condition.dt_cut_ns is None else condition.dt_cut_ns
    return run_experiment(toy, events, np.random.default_rng(1), dt_cut_ns=dt_cut_ns, bootstrap=50)


@pytest.mark.parametrize("name", BENCH | FIELD)
def test_the_result_is_right_or_a_warning_names_the_cause(name):
    condition = (BENCH | FIELD)[name]
    experiment = run_small(name, condition)
    row = bias_row(condition, experiment)
    assert misses(condition, experiment, sigmas=3) == []
    assert row["corrected_error_percent"] < 2.5
    if name in PAPERS_ESTIMATOR_FAILS:
        assert row["published_bias_percent"] < -8


@pytest.mark.parametrize("name", RIVALS)
def test_rival_causes_are_told_apart(name):
    """The samples are too small to hold the aims. They show the warnings, and that no bias is large."""
    condition = RIVALS[name]
    toy = replace(condition.toy, modules=min(condition.toy.modules, 21), clock=None)
    events = round(600_000 / toy.particles_per_event)
    experiment = run_experiment(toy, events, np.random.default_rng(1), bootstrap=50)
    if not condition.toy.declares_uniform and condition.warning in ("uneven_channels", "uneven_boundaries"):
        condition = replace(condition, warning=None, allowed=("uneven_channels", "uneven_boundaries"))
    assert misses(condition, experiment, sigmas=3) == []


def test_crosstalk_between_neighbours_counts_as_overcount():
    condition = LIMITS["neighbour_crosstalk"]
    experiment = run_small("neighbour_crosstalk", condition)
    overcount = experiment.summary["overcount"]
    assert overcount["value"] - experiment.truth.overcount == pytest.approx(0.02, abs=4 * overcount["error"])


def test_the_overcount_on_pads_has_the_same_mix_of_directions_as_p_cc():
    row = bias_row(BENCH["pads"], run_small("pads", BENCH["pads"]))
    assert row["overcount_bias_percent"] == pytest.approx(row["corrected_bias_percent"], abs=2)


def test_a_miss_is_seen():
    def outcome(value, *codes):
        summary = {"p_cc_corrected": {"value": value, "error": 0.001, "dt_cut_ns": 20}}
        return SimpleNamespace(summary=summary, codes=set(codes), truth=SimpleNamespace(p_cc=0.1))

    wanted = Condition(toy=None, tolerance_percent=1.5, warning="a", allowed=("b",))
    assert misses(wanted, outcome(0.101, "a", "b")) == []
    assert misses(wanted, outcome(0.102, "a"), sigmas=1) == []
    assert misses(wanted, outcome(None, "a")) == ["bias"]
    assert misses(replace(wanted, widest_cut_ns=19), outcome(0.098, "c")) == ["no a", "unwanted c", "bias", "wide cut"]


def test_a_missing_fit_counts_against_a_large_sample_only():
    values = np.repeat([[0.5], [np.nan], [-2], [0.1]], 4, axis=1)
    assert next(pull_rows("paper", values))["coverage_percent"] == 50
    assert next(pull_rows("singles_200", values))["coverage_percent"] == pytest.approx(200 / 3)


@pytest.mark.slow
def test_errors_are_honest_at_a_tenth_of_the_statistics():
    for row in pull_rows("tenth", pulls("tenth", range(100), seed=1)):
        assert row["failed"] == 0
        assert abs(row["mean_pull"]) < 0.1 + 3 / np.sqrt(100)
        assert abs(row["coverage_percent"] - 68) < 14


def test_clean_data_draw_no_warning_and_lose_no_precision():
    rows = [clean_row(number, seed=1) for number in range(6)]
    assert sum(row["warnings_to_act_on"] not in ("", "few_events") for row in rows) <= 1
    assert max(row["error"] / row["error_without_search"] for row in rows) < 1.05


def test_a_dense_beam_is_named_though_the_systematic_error_grows_with_its_bias():
    toy = Toy("a dense beam", particles=11, beam_sigma=2)
    experiment = run_experiment(toy, 30_000, np.random.default_rng(1), bootstrap=50)
    assert experiment.summary["overcount"]["value"] > 1.2 * experiment.truth.overcount
    assert "narrow_beam" in experiment.codes_to_act_on
