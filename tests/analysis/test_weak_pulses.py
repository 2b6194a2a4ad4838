"""Short or small pulses are named with their module and period, and healthy differences are not."""

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cornerclip import measure
from cornerclip.config.loading import check_config
from cornerclip.reading.rows.columns import Column
from cornerclip.reading.rows.traces import find_patterns
from cornerclip.steps.analyse import analyse as analyse_batches
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.hit_batches import stored_batch
from harness import CLOCK, analyse, codes, config_for, numbers

DAYS = 20
COLUMNS = {name: name for name in ("event", "module", "channel", "time")}


def particles(density, events=4000):
    """Return a row for each particle on modules of 32 strips. ``density`` is the mean number in each module."""
    rng = np.random.default_rng(1)
    counts = rng.poisson(density, (events, len(density)))
    event, module = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(density))
    return {
        "event": event,
        "module": module,
        "epoch": event * DAYS // events,
        "channel": rng.integers(32, size=len(event)),
        "time": 3.125 * rng.integers(640, 644, len(event)),
    }


def landau_like(rows, gain):
    """Amplitudes with a long tail, far above a threshold of one."""
    return gain * (6 + np.random.default_rng(2).lognormal(1, 0.8, len(rows["event"])))


def with_amplitudes(rows, amplitude, detector=None, **more):
    arrays = {name: rows[name] for name in ("event", "module", "channel", "epoch")}
    return measure(
        **arrays, time_ns=rows["time"], amplitude=amplitude, threshold=1, detector=CLOCK | (detector or {}), **more
    )


def named(result):
    return "".join(warning["message"] for warning in result.summary["warnings"] if warning["code"] == "weak_pulses")


def weak_stretches(result):
    table = result.tables["channel_periods"]
    is_weak = table["status"] == "weak_pulses"
    return set(zip(*(table[name][is_weak].tolist() for name in ("module", "epoch_from", "epoch_to")), strict=True))


@given(st.lists(st.lists(st.sampled_from([0, 1, 1, 1]), max_size=40), min_size=1, max_size=4), st.integers(1, 14))
def test_a_width_is_the_ones_in_a_row_from_the_start(traces, inhibit):
    offsets = np.cumsum([0] + [len(trace) for trace in traces])
    column = Column(name="trace", offsets=(offsets,), values=np.concatenate(traces).astype(np.int64))
    counts, starts, widths = find_patterns(column, "bits", 3, inhibit)
    owners = np.repeat(np.arange(len(traces)), counts)
    assert widths.tolist() == [[*traces[i][start:], 0].index(0) for i, start in zip(owners, starts, strict=True)]


@pytest.mark.parametrize("form", ["traces", "a row for each sample"])
def test_a_module_with_short_pulses(tmp_path, form):
    rows = particles([0.3] * 4)
    width = np.random.default_rng(2).integers(6, 10, len(rows["event"])) - 3 * (rows["module"] == 2)
    first_sample = np.rint(rows["time"] / 3.125).astype(int)
    samples = np.repeat(first_sample, width) + np.arange(width.sum()) - np.repeat(np.cumsum(width) - width, width)
    if form == "traces":
        table = rows | {"time": ak.to_arrow(ak.unflatten(samples, width), extensionarray=False)}
        columns = {"event": "event", "module": "module", "channel": "channel", "trace": "time"}
        is_hit = width >= 4
    else:
        table = {name: np.repeat(column, width) for name, column in rows.items()} | {"time": samples}
        columns = COLUMNS
        is_hit = width > 0
    pq.write_table(pa.table(table), tmp_path / "hits.parquet")
    result = analyse(config_for(tmp_path / "hits.parquet", columns, CLOCK, units={"time": "sample"}))
    assert "shorter than the rest in module 2 at all times (" in named(result)
    true_means = [width[is_hit & (rows["module"] == module)].mean() for module in range(4)]
    assert result.tables["by_module"]["pulse_width_samples"] == approx(true_means, rel=0.01)
    assert weak_stretches(result) == {("2", 0, 1)}


@pytest.mark.parametrize("modules", [1, 2, 12])
def test_bad_days_are_named(modules):
    rows = particles([0.5] * modules)
    is_bad = (rows["module"] == 0) & (rows["epoch"] >= 7) & (rows["epoch"] < 12)
    amplitude = landau_like(rows, np.where(is_bad, 0.65, 1))
    result = with_amplitudes(rows, amplitude)
    assert "smaller than the rest in module 0 from epoch 7 until before 12 (" in named(result)
    assert weak_stretches(result) == {("0", 7, 12)}
    table = result.tables["channel_periods"]
    assert table["pulse_amplitude"][table["status"] == "weak_pulses"] == approx(amplitude[is_bad].mean(), rel=0.02)


def test_a_bad_day_of_all_modules():
    rows = particles([0.5] * 3)
    result = with_amplitudes(rows, landau_like(rows, np.where(rows["epoch"] == 19, 0.6, 1)))
    assert "module 0, 1, 2 from epoch 19 on (" in named(result)


