"""Efficiencies and outages, from counts with a known truth."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from cornerclip.analysis.channels.efficiency import find_efficiencies
from cornerclip.analysis.channels.illumination import find_illumination
from cornerclip.analysis.channels.outages import find_bursts, find_outages, has_moving_illumination, silent_in_periods
from cornerclip.declared import Declared, LiveSpan
from cornerclip.geometry import Geometry, pad_grid, strips

HALVES = Geometry(strips(32), 2)
EFFICIENCIES = {
    "healthy": lambda rng, shape: np.ones(shape),
    "some dead": lambda rng, shape: rng.random(shape) > 0.05,
    "some half dead": lambda rng, shape: np.where(rng.random(shape) > 0.1, 1, 0.5),
    "a third weak": lambda rng, shape: np.where(rng.random(shape) > 1 / 3, 1, 0.6),
    "all spread": lambda rng, shape: rng.uniform(0.8, 1, shape),
}


@pytest.mark.parametrize(
    ("kind", "hits"),
    [*product(EFFICIENCIES, (100, 5000)), ("healthy", 2), ("some dead", 2)],
)
def test_the_mean_efficiency_is_recovered_even_where_no_channel_can_be_named(kind, hits):
    rng = np.random.default_rng(1)
    shape = (1000 if hits < 10 else 100, 32)
    true = EFFICIENCIES[kind](rng, shape)
    flux = rng.uniform(0.5, 1.5, (len(true), 1))
    found = find_efficiencies(rng.poisson(hits * true * flux).astype(float), np.ones(shape))
    assert found.value.mean() == approx(true.mean(), abs=0 if kind == "healthy" else 0.012)
    if hits == 5000:
        assert np.abs(found.value - true).max() < 0.08


@pytest.mark.parametrize("hits", [2, 100, 10_000])
@pytest.mark.parametrize("sigma", [2, 6, 25])
def test_a_shape_of_the_illumination_does_not_pass_for_poor_channels(sigma, hits):
    rng = np.random.default_rng(2)
    beam = np.exp(-0.5 * ((np.arange(32) - rng.uniform(8, 24, (200, 1))) / sigma) ** 2)
    counts = rng.poisson(hits * beam / beam.mean()).astype(float)
    even = np.ones((200, 32))
    found = find_illumination(counts, even, 0.0, HALVES)
    assert find_efficiencies(counts, found.hits * found.is_known[:, None]).value.mean() > 0.997


def test_pads_at_an_edge_lack_the_hits_of_every_missing_neighbour():
    pads = Geometry(pad_grid(16, 4, diagonals=True), layout="grid")
    counts = np.random.default_rng(1).poisson(20_000 * (1 + 0.02 * pads.degree[None])).astype(float)
    found = find_illumination(counts, np.ones((1, 16)), 0.018, pads)
    assert found.is_known.all()
    assert find_efficiencies(counts, found.hits).value.mean() == 1


def test_a_connector_that_dies_is_no_moving_beam():
    live = np.ones((20, 2, 32), dtype=np.float32)
    live[10:, 0, 8:16] = 0
    hits = np.random.default_rng(1).poisson(200 * live).astype(np.float32)
    assert not has_moving_illumination(hits, np.ones_like(live), HALVES).any()


def test_outages_are_placed_in_time():
    rng = np.random.default_rng(3)
    live = np.ones((100, 4, 32))
    live[30:, 0, 5] = live[10:40, 2, 31] = 0
    weight = np.ones(live.shape, dtype=np.float32)
    found = find_outages(rng.poisson(3 * live).astype(np.float32), weight, None)
    assert np.abs(found - live).sum() < 4
    assert find_outages(rng.poisson(3 * weight).astype(np.float32), weight, None) is None


def test_outages_too_short_to_name_still_give_the_dead_time():
    rng = np.random.default_rng(4)
    live = np.repeat(rng.random((12, 300, 32)) > 0.05, 4, axis=0)
    hits = rng.poisson(0.7 * live).astype(np.float32)
    weight = np.ones(live.shape, dtype=np.float32)
    found = None
    for _ in range(3):
        found = find_outages(hits, weight, found)
    assert found.mean() == approx(live.mean(), abs=0.012)


def test_a_burst_and_a_silent_half_are_found_in_their_periods():
    hits = np.random.default_rng(5).poisson(10, (6, 2, 32)).astype(np.float32)
    hits[2, 0, 7] = 300
    hits[4, 1] = 0
    hits[3, 0, 10:20] *= 30  # a beam, for a while
    assert np.argwhere(find_bursts(hits, np.ones_like(hits), HALVES)).tolist() == [[2, 0, 7]]
    assert np.argwhere(silent_in_periods(hits, HALVES)).tolist() == [[4, 1]]


def test_the_declared_table_grows_with_the_map_and_not_as_its_square():
    """Module m has its segment 0 masked from epoch 2m to 2m + 1, and its segment 1 half efficient."""
    modules = np.arange(2000)
    live = {None: []}
    for m in modules:
        before = LiveSpan(segment=0, epoch_from=-np.inf, epoch_to=2 * m, efficiency=np.nan)
        after = LiveSpan(segment=0, epoch_from=2 * m + 1, epoch_to=np.inf, efficiency=np.nan)
        live[str(m)] = [before, after, LiveSpan(segment=1, epoch_from=-np.inf, epoch_to=np.inf, efficiency=0.5)]
    table = Declared(3, np.arange(4000.0), live).table(tuple(str(m) for m in modules))
    assert table.efficiency.shape == (3 * 2000, 3)
    for offset, first_segment in [(-1, np.nan), (0, 0), (1, np.nan)]:
        found = table.efficiency[table.rows(modules, 2 * modules + offset)]
        np.testing.assert_equal(found, np.tile([first_segment, 0.5, 0], (2000, 1)))
    assert table.always_masked().sum(axis=0).tolist() == [0, 0, 2000]
    is_live_throughout = table.least_during(table.efficiency != 0, 10, 14)
    assert np.flatnonzero(~is_live_throughout[:, 0]).tolist() == [5, 6]
