"""The counts against a plain loop, on random inputs."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import plain_loop
from cornerclip import measure
from cornerclip.reading.rows.columns import Column
from cornerclip.reading.rows.traces import find_patterns

N = 6
ROW = st.tuples(st.integers(0, 12), st.integers(0, 1), st.integers(0, 2 * N - 1), st.integers(0, 12), st.integers(0, 3))
LAYOUTS = {
    "strips": ({}, lambda a, b: abs(a - b) == 1),
    "ring": ({}, lambda a, b: abs(a - b) in (1, N - 1)),
    "grid": ({"grid_columns": 3}, lambda a, b: abs(a // 3 - b // 3) + abs(a % 3 - b % 3) == 1),
}


@given(
    st.lists(ROW, min_size=20, max_size=120),
    st.integers(0, 5),
    st.integers(0, 3),
    st.integers(0, 6),
    st.sampled_from(list(LAYOUTS)),
)
def test_counts_equal_a_plain_loop(rows, dead_time, threshold, cut, layout):
    expected = plain_loop.count(rows, N, cut, dead_time, threshold, LAYOUTS[layout][1])
    assume(expected["hits"])
    event, module, channel, time, amplitude = np.array(rows).T
    detector = {"segments_per_subunit": N, "subunits_per_module": 2, "dead_time_ns": dead_time, "layout": layout}
    counts = measure(
        event=event,
        module=module,
        channel=channel,
        time_ns=time,
        amplitude=amplitude,
        threshold=threshold,
        detector=detector | LAYOUTS[layout][0],
        analysis={"dt_cut_ns": cut, "bootstrap": 10},
    ).summary["counts"]
    assert {key: counts[key] for key in expected} == expected
    assert counts["rows_read"] == counts["rows_merged"] + counts["pulses_below_threshold"] + counts["hits"] == len(rows)
    assert (
        counts["hits"] == counts["hits_vetoed"] + counts["hits_in_3_or_more"] + counts["n_1seg"] + 2 * counts["n_2seg"]
    )


@given(
    st.lists(st.lists(st.sampled_from([0, 1, 1, 1]), max_size=60), min_size=1, max_size=5),
    st.integers(1, 5),
    st.integers(1, 14),
)
def test_trace_hits_equal_a_plain_loop(traces, run, inhibit):
    expected = [plain_loop.trace_hits(bits, run, inhibit) for bits in traces]
    for form, lists in (("bits", traces), ("ones", [np.flatnonzero(bits) for bits in traces])):
        values = np.concatenate(lists).astype(np.int64)
        offsets = np.cumsum([0] + [len(trace) for trace in lists])
        column = Column(name="trace", offsets=(offsets,), values=values)
        counts, starts, _ = find_patterns(column, form, run, inhibit)
        assert counts.tolist() == [len(hits) for hits in expected]
        assert starts.tolist() == [start for hits in expected for start in hits]


@pytest.mark.parametrize("sample_ns", [None, 0.1])
def test_a_pair_exactly_on_the_cut_is_signal(sample_ns):
    times = [[1000.1, 1000.4], [0.0, 0.303]]
    result = measure(
        channel=[[0, 1]] * 2, time_ns=times, detector={"sample_ns": sample_ns}, analysis={"dt_cut_ns": 0.3}
    )
    assert result.summary["counts"]["n_neigh_signal"] == 1


def test_single_precision_does_not_move_a_value_across_its_boundary():
    first = 0.8 * np.arange(1000, 1050)
    hits = {"channel": [[0, 1]] * 50, "time_ns": np.column_stack([first, first + 0.8]).astype(np.float32)}
    hits |= {"amplitude": np.full((50, 2), 0.7, np.float32), "threshold": 0.7, "detector": {"sample_ns": 0.8}}
    for cut, inside in ((0.8, 50), (0.799, 0)):
        assert measure(**hits, analysis={"dt_cut_ns": cut}).summary["counts"]["n_neigh_signal"] == inside


def test_the_control_region_has_no_end():
    result = measure(channel=[[0, 5]] * 60 + [[0, 1]] * 20, time_ns=[[0, 9e8]] * 80, analysis={"dt_cut_ns": 5})
    assert result.summary["p_2mu"]["value"] == 0.25
