"""Rows that are no hits are dropped or named, and true hits draw no warning."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

from cornerclip.reading.odd_times import find_markers
from harness import COLUMNS, analyse, codes, config_for, read_with_warnings, stored_lists, toy_rows, write_tree
from shapes import parquet, text


def hits(times):
    return {"event": np.arange(len(times)) // 2, "channel": np.arange(len(times)) % 32, "time": times}


@pytest.mark.parametrize(
    ("markers", "dtype", "start"),
    [
        ([-1], float, 500),
        ([0], np.int32, 500),
        ([-1], np.int16, 0),
        ([-999, -1], float, 500),
        ([1023], np.uint16, 523),
        ([0, 2**64 - 1], np.uint64, 500),
        ([-999.9], np.float32, 0),
        ([1e30], np.float32, 0),
    ],
)
def test_a_marker_is_named_as_no_hit_takes_it(here, markers, dtype, start):
    times = np.random.default_rng(1).uniform(start, start + 500, 3000).astype(dtype)
    for i, marker in enumerate(markers):
        times[10 * i :: 30] = marker
    path = parquet("a.parquet", hits(times))
    _, warnings = read_with_warnings(config_for(path, chunk_size=700))
    proposed = yaml.safe_load(warnings["marker_times"].partition("Then add ")[2].partition(" to input")[0])
    assert [float(marker) for marker in proposed] == [float(marker) for marker in markers]
    assert read_with_warnings(config_for(path, no_hit=markers)) == (3000 - 100 * len(markers), {})


def true_times(rng, n):
    return {
        "a steep peak on a clock": 500 + 25 * np.floor(rng.exponential(0.7, n)),
        "a peak about zero": np.rint(rng.normal(1, 1, n)),
        "a peak above noise": np.where(rng.random(n) < 0.05, rng.integers(0, 2048, n), 600 + rng.poisson(2, n)),
        "from the first hit": np.where(rng.random(n) < 0.7, 0, rng.exponential(100, n)),
        "back from the last hit": np.where(rng.random(n) < 0.7, 0, -rng.exponential(100, n)),
        "bunch crossings": np.where(rng.random(n) < 0.9, 0, -25 * rng.integers(1, 9, n)),
        "three bunch crossings": 25 * rng.integers(-1, 2, n),
        "afterpulses": np.where(rng.random(n) < 0.95, 100, 300 + rng.exponential(100, n)),
        "one time": np.zeros(n),
        "two bunches": 1000 * rng.integers(0, 2, n) + rng.poisson(3, n),
        "stamps": np.cumsum(rng.exponential(1e6, n)).round(),
    }


def test_true_times_are_no_markers():
    rng = np.random.default_rng(1)
    for n in np.geomspace(5, 4096, 60).astype(int):
        assert [kind for kind, times in true_times(rng, n).items() if find_markers(times)] == [], n


def test_zero_is_a_marker_where_every_channel_has_a_place(here):
    rng = np.random.default_rng(1)
    times = np.where(rng.random((300, 16)) < 0.1, rng.uniform(0, 100, (300, 16)), 0)
    path = write_tree("a.root", {"time": times, "q": times + 0.5})
    columns = {"channel": "@index", "time": "time"}
    assert "add [0] to" in read_with_warnings(config_for(path, columns))[1]["marker_times"]
    with_threshold = config_for(path, columns | {"amplitude": "q"}, threshold=0.5001)
    assert read_with_warnings(with_threshold) == (np.count_nonzero(times), {})


def test_the_fixed_time_of_an_unmapped_channel_is_no_marker(here):
    table = hits(np.random.default_rng(1).uniform(500, 600, 960))
    table["time"][table["channel"] == 31] = 0
    Path("map.csv").write_text(text({"channel": range(31), "segment": range(31)}))
    assert read_with_warnings(config_for(parquet("a.parquet", table), detector={"channel_map": "map.csv"})) == (930, {})


@pytest.mark.parametrize("chunk_size", [None, 1, 3])
@pytest.mark.parametrize("fill", [0, -1, np.nan])
@pytest.mark.parametrize("as_records", [False, True])
def test_unwritten_rows_are_dropped_wherever_they_are(here, as_records, fill, chunk_size):
    row_type = np.dtype([(name, float) for name in COLUMNS])
    written = {0: (0, 0, 0), 1: (0, 1, 5), 5: (1, 3, 0)}  # The first is a true hit.
    with h5py.File("a.h5", "w") as file:
        records = file.create_dataset("records", (9,), row_type, fillvalue=np.array((fill,) * 3, row_type))
        for place, row in written.items():
            records[place] = row
            for name, value in zip(COLUMNS, row, strict=True):
                file.require_dataset(f"group/{name}", (9,), float, fillvalue=fill)[place] = value
    config = config_for("a.h5", tree="records" if as_records else "group", chunk_size=chunk_size)
    assert [row["segment"] for row in stored_lists(config)[0]] == [[0, 1], [3]]
    assert read_with_warnings(config)[1]["unwritten_rows"].startswith("6 entries of a.h5")


def test_unwritten_rows_in_another_format_and_in_a_folder_with_a_value(here):
    Path("board=3").mkdir()
    table = {"event": [0, 0, 0], "channel": [0, 0, 2], "time": [0, 0, 6]}  # The first two are true rows.
    table = {name: values + [0] * 50 for name, values in table.items()}
    n_hits, warnings = read_with_warnings(config_for(parquet("board=3/a.pq", table), COLUMNS | {"module": "board"}))
    assert (n_hits, list(warnings)) == (3, ["unwritten_rows"])


def test_events_without_a_hit_are_no_unwritten_rows(here):
    path = write_tree("a.root", {"time": np.array([[0, 0, 0], [0, 0, 0], [0, 5, 6]])})
    assert read_with_warnings(config_for(path, {"channel": "@index", "time": "time"}, no_hit=[0])) == (2, {})


@pytest.mark.parametrize(("unit", "ns_per_unit"), [("ns", 1), ("ms", 1e6)])
def test_six_digits_are_too_few_for_milliseconds(here, unit, ns_per_unit):
    rows = toy_rows(3000)
    start_ns = np.random.default_rng(1).uniform(1e7, 9e7, 3000)[rows["event"]]

    def config(time_ns, digits):
        times = [f"{time / ns_per_unit:.{digits}g}" for time in time_ns]
        Path("a.csv").write_text(text({"event": rows["event"], "channel": rows["channel"], "time": times}))
        return config_for("a.csv", units={"time": unit})

    warnings = codes(analyse(config(rows["time"] + start_ns, 6)).summary)
    assert "coarse_times" in warnings
    assert "no_plateau" not in warnings
    assert read_with_warnings(config(rows["time"] + start_ns, 12))[1].keys() == {"time_stamps"}
    assert read_with_warnings(config(rows["time"], 6))[1] == {}


def test_a_module_in_two_spellings_is_named(here):
    Path("a.csv").write_text("event,module,channel,time\n1,North,1,5\n1,north,2,6\n2,South,3,7\n")
    Path("map.csv").write_text("module,channel,segment\nNORTH,1,1\nNORTH,2,2\nEast,3,3\nEast.,4,4\nSouth,3,3\n")
    summary = analyse(config_for("a.csv", COLUMNS | {"module": "module"}, {"channel_map": "map.csv"})).summary
    (message,) = [each["message"] for each in summary["warnings"] if each["code"] == "similar_module_names"]
    assert "'North' and 'north' in the data, 'East' and 'East.' in the channel map" in message
    assert "South" not in message


@pytest.mark.parametrize("share_hit", [0.0002, 0.05])
def test_a_marker_beside_very_few_true_times(here, share_hit):
    rng = np.random.default_rng(1)
    times = np.where(rng.random((200, 256)) < share_hit, rng.choice([100, 125], (200, 256)), -1)
    config = config_for(
        write_tree("a.root", {"t": times}), {"channel": "@index", "time": "t"}, {"segments_per_subunit": 256}
    )
    assert "add [-1] to" in read_with_warnings(config)[1]["marker_times"]


def test_a_marker_that_a_definition_changes(here):
    rng = np.random.default_rng(1)
    table = hits(np.where(np.arange(1000) % 4, rng.uniform(500, 600, 1000), -1)) | {"t0": rng.uniform(0, 50, 1000)}
    keys = {"columns": COLUMNS | {"time": "x"}, "define": {"x": "time - t0"}, "no_hit": [-1]}
    assert "input.define changes" in read_with_warnings(config_for(parquet("a.pq", table), **keys))[1]["marker_times"]
    assert read_with_warnings(config_for("a.pq", select=["time != -1"], **keys)) == (750, {})


def test_the_step_of_a_declared_clock_is_no_rounding(here):
    path = parquet("a.parquet", hits(10.0 * np.random.default_rng(1).integers(10**5, 10**6, 100)))
    assert "detector.sample_ns" in read_with_warnings(config_for(path))[1]["coarse_times"]
    assert read_with_warnings(config_for(path, detector={"sample_ns": 10})) == (100, {})


def test_numbered_columns_that_leave_out_a_channel(here):
    Path("a.csv").write_text("event,0,1,4\n1,5,6,7\n")
    Path("map.csv").write_text("channel,segment\n0,0\n1,1\n2,4\n")
    columns = {"time": ["0", "1", "4"]}
    assert list(read_with_warnings(config_for("a.csv", columns))[1]) == ["skipped_channels"]
    assert read_with_warnings(config_for("a.csv", columns, {"channel_map": "map.csv"})) == (3, {})
