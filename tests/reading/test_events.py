"""What one event is: across files, in merged runs, in copies, and from time stamps."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from cornerclip import CornerclipError, read_hit_lists
from cornerclip.config.loading import check_config
from cornerclip.reading.cut_flow import has_no_events, total_cut_flow
from cornerclip.reading.events import gaps
from cornerclip.reading.formats.registry import find_hit_files
from cornerclip.reading.input_warnings import input_notices
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.manifest import file_records
from harness import COLUMNS, DIRECTIONS, Project, config_for, stored_lists, topology, write_tree, write_trees

NO_ID = {"channel": "channel", "time": "time"}


def run(seed, events=2000, mean=0.8, p_cc=0.1):
    """Rows in order of event."""
    rng = np.random.default_rng(seed)
    event = np.repeat(np.arange(events), rng.poisson(mean, events))
    channel, time = rng.integers(0, 32, len(event)), rng.normal(500, 50, len(event))
    clips = (rng.random(len(event)) < p_cc) & (channel < 31)
    rows = {"event": event, "channel": channel, "time": time}
    rows = joined(rows, {"event": event[clips], "channel": channel[clips] + 1, "time": time[clips] + 1})
    rows |= {name: rng.uniform(0, 60, events)[rows["event"]].astype(np.float32) for name in DIRECTIONS}
    return part(rows, np.argsort(rows["event"], kind="stable"))


def part(rows, index):
    return {name: values[index] for name, values in rows.items()}


def joined(*runs):
    return {name: np.concatenate([rows[name] for rows in runs]) for name in runs[0]}


def save(*tables):
    paths = [f"file{i}.parquet" for i in range(len(tables))]
    for path, rows in zip(paths, tables, strict=True):
        pq.write_table(pa.table(rows), path)
    return paths


def read(files, columns=COLUMNS, batches=False, **keys):
    """The hit lists without their files, the codes of the warnings, and the records."""
    config = check_config(config_for(files, columns, **keys))
    shutil.rmtree("hits", ignore_errors=True)
    for i, batch in enumerate([[file] for file in files] if batches else [files]):
        write_hit_lists(f"hits/{i}", batch, config.source, config.detector)
    lists, records = read_hit_lists("hits"), file_records(Path("hits").iterdir())
    content = sorted(zip(*(lists[name].tolist() for name in ("event", "block", "segment", "time_ns")), strict=True))
    return content, {notice.code for notice in input_notices(records)}, records


SPLITS = {
    "halves": lambda rows: rows["channel"] < 16,
    "alternate strips": lambda rows: rows["channel"] % 2 == 0,
    "any rows": lambda rows: np.arange(len(rows["event"])) % 2 == 0,
}


@pytest.mark.parametrize("columns", [COLUMNS, COLUMNS | DIRECTIONS])
@pytest.mark.parametrize("split", SPLITS)
def test_a_file_for_each_board(here, split, columns):
    rows = run(1)
    whole, first = read(save(rows), columns)[0], SPLITS[split](rows)
    boards = save(part(rows, first), part(rows, ~first))
    assert read(boards, columns, batches=True)[1] - {"one_row_events"} == {"events_span_files"}
    assert read(boards, columns, events_span_files=True, chunk_size=50)[:2] == (whole, set())
    shutil.copy(boards[0], "z.parquet")
    assert read([*boards, "z.parquet"], columns, events_span_files=True)[:2] == (whole, {"duplicate_files"})


def test_boards_may_share_an_events_tree(here):
    events = {"event": [1, 2], "zenith": [10.0, 20.0], "azimuth": [30.0, 40.0]}
    for board, tree in enumerate([{"events": events}, {}, {"events": events}]):
        write_trees(f"{board}.root", {"hits": {"event": [1, 2], "channel": [board] * 2, "time": [5, 6]}} | tree)
    keys = {"tree": "hits", "events": {"tree": "events", "columns": {"event": "event"} | DIRECTIONS}}
    lists, _ = stored_lists(config_for("*.root", events_span_files=True, **keys))
    assert [(row["segment"], row["zenith_deg"]) for row in lists] == [([0, 1, 2], 10), ([0, 1, 2], 20)]


@pytest.mark.parametrize("seed", range(12))
def test_clean_runs_that_reuse_ids_draw_no_warning_in_any_order(here, seed):
    rng, columns = np.random.default_rng(seed), COLUMNS | (DIRECTIONS if seed % 2 else {})
    a, b, c, d = (run([seed, i], [60, 500, 3000][seed % 3], [0.3, 1, 3, 8][seed % 4]) for i in range(4))
    noise = d | {"channel": rng.integers(0, 32, len(d["event"])), "time": rng.uniform(0, 1e3, len(d["event"]))}
    by_board = np.lexsort([c["event"], c["channel"] // 16])
    files = save(
        a, part(b, rng.permutation(len(b["event"]))), part(c, by_board), joined(d, part(noise, slice(0, None, 3)))
    )
    lists, codes, _ = read(files, columns)
    assert codes == set()
    assert len(lists) == sum(len(np.unique(rows["event"])) for rows in (a, b, c, d))


@pytest.mark.parametrize("columns", [COLUMNS, COLUMNS | DIRECTIONS])
@pytest.mark.parametrize("threaded", [False, True])
def test_merged_runs_are_told_apart(here, columns, threaded):
    runs = [run(seed) for seed in range(3)]
    if threaded:  # as Geant4 writes with several threads: whole events, out of order
        runs = [part(rows, np.argsort(rows["event"] % 7, kind="stable")) for rows in runs]
    separate = read(save(*runs), columns)
    assert separate[1] == set()
    assert read(save(joined(*runs)), columns, chunk_size=700)[:2] == (separate[0], {"repeated_event_ids"})


def test_later_pulses_in_a_block_of_their_own_are_no_second_run(here):
    rows = run(1)
    late = part(rows, np.random.default_rng(1).random(len(rows["event"])) < 0.5)
    lists, codes, _ = read(save(joined(rows, late | {"time": late["time"] + 500})), COLUMNS)
    assert (len(lists), codes) == (len(np.unique(rows["event"])), set())


def test_merged_runs_with_an_events_tree(here):
    hits = {"event": [1, 1, 3, 1, 2], "channel": [1, 2, 3, 4, 5], "time": [0] * 5}
    events = {"event": [1, 2, 3, 1, 2], "zenith": [10, 20, 30, 40, 50], "azimuth": [45] * 5}
    keys = {"tree": "hits", "events": {"tree": "events", "columns": {"event": "event"} | DIRECTIONS}}
    lists, flow = stored_lists(config_for(write_trees("a.root", {"hits": hits, "events": events}), **keys))
    assert sorted((row["zenith_deg"], row["event"], row["segment"]) for row in lists) == [
        *((10, 1, [1, 2]), (30, 3, [3]), (40, 1, [4]), (50, 2, [5]))
    ]
    assert flow["merged_runs"]
    write_trees("a.root", {"hits": hits | {"event": [1, 1, 1, 2, 3]}, "events": events})
    with pytest.raises(CornerclipError, match=r"listed twice.*\[run, event\]"):
        stored_lists(config_for("a.root", **keys))


@pytest.mark.parametrize("batches", [False, True])
def test_a_copy_counts_once_in_any_format(here, batches):
    rows = run(1) | {"time": run(1)["time"].astype(np.float32)}
    files = save(rows, run(2), rows | {"time": rows["time"] + 1})
    expected, _, originals = read(files)
    pyarrow.csv.write_csv(pa.table(rows), "plain.csv")
    Path("z.csv.gz").write_bytes(gzip.compress(Path("plain.csv").read_bytes()))
    write_tree("z.root", part(rows, slice(None, None, -1)))
    lists, codes, records = read([*files, "z.csv.gz", "z.root"], batches=batches)
    assert (lists, total_cut_flow(records)) == (expected, total_cut_flow(originals))
    assert "duplicate_files" in codes
    assert [record.copy_of for record in records] == [None, None, None, files[0], files[0]]


def test_a_copy_that_comes_later_changes_no_result_and_our_output_is_no_input(here):
    save(run(1), run(2))
    project = Project(here, config_for("."))
    project.run("summary", "particle_counts")
    before, rows = project.summary, len(pq.read_table("out/particle_counts"))
    shutil.copy("file1.parquet", "a copy.parquet")  # it gets a batch of its own, and takes the original's place
    project.run("summary", "particle_counts")
    assert (topology(project.summary), project.summary["p_cc"]) == (topology(before), before["p_cc"])
    assert "duplicate_files" in {warning["code"] for warning in project.summary["warnings"]}
    assert len(pq.read_table("out/particle_counts")) == len(read_hit_lists("out/hits")) == rows
    for pattern in (".", "**/*.parquet", "*"):
        found = [path for path in find_hit_files([pattern], output="another") if path != "config.yaml"]
        assert found == ["a copy.parquet", "file0.parquet", "file1.parquet"]


def test_without_ids_or_a_gap_there_are_no_events(here):
    _, codes, records = read(save(run(1)), NO_ID)
    assert codes == {"one_row_events"}
    assert has_no_events(records)
    assert not has_no_events(read(save(run(1)))[2])


def test_a_gap_of_exactly_the_limit_starts_no_event(here):
    stamps = np.array([20_001, 0, 10_000, 40_002, 30_001], np.uint64) + np.uint64(2**63 - 15_000)
    files = save({"channel": np.arange(5), "time": stamps})
    lists, _ = stored_lists(config_for(files, NO_ID, event_gap_ns=10, units={"time": "ps"}))
    assert [(row["segment"], row["time_ns"]) for row in lists] == [([1, 2], [0, 10]), ([0, 4], [0, 10]), ([3], [0])]


def test_delays_are_taken_off_before_events_are_built(here):
    Path("map.csv").write_text("channel,segment,delay_ns\n0,0,0\n1,1,499.5\n")
    files = save({"channel": [0, 0, 1], "time": [0, 500, 500]})
    lists, _ = stored_lists(config_for(files, NO_ID, {"channel_map": "map.csv"}, event_gap_ns=10))
    assert [(row["segment"], np.ptp(row["time_ns"])) for row in lists] == [([0, 1], 0.5), ([0], 0)]


def test_disorder_up_to_the_limit_is_sorted_and_more_is_refused(here, monkeypatch):
    monkeypatch.setattr(gaps, "MAX_DISORDER_ROWS", 100)
    rows = run(1)
    rows["time"] = rows["time"] + rows["event"] * 1e4
    rows = part(rows, np.argsort(rows["time"]))
    expected = read(save(rows), NO_ID, event_gap_ns=2000)[0]
    assert len(expected) == len(np.unique(rows["event"]))
    buffers = np.lexsort([rows["channel"] // 8, np.arange(len(rows["time"])) // 100])
    assert read(save(part(rows, buffers)), NO_ID, event_gap_ns=2000, chunk_size=7)[0] == expected
    with pytest.raises(CornerclipError, match="over 100 rows before it"):
        read(save(joined(rows, rows)), NO_ID, event_gap_ns=2000, chunk_size=7)
