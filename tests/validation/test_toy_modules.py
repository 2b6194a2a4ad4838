"""The toy's faults of single modules change what they should, and nothing else."""

import numpy as np
from pytest import approx

from harness import toy_rows

SETTINGS = {"events": 20_000, "modules": 3, "subunits": 2}


def test_an_exchange_moves_the_hits_of_two_channels_in_each_module():
    healthy = toy_rows(**SETTINGS)
    exchanged = toy_rows(**SETTINGS, has_exchanges=True)
    for module in range(3):
        is_moved = (healthy["module"] == module) & (healthy["channel"] != exchanged["channel"])
        moves = np.column_stack([healthy["channel"][is_moved], exchanged["channel"][is_moved]])
        there, back = np.unique(moves, axis=0).tolist()
        assert there == back[::-1]


def test_pulses_three_samples_shorter_lose_a_fifth_of_the_hits():
    rows = toy_rows(**SETTINGS, shorter_samples=3)
    kept = np.bincount(rows["module"], rows["amplitude"] >= 4) / np.bincount(rows["module"])
    assert kept == approx([0.8, 1, 1], abs=0.015)
