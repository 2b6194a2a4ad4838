"""The simulation against the paper's formulas, and its faults against the warnings."""

import numpy as np
import pytest
import uproot
from pytest import approx
from scipy.stats import kstest

from cornerclip import p_cc_finite_path, p_cc_ideal
from cornerclip.config.checking import merged
from cornerclip.config.loading import check_config
from cornerclip.errors import CornerclipError
from cornerclip.publishing.correction import Correction
from cornerclip.simulation import electronics
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.showers import muon_density_m2, parameterised
from cornerclip.simulation.simulated_file import simulate
from cornerclip.simulation.strips import Box, cross_strips
from cornerclip.validation.count_bias import bias_rows, count_modules
from harness import analyse, codes, correction_of


def library(path, per_zenith, detector=None, seed=1, lg_energy=17.5, **simulation):
    """Simulate one file of iron showers, and return the config with which to analyse it."""
    config = check_config({"simulation": simulation, "detector": detector})
    simulate(path, Shard("test", "iron", lg_energy, per_zenith), config.detector, config.simulation, seed)
    source = config.source.model_dump() | {"files": [str(path)]}
    return {"input": source, "detector": config.detector.model_dump(), "analysis": {"bootstrap": 100}}


def tree(path, name):
    with uproot.open(path) as file:
        return file[name].arrays(library="np")


def without_fluctuations(path, photoelectrons, detector=None):
    """Muons along the axis, with no electrons and no attenuation; a hit is any sample over threshold."""
    signal = {"photoelectrons": photoelectrons, "attenuation_length_m": 1e9, "shaper_peaking_ns": 60, "threshold_pe": 2}
    physics = {"muons": {"along_axis": True}, "strips": {"fluctuations": False, "knock_on_per_cm": 0}, "signal": signal}
    library(
        path,
        150,
        {"pattern_samples": 1} | (detector or {}),
        lg_energy=18,
        showers={"zenith_deg": [20, 40, 55]},
        **physics,
    )
    muons = tree(path, "muons")
    width_mm = (detector or {}).get("width_mm", 41)
    # One whole period of strips, away from the ends and the outer edges.
    inner = (np.abs(muons["across_mm"] / width_mm - 16) < 15) & (np.abs(muons["along_mm"] - 2000) < 1900)
    return muons, inner


def assert_follows(muons, chosen, p_cc):
    across = np.abs(np.sin(np.radians(muons["dphi_deg"])))
    for zenith in (20, 40, 55):
        for side in (across < 0.7, across >= 0.7):
            some = chosen & side & (np.abs(muons["zenith_deg"] - zenith) < 0.1)
            expected = float(p_cc[some].sum())
            assert some.sum() > 3000
            assert muons["clipped"][some].sum() == approx(expected, abs=4 * np.sqrt(expected) + 1)


def test_any_path_fires_gives_the_ideal_formula(tmp_path):
    muons, inner = without_fluctuations(tmp_path / "a.root", 10_000)
    ideal = p_cc_ideal(muons["zenith_deg"], muons["dphi_deg"], 10, 41)
    assert_follows(muons, inner, ideal)
    # Over the whole plate, 31 of 32 strips have a boundary to offer.
    assert_follows(muons, np.abs(muons["across_mm"] / 41 - 16) < 16, ideal * 31 / 32)


def test_a_threshold_gives_the_finite_path_formula(tmp_path):
    muons, inner = without_fluctuations(tmp_path / "a.root", 5)  # 2 of 5 photoelectrons a cm: d = 4 mm
    assert_follows(muons, inner, p_cc_finite_path(muons["zenith_deg"], muons["dphi_deg"], 10, 41, 4))


def test_a_follows_h_over_w(tmp_path):
    muons, inner = without_fluctuations(tmp_path / "a.root", 10_000, {"height_mm": 15, "width_mm": 30})
    term = p_cc_ideal(muons["zenith_deg"], muons["dphi_deg"], 1, 1)
    assert muons["clipped"][inner].sum() / term[inner].sum() == approx(0.5, rel=0.03)


def test_path_lengths_by_hand():
    # A 3-4-5 track meets the wall 4 mm above the underside.
    box = Box(strips=2, length_mm=100, width_mm=40, height_mm=10)
    found = cross_strips(np.array([[50.0, 40, 4]]), np.array([[0, 0.6, 0.8]]), box)
    assert found.strip.tolist() == [0, 1]
    assert found.path_mm == approx([5, 7.5])


