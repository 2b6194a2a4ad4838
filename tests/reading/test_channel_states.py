"""Epochs, masks, carried columns, and what the channel map declares."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cornerclip import CornerclipError, measure
from cornerclip.config.detector import Detector
from cornerclip.reading.detector.detector_map import DetectorMap
from harness import COLUMNS, analyse, config_for, stored_lists, topology, write_tree, write_trees

MAP = """module,channel,segment,masked,delay_ns,efficiency,epoch_from,epoch_to
,10,0,0,0,,,
,11,1,0,0,0.5,,
,11,1,1,0,,100,200
,12,2,0,7,,200,
B,10,3,0,0,0.25,,100
"""
SMALL = {"segments_per_subunit": 4, "channel_map": "map.csv"}


def efficiencies_at(declared, modules, epoch):
    table = declared.table(modules)
    return table.efficiency[table.rows(np.arange(len(modules)), np.full(len(modules), epoch))]


def test_the_declared_efficiencies(here):
    Path("map.csv").write_text(MAP)
    nan = np.nan
    declared = DetectorMap(Detector(**SMALL)).geometry().declared
    assert declared.edges.tolist() == [100, 200]
    np.testing.assert_equal(efficiencies_at(declared, ("A", "B"), 99), [[nan, 0.5, 0, 0], [0, 0.5, 0, 0.25]])
    np.testing.assert_equal(efficiencies_at(declared, ("A", "B"), 100), [[nan, 0, 0, 0]] * 2)
    np.testing.assert_equal(efficiencies_at(declared, ("A", "B"), 200), [[nan, 0.5, nan, 0]] * 2)
    unmapped = DetectorMap(Detector()).geometry().declared
    assert unmapped.edges.tolist() == []
    np.testing.assert_equal(efficiencies_at(unmapped, ("A",), 0), np.full((1, 32), nan))


def test_the_map_is_applied_by_epoch(here):
    Path("map.csv").write_text(MAP)
    hits = {"run": [99, 99, 100, 200], "module": list("ABBB"), "channel": [[10, 11, 12]] * 4, "time": [[1, 2, 9]] * 4}
    columns = {"module": "module", "channel": "channel", "time": "time"}
    lists, flow = stored_lists(config_for(write_tree("a.root", hits), columns | {"epoch": "run"}, SMALL))
    assert [row["segment"] for row in lists] == [[0, 1], [1, 3], [0], [0, 1, 2]]
    assert (lists[3]["time_ns"], lists[3]["epoch"]) == ([1, 2, 2], 200)
    assert (flow["rows_masked"], flow["rows_unmapped"]) == (1, 3)
    with pytest.raises(CornerclipError, match=r"map\.csv.*input\.columns\.epoch"):
        stored_lists(config_for("a.root", columns, SMALL))


@pytest.mark.parametrize("start", [0, 2**60])
def test_a_mask_needs_no_time_and_silences_its_channel(here, start):
    times = [[[], [start + 5], [], [start + 6]], [[start + 1], [start + 2], [start + 3]]]
    hits = {"channel": [[7, 3, 4, 2], [5, 5, 6]], "off": [[1, 0, 0, 2], [0, 1, 0]], "time": times}
    pq.write_table(pa.table(hits), "a.parquet")
    lists, flow = stored_lists(config_for("a.parquet", {"channel": "channel", "time": "time", "masked": "off"}))
    assert [(row["segment"], row["masked_segment"]) for row in lists] == [([3], [2, 7]), ([6], [5])]
    assert [row["time_ns"] for row in lists] == ([[0], [2]] if start else [[5], [3]])
    assert (flow["rows_read"], flow["rows_masked"], flow["hits"]) == (6, 4, 2)


def test_masks_on_traces_and_on_whole_modules(here):
    hits = {"channel": [[1, 2], [3, 4]], "off": [1, 0], "trace": [[[], [4, 5, 6, 7]], [[], [4, 5, 6, 7]]]}
    pq.write_table(pa.table(hits), "a.parquet")
    columns = {"channel": "channel", "trace": "trace", "masked": "off"}
    lists, flow = stored_lists(config_for("a.parquet", columns, {"sample_ns": 1}, units={"time": "sample"}))
    assert [(row["segment"], row["masked_segment"]) for row in lists] == [([], [1, 2]), ([4], [])]
    assert (flow["rows_masked"], flow["rows_without_pattern"]) == (2, 1)


def test_epochs_and_carried_columns_from_either_tree(here):
    hits = {"event": [1, 1, 2], "channel": [3, 4, 5], "time": [1.0, 2.0, 3.0], "distance": [np.nan, np.nan, 450]}
    events = {"event": [2, 1], "gps": [20, 10], "event_size": [2**60 + 1, 7]}
    joined = {"tree": "events", "columns": {"event": "event", "epoch": "gps"}}
    path = write_trees("a.root", {"hits": hits, "events": events})
    lists, _ = stored_lists(config_for(path, tree="hits", events=joined, carry=["distance", "event_size"]))
    assert [(row["epoch"], row["event_size"]) for row in lists] == [(10, 7), (20, 2**60 + 1)]
    np.testing.assert_equal([row["distance"] for row in lists], [np.nan, 450])


@pytest.mark.parametrize(("unit", "ticks"), [("s", 1), ("ms", 10**3), ("ns", 10**9)])
def test_a_date_as_epoch_counts_in_seconds(here, unit, ticks):
    date = pa.array([1_700_000_001 * ticks], pa.timestamp(unit))
    pq.write_table(pa.table({"event": [1], "channel": [1], "time": [1], "date": date}), "a.parquet")
    assert stored_lists(config_for("a.parquet", COLUMNS | {"epoch": "date"}))[0][0]["epoch"] == 1_700_000_001


def test_measure_takes_them_too():
    hits = {"event": [1, 1, 1, 2], "channel": [3, 4, 9, 5], "time_ns": [1, 2, np.nan, 3]}
    result = measure(**hits, masked=[0, 0, 1, 0], epoch=[1, 1, 1, 2], carry={"time": [5, 5, 5, 6]})
    assert result.summary["counts"]["rows_masked"] == 1
    assert topology(result.summary) == (1, 1, 1)


def test_a_strip_read_at_both_ends_is_one_hit(here):
    Path("map.csv").write_text("channel,segment\n" + "".join(f"{c},{c % 4}\n" for c in range(8)))
    path = write_tree(
        "a.root", {"event": [1, 1, 2, 2, 2, 2], "channel": [0, 4, 1, 2, 5, 6], "time": [1, 9, 8, 8, 2, 3]}
    )
    with pytest.raises(CornerclipError, match=r"channels 0 and 4 are both on segment 0.*detector\.dead_time_ns"):
        analyse(config_for(path, detector=SMALL))
    assert topology(analyse(config_for(path, detector=SMALL | {"dead_time_ns": 20})).summary) == (1, 1, 1)
