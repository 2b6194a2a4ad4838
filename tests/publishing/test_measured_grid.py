"""The exported grid, against straight tracks through a layer of pads; and the error of the efficiency."""

import json

import correctionlib
import numpy as np
import pytest
from correctionlib.schemav2 import CorrectionSet
from pytest import approx

from cornerclip import CornerclipError, count_particles, measure
from cornerclip.publishing.correction import Correction
from cornerclip.publishing.correction_export import VARIATIONS, correction_json
from harness import COLUMNS, DIRECTIONS, config_for, correction_of, counted, measure_rows, toy_rows, write_tree

PADS = {"segments_per_subunit": 64, "layout": "grid", "grid_columns": 8}
THICKNESS = 0.15
"""In widths of a pad."""


def natural_zenith(rng, events):
    return np.degrees(np.arcsin(np.sin(np.radians(65)) * np.sqrt(rng.random(events))))


def scanned_zenith(rng, events):
    return rng.choice([0.0, 20, 35, 50, 60], events)


def tracks(rng, zenith, azimuth=None):
    """Return the hits of one particle an event in the mean, and the true number in each event."""
    if azimuth is None:
        azimuth = rng.uniform(0, 360, len(zenith))
    particles = rng.poisson(1, len(zenith))
    event = np.repeat(np.arange(len(zenith)), particles)
    step = THICKNESS * np.tan(np.radians(zenith)) * [np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))]
    middle = rng.uniform(0, 8, (2, len(event)))
    x_in, y_in = np.clip(np.floor(middle - step[:, event] / 2), 0, 7)
    x_out, y_out = np.clip(np.floor(middle + step[:, event] / 2), 0, 7)
    # A track that changes both its row and its column passes through a third pad.
    pads = np.array([x_in + 8 * y_in, x_out + 8 * y_in, x_out + 8 * y_out], dtype=int)
    particle, channel = np.divmod(np.unique(np.arange(len(event)) * 64 + pads), 64)
    time = rng.normal(rng.exponential(100, len(event))[particle], 1)
    event = event[particle]
    return {
        "event": event,
        "channel": channel,
        "time": time,
        "zenith": zenith[event],
        "azimuth": azimuth[event],
    }, particles


def summary_of(rows, detector=PADS):
    arrays = {"time_ns": rows["time"], "zenith_deg": rows["zenith"], "azimuth_deg": rows["azimuth"]}
    result = measure(
        event=rows["event"], channel=rows["channel"], **arrays, detector=detector, analysis={"bootstrap": 50}
    )
    return result.summary


def correction_from(summary):
    return Correction(correction_json(summary), "test")


@pytest.fixture(scope="module")
def summary():
    rng = np.random.default_rng(1)
    return summary_of(tracks(rng, natural_zenith(rng, 150_000))[0])


@pytest.mark.parametrize("draw_zenith", [natural_zenith, scanned_zenith])
def test_counts_on_pads_are_right_at_every_zenith_angle(draw_zenith, tmp_path):
    rng = np.random.default_rng(2)
    correction = correction_from(summary_of(tracks(rng, draw_zenith(rng, 100_000))[0]))
    zenith = draw_zenith(rng, 60_000)
    rows, particles = tracks(rng, zenith)
    content = config_for(write_tree(tmp_path / "pads.root", rows), COLUMNS | DIRECTIONS, PADS)
    counts = counted(content, correction)
    table = {name: counts[name].to_numpy() for name in counts.column_names}

    edges = np.arange(0, 66, 5)
    true = np.histogram(zenith, edges, weights=particles)[0]
    found = np.histogram(table["zenith_deg"], edges, weights=table["particles"].astype(float))[0]
    assert found == approx(true, rel=0.02)
    assert table["extrapolated"].mean() < 0.001
    by_function = count_particles(table["k"], 64, correction, table["zenith_deg"], table["dphi_deg"])
    assert by_function.value == approx(table["particles"], rel=1e-3)


def test_plain_correctionlib_reads_the_grid_with_all_variations(summary):
    text = correction_json(summary)
    CorrectionSet.model_validate_json(text)
    exported = correctionlib.CorrectionSet.from_string(text)
    described = summary["correction_overcount"]
    grid = described["grid"]
    value = grid["value"][4][2]
    error = grid["error"][4][2]
    total = np.hypot(error, described["relative_systematic"] * value)
    for dphi in np.array([1, -1, 1]) * grid["dphi_deg"][2] + [0, 180, -360]:
        found = [exported["overcount"].evaluate(grid["zenith_deg"][4], float(dphi), name) for name in VARIATIONS]
        assert found == approx([value, value + error, value - error, value + total, value - total])
    assert [exported["in_range"].evaluate(zenith, 30.0) for zenith in (64.0, 66.0)] == [1, 0]
    assert exported["overcount"].evaluate(70.0, 30.0, "nominal") == exported["overcount"].evaluate(
        90.0, 30.0, "nominal"
    )
    assert exported["overcount"].version == 2


