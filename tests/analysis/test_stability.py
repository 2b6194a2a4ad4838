"""p_cc by module, period and carried column; the modules' azimuths; and events that were never recorded."""

import numpy as np
import pytest
from pytest import approx

from cornerclip import CornerclipError, measure, p_cc_model
from cornerclip.analysis import groups
from harness import CLOCK, codes, toy_rows

EVENTS = 40_000
MODULES = 6


def showers(seed=1, turned_deg=0.0, scale=1.0, particles=1.0):
    """``turned_deg`` is each module's true azimuth, and ``scale`` multiplies each event's p_cc."""
    rng = np.random.default_rng(seed)
    zenith = rng.choice([0, 30, 45, 56], EVENTS)
    azimuth = rng.uniform(0, 360, EVENTS)
    particles_by_list = rng.poisson(particles, EVENTS * MODULES)
    event, module = np.divmod(np.repeat(np.arange(EVENTS * MODULES), particles_by_list), MODULES)
    strip = rng.integers(32, size=len(event))
    time = rng.exponential(100, len(event))
    dphi = azimuth[event] - np.broadcast_to(turned_deg, MODULES)[module]
    other = strip + rng.choice([-1, 1], len(event))
    chance = p_cc_model(zenith[event], dphi, 0.25, -0.2, 0.015) * np.broadcast_to(scale, EVENTS)[event]
    clips = (rng.random(len(event)) < chance) & (other >= 0) & (other < 32)
    event = np.append(event, event[clips])
    module = np.append(module, module[clips])
    time = np.append(time, time[clips])
    hits = {
        "event": event,
        "module": module,
        "channel": np.append(strip, other[clips]),
        "time_ns": rng.normal(time, 1.5),
    }
    return hits | {"zenith_deg": zenith[event], "azimuth_deg": azimuth[event]}


def run(hits, detector=None, **analysis):
    """Measure with few replicas, which is quicker."""
    return measure(**hits, detector=detector, analysis={"bootstrap": 50} | analysis)


def pulls(table):
    """Return (p_cc − expected) / error for each group of a table."""
    return (table["p_cc_corrected"] - table["p_cc_corrected_expected"]) / table["p_cc_corrected_error"]


