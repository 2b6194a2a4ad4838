"""Exchanged channels are named in their module, and neither holes nor oblong pads pass for a fault."""

import re

import numpy as np
import pytest

from cornerclip import measure
from cornerclip.analysis import second_pass
from cornerclip.config.yaml_file import read_yaml
from cornerclip.geometry import pad_grid
from harness import analyse, codes, measure_rows, toy_rows

HALVES = {"subunits_per_module": 2}
BOUNDARY_CODES = {"prompt_non_neighbours", "missing_boundaries", "uneven_boundaries"}


def message(summary, code):
    (warning,) = [warning for warning in summary["warnings"] if warning["code"] == code]
    return warning["message"]


def rewired(rows, exchanges, segments=64):
    """``exchanges`` holds a module and two of its channels in each row."""
    wiring = np.tile(np.arange(segments), (rows["module"].max() + 1, 1))
    for module, one, other in exchanges:
        wiring[module, [one, other]] = wiring[module, [other, one]]
    return rows | {"channel": wiring[rows["module"], rows["channel"]]}


def named_exchanges(summary):
    found = re.findall(r"(\d+) and (\d+) in module (\d+)", message(summary, "prompt_non_neighbours"))
    return [(int(module), int(one), int(other)) for one, other, module in found]


@pytest.fixture(scope="module")
def eight_modules():
    return toy_rows(40_000, modules=8, subunits=2)


@pytest.mark.parametrize("sample_hits", [second_pass.SAMPLE_HITS, 150_000])
def test_exchanges_of_every_kind_are_named(eight_modules, monkeypatch, sample_hits):
    """Neighbours, next but one, distant ones, across the sub-units, both edges, and two in one module."""
    monkeypatch.setattr(second_pass, "SAMPLE_HITS", sample_hits)
    exchanges = [(0, 5, 6), (1, 10, 12), (2, 3, 27), (3, 8, 50), (4, 0, 63), (6, 14, 20), (6, 40, 41)]
    summary = measure_rows(rewired(eight_modules, exchanges), HALVES).summary
    assert named_exchanges(summary) == exchanges
    assert "Taken together" not in message(summary, "prompt_non_neighbours")
    assert codes(measure_rows(eight_modules, HALVES).summary) == set()


def test_a_reversed_connector_is_no_exchange(eight_modules):
    reversed_block = [(2, 8 + step, 15 - step) for step in range(4)]
    text = message(measure_rows(rewired(eight_modules, reversed_block), HALVES).summary, "prompt_non_neighbours")
    assert "7–15 in module 2, 8–16 in module 2." in text
    assert "exchanged" not in text


def test_a_gap_in_one_module_is_named():
    """The two halves of module 3 come from different events, so that nothing clips between them."""
    rows = toy_rows(100_000, modules=4, segments=16)
    rows["event"] += 100_000 * ((rows["module"] == 3) & (rows["channel"] >= 6))
    summary = measure_rows(rows, {"segments_per_subunit": 16}).summary
    assert ": 5–6 in module 3." in message(summary, "missing_boundaries")


def test_an_array_with_few_pairs_warns_as_a_whole():
    """A boundary has under one clipped pair."""
    rows = toy_rows(1200, modules=200, subunits=2)
    rng = np.random.default_rng(1)
    exchanges = [(module, *rng.choice(64, 2, replace=False)) for module in range(200)]
    summary = measure_rows(rewired(rows, exchanges), HALVES).summary
    assert "Taken together" in message(summary, "prompt_non_neighbours")
    assert set(named_exchanges(summary)) <= {(module, min(pair), max(pair)) for module, *pair in exchanges}
    healthy = measure_rows(rows, HALVES).summary
    assert codes(healthy) == set()
    assert "missing_boundaries" in [entry["check"] for entry in healthy["not_checked"]]


