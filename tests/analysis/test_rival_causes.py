"""Causes that can be mistaken for each other, on a generator that shares nothing with the toy."""

import numpy as np
import pytest
from pytest import approx

from cornerclip import measure
from cornerclip.analysis.channels.saturation import without_saturation
from cornerclip.analysis.corrected.raw_hits import large_cluster_share
from cornerclip.analysis.counts import exposures
from cornerclip.publishing.correction import Correction
from harness import codes, correction_of, counted
from plain_hits import taken, thinned, write_map, written

CLIP = 0.1
ARCH = np.sin(np.linspace(0, np.pi, 32))
WINDOWS = {"detector": {"readout_window_ns": [0, 5000]}, "analysis": {"signal_window_ns": [980, 1900]}}


def shower(means, n=32, halves=1, light=None, sizes=(1 - CLIP, CLIP), front_ns=60, seed=1):
    """Return the rows of one module, and the true overcount. ``means`` has the particles of each event's sub-units.

    A cluster lies at random around its particle, and is cut off at the edges. The rows carry their ``particle``.
    """
    rng = np.random.default_rng(seed)
    place = np.repeat(np.arange(len(means) * halves), rng.poisson(np.repeat(means, halves)))
    strip = rng.choice(n, len(place), p=None if light is None else light / light.sum())
    time = 1000 + rng.exponential(front_ns, len(place))
    size = 1 + rng.choice(len(sizes), len(place), p=sizes)
    particle = np.repeat(np.arange(len(place)), size)
    in_cluster = np.arange(len(particle)) - np.repeat(np.cumsum(size) - size, size)
    strip = (strip - rng.integers(size))[particle] + in_cluster
    rows = {
        "event": place[particle] // halves,
        "channel": place[particle] % halves * n + strip,
        "time": rng.normal(time[particle], 1.5),
        "particle": particle,
    }
    rows = taken(rows, (strip >= 0) & (strip < n))
    return rows, len(rows["time"]) / len(place) - 1


def run(rows, n=32, halves=1, **detector):
    detector |= {"segments_per_subunit": n, "subunits_per_module": halves}
    hits = {"event": rows["event"], "channel": rows["channel"], "time_ns": rows["time"]}
    return measure(**hits, detector=detector, analysis={"bootstrap": 50}).summary


def assert_overcount(summary, true, tolerance=0.01):
    found = summary["overcount"]
    assert found["value"] == approx(true, abs=3 * found["error"] + tolerance * true)


def severities(summary):
    return {warning["code"]: warning["severity"] for warning in summary["warnings"]}


# Efficiency or light.

PATTERNS = {"half": np.repeat([0.85, 1], 32), "edges": np.tile(0.85 + 0.15 * ARCH, 2)}


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(("illumination", "events"), [("auto", 300_000), ("uniform", 60_000)])
def test_a_smooth_loss_is_corrected_if_the_pairs_or_the_config_show_it(pattern, illumination, events):
    rows, true = shower(np.full(events, 0.6), halves=2)
    efficiency = PATTERNS[pattern]
    summary = run(thinned(rows, efficiency[rows["channel"]]), halves=2, illumination=illumination)
    assert severities(summary) == {"uneven_channels": "corrected"}
    assert summary["channels"]["mean_efficiency"] == approx(efficiency.mean(), abs=0.015)
    assert summary["channels"]["efficiency_error"] == approx((1 - efficiency.mean()) / 4, abs=0.005)
    assert_overcount(summary, true)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(("illumination", "wanted"), [("auto", set()), ("uniform", {"uneven_illumination"})])
def test_the_same_pattern_of_light_is_not(pattern, illumination, wanted):
    rows, true = shower(np.full(400_000, 0.6), halves=2)
    _, first_row = np.unique(rows["particle"], return_index=True)
    arrives = np.random.default_rng(2).random(len(first_row)) < PATTERNS[pattern][rows["channel"][first_row]]
    summary = run(taken(rows, arrives[rows["particle"]]), halves=2, illumination=illumination)
    assert codes(summary) == wanted
    assert summary["channels"]["mean_efficiency"] == 1
    assert_overcount(summary, true)


def test_where_the_pairs_cannot_tell_the_doubt_is_a_systematic_error():
    rows, true = shower(np.full(10_000, 0.6), halves=2, sizes=(0.98, 0.02))
    summary = run(thinned(rows, PATTERNS["half"][rows["channel"]]), halves=2)
    assert codes(summary) == {"uneven_boundaries"}
    assert summary["channels"]["mean_efficiency"] == 1
    assert summary["channels"]["efficiency_error"] == approx(0.075, abs=0.03)
    assert summary["overcount"]["systematic"]["channels"] == approx(0.075 * true, rel=0.6)


def test_a_weak_half_of_a_dense_module_is_corrected_if_the_light_is_declared():
    rows, true = shower(np.full(60_000, 6), halves=2)
    summary = run(thinned(rows, PATTERNS["half"][rows["channel"]]), halves=2, illumination="uniform")
    assert summary["channels"]["mean_efficiency"] == approx(0.925, abs=0.01)
    assert_overcount(summary, true)


