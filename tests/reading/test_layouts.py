"""One set of hits gives the same result however it is stored."""

from pathlib import Path
from tempfile import TemporaryDirectory

import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import Phase, given, settings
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
    stored_lists,
    topology,
    toy_rows,
    write_tree,
    write_trees,
)
from shapes import FULL, ROLES, grouped, rntuple, shapes

DETECTOR = {"segments_per_subunit": 6, "subunits_per_module": 2, "sample_ns": 2}
HIT = st.tuples(st.integers(0, 9), st.integers(0, 1), st.integers(0, 11), st.integers(0, 1), st.integers(0, 4))


def without_ids(lists):
    """Hit lists as they are whatever their events are called, and whenever their clocks start."""
    return sorted(
        (row["module"], row["segment"], np.round(np.subtract(row["time_ns"], min(row["time_ns"])), 6).tolist())
        for row in lists
    )


@pytest.mark.parametrize(("chunk_size", "in_order"), [(None, False), (3, True), (10, False)])
@settings(max_examples=2, phases=[Phase.generate])
@given(st.lists(HIT, min_size=25, max_size=70, unique_by=lambda hit: hit[:4]))
def test_every_shape_row_order_and_chunk_size(chunk_size, in_order, hits):
    rows = [(event, module, channel, 60 * late + 2 * tick, 1) for event, module, channel, late, tick in hits]
    rows = sorted(rows) if in_order else rows
    flat = dict(zip(ROLES, np.array(rows).T.copy(), strict=False))
    by_module = grouped(dict(zip(ROLES, np.array(sorted(rows)).T, strict=False)), "event", "module")
    lists = zip(by_module["module"], by_module["channel"], by_module["time"], strict=True)
    expected = without_ids({"module": str(module), "segment": own, "time_ns": times} for module, own, times in lists)
    with TemporaryDirectory() as folder:
        for shape, keys in shapes(flat, folder):
            config = config_for(detector=DETECTOR, analysis={"dt_cut_ns": 4}, chunk_size=chunk_size, **keys)
            assert without_ids(stored_lists(config, threads=1 + (chunk_size == 10))[0]) == expected, shape
        counts, by_hand = analyse(config).summary["counts"], plain_loop.count(rows, 6, cut=4)
    assert {key: counts[key] for key in by_hand} == by_hand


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
    for first_event, folder in ((0, "día 1: a"), (10**6, "día [2]")):
        Path(folder).mkdir()
        write_tree(Path(folder, "run.root"), rows | {"event": rows["event"] + first_event})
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
