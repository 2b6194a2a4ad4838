"""Each fault draws its warning, and a healthy detector none."""

import re
from textwrap import dedent

import numpy as np
import pytest
from pytest import approx

from cornerclip import CornerclipError
from cornerclip.analysis.checks import too_few_data
from cornerclip.analysis.checks.codes import WARNING_CODES, WarningCode
from cornerclip.validation.description import Toy
from cornerclip.validation.toy import TRUE_P_CC, Generator
from harness import ROOT, codes, measure_rows, toy_rows

EVENTS = 150_000


def flagged(summary, kind):
    """Return the segments that the summary lists as dead or as hot."""
    return [channel["segment"] for channel in summary["channels"][kind]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("particles", "events"), [(0.4, EVENTS // 10), (6, 3000), (12, 3000)])
def test_a_healthy_detector_draws_no_warning(particles, events, seed):
    """In the dense ones, pile-up alone vetoes from 30 % to half of the sub-units with a hit."""
    assert measure_rows(toy_rows(events, seed, modules=10, particles=particles)).summary["warnings"] == []


def test_the_manuals_example_of_a_new_warning(monkeypatch):
    section = (ROOT / "docs" / "warnings.md").read_text().partition("\n## Adding a warning\n")[2]
    names = vars(too_few_data) | globals()
    for block in re.findall(r"```python\n(.*?)```", section, re.DOTALL):
        exec(dedent(block), names)

    def with_the_example(results):
        yield from too_few_data.check_statistics(results)
        yield from names["_few_replicas"](results)

    monkeypatch.setattr("cornerclip.analysis.checks.diagnose.check_statistics", with_the_example)
    monkeypatch.setitem(WARNING_CODES, "few_replicas", WarningCode("The bootstrap has few replicas."))
    names["test_few_replicas_are_named"]()
    test_a_healthy_detector_draws_no_warning(particles=6, events=3000, seed=0)


@pytest.mark.parametrize("sigma", [0.3, 1, 2, 4, 8])
def test_the_edge_of_a_beam_spot_is_not_dead(sigma):
    summary = measure_rows(toy_rows(EVENTS, beam_sigma=sigma)).summary
    assert flagged(summary, "dead") == flagged(summary, "hot") == []
    assert not codes(summary) & {"missing_boundaries", "prompt_non_neighbours"}


def test_dead_and_hot_channels_are_found():
    summary = measure_rows(toy_rows(EVENTS, dead=(0, 7, 8, 10), hot=(20,), noise=0.05)).summary
    assert flagged(summary, "dead") == [0, 7, 8, 10]
    assert flagged(summary, "hot") == [20]
    assert {"dead_channels", "hot_channels", "noise_floor"} <= codes(summary)
    assert summary["channels"]["live_segments"] == 27
    assert summary["channels"]["live_boundaries"] == 23


def test_a_silent_subunit_is_dead():
    summary = measure_rows(toy_rows(5000), {"subunits_per_module": 2}).summary
    assert flagged(summary, "dead") == list(range(32, 64))


def test_noise_on_a_coarse_clock_and_a_short_readout():
    detector = {"sample_ns": 100, "readout_window_ns": [1500, 3500]}
    rows = toy_rows(4 * EVENTS, noise=3)
    is_read_out = (rows["time"] >= 1500) & (rows["time"] < 3500)
    rows = {role: column[is_read_out] for role, column in rows.items()}
    rows["time"] = rows["time"] // 100 * 100
    assert "noise_floor" in codes(measure_rows(rows, detector).summary)
    corrected = measure_rows(rows, detector, signal_window_ns=[1900, 2600]).summary["p_cc_corrected"]
    assert corrected["value"] == approx(TRUE_P_CC, abs=3 * corrected["error"])


def test_windows_that_cannot_measure_noise():
    rows = toy_rows(20_000, noise=0.2)
    window = {"signal_window_ns": [1900, 2900]}
    assert "readout_window_too_wide" in codes(measure_rows(rows, {"readout_window_ns": [0, 12800]}, **window).summary)
    rows["time"] = rows["time"].astype(np.int64) + 10**15
    assert "time_stamps" in codes(measure_rows(rows).summary)
    with pytest.raises(CornerclipError, match="no trigger"):
        measure_rows(rows, **window)


def test_a_signal_window_changes_only_the_corrected_result():
    rows = toy_rows(EVENTS, noise=0.05)
    without = measure_rows(rows, signal_window_ns=None).summary
    windowed = measure_rows(rows, signal_window_ns=[1900, 2900]).summary
    assert without["counts"] == windowed["counts"]
    assert without["dt_cut_ns"] == windowed["dt_cut_ns"]
    assert without["p_cc"]["value"] == windowed["p_cc"]["value"]
    corrected = windowed["p_cc_corrected"]
    assert corrected["corrections"]["noise"]["value"] > 0.005
    sizes = sum(size["value"] for size in corrected["corrections"].values())
    assert windowed["p_cc"]["value"] + sizes == approx(corrected["value"])


def test_delays_are_recovered():
    rows = toy_rows(EVENTS)
    delay = 3.125 * np.random.default_rng(1).integers(-4, 5, 32)
    result = measure_rows(rows | {"time": rows["time"] + delay[rows["channel"]]})
    assert "channel_delays" in codes(result.summary)
    assert np.diff(result.tables["channels"]["delay_ns"]) == approx(np.diff(delay), abs=1.5)


def test_a_scrambled_map_is_exposed():
    rows = toy_rows(EVENTS)
    rows["channel"] = np.random.default_rng(1).permutation(32)[rows["channel"]]
    assert "prompt_non_neighbours" in codes(measure_rows(rows).summary)


def test_an_undeclared_gap_is_exposed():
    rows = toy_rows(EVENTS, modules=2, segments=16)
    rows |= {"channel": rows["channel"] + 16 * rows["module"], "module": 0 * rows["module"]}
    warnings = {warning["code"]: warning["message"] for warning in measure_rows(rows).summary["warnings"]}
    assert ": 15–16." in warnings["missing_boundaries"]


def test_noise_alone_is_named():
    assert "no_signal_peak" in codes(measure_rows(toy_rows(20_000, particles=0, noise=0.5)).summary)


def test_an_odd_module_is_named():
    rows = toy_rows(40_000, modules=6)
    # In every eighth event, each hit of module 4 gets a twin on the next strip.
    has_twin = (rows["module"] == 4) & (rows["event"] % 8 == 0) & (rows["channel"] < 31)
    twin = {role: column[has_twin] for role, column in rows.items()}
    twin["channel"] += 1
    result = measure_rows({role: np.append(rows[role], twin[role]) for role in rows})
    assert "module_outliers" in codes(result.summary)
    assert result.tables["by_module"]["pull"].argmax() == 4


def test_cluster_sizes_of_one_particle():
    rng = np.random.default_rng(1)
    shares = [0.5, 0.3, 0.15, 0.05]
    event = np.repeat(np.arange(EVENTS), rng.poisson(0.3, EVENTS))
    size = rng.choice([1, 2, 3, 4], len(event), p=shares)
    owner = np.repeat(np.arange(len(event)), size)  # the particle of each hit
    first_channel = rng.integers(32, size=len(event))
    first_hit = np.cumsum(size) - size
    place_in_cluster = np.arange(len(owner)) - first_hit[owner]
    channel = (first_channel[owner] + place_in_cluster) % 32
    time = 2000 + rng.exponential(200, len(event))[owner] + rng.normal(0, 1, len(owner))
    rows = {"event": event[owner], "module": 0 * owner, "channel": channel, "time": time}
    summary = measure_rows(rows, {"layout": "ring"}).summary
    assert [p["value"] for p in summary["cluster_size"]["probabilities"][:4]] == approx(shares, abs=0.008)
    assert summary["cluster_size"]["mean"]["value"] == approx(1.75, abs=0.015)
    assert "wide_clusters" in codes(summary)


def test_a_table_of_neighbours_equals_the_built_in_layout(tmp_path):
    rows = Generator(Toy("ring", layout="ring"), np.random.default_rng(1)).rows(30_000)
    table = tmp_path / "neighbours.csv"
    table.write_text("segment,neighbour\n" + "".join(f"{i},{(i + 1) % 32}\n" for i in range(32)))
    ring = measure_rows(rows, {"layout": "ring"}).summary
    custom = measure_rows(rows, {"layout": "custom", "neighbours": str(table)}).summary
    assert ring["p_cc_corrected"] == custom["p_cc_corrected"]
    assert ring["p_2mu"]["expected"] == approx(2 / 31)
    assert ring["fit"] is None