def test_a_far_dimmer_half_is_named_but_not_corrected():
    rows, _ = shower(np.full(60_000, 0.6), halves=2)
    summary = run(thinned(rows, np.where(rows["channel"] < 32, 0.25, 1)), halves=2)
    assert severities(summary)["uneven_boundaries"] == "act"
    assert summary["channels"]["mean_efficiency"] == 1


def test_a_spot_on_a_few_pads_is_not_taken_for_efficiency():
    row, column = np.divmod(np.arange(16), 4)
    light = np.exp(-((row - 1.5) ** 2 + (column - 1.5) ** 2) / 8)
    for seed in range(10):
        rows, _ = shower(np.full(10_000, 0.6), n=16, light=light, sizes=(1,), seed=seed)
        assert run(rows, n=16, layout="grid", grid_columns=4)["channels"]["mean_efficiency"] == 1


def test_a_faint_hump_is_never_taken_for_efficiency():
    """So few hits show the hump as a mere scatter of the channels, in about one data set of five."""
    for seed in range(25):
        rows, _ = shower(np.full(5000, 0.7), light=1 + 0.3 * ARCH, sizes=(0.6, 0.3, 0.1), seed=seed)
        assert run(rows)["channels"]["mean_efficiency"] == 1


def test_rough_light_is_known_by_its_pairs():
    rows, true = shower(np.full(300_000, 0.6), light=np.random.default_rng(3).uniform(0.6, 1, 32))
    summary = run(rows)
    assert summary["channels"]["mean_efficiency"] == approx(1)
    assert_overcount(summary, true)


def test_a_dim_edge_needs_proof():
    """Particles fall on all strips but the last, which gets only what clips into it."""
    rows, true = shower(np.full(20_000, 0.6), light=np.append(np.ones(31), 0.2), sizes=(0.7, 0.3))
    summary = run(rows)
    assert "uneven_channels" not in codes(summary)
    assert_overcount(summary, true)


def test_a_few_hits_make_no_channel_dead():
    event = np.repeat(np.arange(3), 20)
    module = np.tile(np.arange(20), 3)
    channel = np.where(module < 4, 500, 100 * event + module)  # in four layers, the three tracks cross one bar
    summary = measure(
        event=event, module=module, channel=channel, time_ns=np.zeros(60), detector={"segments_per_subunit": 1000}
    ).summary
    assert not codes(summary) & {"dead_channels", "dead_channels_unresolved", "uneven_channels"}


# Noise or late particles.

ARRAY = 0.1 / np.linspace(0.01, 1, 100_000)
"""The mean particles of stations that are spread evenly over the ground, under a density that falls as 1/r²."""


@pytest.mark.parametrize(
    ("late_ns", "means", "tolerance"),
    [
        (lambda rng, n: 2000, ARRAY, 0.1),
        (lambda rng, n: 2000, np.full(100_000, 0.3), 0.1),
        (lambda rng, n: rng.uniform(-1000, 4000, n), ARRAY, 0.5),
    ],
    ids=["array", "steady_density", "all_over_the_readout"],
)
def test_late_particles_are_not_subtracted_as_noise(here, late_ns, means, tolerance):
    """With no sideband free of them, the straight line a + b·k gives the noise only roughly."""
    rng = np.random.default_rng(4)
    rows, _ = shower(means, sizes=(1,))
    rows["time"] += (rng.random(len(rows["time"])) < 0.1) * late_ns(rng, len(rows["time"]))
    noise = 0.2
    extra = rng.poisson(noise * len(means))
    rows = {
        "event": np.append(rows["event"], rng.integers(len(means), size=extra)),
        "channel": np.append(rows["channel"], rng.integers(32, size=extra)),
        "time": np.append(rows["time"], rng.uniform(0, 5000, extra)),
    }
    table = counted(written(rows, **WINDOWS), Correction(correction_of([1, 0]), "none"))
    assert np.median(table["noise"].to_numpy()[table["k"].to_numpy() > 0]) == approx(noise * 920 / 5000, rel=tolerance)


# Dense data.


@pytest.mark.parametrize(("n", "particles", "events"), [(32, 100, 12_000), (8, 25, 60_000)])
def test_the_overcount_holds_near_saturation(n, particles, events):
    """Three particles a strip, most of them within three cuts. Many patches then leave no control."""
    rows, true = shower(np.full(events, particles), n=n, front_ns=25)
    summary = run(rows, n=n)
    assert summary["overcount"]["error"] < 0.06 * true
    assert_overcount(summary, true, tolerance=0.03)


@pytest.mark.parametrize("particles", [60, 300])
def test_long_frames_get_their_cut(particles):
    rows, true = shower(np.full(600, particles), front_ns=3000)
    summary = run(rows)
    assert 5 <= summary["p_cc_corrected"]["dt_cut_ns"] <= 12
    assert codes(summary) == set()
    assert_overcount(summary, true)