def test_the_density_at_the_reference_point():
    showers = check_config({"simulation": {}}).simulation.showers
    assert muon_density_m2(np.array(450), np.radians(35), "iron", 19, showers) == approx(1.6 * 10**0.91)


def test_a_seed_fixes_the_library_and_truth_includes_undetected_muons(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        library(tmp_path / name, 10, seed=seed)
    a = tree(tmp_path / "a", "muons")
    b = tree(tmp_path / "b", "muons")
    c = tree(tmp_path / "c", "muons")
    assert all(np.array_equal(a[key], b[key]) for key in a)
    assert len(a["muon"]) != len(c["muon"])
    assert 0.005 < np.mean(a["n_fired"] == 0) < 0.08


def test_the_size_of_the_output_buffer_changes_no_trace(tmp_path, monkeypatch):
    library(tmp_path / "large", 2)
    monkeypatch.setattr(electronics, "_BUFFER_SAMPLES", 100)
    library(tmp_path / "small", 2)
    with uproot.open(tmp_path / "large") as large, uproot.open(tmp_path / "small") as small:
        traces = large["channels/ones"].array().tolist()
        assert small["channels/ones"].array().tolist() == traces
    assert sum(len(trace) for trace in traces) > 1000


@pytest.mark.parametrize(
    ("faults", "code"),
    [
        ({"dead_fraction": 0.1}, "dead_channels"),
        ({"noise_hits_per_subunit": 0.3}, "noise_floor"),
        ({"delay_sigma_ns": 8}, "channel_delays"),
        ({"crosstalk": 0.04}, "prompt_non_neighbours"),
        ({}, None),
    ],
)
def test_each_fault_reaches_the_diagnostics(tmp_path, faults, code):
    array = {"rings": 0, "module_azimuths_deg": [0], "trigger_muons": 0}
    config = library(tmp_path / "a.root", 4000, lg_energy=16.3, faults=faults, array=array)
    found = codes(analyse(merged(config, {"detector": {"readout_window_ns": [0, 6400]}})).summary)
    if code:
        assert code in found
    else:
        assert not found


def shower_zeniths(per_zenith, **showers):
    """Return the zenith angles in radians of a shard, on an array so small that it gets hardly a muon."""
    simulation = check_config({"simulation": {"showers": showers, "array": {"rings": 0}}}).simulation
    groups = parameterised(Shard("test", "proton", 14, per_zenith), 1.0, simulation, np.random.default_rng(1))
    return np.concatenate([arrivals.showers.zenith for arrivals in groups])


def test_a_range_of_zenith_angles_follows_sine_times_cosine():
    zenith = shower_zeniths(5000, zenith_deg=[0, 1, 2], zenith_range_deg=[20, 60])
    assert len(zenith) == 15_000
    low, high = np.radians([20, 60])
    assert low <= zenith.min() < zenith.max() <= high
    # The integral of sinθ cosθ is −cos(2θ) / 4.
    share_below = (np.cos(2 * low) - np.cos(2 * zenith)) / (np.cos(2 * low) - np.cos(2 * high))
    assert kstest(share_below, "uniform").pvalue > 1e-3


def test_without_a_range_the_listed_angles_take_turns():
    assert np.degrees(shower_zeniths(2, zenith_deg=[10, 30])) == approx([10, 30, 10, 30])


@pytest.mark.parametrize("range_deg", [[-5, 40], [0, 80], [40, 20], [30]])
def test_a_range_of_zenith_angles_is_checked(range_deg):
    with pytest.raises(CornerclipError, match="zenith_range_deg"):
        check_config({"simulation": {"showers": {"zenith_range_deg": range_deg}}})


def test_the_counts_of_continuous_angles_are_validated_in_a_few_bins(tmp_path):
    config = check_config({"simulation": {"showers": {"zenith_range_deg": [0, 60]}}})
    correction = Correction(correction_of([0.95, 0.05]), "correction.json")
    modules = count_modules(Shard("test", "iron", 17.5, 15), config, correction, tmp_path)
    rows = [row for row in bias_rows(modules, segments=64, dphi_bins=2) if row["variable"] == "zenith"]
    sin_squared = np.sin(np.radians([row["zenith_deg"] for row in rows])) ** 2
    assert sin_squared == approx(0.75 * (np.arange(7) + 0.5) / 7, abs=1e-3)
