"""The table and the figure of the hit times show the peak, and no structure that the hits do not have."""

import numpy as np
import pytest

from cornerclip import measure
from cornerclip.publishing.figures.time_profile import hit_times
from harness import store


def measure_times(time_ns, **detector):
    events = np.arange(len(time_ns))
    return measure(
        event=events // 2, channel=events % 32, time_ns=time_ns, detector=detector, analysis={"bootstrap": 20}
    )


def peak_on_floor(stop_ns, sigma_ns=10):
    rng = np.random.default_rng(1)
    return rng.permutation(np.append(rng.normal(4600, sigma_ns, 20_000), rng.uniform(103, stop_ns, 60_000)))


@pytest.mark.parametrize("stop_ns", [5120.3, 90_001])
def test_a_narrow_peak_is_resolved_and_enlarged(stop_ns, tmp_path):
    result = measure_times(peak_on_floor(stop_ns))
    table = result.tables["hit_times"]
    width_ns = table["time_to_ns"] - table["time_from_ns"]
    assert width_ns.max() <= 5
    assert table["floor_hits"] == pytest.approx(60_000 * width_ns / (stop_ns - 103), rel=0.05)
    start_ns, end_ns = hit_times(store(result, tmp_path)).axes[1].get_xlim()
    assert 4400 < start_ns < 4560
    assert 4640 < end_ns < 4800


@pytest.mark.parametrize(
    ("tick_ns", "detector"),
    [(0.001, {}), (0.001, {"readout_window_ns": [0, 6000]}), (25, {}), (25, {"sample_ns": 25})],
)
@pytest.mark.parametrize("stop_ns", [5120.3, 5190])
def test_a_flat_floor_is_flat_to_both_ends(tick_ns, detector, stop_ns):
    """A clock of 25 ns must give no comb, even if it is not declared."""
    time_ns = peak_on_floor(stop_ns, sigma_ns=30)
    time_ns = tick_ns * np.floor(time_ns / tick_ns)
    table = measure_times(time_ns[(time_ns > 103) & (time_ns < stop_ns - tick_ns)], **detector).tables["hit_times"]
    expected = 60_000 * (table["time_to_ns"] - table["time_from_ns"]) / (stop_ns - 103)
    is_floor = np.abs(table["time_from_ns"] - 4600) > 200
    assert np.abs((table["hits"] - expected) / np.sqrt(expected))[is_floor].max() < 5


def test_a_tail_is_followed_until_the_hits_run_out():
    time_ns = 3.125 * np.floor(640 + np.random.default_rng(1).exponential(25, 200_000))
    table = measure_times(time_ns).tables["hit_times"]
    assert table["hits"].sum() >= len(time_ns) - 3
    assert table["hits"][-1] <= 3
    # The clock is not declared, and beats against narrow bins.
    bulk = table["hits"][table["hits"] > 1000]
    assert (bulk[1:] / bulk[:-1]).max() < 1.25


@pytest.mark.parametrize("peak_ns", [[0, 0, 0], [995, 995, 999]])
def test_a_peak_at_either_end_is_kept(peak_ns):
    time_ns = np.append(np.repeat(peak_ns, 2000), np.random.default_rng(1).uniform(0, 1000, 5000))
    hits = measure_times(time_ns).tables["hit_times"]["hits"]
    assert hits[hits > 1000].sum() >= 6000