def test_a_dense_beam_keeps_a_narrow_cut():
    rows, true = shower(np.full(60_000, 10), light=np.exp(-0.5 * ((np.arange(32) - 15.5) / 2) ** 2), front_ns=80)
    summary = run(rows)
    assert summary["p_cc_corrected"]["dt_cut_ns"] < 20
    found = summary["overcount"]
    assert "narrow_beam" in codes(summary) or found["value"] == approx(true, abs=found["systematic"]["total"])
    assert summary["p_cc_corrected"]["value"] == approx(true, abs=4 * summary["p_cc_corrected"]["error"])


def test_a_profile_is_freed_of_pile_up():
    rng = np.random.default_rng(5)
    light = np.exp(-0.5 * ((np.arange(16) - 7.5) / 2.5) ** 2)
    light /= light.sum()
    is_fired = rng.poisson(8 * light, (100_000, 16)) > 0
    k = is_fired.sum(axis=1)
    if_quiet, if_fired = exposures(16)
    seen = is_fired.sum(axis=0) / np.where(is_fired, if_fired[k, None], if_quiet[k, None]).sum(axis=0)
    found = without_saturation(seen[None], np.bincount(k, minlength=17), cluster_size=1, signal_share=1)[0]
    assert (seen / seen.sum())[7] < 0.95 * light[7]
    assert found[4:12] == approx(light[4:12], rel=0.025)


# The raw hits.


def summary_of(events, n, **detector):
    """Each event is a list of segments that fire at once."""
    times = [[0.1 * place for place in range(len(segments))] for segments in events]
    return measure(
        channel=events, time_ns=times, detector=detector | {"segments_per_subunit": n}, analysis={"dt_cut_ns": 5}
    ).summary


def test_the_plain_size_subtracts_nothing():
    summary = summary_of([[3]] * 60 + [[3, 4]] * 20 + [[1, 2, 3, 9]] * 10, n=16)
    assert summary["cluster_size"]["plain"]["value"] == approx((60 + 40 + 40) / (60 + 20 + 20))


def test_clusters_are_never_larger_than_any_that_was_seen(here):
    """Both live strips always fire, which the trials take for clusters that go on into the dead ones."""
    summary = summary_of([[0, 1]] * 1000, n=4, channel_map=write_map(channel=range(4), efficiency=[1, 1, 0, 0]))
    assert summary["overcount"]["value"] is None
    assert summary["correction_overcount"] is None
    assert "cluster_size_conflict" in codes(summary)
    assert "wide_clusters" not in codes(summary)


@pytest.mark.parametrize(("far_pairs", "mean_size"), [(1, 1), (300, None)])
def test_clusters_are_never_smaller_than_one(far_pairs, mean_size):
    singles = [[strip] for strip in range(16)] * 100
    summary = summary_of(singles + [[turn % 8, turn % 8 + 8] for turn in range(far_pairs)], n=16)
    assert summary["cluster_size"]["mean"]["value"] == mean_size
    assert ("cluster_size_conflict" in codes(summary)) == (mean_size is None)


def test_no_size_is_given_if_all_channels_always_fire():
    summary = summary_of([list(range(16))] * 500, n=16)
    assert summary["overcount"]["value"] is None
    assert severities(summary)["large_clusters"] == "act"
    assert "few_events" not in codes(summary)


def test_particles_in_one_bunch_are_named():
    rows, _ = shower(np.full(20_000, 2), front_ns=0.5)
    assert "no_timing" in codes(run(rows))


@pytest.mark.parametrize(("n", "wide", "is_named"), [(4, 0.05, True), (6, 0.05, True), (6, 0, False)])
def test_a_few_strips_cannot_hold_a_wide_cluster(n, wide, is_named):
    rows, _ = shower(np.full(50_000, 0.3), n=n, sizes=(0.9 - wide, 0.1, wide / 2, wide / 2))
    assert ("few_segments" in codes(run(rows, n=n))) == is_named


def test_discharges_are_large_clusters():
    rows, true = shower(np.full(30_000, 0.5))
    discharge = {"event": np.repeat(np.arange(30_000, 30_100), 32), "channel": np.tile(np.arange(32), 100)}
    discharge["time"] = np.random.default_rng(6).normal(1000, 1.5, 3200)
    summary = run({name: np.append(rows[name], values) for name, values in discharge.items()})
    share = 3200 / (3200 + len(rows["time"]))
    (message,) = [warning["message"] for warning in summary["warnings"] if warning["code"] == "large_clusters"]
    assert float(message.partition("%")[0]) == approx(100 * share, abs=0.5)
    assert summary["overcount"]["systematic"]["large_clusters"] == approx(share / (1 - share) * (1 + true), rel=0.05)


@pytest.mark.parametrize("slope", [2, 3.5])
@pytest.mark.parametrize("n", [8, 32])
def test_the_saturated_modules_of_an_array_are_no_large_clusters(slope, n):
    rng = np.random.default_rng(7)
    means = np.minimum(0.2 * np.sqrt(rng.random(1_000_000)) ** -slope, 1e4)
    k = rng.binomial(n, -np.expm1(-means / n))
    assert k[k > 0.6 * n].sum() > 0.05 * k.sum()
    assert large_cluster_share(np.bincount(k), n, lone_by_size=np.zeros(32)) == 0
