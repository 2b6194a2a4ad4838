"""Faults that hide behind one another, on a generator that shares nothing with the toy."""

import numpy as np
import pytest
from pytest import approx

from cornerclip import measure
from harness import codes

EVENTS = 120_000
DAYS = 6
CLIP = 0.1
WINDOWS = {"detector": {"readout_window_ns": [0, 4000]}, "signal_window_ns": [980, 1600]}


def strips(n=32, beam=None, efficiency=lambda strip, day: 1, delay=lambda strip, day: 0, noise=0.0, particles=0.6):
    """Return the hits of one plane of strips, and the share of the particles that clipped."""
    rng = np.random.default_rng(1)
    event = np.repeat(np.arange(EVENTS), rng.poisson(particles, EVENTS))
    strip = np.rint(rng.normal(15, beam, len(event))).astype(int) if beam else rng.integers(n, size=len(event))
    time = 1000 + rng.exponential(100, len(event))
    other = strip + rng.choice([-1, 1], len(event))
    clips = (rng.random(len(event)) < CLIP) & (other >= 0) & (other < n)
    event = np.append(event, event[clips])
    strip = np.append(strip, other[clips])
    time = np.append(time, time[clips])
    day = event * DAYS // EVENTS
    seen = (rng.random(len(event)) < efficiency(strip, day)) & (strip >= 0) & (strip < n)
    time = rng.normal(time + delay(strip, day), 1.5)
    extra = rng.poisson(noise * n * EVENTS)
    event = np.append(event[seen], rng.integers(EVENTS, size=extra))
    hits = {"event": event, "epoch": event * DAYS // EVENTS}
    hits["channel"] = np.append(strip[seen], rng.integers(n, size=extra))
    return hits | {"time_ns": np.append(time[seen], rng.uniform(0, 4000, extra))}, clips.mean()


def run(hits, detector=None, **analysis):
    return measure(**hits, detector=detector, analysis={"bootstrap": 50} | analysis).summary


def assert_right(summary, true):
    for found in (summary["p_cc_corrected"], summary["overcount"]):
        assert found["value"] == approx(true, abs=3 * found["error"] + 0.01 * true)


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ({"efficiency": lambda strip, day: (strip % 4 < 3) | (day < 3)}, "channels_change"),
        ({"delay": lambda strip, day: 15 * (strip // 8 % 2)}, "channel_delays"),
        ({"delay": lambda strip, day: 200 * (strip == 9)}, "channel_delays"),
        ({"delay": lambda strip, day: 30 * (strip == 9) * (day > 2)}, "channels_change"),
    ],
)
def test_a_fault_is_named_and_corrected(fault, code):
    hits, true = strips(**fault)
    summary = run(hits)
    assert codes(summary) == {code}
    assert_right(summary, true)


@pytest.mark.parametrize(("sigma", "particles"), [(0.7, 0.6), (1.5, 3)])
def test_the_flanks_of_a_narrow_beam_are_a_true_control(sigma, particles):
    hits, true = strips(beam=sigma, particles=particles)
    # In a crowded beam the scan over the cut drifts by a few per cent, though the value at the cut is right.
    summary = run(hits)
    assert codes(summary) <= {"p_2mu_unexpected", "cut_dependence"}
    assert_right(summary, true)


def test_a_beam_that_moves_from_event_to_event():
    """The strips are evenly lit on average, so only the late window shows that particles come close together."""
    rng = np.random.default_rng(1)
    event = np.repeat(np.arange(EVENTS), rng.poisson(2, EVENTS))
    centre = rng.uniform(0, 32, EVENTS)
    strip = np.floor(rng.normal(centre[event], 3)).astype(int)
    time_ns = rng.exponential(80, len(event))
    clips = rng.random(len(event)) < CLIP
    summary = measure(
        event=np.append(event, event[clips]),
        channel=np.append(strip, strip[clips] + rng.choice([-1, 1], clips.sum())) % 32,
        time_ns=rng.normal(np.append(time_ns, time_ns[clips]), 2),
        detector={"layout": "ring"},
    ).summary
    assert "p_2mu_unexpected" in codes(summary)
    # The late window's one factor leaves a bias of 1 % here (docs/estimator.md, "Limits"). Without it, that is 11 %.
    corrected = summary["p_cc_corrected"]
    assert corrected["value"] == approx(clips.mean(), abs=3 * corrected["error"] + 0.01 * CLIP)
    overcount = summary["overcount"]
    assert overcount["value"] == approx(clips.mean(), abs=overcount["systematic"]["total"])


def test_noise_hides_no_blind_channel_and_makes_none_beside_a_beam():
    hits, true = strips(efficiency=lambda strip, day: strip % 11 != 5, noise=0.05)
    summary = run(hits, **WINDOWS)
    assert codes(summary) == {"dead_channels"}
    assert_right(summary, true)
    assert codes(run(strips(beam=2.5, noise=0.02)[0], **WINDOWS)) == set()


def test_a_weak_board_is_corrected():
    hits, true = strips(efficiency=lambda strip, day: np.where(strip >= 16, 0.6, 1))
    summary = run(hits)
    assert codes(summary) == {"uneven_channels"}
    assert_right(summary, true)


def test_weak_channels_under_a_beam_are_named_until_they_are_declared(tmp_path):
    level = np.where(np.arange(32) % 3 == 0, 0.6, 1)
    hits, true = strips(beam=4, efficiency=lambda strip, day: level[strip % 32])
    assert codes(run(hits)) == {"uneven_boundaries"}
    path = tmp_path / "map.csv"
    path.write_text("channel,segment,efficiency\n" + "".join(f"{s},{s},{value}\n" for s, value in enumerate(level)))
    summary = run(hits, {"channel_map": str(path)})
    assert codes(summary) == set()
    assert_right(summary, true)


def test_an_efficiency_declared_for_one_day_is_still_found_on_the_others(tmp_path):
    hits, true = strips(efficiency=lambda strip, day: np.where(strip % 3, 1, 0.6))
    rows = [f"{s},{s},,,\n" for s in range(32)]
    rows += [f"{s},{s},0.6,0,1\n" for s in range(0, 32, 3)]
    path = tmp_path / "map.csv"
    path.write_text("channel,segment,efficiency,epoch_from,epoch_to\n" + "".join(rows))
    assert_right(run(hits, {"channel_map": str(path)}), true)


@pytest.mark.parametrize("gate", [(0, 4000), (980, 1600)])
def test_a_trigger_may_count_the_whole_readout_or_only_the_window(gate):
    hits, true = strips(noise=0.02, particles=1.5)
    inside = (hits["time_ns"] > gate[0]) & (hits["time_ns"] < gate[1])
    event_and_strip = np.unique((hits["event"] * 32 + hits["channel"])[inside])
    fired = np.bincount(event_and_strip // 32, minlength=EVENTS)
    kept = {name: values[fired[hits["event"]] >= 2] for name, values in hits.items()}
    detector = WINDOWS["detector"] | {"trigger": {"min_segments": 2}}
    assert_right(run(kept, detector, signal_window_ns=WINDOWS["signal_window_ns"]), true)


def test_three_strips_are_too_few_for_a_control():
    hits, true = strips(n=3)
    summary = run(hits, {"segments_per_subunit": 3})
    assert codes(summary) == {"few_segments"}
    assert summary["p_cc"]["value"] == approx(true, abs=3 * summary["p_cc"]["error"])
