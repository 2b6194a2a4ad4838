"""The overcount by group, and p_cc by density. The generator here knows each particle's true cluster."""

import numpy as np
import pytest
from pytest import approx

from cornerclip import measure
from harness import codes, measure_rows, toy_rows

STRIPS = 32
PADS = {"layout": "grid", "grid_columns": 8}


def draw(rng, mean, p_cc, wide=0.0, width=4, subunits=2, layers=False):
    """Return hits. The first three arguments are by [event, module]. ``layers`` all see the same particles."""
    mean, p_cc, wide = np.broadcast_arrays(mean, p_cc, wide)
    drawn = 1 if layers else subunits
    unit = np.repeat(np.arange(mean.size * drawn), rng.poisson(np.repeat(mean, drawn)))
    place, subunit = np.divmod(unit, drawn)
    size = np.where(
        rng.random(len(unit)) < wide.ravel()[place], width, 1 + (rng.random(len(unit)) < p_cc.ravel()[place])
    )
    first_strip = rng.integers(STRIPS, size=len(unit)) - rng.integers(size)
    arrival = rng.exponential(100, len(unit))

    particle = np.repeat(np.arange(len(unit)), size)
    strip = first_strip[particle] + np.arange(len(particle)) - (np.cumsum(size) - size)[particle]
    is_inside = (strip >= 0) & (strip < STRIPS)
    particle = particle[is_inside]
    channel = subunit[particle] * STRIPS + strip[is_inside]
    if layers:
        particle = np.tile(particle, 2)
        channel = np.append(channel, channel + STRIPS)
    event, module = np.divmod(place[particle], mean.shape[1])
    return {"event": event, "module": module, "channel": channel, "time_ns": rng.normal(arrival[particle], 1)}


def run(hits, subunits=2, detector=None, **analysis):
    detector = {"subunits_per_module": subunits} | (detector or {})
    return measure(**hits, detector=detector, analysis={"bootstrap": 100} | analysis)


def densities(rng, events=60_000):
    """Return means from 0.1 to 8 particles a sub-unit, for one module."""
    return np.exp(rng.uniform(np.log(0.1), np.log(8), (events, 1)))


def reasons(result):
    return [entry["reason"] for entry in result.summary["not_checked"] if entry["check"] == "density_dependence"]


@pytest.mark.parametrize(("mean", "wide", "width"), [(0.5, 0, 3), (0.5, 0.1, 4), (6, 0.1, 4), (0.5, 0.01, 15)])
def test_the_overcount_of_healthy_groups_scatters_as_its_error_says(mean, wide, width):
    rng = np.random.default_rng(1)
    hits = draw(rng, np.full((int(400 / mean), 300), mean), p_cc=0.06, wide=wide, width=width)
    table = run(hits).tables["by_module"]
    assert np.std((table["overcount"] - table["overcount_expected"]) / table["overcount_error"]) == approx(1, abs=0.15)
    assert not table["outlier"].any()


def test_more_wide_clusters_make_an_outlier_of_that_group_alone():
    rng = np.random.default_rng(1)
    wide = np.full((20_000, 5), 0.005)
    wide[:, 3] = 0.06
    wide[15_000:] += 0.02
    hits = draw(rng, mean=0.5, p_cc=0.06, wide=wide)
    late = hits["event"] >= 15_000
    result = run(hits | {"epoch": hits["event"] // 5000, "carry": {"late": late}}, split_by={"late": [0, 0.5, 1]})
    assert codes(result.summary) - {"wide_clusters"} == {"module_outliers", "epoch_outliers", "split_outliers"}

    by_module = result.tables["by_module"]
    assert np.flatnonzero(by_module["outlier"]).tolist() == [3]
    assert not by_module["outlier_corrected"].any()
    assert np.flatnonzero(result.tables["by_epoch"]["outlier"]).tolist() == [3]
    # The edges cut off one in 32 of a cluster's boundaries.
    true_overcount = (3 * 0.065 + 0.935 * 0.06) * 31 / 32
    assert by_module["overcount"][3] == approx(true_overcount, rel=0.08)
    (message,) = [warning["message"] for warning in result.summary["warnings"] if warning["code"] == "module_outliers"]
    assert "module 3 (overcount 0.2" in message


def test_clipping_that_rises_with_the_density_is_named_with_its_value_in_sparse_modules():
    rng = np.random.default_rng(1)
    mean = densities(rng)
    result = run(draw(rng, mean, p_cc=np.where(mean > 3, 0.13, 0.1)))
    (warning,) = result.summary["warnings"]
    assert warning["code"] == "density_dependence"
    in_sparse_modules = float(warning["message"].split("it is ")[1].split()[0])
    assert in_sparse_modules == approx(0.1 * 31 / 32, rel=0.06)
    table = result.tables["by_occupancy"]
    assert table["low"].tolist() == [0, 1, 2, 4, 8, 16, 32]
    assert table["p_cc_corrected"][3] == approx(0.13 * 31 / 32, rel=0.06)


def test_events_that_clip_alike_in_all_sub_units_show_no_dependence():
    rng = np.random.default_rng(1)
    mean = densities(rng)
    result = run(draw(rng, mean, p_cc=rng.choice([0.01, 0.5], mean.shape)))
    assert "density_dependence" not in codes(result.summary)
    assert reasons(result) == []


@pytest.mark.parametrize(
    ("toy", "detector", "analysis"),
    [
        ({"particles": 4, "attenuation": 3}, {}, {}),
        ({"particles": 4, "attenuation": 3, **PADS}, PADS, {}),
        ({"particles": 0.5, "noise": 0.5}, {}, {"signal_window_ns": [1900, 2900]}),
        ({"particles": 1, "min_segments": 3}, {"trigger": {"min_segments": 3}}, {}),
    ],
)
def test_directions_noise_and_a_trigger_are_no_dependence(toy, detector, analysis):
    rows = toy_rows(int(150_000 / toy["particles"]), subunits=2, isotropic=True, **toy)
    result = measure_rows(rows, {"subunits_per_module": 2} | detector, **analysis)
    assert "density_dependence" not in codes(result.summary)
    assert reasons(result) == []
    assert np.abs(result.tables["by_occupancy"]["pull_corrected"][:5]).max() < 3.5


@pytest.mark.parametrize(("subunits", "says"), [(1, "one sub-unit"), (2, "the same particles")])
def test_without_an_independent_sub_unit_the_density_is_not_checked(subunits, says):
    rng = np.random.default_rng(1)
    hits = draw(rng, densities(rng, 10_000), p_cc=0.1, subunits=subunits, layers=subunits == 2)
    result = run(hits, subunits)
    assert "density_dependence" not in codes(result.summary)
    (reason,) = reasons(result)
    assert says in reason


def test_a_carried_column_named_occupancy_keeps_its_table():
    result = measure(
        channel=[[1]], time_ns=[[0]], carry={"occupancy": [6]}, analysis={"split_by": {"occupancy": [5, 7]}}
    )
    assert result.tables["by_occupancy"]["low"].tolist() == [5]