def test_exchanged_pads_are_named():
    rows = toy_rows(60_000, modules=3, segments=64, layout="grid", grid_columns=8)
    detector = {"segments_per_subunit": 64, "layout": "grid", "grid_columns": 8}
    exchanges = [(0, 18, 19), (2, 9, 45)]
    assert named_exchanges(measure_rows(rewired(rows, exchanges), detector).summary) == exchanges


@pytest.mark.parametrize("partner", [lambda strip: strip + 32, lambda strip: 63 - strip])
def test_two_layers_are_not_called_exchanged(partner):
    rows = toy_rows(3000, modules=30)
    second_layer = rows | {"channel": partner(rows["channel"])}
    summary = measure_rows({role: np.append(rows[role], second_layer[role]) for role in rows}, HALVES).summary
    assert not any("exchanged" in notice["message"] for notice in summary["warnings"] + summary["notes"])


def wide_clusters(efficiency, beam_sigma=None):
    """Return the rows of 32 strips in which two in five particles fire three to five."""
    rows = toy_rows(80_000, wide=0.4, beam_sigma=beam_sigma)
    is_seen = np.random.default_rng(2).random(len(rows["event"])) < efficiency(rows)
    return {role: column[is_seen] for role, column in rows.items()}


@pytest.mark.parametrize(
    ("efficiency", "beam_sigma", "analysis"),
    [
        (lambda rows: rows["channel"] != 11, None, {}),
        (lambda rows: ~np.isin(rows["channel"], [11, 12, 13, 30]), None, {}),
        (lambda rows: rows["channel"] != 11, None, {"find_channels": False}),
        (lambda rows: np.where(rows["channel"] % 7 == 2, 0.5, 1), None, {}),
        (lambda rows: np.where(rows["channel"] == 14, 0.5, 1), 4, {}),
        (lambda rows: np.where(rows["channel"] >= 16, 0.7, 1), None, {}),
        (lambda rows: np.full(len(rows["channel"]), 0.93), None, {}),
    ],
    ids=["dead", "a dead row", "not searched for", "weak", "weak in a beam", "a weak board", "all a little weak"],
)
def test_a_hole_is_no_prompt_non_neighbour(efficiency, beam_sigma, analysis):
    summary = measure_rows(wide_clusters(efficiency, beam_sigma), **analysis).summary
    assert not codes(summary) & {"prompt_non_neighbours", "missing_boundaries"}


@pytest.mark.parametrize("fault", [{"hot": (11,), "noise": 0.05}, {"masked": 0.15}])
def test_nor_is_a_hole_at_a_channel_that_is_left_out(fault):
    rows = toy_rows(60_000, wide=0.4, **fault)
    summary = measure(
        event=rows["event"], channel=rows["channel"], time_ns=rows["time"], masked=rows.get("masked")
    ).summary
    assert not codes(summary) & BOUNDARY_CODES


def test_cross_talk_is_still_seen_beside_holes():
    rows = wide_clusters(lambda rows: rows["channel"] != 11)
    is_copied = (np.random.default_rng(3).random(len(rows["event"])) < 0.05) & (rows["channel"] < 24)
    is_copied &= rows["channel"] != 3
    copies = {role: column[is_copied] for role, column in rows.items()}
    copies["channel"] += 8
    summary = measure_rows({role: np.append(rows[role], copies[role]) for role in rows}).summary
    assert "prompt_non_neighbours" in codes(summary)


def oblong_pads(along_columns, efficiency=None):
    """Return the arguments of ``measure`` for 8 × 8 pads in a wide beam. A fifth of the particles clip along a row."""
    rng = np.random.default_rng(1)
    event = np.repeat(np.arange(150_000), rng.poisson(0.5, 150_000))
    place = np.floor(rng.normal(4, 3, (2, len(event)))).astype(int)
    time_ns = rng.exponential(200, len(event))
    axis = rng.choice(3, len(event), p=[along_columns, 0.2, 0.8 - along_columns])
    clips = axis < 2
    beside = place[:, clips] + (np.arange(2)[:, None] == axis[clips]) * rng.choice([-1, 1], clips.sum())
    row, column = np.hstack([place, beside])
    is_seen = (row >= 0) & (row < 8) & (column >= 0) & (column < 8)
    pad = row * 8 + column
    if efficiency is not None:
        is_seen &= rng.random(len(pad)) < efficiency(pad)
    time_ns = np.append(time_ns, time_ns[clips]) + rng.normal(0, 1, len(pad))
    return {"event": np.append(event, event[clips])[is_seen], "channel": pad[is_seen], "time_ns": time_ns[is_seen]}


