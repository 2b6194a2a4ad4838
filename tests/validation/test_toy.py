"""The generator against its own truth, counted with no estimator."""

import numpy as np
import pytest

from cornerclip.validation.conditions import field_toy
from cornerclip.validation.description import FIRST_EPOCH, YEAR_S, Toy, Weakness
from cornerclip.validation.toy import TRUE_P_CC, Generator
from cornerclip.validation.truth import one_particle_share, truth_of


def generator(toy):
    return Generator(toy, np.random.default_rng(1))


def test_the_truth_of_the_plain_toy_by_hand():
    zenith = np.radians([0, 12, 22, 32, 38, 48, 56])
    by_hand = np.mean(0.25 * np.tan(zenith) - 0.21 * np.sin(zenith)) * 2 / np.pi + 0.0138
    assert pytest.approx(by_hand) == TRUE_P_CC
    assert one_particle_share(Toy("", particles=2, log_sigma=0)) == pytest.approx(2 * np.exp(-2))


@pytest.mark.parametrize(
    "toy",
    [
        Toy("wide", segments=8, particles=1, wide=0.1, beam_sigma=3),
        Toy("inclined", particles=4, attenuation=2, isotropic=True, modules=4, turned=True),
        Toy("pads", segments=16, layout="grid", grid_columns=4, particles=1),
    ],
    ids=lambda toy: toy.label,
)
def test_the_truth_is_what_single_particles_fire(toy):
    sizes = []
    events = 600_000 // toy.modules
    for draw in generator(toy).draws(events):
        place = (draw.rows["event"] - draw.events.start) * toy.modules + draw.rows["module"]
        sizes.append(np.bincount(place, minlength=draw.incident.size)[draw.incident.ravel() == 1])
    sizes = np.concatenate(sizes)
    truth = truth_of(toy)
    assert len(sizes) / 600_000 == pytest.approx(one_particle_share(toy), rel=0.01)
    assert np.mean(sizes[sizes <= 2] == 2) == pytest.approx(truth.p_cc, abs=4 * np.sqrt(truth.p_cc / len(sizes)))
    assert sizes.mean() - 1 == pytest.approx(truth.overcount, abs=4 * sizes.std() / np.sqrt(len(sizes)))


def test_a_channel_is_silent_while_it_is_dead_or_masked():
    toy = generator(field_toy("", modules=2, particles=4, masked=0.03, weaknesses=(Weakness(3 / 32, duration=0.7),)))
    rows = toy.rows(20_000)
    dead = toy.true_channels.efficiency == 0
    assert sorted(dead.mean(axis=0))[-13:] == [0] + [0.7] * 12
    channel = rows["module"] * 64 + rows["channel"]
    hit = ~rows["masked"]
    fired = np.zeros_like(dead)
    fired[(rows["epoch"][hit] - FIRST_EPOCH) * 60 // YEAR_S, channel[hit]] = True
    np.testing.assert_equal(fired, ~dead)
    trace = rows["event"] * 128 + channel
    assert not np.isin(trace[hit], trace[~hit]).any()


def test_the_trigger_drops_just_the_modules_with_one_segment():
    def segments(toy):
        rows = generator(toy).rows(2000)
        fired = np.unique((rows["event"] * 20 + rows["module"]) * 64 + rows["channel"])
        return np.bincount(fired // 64, minlength=40_000)

    free = segments(field_toy(""))
    np.testing.assert_equal(segments(field_toy("", min_segments=2)), np.where(free > 1, free, 0))
