"""One set of hits gives the same result however it is stored."""

from pathlib import Path
from tempfile import TemporaryDirectory

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import plain_loop
from harness import (
    COLUMNS,
    DIRECTIONS,
    analyse,
    codes,
    config_for,
    numbers,
    topology,
    toy_rows,
    write_tree,
    write_trees,
)

FULL = COLUMNS | {"module": "module"}
DETECTOR = {"segments_per_subunit": 6, "subunits_per_module": 2, "sample_ns": 2}


def grouped(flat, *keys):
    """Lists of the rows that agree in ``keys``, in order of first appearance."""
    members = {}
    for row, key in enumerate(zip(*(flat[key] for key in keys), strict=True)):
        members.setdefault(key, []).append(row)
    lists = {name: [column[rows].tolist() for rows in members.values()] for name, column in flat.items()}
    return lists | {key: np.array([own[0] for own in lists[key]]) for key in keys}


def rntuple(path, branches):
    with uproot.recreate(path) as file:
        file["hits"] = {name: ak.Array(values) for name, values in branches.items()}


def layouts(flat, folder):
    """Write each layout in turn, and yield the changes that its config needs."""
    path, by_event, by_module = folder / "data", grouped(flat, "event"), grouped(flat, "event", "module")
    write_tree(path, flat, basket=7)
    yield "flat", {}
    write_tree(path, by_event, basket=2)
    yield "an entry an event", {"columns": {key: key for key in ("module", "channel", "time")}}
    write_tree(path, by_module, basket=3)
    yield "an entry a module", {}
    rntuple(path, flat)
    yield "flat RNTuple", {}
    nested = grouped(
        {key: np.array(value, dtype=object) for key, value in by_module.items() if key in ("event", "module")}
        | {"row": np.arange(len(by_module["event"]))},
        "event",
    )
    rntuple(
        path,
        {"event": nested["event"].astype(int), "module": nested["module"]}
        | {key: [[by_module[key][row] for row in rows] for rows in nested["row"]] for key in ("channel", "time")},
    )
    yield "vectors of vectors", {}
    rntuple(path, {"hit": ak.zip({key: by_event[key] for key in ("module", "channel", "time")})})
    yield "objects", {"columns": {key: f"hit/{key}" for key in ("module", "channel", "time")}}
    write_tree(path, flat | {"event": [f"run é {event}" for event in flat["event"]]}, basket=11)
    yield "string ids", {}
    write_tree(path, flat | {"run": flat["event"] // 3, "event": flat["event"] % 3})
    yield "ids in parts", {"columns": FULL | {"event": ["run", "event"]}}
    write_tree(path, flat | {"time": flat["time"].astype(np.uint64) + np.uint64(2**63 + 2**32 - 9)})
    yield "64-bit time stamps", {}
    write_tree(path, flat | {"time": (flat["time"] // 2).astype(np.uint8)})
    yield "unsigned samples", {"units": {"time": "sample"}}
    write_tree(path, flat | {"time": (flat["time"] - 20) * 1e-9})
    yield "seconds", {"units": {"time": "s"}}
    pq.write_table(pa.table(flat), path, row_group_size=9)
    yield "flat Parquet", {}
    pq.write_table(pa.table(by_module), path)
    yield "jagged Parquet", {}
    path.write_text("\n".join([",".join(flat), *(",".join(map(str, row)) for row in zip(*flat.values(), strict=True))]))
    yield "CSV", {}
    by_channel = grouped(flat, "event", "module", "channel")
    ones = [sorted({time // 2 + i for time in times for i in range(5)}) for times in by_channel.pop("time")]
    traces = {"columns": {key: key for key in ("event", "module", "channel", "trace")}, "units": {"time": "sample"}}
    write_tree(path, by_channel | {"trace": ones})
    yield "lists of ones", traces
    write_tree(path, by_channel | {"trace": np.array([np.isin(np.arange(64), own) for own in ones], dtype=np.uint8)})
    yield "fixed-size traces", traces


HIT = st.tuples(st.integers(0, 9), st.integers(0, 1), st.integers(0, 11), st.integers(0, 1), st.integers(0, 4))


@settings(max_examples=12)
@given(
    st.lists(HIT, min_size=25, max_size=70, unique_by=lambda hit: hit[:4]),
    st.booleans(),
    st.sampled_from([None, 1, 3, 10]),
)
def test_every_layout_row_order_and_chunk_size(hits, in_order, chunk_size):
    rows = [(event, module, channel, 60 * late + 2 * tick, 1) for event, module, channel, late, tick in hits]
    rows = sorted(rows) if in_order else rows
    expected = plain_loop.count(rows, 6, cut=4)
    flat = dict(zip(("event", "module", "channel", "time"), np.array(rows).T.copy(), strict=False))
    with TemporaryDirectory() as name:
        for layout, changes in layouts(flat, Path(name)):
            source = {"columns": FULL, "chunk_size": chunk_size} | changes
            config = config_for(Path(name, "data"), detector=DETECTOR, analysis={"dt_cut_ns": 4}, **source)
            counts = analyse(config).summary["counts"]
            assert {key: counts[key] for key in expected} == expected, layout


@pytest.fixture(scope="module")
def rows():
    return toy_rows(4000, modules=3)


@pytest.fixture
def reference(rows, tmp_path):
    return numbers(analyse(config_for(write_tree(tmp_path / "reference.root", rows), FULL | DIRECTIONS)).summary)


@pytest.mark.parametrize(("chunk_size", "threads"), [(None, 1), (100, 1), (333, 3)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_an_events_tree_in_any_order_gives_identical_errors(rows, reference, tmp_path, chunk_size, threads, shuffled):
    rng, (ids, first) = np.random.default_rng(1), np.unique(rows["event"], return_index=True)
    order = rng.permutation(len(rows["event"])) if shuffled else slice(None)
    events = {
        "id": ids[::-1],
        "theta": np.radians(rows["zenith"][first][::-1], dtype=float),
        "phi": np.radians(rows["azimuth"][first][::-1], dtype=float),
    }
    trees = {"a/b/hits": {name: rows[name][order] for name in FULL}, "a/events": events}
    joined = {"tree": "a/events", "columns": {"event": "id", "zenith": "theta", "azimuth": "phi"}}
    path = write_trees(tmp_path / "two.root", trees, basket=500)
    config = config_for(
        path, FULL, tree="a/b/hits", events=joined, units={"time": "ns", "angle": "rad"}, chunk_size=chunk_size
    )
    assert numbers(analyse(config, threads).summary) == reference


@pytest.mark.parametrize("compression", [None, uproot.ZLIB(1), uproot.LZMA(1), uproot.LZ4(1), uproot.ZSTD(1)])
def test_any_compression(rows, reference, tmp_path, compression):
    path = write_tree(tmp_path / "hits.root", rows, compression=compression)
    assert numbers(analyse(config_for(path, FULL | DIRECTIONS)).summary) == reference


def test_an_axis_and_module_azimuths(rows, reference, tmp_path):
    zenith, azimuth = (np.radians(rows["zenith"], dtype=float), np.radians(rows["azimuth"] + 40.0 * rows["module"]))
    axis = {"fX": np.sin(zenith) * np.cos(azimuth), "fY": np.sin(zenith) * np.sin(azimuth), "fZ": np.cos(zenith)}
    rntuple(tmp_path / "axis.root", rows | {"axis": ak.zip(axis), "turn": 40.0 * rows["module"]})
    (tmp_path / "modules.csv").write_text("module,azimuth_deg\n0,0\n1,40\n2,80\n")
    for columns, detector in (({"module_azimuth": "turn"}, {}), ({}, {"modules": str(tmp_path / "modules.csv")})):
        fit = analyse(config_for(tmp_path / "axis.root", FULL | {"axis": "axis"} | columns, detector)).summary["fit"]
        assert fit["A"]["value"] == approx(reference["fit"]["A"]["value"], abs=0.02)


def test_odd_paths_repeats_and_empty_files(rows, reference, here):
    for folder in ("día 1: a", "día [2]"):
        Path(folder).mkdir()
        write_tree(Path(folder, "run.root"), rows)
    write_tree("empty.root", {name: column[:0] for name, column in rows.items()})
    Path("link.root").symlink_to("día 1: a/run.root")
    summary = analyse(
        config_for(["día*/*.root", "día [2]", "día 1: a/run.root", "*k.root", "empty.root"], FULL)
    ).summary
    assert topology(summary) == tuple(2 * count for count in topology(reference))
    assert len(summary["provenance"]["inputs"]) == 3


def test_the_newest_cycle_is_read(tmp_path):
    with uproot.recreate(tmp_path / "cycles.root") as file:
        for n in (2, 5):
            file.mktree("hits", {name: np.arange(n) for name in COLUMNS})
    assert topology(analyse(config_for(tmp_path / "cycles.root")).summary) == (5, 0, 0)


def test_select_map_masks_and_delays_account_for_every_row(here):
    Path("map.csv").write_text("channel,segment,masked,delay_ns\n70,0,0,0\n50,1,0,20\n60,2,1,0\n")
    hits = {
        "good": [1, 0, 1, 1],
        "channel": [[70, 50, 99], [70], [60, 70], [70, 50, 50]],
        "time": [[100, 121, 100], [100], [100, 100], [100, np.nan, 5]],
    }
    columns, select = {"channel": "channel", "time": "time"}, ["good == 1", "time != 5"]
    config = config_for(
        write_tree("a.root", hits), columns, {"channel_map": "map.csv"}, {"dt_cut_ns": 2}, select=select
    )
    summary = analyse(config).summary
    expected = {"rows_read": 9, "rows_failing_select": 2, "rows_not_finite": 1, "rows_unmapped": 1, "rows_masked": 1}
    expected |= {"hits": 4, "n_1seg": 2, "n_neigh_signal": 1}
    assert {key: summary["counts"][key] for key in expected} == expected
    assert "rows_not_finite" in codes(summary)