def test_the_grids_errors_cover_the_true_overcount(summary):
    """A track crosses THICKNESS tanθ (|cosφ| + |sinφ|) boundaries, of which one in eight is the layer's edge."""
    grid = summary["correction_overcount"]["grid"]
    zenith, dphi = np.radians(np.meshgrid(grid["zenith_deg"][1:-1], grid["dphi_deg"][1:-1], indexing="ij"))
    true = THICKNESS * np.tan(zenith) * (np.cos(dphi) + np.sin(dphi)) * 7 / 8
    pulls = (np.array(grid["value"])[1:-1, 1:-1] - true) / np.array(grid["error"])[1:-1, 1:-1]
    assert np.sqrt(np.mean(pulls**2)) == approx(1, abs=0.35)


@pytest.mark.parametrize("edit", ["", "0.5*"])
def test_the_table_applies_the_grid_that_correctionlib_evaluates(summary, edit):
    correction = Correction(correction_json(summary).replace('"min(max(', f'"{edit}min(max('), "test")
    zenith, dphi = np.mgrid[0:91:2.5, -90:91:7.5].reshape(2, -1)
    applied = correction.at(zenith, dphi)
    assert applied.p_cc == approx(correction.p_cc(zenith, dphi))
    assert applied.clusters.overcount == approx(correction.overcount(zenith, dphi))
    with pytest.raises(CornerclipError, match="depends on the direction"):
        correction.overcount()


def test_the_form_is_no_fuller_than_the_data_support():
    rng = np.random.default_rng(1)
    few = summary_of(tracks(rng, natural_zenith(rng, 150))[0])["correction_overcount"]
    assert (few["form"], few["grid"]) == ("constant", None)

    more = summary_of(tracks(rng, natural_zenith(rng, 5000))[0])["correction_overcount"]
    assert more["form"] == "grid"
    assert len(more["grid"]["dphi_deg"]) == 1

    rows, _ = tracks(rng, np.full(50_000, 40.0))
    rows["zenith"] = natural_zenith(rng, 50_000)[rows["event"]]
    rows["azimuth"] = rng.uniform(0, 360, 50_000)[rows["event"]]
    assert summary_of(rows)["correction_overcount"]["form"] == "constant"


def test_a_scan_of_a_few_directions_is_reproduced_at_each():
    rng = np.random.default_rng(1)
    scan = np.array([[0.0, 0], [30, 0], [30, 45], [60, 45], [60, 90]])
    zenith, azimuth = rng.choice(scan, 60_000).T
    correction = correction_from(summary_of(tracks(rng, zenith, azimuth)[0]))
    theta, phi = np.radians(scan.T)
    true = THICKNESS * np.tan(theta) * (np.cos(phi) + np.sin(phi)) * 7 / 8
    assert correction.overcount(*scan.T) == approx(true, abs=0.015)


def test_strips_get_the_grid_only_if_the_model_misses_it():
    rows = toy_rows(200_000, particles=1)
    assert measure_rows(rows).summary["correction_overcount"]["form"] == "model"

    # Strips that are declared across their true direction clip most at Δφ = 0, which the model cannot follow.
    turned = measure_rows(rows | {"azimuth": rows["azimuth"] + 90}).summary
    at_56_deg = 0.25 * np.tan(np.radians(56)) - 0.21 * np.sin(np.radians(56))
    true = at_56_deg * np.cos(np.radians([10, 80])) + 0.0138
    assert correction_from(turned).overcount(56, [10, 80]) == approx(true, abs=0.02)


def test_the_error_of_the_efficiency_is_a_factor_on_the_counts(summary):
    text = correction_json(summary | {"channels": {"efficiency_error": 0.02}})
    exported = correctionlib.CorrectionSet.from_string(text)["efficiency_factor"]
    assert [exported.evaluate(name) for name in VARIATIONS] == approx([1, 1, 1, 1.02, 0.98])
    assert Correction(text, "test").efficiency_factor("syst_down") == approx(0.98)

    older = json.loads(correction_of([0.9, 0.1]))
    older["corrections"] = [entry for entry in older["corrections"] if entry["name"] != "efficiency_factor"]
    assert Correction(json.dumps(older), "test").efficiency_factor("syst_up") == 1
    with pytest.raises(CornerclipError, match="variation must be"):
        Correction(text, "test").efficiency_factor("higher")
