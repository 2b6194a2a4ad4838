"""The corrected estimator's sums against their definitions, and its formulas against cases worked by hand."""

import json
import os
import subprocess
import sys
from collections import Counter, defaultdict
from math import radians, sin, tan
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, assume, example, given, reject, settings
from hypothesis import strategies as st
from pytest import approx

import plain_trials
from cornerclip import measure
from cornerclip.analysis.sums import FIXED_POINT
from cornerclip.steps import analyse

N = 9
LAYOUTS = {
    "strips": ({}, lambda a, b: abs(a - b) == 1),
    "ring": ({}, lambda a, b: abs(a - b) in (1, N - 1)),
    "grid": ({"grid_columns": 3}, lambda a, b: abs(a // 3 - b // 3) + abs(a % 3 - b % 3) == 1),
}
READOUT_NS = (0, 200)
SIGNAL_NS = (80, 110)
RHO = 30 / 170
# The hits come in groups, two of which cross the edges of the signal window. What lies outside it spans less than half
# its length in each group, so that no bunch of noise holds two hits of one segment.
TIME = st.builds(int.__add__, st.sampled_from([85, 85, 85, 76, 102, 20, 140]), st.integers(0, 12))
ROW = st.tuples(st.integers(0, 11), st.integers(0, 2 * N - 1), TIME, st.sampled_from([0] * 15 + [1]))
CHANNEL = st.tuples(st.sampled_from([1] * 12 + [0.9, 0.7, 0.5, 0.3, 0]), st.sampled_from([0] * 4 + [-1, 1]))
CHANNEL_MAP = st.none() | st.lists(CHANNEL, min_size=2 * N, max_size=2 * N)
# X₂ needs two fired controls, which random rows seldom give. They are within the cut in event 0, and late in event 1.
TWO_ACCIDENTS = [(0, 0, 85, 0), (0, 5, 85, 0), (0, 7, 87, 0), (1, 0, 85, 0), (1, 5, 90, 0), (1, 7, 92, 0)]
TRIAL_SUMS = {
    "successes": ("pair", "Y"),
    "failures": ("pair", "F"),
    "accidentals": ("pair", "X"),
    "accidentals_second_order": ("pair", "X2"),
    "lost_hits": ("pair", "L"),
    "failures_squared": ("pair", "F_squared"),
    "accidentals_squared": ("pair", "X_squared"),
    "link_successes": ("link", "Y"),
    "link_failures": ("link", "F"),
    "link_accidentals": ("link", "X"),
    "subunits": ("mix", "with_link_trial"),
    "singles": ("mix", "with_one_hit"),
    "noise_failures": ("noise", "F"),
    "tan_term": ("mix", "tan_sin"),
    "sin_term": ("mix", "sin_sin"),
    "link_tan_term": ("mix", "link_tan_sin"),
    "link_sin_term": ("mix", "link_sin_sin"),
}
"""For each field of the library's record, the key of the same sum in ``plain_trials``."""


def results_of(**arguments):
    with patch.object(analyse, "estimate", lambda results, *_: SimpleNamespace(summary=results, tables={})):
        return measure(**arguments).summary


def direction_of(event):
    """The zenith angle and the azimuth, in degrees."""
    return 10 + 5 * event, 20 + 37 * event


def touching_in(layout):
    return {a: {b for b in range(N) if LAYOUTS[layout][1](a, b)} for a in range(N)}


def plain_modules(rows, layout, channels, illumination):
    """Yield each event and its two sub-units. ``channels`` has the efficiency and the delay of each channel."""
    masks = {(event, channel) for event, channel, _, masked in rows if masked}
    times = defaultdict(list)
    for event, channel, time, _ in rows:
        times[event, channel].append(time - channels[channel][1])
    for event in {row[0] for row in rows}:
        units = []
        for start in (0, N):
            epsilon = {s: 0 if (event, start + s) in masks else channels[start + s][0] for s in range(N)}
            w = plain_trials.weights(illumination[start:], epsilon)
            hits = {s: times[event, start + s] for s in range(N)}
            units.append(plain_trials.SubUnit(touching_in(layout), epsilon, w, hits))
        yield event, units


@pytest.mark.parametrize("window", [None, SIGNAL_NS], ids=["no_window", "noise"])
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=15, phases=[Phase.explicit, Phase.generate])  # shrinking a failure takes minutes
@example(rows=TWO_ACCIDENTS, events=12, cut=2, trigger=1, channels=None, has_directions=True)
@given(
    rows=st.lists(ROW, min_size=30, max_size=120),
    events=st.sampled_from([12, 6, 3]),
    cut=st.integers(0, 5),
    trigger=st.integers(1, 4),
    channels=CHANNEL_MAP,
    has_directions=st.booleans(),
)
def test_the_sums_equal_their_definitions(
    tmp_path, layout, window, rows, events, cut, trigger, channels, has_directions
):
    rows = [(event % events, *rest) for event, *rest in rows]
    detector = {"segments_per_subunit": N, "subunits_per_module": 2, "trigger": {"min_segments": trigger}}
    detector |= {"layout": layout, "readout_window_ns": READOUT_NS} | LAYOUTS[layout][0]
    if channels:
        lines = [f"{c},{c},{efficiency},{delay}\n" for c, (efficiency, delay) in enumerate(channels)]
        (tmp_path / "map.csv").write_text("channel,segment,efficiency,delay_ns\n" + "".join(lines))
        detector["channel_map"] = str(tmp_path / "map.csv")
    channels = channels or [(1, 0)] * (2 * N)
    masks = {(event, channel) for event, channel, _, masked in rows if masked}
    assume(any(channels[channel][0] and (event, channel) not in masks for event, channel, _, _ in rows))
    event, channel, time, masked = np.array(rows).T
    zenith, azimuth = direction_of(event) if has_directions else (None, None)
    analysis = {"dt_cut_ns": cut, "bootstrap": 10, "find_channels": False, "find_delays": False}
    results = results_of(
        event=event,
        channel=channel,
        time_ns=time,
        masked=masked,
        zenith_deg=zenith,
        azimuth_deg=azimuth,
        detector=detector,
        analysis=analysis | {"signal_window_ns": window},
    )
    assume(results.calibration.has_events)

    expected = Counter()
    for event, units in plain_modules(rows, layout, channels, results.calibration.state.singles[0].tolist()):
        theta, dphi = map(radians, direction_of(event) if has_directions else (0, 0))
        terms = tan(theta) * abs(sin(dphi)), sin(theta) * abs(sin(dphi))
        try:
            expected.update(plain_trials.module_sums(units, cut, trigger, window, RHO, *terms))
        except plain_trials.RoundingDecides:
            reject()

    sums = results.sums
    is_late = results.calibration.corrected_edges_ns > cut + 1e-6
    found = {TRIAL_SUMS[name]: values for name, values in sums.trials[-1]._asdict().items()}
    found |= {("late", TRIAL_SUMS[name][1]): values for name, values in sums.late._asdict().items()}
    found |= {("late", TRIAL_SUMS[name][1]): by_dt[:, is_late] for name, by_dt in sums.trials_by_dt._asdict().items()}
    for key, values in found.items():
        assert values.sum() / FIXED_POINT == approx(expected[key], abs=2e-3), key


def particles_and_noise(events, n, noise):
    """Rows of event, channel and time: two particles in the mean, of which a fifth fire the next channel too."""
    rng = np.random.default_rng(1)
    rows = []
    for event in range(events):
        for _ in range(rng.poisson(2)):
            channel, time = int(rng.integers(n)), rng.uniform(82, 106)
            rows.append((event, channel, time))
            if rng.random() < 0.2:
                rows.append((event, (channel + 1) % n, time + rng.random()))
        rows += [(event, int(rng.integers(n)), rng.uniform(*READOUT_NS)) for _ in range(rng.poisson(noise))]
    return rows


def test_p_cc_follows_from_the_sums_by_equations_2_and_3():
    rows = particles_and_noise(2000, N, noise=0)
    hits = defaultdict(lambda: defaultdict(list))
    for event, channel, time in rows:
        hits[event][channel].append(time)
    healthy = dict.fromkeys(range(N), 1)
    w = plain_trials.weights(healthy, healthy)
    sums = Counter()
    for own in hits.values():
        sums.update(plain_trials.module_sums([plain_trials.SubUnit(touching_in("ring"), healthy, w, own)], cut=5))
    event, channel, time = zip(*rows, strict=True)
    summary = measure(
        event=event,
        channel=channel,
        time_ns=time,
        detector={"segments_per_subunit": N, "layout": "ring"},
        analysis={"dt_cut_ns": 5, "bootstrap": 10, "find_channels": False, "find_delays": False},
    ).summary
    expected = plain_trials.p_cc(*(sums["pair", name] for name in ("Y", "F", "X", "X2")), g=2, g_prime=2)
    assert summary["p_cc_corrected"]["value"] == approx(expected, rel=1e-5)


def numbers_in(tree, path=""):
    """Return all numbers in nested dicts and lists, by path."""
    if not isinstance(tree, dict | list | tuple):
        return {path: tree} if isinstance(tree, int | float) else {}
    numbers = {}
    for name, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
        numbers |= numbers_in(branch, f"{path}/{name}")
    return numbers


def test_the_loops_give_the_same_summary_without_compiling():
    rows = particles_and_noise(600, 2 * N, noise=1)
    fired = Counter(event for event, _ in {row[:2] for row in rows})
    event, channel, time = zip(*(row for row in rows if fired[row[0]] >= 2), strict=True)
    arguments = {
        "event": event,
        "channel": channel,
        "time_ns": time,
        "masked": [row % 50 == 0 for row in range(len(event))],
        "zenith_deg": [direction_of(number % 12)[0] for number in event],
        "azimuth_deg": [direction_of(number)[1] % 360 for number in event],
        "detector": {
            "segments_per_subunit": N,
            "subunits_per_module": 2,
            "trigger": {"min_segments": 2},
            "readout_window_ns": READOUT_NS,
        },
        "analysis": {"bootstrap": 20, "signal_window_ns": SIGNAL_NS},
    }
    script = "import json, sys, cornerclip; json.dump(cornerclip.measure(**json.load(sys.stdin)).summary, sys.stdout)"
    interpreted = subprocess.run(
        [sys.executable, "-c", script],
        input=json.dumps(arguments),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert interpreted.returncode == 0, interpreted.stderr
    compiled = numbers_in(measure(**arguments).summary)
    assert compiled["/p_cc_corrected/value"] > 0
    assert numbers_in(json.loads(interpreted.stdout)) == approx(compiled, rel=1e-6, abs=1e-9, nan_ok=True)


def on_a_ring(kinds, **arguments):
    """Each kind of event is (how many, segments, times), and comes at every place on a ring of 16."""
    events = [
        ([(s + turn) % 16 for s in segments], times)
        for n, segments, times in kinds
        for turn in range(16)
        for _ in range(n)
    ]
    return measure(
        channel=[segments for segments, _ in events],
        time_ns=[times for _, times in events],
        detector={"segments_per_subunit": 16, "layout": "ring"},
        analysis={"dt_cut_ns": 5, "bootstrap": 20},
        **arguments,
    ).summary


@pytest.mark.parametrize("second_ns", [0, 3])
def test_without_accidents_it_is_the_share_of_pairs(second_ns):
    summary = on_a_ring([(9, [0], [0]), (1, [0, 1], [0, second_ns])])
    assert [summary[key]["value"] for key in ("p_cc_corrected", "overcount")] == approx([0.1, 0.1], rel=1e-5)


def test_pairs_that_fall_anywhere_are_no_clipping():
    everywhere = [(1, [0, step], [0, 2]) for step in range(1, 16)]
    summary = on_a_ring([(30, [0], [0]), *everywhere])
    assert [summary[key]["value"] for key in ("p_cc_corrected", "overcount")] == approx([0, 0], abs=1e-5)


def test_wide_clusters_count_in_the_overcount_alone():
    summary = on_a_ring([(6, [0], [0]), (2, [0, 1], [0, 1]), (1, [0, 1, 2], [1, 0, 1]), (1, range(5), [0, 0, 1, 2, 4])])
    assert summary["p_cc_corrected"]["value"] == approx(2 / 8, rel=1e-5)
    assert summary["cluster_size"]["mean"]["value"] == approx((6 + 4 + 3 + 5) / 10, rel=1e-5)
    assert [p["value"] for p in summary["cluster_size"]["probabilities"]] == approx([0.6, 0.2, 0.1, 0, 0.1], abs=0.01)


def test_later_hits_of_a_segment_change_nothing():
    plain = on_a_ring([(9, [0], [0]), (1, [0, 1], [0, 1])])
    echoed = on_a_ring([(9, [0, 0], [0, 50]), (1, [0, 1, 1], [0, 1, 90])])
    assert echoed["p_cc_corrected"]["value"] == approx(plain["p_cc_corrected"]["value"])


def test_a_square_of_pads_is_three_extra_segments_not_four():
    corners = [8 * row + column for row in range(7) for column in range(7)]
    channel = [[c, c + 1, c + 8, c + 9] for c in corners] * 4 + [[pad] for pad in range(64)] * 12
    summary = measure(
        channel=channel,
        time_ns=[[0] * len(pads) for pads in channel],
        detector={"segments_per_subunit": 64, "layout": "grid", "grid_columns": 8},
        analysis={"dt_cut_ns": 5, "bootstrap": 20, "find_channels": False},
    ).summary
    assert summary["overcount"]["value"] == approx(3 * 196 / (196 + 768), rel=0.005)


def test_three_strips_have_no_distant_boundary_and_still_a_result():
    channel = [[0], [1], [2]] * 30 + [[0, 1], [1, 2]] * 5
    summary = measure(
        channel=channel,
        time_ns=[[0, 1][: len(strips)] for strips in channel],
        detector={"segments_per_subunit": 3},
        analysis={"dt_cut_ns": 5},
    ).summary
    assert summary["p_cc_corrected"]["value"] == approx(0.1, rel=1e-3)
