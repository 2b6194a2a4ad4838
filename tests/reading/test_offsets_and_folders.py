"""Ids that are in no column: events given by offsets, and values in the names of folders."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from cornerclip import CornerclipError
from harness import COLUMNS, config_for, stored_lists
from shapes import parquet, text

HITS = {"channel": "channel", "time": "time"}
ROWS = {"channel": [1, 2, 3, 4, 5, 6, 7], "time": [10.0, 11, 20, 30, 31, 32, 33]}


def events_of(data_sets, columns=HITS, **keys):
    with h5py.File("a.nxs", "w") as file:
        file.create_group("entry").update(data_sets)
    keys = {"tree": "entry", "event_offsets": "first"} | keys
    return stored_lists(config_for("a.nxs", columns, **keys))[0]


@pytest.mark.parametrize("chunk_size", [None, 1])
@pytest.mark.parametrize("end", [[], [7]], ids=["first rows", "with the end"])
def test_events_by_offsets_with_values_for_each_event(here, end, chunk_size):
    data_sets = ROWS | {"first": np.array([0, 2, 2, 3, *end], np.uint64), "zero": [100, 200, 300, 400]}
    lists = events_of(data_sets, HITS | {"epoch": "zero"}, chunk_size=chunk_size)
    assert [(row["event"], row["epoch"], row["segment"]) for row in lists] == [
        (0, 100, [1, 2]),
        (2, 300, [3]),
        (3, 400, [4, 5, 6, 7]),
    ]


def test_offsets_beside_records(here):
    records = np.rec.fromarrays(list(ROWS.values()), names=list(ROWS))
    lists = events_of({"hits": records, "first": [0, 6]}, tree="entry/hits")
    assert [row["segment"] for row in lists] == [[1, 2, 3, 4, 5, 6], [7]]


def test_as_many_hits_as_events(here):
    data_sets = {"channel": [1, 2], "time": [10, 11], "first": [0, 2], "zero": [100, 200]}
    assert [row["segment"] for row in events_of(data_sets)] == [[1, 2]]
    with pytest.raises(CornerclipError, match="as many hits as events"):
        events_of(data_sets, HITS | {"epoch": "zero"})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"first": [1, 3]}, "do not start at 0"),
        ({"first": [0, 3, 2]}, "fall"),
        ({"first": [0, 9]}, "pass the 7 rows"),
        ({"first": [0.0, 0.5]}, "no list of integers"),
        ({"frist": [0, 2]}, "Did you mean 'frist'"),
        ({"first": [0, 2], "time": [1.0] * 6}, "differ in length"),
        ({"first": [0, 1], "channel": [1] * 500, "time": [5] * 500}, "end at row 1 of 500"),
        ({"first": [0], "channel": [1, 0, 0], "time": [5, 0, 0]}, "never written"),
    ],
)
def test_faulty_offsets(here, changes, cause):
    with pytest.raises(CornerclipError, match=rf"a\.nxs: .*{cause}"):
        events_of(ROWS | changes)


def test_offsets_are_not_ignored_in_another_format(here):
    with pytest.raises(CornerclipError, match=r"a\.parquet: is no HDF5 file"):
        stored_lists(config_for(parquet("a.parquet", ROWS), HITS, event_offsets="channel"))


def write_below(folder, channel, **further):
    Path(folder).mkdir(parents=True)
    Path(folder, "part.csv").write_text(text({"event": [1], "channel": [channel], "time": [10]} | further))


def test_folders_give_ids_dates_and_numbers(here):
    write_below("data/day=1970-01-02/site=El%20Sol/hv=6.5", channel=1)
    write_below("data/day=1970-01-03 00:00:00Z/ok=true/site=007/hv=7", channel=2)
    write_below("data/day=1970-01-04/site=__HIVE_DEFAULT_PARTITION__/hv=0", channel=3)
    write_below("data/day=1970-01-05/site=unused/hv=8", channel=4, site=["own"])
    columns = COLUMNS | {"module": "site", "epoch": "day"}
    lists, _ = stored_lists(config_for("data", columns, select=["hv > 1"], carry=["hv"]))
    assert [(row["module"], row["epoch"] / 86400, row["hv"], row["segment"]) for row in lists] == [
        ("El Sol", 1, 6.5, [1]),
        ("7", 2, 7, [2]),
        ("own", 4, 8, [4]),
    ]
    with pytest.raises(CornerclipError, match=r"HIVE_DEFAULT.*'site' holds missing values"):
        stored_lists(config_for("data", columns))


def test_folders_may_divide_an_event_by_channel(here):
    write_below("data/strip=5", channel=0)
    write_below("data/strip=6", channel=0)
    lists, _ = stored_lists(config_for("data", COLUMNS | {"channel": "strip"}, events_span_files=True))
    assert [row["segment"] for row in lists] == [[5, 6]]


def test_a_module_in_another_folder_is_not_taken_for_silent(here):
    write_below("data/board=0", channel=1)
    write_below("data/board=1", channel=2)
    columns = COLUMNS | {"module": "board"}
    with pytest.raises(CornerclipError, match="events_span_files"):
        stored_lists(config_for("data", columns), silent_modules=True)
    lists, _ = stored_lists(config_for("data", columns, events_span_files=True), silent_modules=True)
    assert [(row["file"], row["module"]) for row in lists] == [("data/board=0/part.csv", module) for module in "01"]


def test_a_lone_matrix_may_be_named_as_a_column(here):
    with h5py.File("a.h5", "w") as file:
        file["time"] = [[-1, 10, 11]]
    lists, _ = stored_lists(config_for("a.h5", {"channel": "@index", "time": "time"}, no_hit=[-1]))
    assert [row["segment"] for row in lists] == [[1, 2]]