@pytest.mark.parametrize("unit", [1, 1e30])
def test_modules_that_differ_by_a_few_per_cent_are_healthy(unit):
    rows = particles([0.5] * 100, events=1000)
    gain = np.random.default_rng(3).normal(1, 0.04, 100)
    result = with_amplitudes(rows, landau_like(rows, unit * gain[rows["module"]]))
    assert named(result) == ""
    assert "weak_pulses" not in [entry["check"] for entry in result.summary["not_checked"]]


def test_pile_up_in_most_modules_makes_no_other_look_weak():
    rows = particles([0.5, 20, 20], events=3000)
    result = with_amplitudes(rows, landau_like(rows, 1))
    means = result.tables["by_module"]["pulse_amplitude"]
    assert means[0] < 0.8 * means[1]
    assert named(result) == ""


@pytest.mark.parametrize("scanned", ["module", "epoch"])
def test_inclined_tracks_make_no_vertical_ones_look_weak(scanned):
    rows = particles([0.5] * 3)
    zenith_deg = np.where(rows[scanned] % 3 == 0, 5.0, 55.0)
    amplitude = landau_like(rows, 1 / np.cos(np.radians(zenith_deg)))
    directions = {"zenith_deg": zenith_deg, "azimuth_deg": np.full(len(zenith_deg), 90.0)}
    assert named(with_amplitudes(rows, amplitude, **directions)) == ""
    is_weak = rows["module"] == 1
    assert "in module 1 at all times (" in named(with_amplitudes(rows, amplitude / (1 + is_weak), **directions))


def test_a_minority_with_larger_pulses_makes_no_other_look_weak():
    rows = particles([0.5] * 3)
    assert named(with_amplitudes(rows, landau_like(rows, 1 + (rows["module"] == 1) + (rows["epoch"] < 5)))) == ""


@pytest.mark.parametrize("is_hot", [True, False])
def test_the_small_pulses_of_noise_are_left_out(is_hot):
    """They come from one hot channel, or lie outside the signal window."""
    rows = particles([0.5, 0.5, 2])
    is_noise = (rows["module"] == 2) & (np.random.default_rng(3).random(len(rows["event"])) < 0.75)
    rows["channel" if is_hot else "time"][is_noise] = 5
    amplitude = np.where(is_noise, 1.5, landau_like(rows, 1))
    assert named(with_amplitudes(rows, amplitude, analysis={"signal_window_ns": [1900, 2900]})) == ""


def test_a_declared_efficiency_ends_the_warning(tmp_path):
    rows = particles([0.5] * 3)
    amplitude = landau_like(rows, np.where(rows["module"] == 1, 0.6, 1))
    assert "module 1 at" in named(with_amplitudes(rows, amplitude))
    lines = [f"{module},{s},{s},{0.8 if module == 1 else 1}\n" for module in range(3) for s in range(32)]
    (tmp_path / "map.csv").write_text("module,channel,segment,efficiency\n" + "".join(lines))
    assert named(with_amplitudes(rows, amplitude, {"channel_map": str(tmp_path / "map.csv")})) == ""


@pytest.mark.parametrize("detector", [{}, CLOCK])
def test_plain_hits_are_not_checked(detector):
    """A dead time that joins a few hits does not make them samples."""
    rows = particles([4] * 2, events=500)
    result = measure(
        **{name: rows[name] for name in ("event", "module", "channel")}, time_ns=rows["time"], detector=detector
    )
    assert "weak_pulses" in [entry["check"] for entry in result.summary["not_checked"]]
    assert not any("pulse" in name for table in result.tables.values() for name in table)


def test_batches_threads_and_a_copied_file_change_nothing(tmp_path):
    rows = particles([0.5] * 2)
    run = rows.pop("epoch") // 5
    rows["charge"] = landau_like(rows, np.where((run == 2) & (rows["module"] == 1), 0.6, 1))
    paths = [str(tmp_path / f"run{number}.parquet") for number in range(5)]
    for path, number in zip(paths, [0, 1, 2, 3, 2], strict=True):
        pq.write_table(pa.table(rows).filter(run == number), path)
    content = config_for(paths, COLUMNS | {"amplitude": "charge"}, CLOCK, threshold=1)
    together = analyse(content)
    assert f"in module 1 in the file {paths[2]} (" in named(together)
    assert "duplicate_files" in codes(together.summary)

    config = check_config(config_for(paths, COLUMNS | {"amplitude": "charge"}, CLOCK, threshold=1, chunk_size=300))
    for number, path in enumerate(paths):
        write_hit_lists(tmp_path / f"hits{number}", [path], config.source, config.detector)
    apart = analyse_batches([stored_batch(tmp_path / f"hits{number}") for number in range(5)], config, threads=2).result
    assert numbers(apart.summary) == numbers(together.summary)
    for table in ("by_module", "channel_periods"):
        assert apart.tables[table]["pulse_amplitude"].tolist() == together.tables[table]["pulse_amplitude"].tolist()