GRID = {"segments_per_subunit": 64, "layout": "grid", "grid_columns": 8}


@pytest.mark.parametrize("along_columns", [0.08, 0.005])
def test_oblong_pads_are_healthy(along_columns):
    assert not codes(measure(**oblong_pads(along_columns), detector=GRID).summary) & BOUNDARY_CODES


def test_weak_oblong_pads_are_still_seen():
    hits = oblong_pads(0.08, efficiency=lambda pad: np.where(pad % 5 == 0, 0.5, 1))
    assert codes(measure(**hits, detector=GRID).summary) & {"uneven_boundaries", "uneven_channels"}


@pytest.mark.parametrize("number", [np.arange(64), np.random.default_rng(1).permutation(64)], ids=["rows", "shuffled"])
def test_oblong_pads_in_a_table_of_neighbours(tmp_path, number):
    table = tmp_path / "neighbours.csv"
    neighbours = number[np.argwhere(np.triu(pad_grid(64, 8, diagonals=False)))]
    table.write_text("segment,neighbour\n" + "".join(f"{one},{other}\n" for one, other in neighbours))
    hits = oblong_pads(0.005)
    hits["channel"] = number[hits["channel"]]
    detector = {"segments_per_subunit": 64, "layout": "custom", "neighbours": str(table)}
    summary = measure(**hits, detector=detector).summary
    assert not codes(summary) & BOUNDARY_CODES
    assert "uneven_boundaries" in [entry["check"] for entry in summary["not_checked"]]


@pytest.mark.parametrize(("segments", "beam_sigma"), [(32, 2), (16, 5), (8, 2)])
def test_wide_clusters_in_a_beam_leave_the_boundaries_even(segments, beam_sigma):
    rows = toy_rows(80_000, segments=segments, beam_sigma=beam_sigma, wide=0.3)
    assert not codes(measure_rows(rows, {"segments_per_subunit": segments}).summary) & BOUNDARY_CODES


@pytest.mark.parametrize(
    ("name", "expected"), [("gap_at_dead_strip", {"dead_channels", "wide_clusters"}), ("oblong_pads", set())]
)
def test_the_outside_cases(outside, name, expected):
    config = read_yaml(outside / "cases" / name / "config.yaml")
    assert codes(analyse(config, input={"files": [str(outside / "cases" / name / "hits.csv")]}).summary) == expected


def test_one_exchange_is_not_named_twice():
    """Exchanging 0 and 7 would make two of the same boundaries, and break two of the same."""
    rows = rewired(toy_rows(30_000, modules=2, segments=8), [(1, 1, 6)], segments=8)
    assert named_exchanges(measure_rows(rows, {"segments_per_subunit": 8}).summary) == [(1, 1, 6)]


def test_the_flat_top_of_a_steep_beam_is_no_gap():
    rows = toy_rows(200_000, segments=64, layout="grid", grid_columns=8, beam_sigma=2)
    assert not codes(measure_rows(rows, GRID).summary) & BOUNDARY_CODES


def test_a_spot_that_moves_from_event_to_event_is_no_cross_talk():
    rows = toy_rows(50_000, beam_sigma=1.5, particles=1.5, front_ns=10, layout="ring")
    rows["channel"] = (rows["channel"] + 7 * rows["event"]) % 32
    assert not codes(measure_rows(rows, {"layout": "ring"}).summary) & BOUNDARY_CODES
