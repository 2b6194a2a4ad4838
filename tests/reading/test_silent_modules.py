"""Modules that were read out and not hit."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cornerclip import read_hit_lists
from cornerclip.config.loading import check_config
from cornerclip.reading.cut_flow import CUT_FLOW_STEPS
from cornerclip.reading.input_warnings import input_notices
from cornerclip.steps.census import silent_lists, take_census
from cornerclip.steps.hit_lists import write_hit_lists
from harness import COLUMNS, DIRECTIONS, config_for, write_trees

FULL = COLUMNS | {"module": "module"}


def silent(files, columns=FULL, values=lambda lists: [], **keys):
    """Event, module and ``values`` of each list without hits. Each file is a batch."""
    config = check_config(config_for(files, columns, **keys))
    stored = {}
    for name, is_on in (("off", False), ("on", True)):
        records = [
            write_hit_lists(f"{name}/{i}", [file], config.source, config.detector, silent_modules=is_on)[0]
            for i, file in enumerate(files)
        ]
        flows = [[record.cut_flow[step] for step in CUT_FLOW_STEPS] for record in records]
        stored[name] = str(read_hit_lists(name).tolist()), flows, input_notices(records)
    assert stored["on"] == stored["off"]
    folders, found = sorted(Path("on").iterdir()), []
    census = take_census(folders, [], config.detector, silent_modules=True, simulated=False)
    for lists in (lists for folder in folders for lists in silent_lists(folder, census)):
        columns = [lists.event, np.array(lists.module_names)[lists.module], *values(lists)]
        found += zip(*(column[lists.n_hits == 0].tolist() for column in columns), strict=True)
    return sorted(found)


def parquet(name="a.parquet", **columns):
    pq.write_table(pa.table(columns), name)
    return name


@pytest.mark.parametrize("chunk_size", [None, 1])
def test_a_file_that_lists_its_modules(here, chunk_size):
    hits = {"channel": [[[1], []], [], [[], [2], [3]]], "time": [[[5], []], [], [[], [6], [-1]]]}
    file = parquet(event=[1, 2, 3], module=[[7, 8], [], [7, 8, 9]], distance=[[10, 20], [], [30, 40, 50]], **hits)
    keys = {"carry": ["distance"], "no_hit": [-1], "chunk_size": chunk_size}
    found = silent([file], values=lambda lists: [lists.carried["distance"]], **keys)
    assert found == [(1, "8", 20), (3, "7", 30), (3, "9", 50)]


def test_a_column_for_each_channel(here):
    file = parquet(a=[0, 5, None], b=[0, 0, 0])
    assert silent([file], {"time": ["a", "b"]}, no_hit=0) == [(0, "0"), (2, "0")]


def test_known_modules_span_batches_and_take_their_own_azimuths(here):
    common = {"channel": [1, 2], "time": [0, 0], "zenith": [10, 10], "azimuth": [70, 70], "energy": [5, 5]}
    files = [
        parquet("a.parquet", event=[1, 1], module=["A", "B"], turn=[0, 20], distance=[1.5, 2.5], **common),
        parquet("b.parquet", event=[4, 4], module=["C", "C"], turn=[100, 100], distance=[3.5, 3.5], **common),
    ]

    def values(lists):
        return lists.zenith_deg, lists.dphi_deg, lists.carried["energy"], np.isnan(lists.carried["distance"])

    found = silent(files, FULL | DIRECTIONS | {"module_azimuth": "turn"}, values, carry=["energy", "distance"])
    assert found == [(1, "C", 10, -30, 5, True), (4, "A", 10, 70, 5, True), (4, "B", 10, 50, 5, True)]


@pytest.mark.parametrize(("chunk_size", "order"), [(None, 1), (1, 1), (1, -1)])
def test_events_of_the_events_tree(here, chunk_size, order):
    Path("modules.csv").write_text("module,azimuth_deg\n1,0\n2,30\n")
    hits = {"event": [2, 4][::order], "module": [1, 1], "channel": [1, 2], "time": [0, 0]}
    events = {"event": range(1, 6), "zenith": [10] * 5, "azimuth": [40] * 5, "run": range(5), "good": [1, 1, 0, 0, 1]}
    write_trees("a.root", {"hits": hits, "events": events})
    write_trees("b.root", {"hits": {n: np.zeros(0, int) for n in hits}, "events": {n: [9] for n in events}})
    keys = {"tree": "hits", "select": ["good > 0"], "detector": {"modules": "modules.csv"}, "chunk_size": chunk_size}
    keys["events"] = {"tree": "events", "columns": {"event": "event", "epoch": "run"} | DIRECTIONS}
    found = silent(["a.root", "b.root"], values=lambda lists: [lists.dphi_deg, lists.epoch], **keys)
    both = [(event, module, dphi, run) for event, run in ((1, 0), (5, 4)) for module, dphi in (("1", 40), ("2", 10))]
    assert found == sorted([*both, (2, "2", 10, 1), (9, "1", 9, 9), (9, "2", -21, 9)])


def test_select_silences_a_module_or_leaves_it_out(here):
    rows = [  # event, module, adc, rejected, trigger
        *((1, 1, 50, 0, 1), (1, 1, 5, 0, 1), (1, 2, 50, 1, 1)),  # the cut on adc shows itself as one on hits
        (2, 1, 5, 0, 1),
        (3, 2, 50, 0, 0),
        (4, 2, 50, 1, 1),
        (5, 2, 50, 0, 1),
    ]
    columns = dict(zip(("event", "module", "adc", "rejected", "trigger"), np.transpose(rows), strict=True))
    file = parquet(channel=range(7), time=[0] * 7, **columns)
    assert silent([file], select=["adc > 20", "rejected == 0", "trigger == 1"]) == [
        (2, "1"),
        (2, "2"),
        (4, "1"),
        (5, "1"),
    ]


def test_empty_entries_of_a_file_that_lists_only_hits(here):
    file = parquet(module=[[1], [], [2, 1]], channel=[[1], [], [2, 3]], time=[[0], [], [0, 0]])
    assert silent([file], {role: role for role in ("module", "channel", "time")}) == [(0, "2"), (1, "1"), (1, "2")]
