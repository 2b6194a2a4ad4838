"""Lists whose meaning lies in their positions, in a count beside them, or in a value outside them."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cornerclip import CornerclipError
from cornerclip.reading.rows.buffers import without_stale_items
from cornerclip.reading.rows.columns import unnest
from harness import config_for, read_with_warnings, stored_lists, write_tree
from shapes import parquet

BY_POSITION = {"channel": "@index", "time": "time"}
HITS = {"channel": "channel", "time": "time"}
BOARDS = {"station": [7, 8], "time": [[[-1, 10, 11], [12, -1, -1]], [[-1, -1, -1], [-1, -1, 20]]]}


def lists_of(table, columns, **keys):
    lists, _ = stored_lists(config_for(parquet("a.parquet", table), columns, **keys))
    return [(row["event"], row["module"], row["segment"], row["time_ns"]) for row in lists]


def test_boards_by_position(here):
    lists = lists_of(BOARDS, BY_POSITION | {"module": ["station", "@outer_index"]}, no_hit=[-1], chunk_size=1)
    assert sorted(lists) == [(0, "7/0", [1, 2], [10, 11]), (0, "7/1", [0], [12]), (1, "8/1", [2], [20])]


@pytest.mark.parametrize(
    ("table", "module"),
    [(BOARDS, None), (BOARDS, "station"), ({"time": [[[[1, 2]], [[3, 4]]]]}, "@outer_index")],
    ids=["no module", "a module for all boards", "crates of boards"],
)
def test_lists_without_an_id_are_not_folded(here, table, module):
    with pytest.raises(CornerclipError, match=r"a\.parquet: 'time' has several lists of channels.*@outer_index"):
        lists_of(table, BY_POSITION | {"module": module})


def test_several_hits_of_a_channel_in_either_order(here):
    expected = [(0, "0", [0, 1, 1], [10, 11, 90])]
    by_channel = {"time": [[[10], [11, 90], []]]}
    assert lists_of(by_channel, {"channel": "@outer_index", "time": "time"}) == expected
    by_hit = {"time": [[[10, 11, -1], [-1, 90, -1]]]}
    assert lists_of(by_hit, BY_POSITION | {"module": "one"}, define={"one": 0}, no_hit=[-1]) == expected


def test_traces_by_board_and_channel_with_a_count_of_samples(here):
    table = {"samples": [[[5], [4]]], "trace": [[[[0, 1, 1, 1, 1]], [[0, 1, 1, 1, 1]]]]}
    columns = {"module": "@outer_index", "channel": "@index", "trace": "trace"}
    keys = {"units": {"time": "sample"}, "detector": {"sample_ns": 2}, "valid_items": "samples"}
    assert [row for row in lists_of(table, columns, **keys) if row[2]] == [(0, "0", [0], [2])]


def test_a_position_needs_its_lists(here):
    with pytest.raises(CornerclipError, match="@outer_index needs a list of lists"):
        lists_of({"time": [[1, 2]]}, BY_POSITION | {"module": "@outer_index"})


@given(st.lists(st.tuples(st.lists(st.lists(st.integers(0, 9))), st.integers(0, 4)), min_size=1))
def test_buffers_are_cut_as_python_slices_them(entries):
    buffers = [buffer for buffer, _ in entries] + [[[1]]]
    counts = [min(count, len(buffer)) for buffer, count in entries] + [1]
    cut = without_stale_items({"x": unnest("x", ak.Array(buffers))}, unnest("n", ak.Array(counts)), 0)[0]["x"]
    expected = unnest("x", ak.Array([buffer[:count] for buffer, count in zip(buffers, counts, strict=True)]))
    assert cut.values.tolist() == expected.values.tolist()
    assert [level.tolist() for level in cut.offsets] == [level.tolist() for level in expected.offsets]


def test_a_count_for_each_board_and_buffers_of_two_sizes(here):
    table = {"n": [[2, 0]], "channel": [[[1, 2, 99], [99, 99, 99]]], "time": [[[10, 11, 0, 0], [5, 5, 5, 5]]]}
    assert lists_of(table, HITS | {"module": "@outer_index"}, valid_items="n") == [(0, "0", [1, 2], [10, 11])]


@pytest.mark.parametrize(
    ("count", "cause"),
    [
        (3, "is 3 in entry 0, whose buffer has 2 items"),
        (-1, "is -1"),
        (0.5, "is 0.5"),
        ([1, 1], "a number for each list"),
    ],
)
def test_a_count_that_cannot_be_one(here, count, cause):
    with pytest.raises(CornerclipError, match=rf"a\.parquet: input\.valid_items: 'n' .*{cause}"):
        lists_of({"n": [count], "channel": [[1, 2]], "time": [[1, 2]]}, HITS, valid_items="n")


def test_buffers_without_their_count_draw_a_warning_that_the_count_ends(here):
    rng = np.random.default_rng(1)
    counts = rng.integers(0, 4, 200)
    channel = rng.integers(0, 32, (200, 6))
    time = rng.uniform(100, 200, (200, 6))
    fresh = read_with_warnings(config_for(write_tree("fresh.root", {"channel": channel, "time": time}), HITS))
    for entry in range(1, 200):
        channel[entry, counts[entry] :] = channel[entry - 1, counts[entry] :]
        time[entry, counts[entry] :] = time[entry - 1, counts[entry] :]
    path = write_tree("stale.root", {"n": counts, "channel": channel, "time": time})
    assert fresh == (1200, {})
    assert "input.valid_items" in read_with_warnings(config_for(path, HITS))[1]["stale_items"]
    assert read_with_warnings(config_for(path, HITS, valid_items="n")) == (counts.sum(), {})


def test_one_time_holds_for_a_list_of_amplitudes_or_channels(here):
    expected = [(0, "0", [1, 2], [10, 10]), (1, "0", [0], [20])]
    amplitudes = {"time": [10, 20], "q": [[0, 5, 5], [5, 0, 0]]}
    assert lists_of(amplitudes, BY_POSITION | {"amplitude": "q"}, threshold=1) == expected
    assert lists_of({"time": [10, 20], "channel": [[1, 2], [0]]}, HITS) == expected


def test_a_waveform_is_no_list_of_hits(here):
    with pytest.raises(CornerclipError, match="'q' is nested more deeply"):
        lists_of({"time": [10], "channel": [1], "q": [[0, 5, 5]]}, HITS | {"amplitude": "q"}, threshold=1)


FAULTY_CELLS = [("module", cell) for cell in ("1.5e+25", "1.234", "")] + [("event", ""), ("channel", "TRG")]


@pytest.mark.parametrize("silent_modules", [False, True])
@pytest.mark.parametrize(("role", "cell"), FAULTY_CELLS)
def test_select_comes_before_the_check_of_ids_in_text(here, role, cell, silent_modules):
    row = {"event": "1", "module": "4", "channel": "9"} | {role: cell}
    Path("a.csv").write_text(f"event,module,channel,time,ok\n1,4,1,10,1\n{','.join(row.values())},5,0\n1,4,2,11,1\n")
    columns = HITS | {"event": "event", "module": "module"}
    lists, cut_flow = stored_lists(config_for("a.csv", columns, select=["ok == 1"]), silent_modules=silent_modules)
    assert [(row["module"], row["segment"]) for row in lists] == [("4", [1, 2])]
    assert (cut_flow["rows_read"], cut_flow["rows_failing_select"]) == (3, 1)
    with pytest.raises(CornerclipError, match=rf"a\.csv.*{role}.*input\.select"):
        stored_lists(config_for("a.csv", columns, select=["ok >= 0"], chunk_size=1))


@pytest.mark.parametrize("faulty", [None, np.nan, 0.5, 1e25])
def test_select_comes_before_the_check_of_ids_in_lists(here, faulty):
    table = {"board": [4, faulty], "ok": [1, 0], "channel": [[1, 2], [3]], "time": [[10, 11], [20]]}
    columns = HITS | {"module": "board"}
    assert lists_of(table, columns, select=["ok == 1"]) == [(0, "4", [1, 2], [10, 11])]
    with pytest.raises(CornerclipError, match=r"'board' holds missing values.*entry 1"):
        lists_of(table, columns)


def test_an_id_that_select_tests_may_be_missing(here):
    Path("a.csv").write_text("event,module,channel,time\n1,4,1,10\n1,n/a,2,11\n")
    lists, _ = stored_lists(config_for("a.csv", HITS | {"module": "module"}, select=["module >= 0"]))
    assert [(row["module"], row["segment"]) for row in lists] == [("4", [1])]


def test_select_may_drop_a_faulty_count_or_a_word_among_the_channels(here):
    table = {"n": [1, -1], "channel": [[1, 2], [3, 4]], "time": [[5, 6], [7, 8]]}
    assert lists_of(table, HITS, valid_items="n", select=["n >= 0"]) == [(0, "0", [1], [5])]
    assert lists_of({"channel": ["1", "TRG"], "time": [5, 6]}, HITS, select=["channel >= 0"]) == [(0, "0", [1], [5])]


def test_a_narrow_beam_in_lists_of_a_fixed_size_is_not_stale(here):
    rng = np.random.default_rng(1)
    table = {"channel": rng.choice([5, 6], (2000, 4), p=[0.9, 0.1]), "time": rng.choice([0, 25], (2000, 4))}
    assert read_with_warnings(config_for(write_tree("a.root", table), HITS)) == (8000, {})
