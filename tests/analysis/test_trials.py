"""The corrected estimator's sums against their definitions, and its formulas against cases worked by hand."""

from collections import Counter, defaultdict
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given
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
ROW = st.tuples(st.integers(0, 11), st.integers(0, 2 * N - 1), st.integers(0, 12), st.sampled_from([0] * 15 + [1]))


def results_of(**arguments):
    with patch.object(analyse, "estimate", lambda results, *_: results):
        return measure(**arguments)


@given(st.lists(ROW, min_size=15, max_size=90), st.integers(0, 5), st.integers(1, 3), st.sampled_from(list(LAYOUTS)))
def test_the_sums_equal_their_definitions(rows, cut, trigger, layout):
    masks = {(event, channel) for event, channel, _, masked in rows if masked}
    first = defaultdict(dict)
    for event, channel, time, _ in sorted(rows, key=lambda row: row[2]):
        if (event, channel) not in masks:
            first[event, channel // N].setdefault(channel % N, time)
    assume(first)
    event, channel, time, masked = np.array(rows).T
    detector = {"segments_per_subunit": N, "subunits_per_module": 2, "trigger": {"min_segments": trigger}}
    results = results_of(
        event=event,
        channel=channel,
        time_ns=time,
        masked=masked,
        detector=detector | {"layout": layout} | LAYOUTS[layout][0],
        analysis={"dt_cut_ns": cut, "bootstrap": 10, "find_channels": False, "find_delays": False},
    )
    assume(results.calibration.has_events)
    touching, expected = {a: {b for b in range(N) if LAYOUTS[layout][1](a, b)} for a in range(N)}, Counter()
    for (event, unit), times in first.items():
        live = np.array([(event, unit * N + s) not in masks for s in range(N)], dtype=float)
        light = results.calibration.state.singles[0, unit * N :][:N] * live
        spare = sum(len(own) for key, own in first.items() if key[0] == event) - trigger if trigger > 1 else 99
        for trials in (plain_trials.pair_trials, plain_trials.link_trials):
            expected.update(trials(times, touching, light / light.sum(), live, cut, spare))
    for name in ("successes", "failures", "accidentals", "link_successes", "link_failures", "link_accidentals"):
        assert getattr(results.sums.trials[-1], name).sum() / FIXED_POINT == approx(expected[name], abs=2e-3), name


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