def test_a_steady_detector_scatters_as_its_errors_say_in_every_grouping():
    hits = showers()
    steep = hits["zenith_deg"] + hits["event"] % 7
    result = run(hits | {"epoch": hits["event"] // 100, "carry": {"a/b": steep}}, split_by={"a/b": [0, 20, 50, 62]})
    assert result.summary["warnings"] == []
    by_epoch = result.tables["by_epoch"]
    split = result.tables["by_a_b"]
    assert by_epoch["epoch_from"].tolist() == list(range(400))
    assert by_epoch["epoch_to"][-1] == 400
    assert pulls(by_epoch).mean() == approx(0, abs=0.15)
    assert pulls(by_epoch).std() == approx(1, abs=0.12)
    # The bins differ tenfold in p_cc, all of which their directions explain.
    assert split["p_cc_corrected"][2] > 5 * split["p_cc_corrected"][0]
    assert np.abs(np.append(pulls(split), pulls(result.tables["by_module"]))).max() < 3.5
    assert split["n_1seg"].sum() == by_epoch["n_1seg"].sum() == result.summary["counts"]["n_1seg"]


def test_periods_that_differ_only_by_direction_are_no_outliers_even_without_a_fit():
    hits = showers()
    hits = {name: values[hits["zenith_deg"] == 56] for name, values in hits.items()}
    result = run(hits | {"epoch": hits["azimuth_deg"] // 9 * 7 % 40})
    assert result.summary["fit_corrected"] is None
    assert np.abs(result.tables["by_epoch"]["pull_corrected"]).max() > 6
    assert not result.tables["by_epoch"]["outlier"].any()
    assert "epoch_outliers" not in codes(result.summary)


def test_a_drift_in_time_and_a_dependence_on_a_carried_column_are_named():
    number = np.arange(EVENTS)
    hits = showers(scale=np.where(number < EVENTS / 4, 1.3, 1) * np.where(number % 2, 1.2, 1))
    result = run(hits | {"epoch": hits["event"], "carry": {"odd": hits["event"] % 2}}, split_by={"odd": [0, 0.5, 1]})
    assert codes(result.summary) == {"epoch_outliers", "split_outliers"}
    even, odd = result.tables["by_odd"]["p_cc_corrected"]
    assert odd / even == approx(1.2, abs=0.07)


@pytest.mark.parametrize(
    ("turned_deg", "says"),
    [
        ([0, 0, 70, 0, 0, 0], "azimuths: 2 (+"),
        ([-12] * 6, "All modules"),
        ([90, 30, -30, 60, -60, 10], "whole convention"),
    ],
)
def test_the_offset_of_each_module_is_measured(turned_deg, says):
    result = run(showers(turned_deg=turned_deg))
    (warning,) = result.summary["warnings"]
    assert warning["code"] == "module_orientation"
    assert says in warning["message"]
    table = result.tables["by_module"]
    miss = (table["azimuth_offset_deg"] - turned_deg + 90) % 180 - 90
    assert np.all(np.abs(miss) < 3.5 * table["azimuth_offset_deg_error"])
    assert np.all(table["azimuth_offset_deg_error"] < 3)


def test_a_beam_that_moves_between_runs_kills_no_channel():
    rng = np.random.default_rng(1)
    run_number = np.arange(EVENTS * 4) // (EVENTS // 2)
    event = np.repeat(np.arange(len(run_number)), rng.poisson(0.5, len(run_number)))
    strip = np.rint(rng.normal(4 * run_number[event] + 2, 2.5)).astype(int) % 32
    time = rng.exponential(100, len(event))
    clips = rng.random(len(event)) < 0.1
    event = np.append(event, event[clips])
    time = np.append(time, time[clips])
    strip = np.append(strip, strip[clips] + rng.choice([-1, 1], clips.sum())) % 32
    hits = {"event": event, "channel": strip, "time_ns": rng.normal(time, 1.5), "epoch": run_number[event]}
    summary = run(hits, {"layout": "ring"}).summary
    assert codes(summary) == {"p_2mu_unexpected"}
    assert summary["p_cc_corrected"]["value"] == approx(0.1, abs=0.004)


def test_tracks_from_one_side_give_no_offset():
    hits = showers()
    from_one_side = hits["azimuth_deg"] % 180 < 40
    table = run({name: values[from_one_side] for name, values in hits.items()}).tables["by_module"]
    assert np.isnan(table["azimuth_offset_deg"]).all()


@pytest.mark.parametrize("least", [2, 3])
def test_a_trigger_is_named_and_once_declared_corrected(least):
    hits = showers(particles=1.5)
    place = hits["event"] * MODULES + hits["module"]
    fired = np.bincount(np.unique(place * 32 + hits["channel"]) // 32)
    kept = {name: values[fired[place] >= least] for name, values in hits.items()}
    (warning,) = run(kept).summary["warnings"]
    assert warning["code"] == "trigger_bias"
    assert f"min_segments: {least}" in warning["message"]
    whole = run(hits).summary
    declared = run(kept, {"trigger": {"min_segments": least}}).summary
    assert declared["warnings"] == []
    found = declared["p_cc_corrected"]
    assert found["value"] == approx(whole["p_cc_corrected"]["value"], abs=2.5 * found["error"])


@pytest.mark.parametrize("cut", ["auto", 0, 500])
def test_hits_that_all_share_one_time_are_named_whatever_the_cut(cut):
    hits = showers(particles=0.1)
    assert codes(run(hits | {"time_ns": hits["event"] % 50}, dt_cut_ns=cut).summary) == {"no_timing"}


def test_rows_that_are_all_events_of_their_own_give_no_p_cc():
    hits = showers(particles=0.1)
    summary = run(hits | {"event": np.arange(len(hits["event"]))}).summary
    assert codes(summary) == {"one_row_events"}
    assert [summary[key]["value"] for key in ("p_cc", "p_cc_corrected", "overcount")] == [None] * 3
    assert summary["correction"] is summary["fit"] is None


@pytest.mark.parametrize(("split", "cause"), [({"energy": [1, 2]}, "input.carry"), ({"e": [2, 1]}, "must rise")])
def test_a_faulty_split_is_refused(split, cause):
    with pytest.raises(CornerclipError, match=cause):
        measure(channel=[[1]], time_ns=[[0]], carry={"e": [1]}, analysis={"split_by": split})


@pytest.mark.parametrize(
    ("layout", "detector"),
    [({}, {}), ({"layout": "grid", "grid_columns": 8}, {"layout": "grid", "grid_columns": 8})],
)
@pytest.mark.parametrize("most_rows", [60_000, 1000])
def test_the_parts_agree_with_the_whole_where_vertical_showers_are_denser(layout, detector, most_rows, monkeypatch):
    """The trials favour dense sub-units. Without their weights, every part would be a tenth under the whole."""
    monkeypatch.setattr(groups, "_MOST_ROWS", most_rows)
    rows = toy_rows(3000, particles=1.5, attenuation=1.5, modules=100, isotropic=True, **layout)
    hits = {name: rows[name] for name in ("event", "module", "channel")}
    hits |= {"time_ns": rows["time"], "zenith_deg": rows["zenith"], "azimuth_deg": rows["azimuth"]}
    is_steep = rows["zenith"] + 20 * (rows["event"] % 2) > 45
    whole = run(hits | {"carry": {"steep": is_steep * 1}}, CLOCK | detector, split_by={"steep": [0, 0.5, 1]})
    selected = run({name: values[is_steep] for name, values in hits.items()}, CLOCK | detector).summary
    for key in ("p_cc_corrected", "overcount"):
        by_module = whole.tables["by_module"]
        assert np.average(by_module[key], weights=by_module["n_1seg"]) == approx(whole.summary[key]["value"], rel=0.02)
        assert whole.tables["by_file"][key][0] == approx(whole.summary[key]["value"], rel=0.01)
        assert whole.tables["by_steep"][key][1] == approx(selected[key]["value"], rel=0.015)
