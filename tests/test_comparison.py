"""Samples side by side: their configs, their names, the mix of directions, the χ², and shared events."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cornerclip import CornerclipError
from cornerclip.comparison.sample import Sample
from cornerclip.comparison.table import comparison_table
from cornerclip.config.base import PLACEHOLDER
from cornerclip.config.loading import check_config
from cornerclip.config.sample_names import folder_name, macro_prefix
from cornerclip.config.variations import samples_of
from cornerclip.running.plan import Plan
from cornerclip.running.variations import Variations
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.sample import analyse_sample
from harness import CLOCK, COLUMNS, DIRECTIONS, config_for, measure_rows, toy_rows, write_tree

PADS = {"layout": "grid", "grid_columns": 8}


def sample(name, rows, detector=None):
    result = measure_rows(rows, detector)
    return Sample(name, None, result.summary, result.tables.get("grid"), files=[])


def table_of(*samples):
    return comparison_table(samples, samples[0].name)


@pytest.mark.parametrize("layout", [{}, PADS])
def test_one_detector_under_two_triggers_gives_one_value(layout):
    """The second trigger loses three quarters of the showers under 35°."""
    rows = toy_rows(400_000, seed=2, isotropic=True, **layout)
    is_kept = (rows["zenith"] > 35) | (rows["event"] % 4 == 0)
    inclined = sample("inclined", {name: column[is_kept] for name, column in rows.items()}, layout)
    reference = sample("all", toy_rows(400_000, seed=3, isotropic=True, **layout), layout)
    table = table_of(reference, inclined)
    for key in ("p_cc_corrected", "overcount"):
        assert table[key][0] == approx(reference.summary[key]["value"])
        assert table[f"{key}_own_mix"][1] > 1.2 * table[key][0]
        assert table[key][1] == approx(table[key][0], abs=3 * np.hypot(*table[f"{key}_error"]))
    assert table["cluster_size"] == approx(1 + table["overcount"])
    assert table["p_value"][1] > 1e-3
    assert table["note"].tolist() == ["", ""]


def test_equal_detectors_have_the_chi2_and_the_pulls_of_chance():
    samples = [sample(str(seed), toy_rows(40_000, seed, isotropic=True)) for seed in range(40)]
    tables = [table_of(one, other) for one, other in zip(samples[::2], samples[1::2], strict=True)]
    assert {table["ndf"][1] for table in tables} == {3}
    # The mean of 20 values of χ² with 3 degrees of freedom has the error √(6/20) = 0.55.
    assert np.mean([table["chi2"][1] for table in tables]) == approx(3, abs=1.6)
    assert np.std([table["pull_p_cc"][1] for table in tables]) == approx(1, abs=0.45)


def test_without_directions_the_chi2_is_that_of_p_cc():
    samples = []
    for seed, crosstalk in enumerate([0, 0.05]):
        rows = toy_rows(30_000, seed, neighbour_crosstalk=crosstalk)
        samples.append(sample(str(seed), rows | {"zenith": None, "azimuth": None}))
    one, other = (each.summary["p_cc_corrected"] for each in samples)
    table = table_of(*samples)
    assert table["chi2"][1] == approx((other["value"] - one["value"]) ** 2 / (other["error"] ** 2 + one["error"] ** 2))
    assert table["ndf"][1] == 1
    assert np.isnan(table["A"]).all()


def test_an_extrapolation_is_named():
    rows = toy_rows(100_000, isotropic=True)
    inclined = {name: column[rows["zenith"] > 30] for name, column in rows.items()}
    table = table_of(sample("all", rows), sample("inclined", inclined))
    # Of an isotropic flux up to 56°, sin²30° / sin²56° = 36 % lies under 30°. A bin holds a seventh.
    assert int(re.search(r"extrapolated to (\d+)%", table["note"][1])[1]) == approx(36, abs=10)


def test_only_samples_with_common_events_are_said_to_share_them(tmp_path):
    rows = toy_rows(20_000)
    path = write_tree(tmp_path / "a.root", rows)
    copy = write_tree(tmp_path / "skim.root", {name: column[rows["event"] % 3 == 0] for name, column in rows.items()})
    (tmp_path / "other").mkdir()
    same_ids = write_tree(tmp_path / "other" / "a.root", toy_rows(20_000, seed=2))
    early = {"select": ["event < 10000"]}
    entries = {
        "none": {"input": {"select": ["event < 0"]}},
        "early": {"input": early},
        "late": {"input": {"select": ["event >= 10000"]}},
        "another run": {"input": {"files": [str(same_ids)], **early}},
        "overlap": {"input": {"select": ["event >= 9000"]}},
        "a skim": {"input": {"files": [str(copy)], **early}},
        "dead time": {"detector": {"dead_time_ns": 200}},
    }
    samples = []
    for entry in samples_of(check_config(config_for(path, COLUMNS | DIRECTIONS, CLOCK) | {"samples": entries})):
        config = entry.config
        files = write_hit_lists(tmp_path / entry.name, config.source.files, config.source, config.detector)
        result = analyse_sample([tmp_path / entry.name], config)
        samples.append(Sample(entry.name, None, result.summary, result.tables.get("grid"), files))
    table = comparison_table(samples, reference_name=None)
    assert table["is_reference"].tolist() == [0, 1, 0, 0, 0, 0, 0]
    assert table["shares_events"].tolist() == [0, 0, 0, 0, 1, 1, 1]
    assert np.isfinite(table["p_value"]).tolist() == [0, 0, 1, 1, 0, 0, 0]
    assert np.isnan(table["p_cc_corrected"][0])
    assert table["warnings"][0] == "no_hits"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"samples": {"a": {"analysis": {"dt_cut": 5}}}}, r"samples\.a: analysis: unknown key 'dt_cut'.*'dt_cut_ns'"),
        ({"samples": {"a": {"smear_deg": 1}}}, r"samples\.a: unknown key 'smear_deg'"),
        ({"samples": {"a": {"output": "b"}}}, r"samples\.a: unknown key 'output'"),
        ({"samples": {"a": {"at": "high"}}}, r"samples\.a: at: should be a valid number"),
        ({"samples": {"a": {"results": "b", "seed": 2}}}, "a finished run cannot be changed"),
        ({"samples": {"early": {}}, "comparison": {"reference": "erly"}}, "'erly' is no sample. Did you mean 'early'"),
        ({"samples": {"a": {}, "A": {}}}, "would share the folder"),
        ({"samples": {"a b": {}, "a_b": {}}}, "would share the prefix"),
        ({"samples": {"a" * 200: {}}}, "too long"),
        ({"samples": ["a"]}, "should hold 'key: value' pairs"),
        ({"systematics": {"a": {"at": 1}}}, r"systematics\.a: unknown key 'at'"),
        ({"systematics": {"a": {}}}, "changes nothing"),
        ({"systematics": {"a": {"smear_deg": 1}}}, "needs directions"),
    ],
)
def test_a_faulty_variation_is_refused(changes, cause):
    with pytest.raises(CornerclipError, match=cause):
        check_config(config_for("a.root") | changes)


def test_keys_merge_lists_replace_and_null_restores_the_default():
    content = config_for("a.root", analysis={"dt_cut_ns": 9}, select=["x > 1"])
    entries = {"a": {"input": {"select": ["y > 2"]}, "analysis": {"dt_cut_ns": None}}, "b": {"simulation": {}}}
    changed, simulated = (entry.config for entry in samples_of(check_config(content | {"samples": entries})))
    assert (changed.input.select, changed.input.files) == (["y > 2"], ["a.root"])
    assert (changed.analysis.dt_cut_ns, changed.analysis.bootstrap) == ("auto", 20)
    assert (simulated.input, simulated.detector.width_mm, simulated.analysis.dt_cut_ns) == (None, 41, 9)


def test_variations_read_and_simulate_only_what_differs(tmp_path):
    path = write_tree(tmp_path / "a.root", toy_rows(10))
    selected = {"input": {"select": ["event > 5"]}}
    small = {"showers": {"primaries": ["iron"], "lg_energies_ev": [18]}}
    entries = {
        "cut": {"analysis": {"dt_cut_ns": 9}},
        "light": {"detector": {"illumination": "uniform", "trigger": {"min_segments": 2}}},
        "late": selected,
        "late, cut": selected | {"analysis": {"dt_cut_ns": 9}},
        "simulated": {"simulation": small},
        "simulated, dead time": {"simulation": small, "detector": {"dead_time_ns": 9}},
    }
    plan = Plan(check_config(config_for(path, detector=CLOCK) | {"output": str(tmp_path / "out"), "samples": entries}))
    variations = Variations(plan)
    cut, light, late, late_cut, *_ = (each.hit_folders for each in variations.analysed.values())
    assert cut == light == plan.per_batch("hits", "{batch}")
    assert late == late_cut != cut
    assert (len(variations.batches), len(variations.shards)) == (3, 1)


@given(st.text(min_size=1))
def test_any_name_gives_one_folder_and_a_macro(name):
    folder = folder_name(name)
    assert Path("samples", folder).parts == ("samples", folder)
    assert not folder.startswith(".")
    assert not PLACEHOLDER.search(folder)
    assert re.fullmatch("[A-Za-z]+", macro_prefix(name))


def test_plain_names_stay_readable():
    assert [folder_name(name) for name in ("hv 6.8 & 50%", "../a")] == ["hv 6.8 & 50%", "%2E.%2Fa"]
    assert [macro_prefix(name) for name in ("early_run", "T-5")] == ["SampleEarlyRun", "SampleTMinusFive"]
