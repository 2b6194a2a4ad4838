"""Ordinary setups that look like a fault draw no warning of it, and the fault itself still does."""

import numpy as np
import pytest
from pytest import approx

from harness import analyse, codes
from plain_hits import READOUT_NS, WINDOW_NS, joined, plain_hits, strip_model, thinned, triggered, written

PADS = {"segments_per_subunit": 64, "layout": "grid", "grid_columns": 8}
STRIPS = {"height_mm": 10, "width_mm": 41}

pytestmark = pytest.mark.usefixtures("here")


def summary_of(rows, detector=None, **analysis):
    return analyse(written(rows, detector=detector, analysis={"bootstrap": 50} | analysis)).summary


def flagged(summary, kind):
    return [channel["segment"] for channel in summary["channels"][kind]]


def assert_p_cc(summary, true):
    found = summary["p_cc_corrected"]
    assert found["error"] < 0.1 * true
    assert found["value"] == approx(true, abs=3.5 * found["error"])


@pytest.mark.parametrize(
    ("layers", "n", "efficiency", "p_cc", "least"),
    [(2, 8, 1, 0.1, 1), (2, 16, 1, 0.1, 2), (2, 32, 0.95, 0.4, 1), (3, 16, 1, 0.02, 1)],
)
def test_layers_are_no_trigger_and_no_crosstalk(layers, n, efficiency, p_cc, least):
    """Nor does a trigger matter that every particle passes."""
    rows = triggered(thinned(plain_hits(particles=0.4, p_cc=p_cc, n=n, layers=layers), efficiency), least)
    summary = summary_of(rows, {"segments_per_subunit": n, "subunits_per_module": layers})
    assert not codes(summary) & {"trigger_bias", "prompt_non_neighbours"}
    assert_p_cc(summary, p_cc * efficiency / (1 + p_cc * (1 - efficiency)))


@pytest.mark.parametrize(
    ("layers", "efficiency", "particles", "least"),
    [(1, 1, 0.05, 2), (1, 1, 3, 2), (2, 0.8, 0.5, 2), (2, 1, 0.5, 3), (2, 1, 0.5, 4)],
)
def test_a_trigger_that_favours_clipping_is_found(layers, efficiency, particles, least):
    rows = triggered(thinned(plain_hits(int(8000 / particles), particles, layers=layers), efficiency), least)
    (warning, *_) = summary_of(rows, {"subunits_per_module": layers})["warnings"]
    assert f"min_segments: {least}" in warning["message"]


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize(
    ("lit", "detector"),
    [([9], {}), ([9, 10], {}), ([0, 1], {}), ([29, 30, 31], {}), ([27], PADS), ([0, 1, 8, 9], PADS)],
)
def test_a_pencil_beam_is_neither_hot_nor_dead(lit, detector, noise):
    rows = plain_hits(5000, p_cc=0.3, n=detector.get("segments_per_subunit", 32), lit=lit, noise=noise)
    summary = summary_of(
        rows, detector | {"readout_window_ns": READOUT_NS}, signal_window_ns=WINDOW_NS if noise else None
    )
    assert flagged(summary, "hot") == flagged(summary, "dead") == []
    assert "narrow_beam" in codes(summary)
    assert_p_cc(summary, 0.3)


def test_a_beam_that_does_not_clip_is_told_from_a_hot_channel_by_its_times():
    beam = plain_hits(5000, p_cc=0, lit=[9], noise=0.3)
    assert flagged(summary_of(beam), "hot") == []
    flat = beam | {"time": np.random.default_rng(1).uniform(*READOUT_NS, len(beam["time"]))}
    assert flagged(summary_of(flat), "hot") == [9]


def test_a_crowded_pencil_beam_states_its_bias():
    summary = summary_of(plain_hits(40_000, particles=1.5, p_cc=0.05, lit=[9, 10]))
    (warning,) = [warning for warning in summary["warnings"] if warning["code"] == "narrow_beam"]
    assert warning["severity"] == "act"
    stated = float(warning["message"].partition("high by about ")[2].partition(". ")[0])
    assert summary["p_cc_corrected"]["value"] - stated == approx(0.05, abs=0.006)


@pytest.mark.parametrize(("hot", "rate"), [([9], 0.1), ([9, 10], 0.2), ([9, 10], 3), ([0], 3)])
@pytest.mark.parametrize("is_flat", [False, True])
def test_hot_channels_among_particles_are_still_found(hot, rate, is_flat):
    extra = plain_hits(particles=rate, p_cc=0, lit=hot, seed=2)
    if is_flat:
        extra["time"] = np.random.default_rng(1).uniform(*READOUT_NS, len(extra["time"]))
    summary = summary_of(joined(plain_hits(), extra))
    assert flagged(summary, "hot") == hot
    assert "narrow_beam" not in codes(summary)
    assert_p_cc(summary, 0.1)


def test_one_module_of_an_array_with_few_live_channels_has_no_beam():
    rows = plain_hits(modules=3)
    summary = summary_of(thinned(rows, (rows["module"] > 0) | np.isin(rows["channel"], [8, 9, 10])))
    assert len(flagged(summary, "dead")) == 29


@pytest.mark.parametrize(
    ("model", "detector", "is_unphysical"),
    [
        ({}, STRIPS, False),
        ({"b": 0}, STRIPS, False),
        ({}, {"height_mm": 10, "width_mm": 10}, True),
        ({"a": 0, "b": 0, "c": 0.1}, {"height_mm": 30, "width_mm": 41}, True),
        ({"b": 0.3}, STRIPS, True),
    ],
)
def test_a_fit_is_held_against_the_declared_strips(model, detector, is_unphysical):
    summary = summary_of(plain_hits(100_000, p_cc=strip_model(**model)), detector)
    assert codes(summary) == ({"fit_unphysical"} if is_unphysical else set())


@pytest.mark.parametrize(
    ("p_cc", "detector", "reason"),
    [(0.1, STRIPS, "no directions"), (strip_model(), {}, "height_mm"), (strip_model(), PADS, "strips only")],
)
def test_a_fit_that_cannot_be_checked_says_why(p_cc, detector, reason):
    summary = summary_of(plain_hits(5000, p_cc=p_cc), detector)
    assert reason in {entry["check"]: entry["reason"] for entry in summary["not_checked"]}["fit_unphysical"]
