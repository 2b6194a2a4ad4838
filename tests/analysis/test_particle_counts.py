"""The table of particle counts: single rows by hand, and sums against the toy's incident particles."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pytest import approx

from cornerclip.publishing.correction import Correction
from cornerclip.validation.count_sums import sum_row
from harness import COLUMNS, DIRECTIONS, config_for, correction_of, counted

SINGLES = Correction(correction_of([1, 0]), "test")
FULL = COLUMNS | {"module": "module"}
EIGHT = {"segments_per_subunit": 8}
SILENT = {"counting": {"silent_modules": True}}


def parquet(name="a.parquet", **columns):
    pq.write_table(pa.table(columns), name)
    return name


def test_live_channels_are_those_of_the_event(here):
    """Segment 0 is off before epoch 10, segment 1 is half efficient, and event 2 masks segments 6 and 7."""
    spans = ["0,0,1,10", "1,1,0.5,", *(f"{i},{i},1," for i in range(2, 8))]
    (here / "map.csv").write_text("\n".join(["channel,segment,efficiency,epoch_from", *spans]))
    rows = {"event": [1, 1, 2, 2, 2, 2, 3], "channel": [0, 3, 3, 6, 6, 7, 3], "epoch": [5, 5, 10, 10, 10, 10, 11]}
    file = parquet(**rows, time=[0] * 7, masked=[0, 0, 0, 0, 1, 1, 0])
    columns = COLUMNS | {"epoch": "epoch", "masked": "masked"}
    table = counted(config_for(file, columns, EIGHT | {"channel_map": "map.csv"}), SINGLES).to_pydict()
    assert (table["k"], table["n_live"], table["epoch"]) == ([1, 1, 1], [7, 6, 8], [5, 10, 11])
    assert table["live_share"] == approx([7 / 8, 6 / 8, 1])
    assert table["particles"] == approx([7 / 6.5, 6 / 5.5, 8 / 7.5], rel=1e-3)
    assert table["particles_module"] == approx([8 / 6.5, 8 / 5.5, 8 / 7.5], rel=1e-3)


def test_saturated_and_blind_modules_are_not_guessed(here):
    file = parquet(event=[1] * 8 + [2] * 8, channel=[*range(8)] * 2, time=[0] * 16, masked=[0] * 9 + [1] * 7)
    full, blind = counted(config_for(file, COLUMNS | {"masked": "masked"}, EIGHT), SINGLES).to_pylist()
    assert (full["saturated"], full["particles"], full["particles_upper"]) == (True, full["particles_lower"], np.inf)
    assert (blind["n_live"], blind["particles"], blind["particles_module"]) == (1, None, None)


def test_silent_modules_and_carried_columns_of_several_types(here):
    """Module 9 is never hit, and the second batch has no hit at all in its second event."""
    common = {"zenith": [30.0, 30.0], "azimuth": [0.0, 0.0], "module": [[7, 9]] * 2, "stamp": [2**60 + 1] * 2}
    hits = {"channel": [[[1], []], [[], []]], "time": [[[0.0], []], [[], []]]}
    files = [
        parquet("a.parquet", event=[1, 2], r=[[1, 2], [3, 4]], **common, **hits),
        parquet("b.parquet", event=[1, 2], r=[[0.5, 1.5], [2.5, 3.5]], **common, **hits),
    ]
    config = config_for(files, FULL | DIRECTIONS, EIGHT, carry=["r", "stamp"])
    assert counted(config, SINGLES)["r"].to_pylist() == [1, 0.5]
    table = counted(config | SILENT, SINGLES).sort_by("r").to_pydict()
    assert table["r"] == [0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4]
    assert table["particles"] == approx([1, 1, 0, 0, 0, 0, 0, 0], abs=1e-3)
    assert (set(table["n_live"]), set(table["stamp"])) == ({8}, {2**60 + 1})
    assert min(table["particles_upper"]) == approx(np.log(8 / 9) / np.log(7 / 8), rel=0.01)  # Wilson: 1/(n + 1)


def test_what_is_unknown_of_a_silent_module_is_null(here):
    file = parquet(event=[1, 1, 2], module=[7, 8, 8], channel=[1, 1, 1], time=[0, 0, 0], r=[1, 2, 3])
    table = counted(config_for(file, FULL, EIGHT, carry=["r"]) | SILENT, SINGLES).to_pydict()
    assert (table["k"], table["r"]) == ([1, 1, 1, 0], [1, 2, 3, None])


def test_clusters_too_wide_for_a_p_cc_are_counted(here):
    file = parquet(event=[1] * 4, channel=[3, 4, 5, 6], time=[0] * 4)
    (row,) = counted(config_for(file), Correction(correction_of([0, 0, 0, 1]), "test")).to_pylist()
    assert (row["p_cc"], row["overcount"], row["particles"]) == (None, 3, approx(1, rel=0.005))


def noisy_file(modules, mean, events=60_000):
    """Modules of 32 strips, with 0.3 noise hits in 6400 ns. Only hits are listed."""
    rng = np.random.default_rng(1)
    cells = events * modules
    means = mean * rng.uniform(0.5, 1.5, cells)
    signal = np.repeat(np.arange(cells), rng.poisson(means))
    noise = rng.integers(cells, size=int(0.3 * cells))
    cell = np.append(signal, noise)
    time = np.append(2000 + rng.exponential(50, len(signal)), rng.uniform(0, 6400, len(noise)))
    order = np.argsort(cell)
    channel = rng.integers(32, size=len(cell))
    file = parquet(event=cell[order] // modules, module=cell[order] % modules, channel=channel, time=time[order])
    config = config_for(file, FULL, {"readout_window_ns": [0, 6400]}, {"signal_window_ns": [1900, 2900]})
    return config, means, len(signal)


@pytest.mark.parametrize("modules", [1, 2, 6])
@pytest.mark.parametrize("silent", [False, True])
def test_noise_is_subtracted_for_the_modules_without_a_row_too(here, modules, silent):
    config, means, incident = noisy_file(modules, 0.3, 120_000 // modules)
    table = counted(config | {"counting": {"silent_modules": silent}}, SINGLES)
    particles = table["particles"].to_numpy()
    noise = table["noise"].to_numpy()
    assert particles.sum() == approx(incident, rel=0.007)
    assert noise.sum() == approx(len(means) * 0.3 * 1000 / 6400, rel=0.03)
    assert noise[table["k"].to_numpy() > 0].mean() == approx(0.3 * 1000 / 6400, rel=0.04)
    assert particles.min() < 0
    assert np.all(table["particles_lower"].to_numpy() <= particles)


def test_intervals_cover_with_noise_and_threads_change_nothing(here):
    config, means, _ = noisy_file(2, 8, 40_000)
    table = counted(config | SILENT, SINGLES)
    true = means[2 * table["event"].to_numpy() + table["module"].to_numpy().astype(int)]
    covered = (table["particles_lower"].to_numpy() <= true) & (true <= table["particles_upper"].to_numpy())
    assert covered.mean() == approx(0.68, abs=0.02)
    assert counted(config | SILENT, SINGLES, threads=3).equals(table)


@pytest.mark.parametrize("name", ["wide_10_dense", "noise_hot", "dead_70_files", "efficiency_70_map", "beam", "all"])
def test_sums_are_the_incident_particles(name):
    row = sum_row(name, 150_000, seed=1)
    assert [row["hit_modules_bias_percent"], row["silent_modules_bias_percent"]] == approx([0, 0], abs=1)


def test_efficiencies_found_in_the_data_are_corrected():
    """Their scale rests on the best channels, which a small sample knows only to about 1 %."""
    row = sum_row("efficiency_70", 150_000, seed=1)
    assert row["uncorrected_bias_percent"] < -9
    assert row["hit_modules_bias_percent"] == approx(0, abs=3)
