"""Clocks, angles and channel maps that would be misread in silence are named, and their healthy likes are not."""

import numpy as np
import pytest

from cornerclip import CornerclipError
from harness import analyse, codes, read_with_warnings, topology
from plain_hits import plain_hits, stamped, strip_model, taken, write_map, written

STRIPS = np.arange(32)

pytestmark = pytest.mark.usefixtures("here")


def said(config):
    return read_with_warnings(config)[1]


@pytest.mark.parametrize("slice_ns", [2e5, 1e8])
@pytest.mark.parametrize("declares_readout", [False, True])
def test_times_within_a_slice_are_stamps(slice_ns, declares_readout):
    rows = plain_hits(3000)
    start_ns = np.random.default_rng(1).uniform(0, slice_ns, 3000)
    detector = {"readout_window_ns": [0, slice_ns]} if declares_readout else {}
    summary = analyse(written(rows | {"time": rows["time"] + start_ns[rows["event"]]}, detector=detector)).summary
    assert codes(summary) == {"time_stamps"}
    assert topology(summary) == topology(analyse(written(rows)).summary)
    assert "noise_floor" in [entry["check"] for entry in summary["not_checked"]]


@pytest.mark.parametrize(("offset_ns", "stretch", "noise"), [(5e5, 1, 0), (0, 250, 3), (0, 1000, 0)])
def test_a_late_or_long_readout_has_no_stamps(offset_ns, stretch, noise):
    rows = plain_hits(3000, noise=noise)
    assert said(written(rows | {"time": offset_ns + stretch * rows["time"]})) == {}


def test_stamps_draw_no_warning_whose_cure_needs_a_trigger():
    rows = plain_hits(5000, noise=3)
    summary = analyse(written(rows | {"time": rows["time"] + 1e10 * (1 + rows["event"])})).summary
    assert codes(summary) == {"time_stamps"}
    assert "noise_floor" not in [note["code"] for note in summary["notes"]]


@pytest.mark.parametrize(("period_ns", "chunk_size"), [(2**22, None), (2**24, 100), (10**9, None)])
def test_a_clock_that_wraps_is_named_and_once_declared_gives_the_true_counts(period_ns, chunk_size):
    rows = plain_hits(10_000)
    config = written(stamped(rows, period_ns, spacing_ns=3e5), event_gap_ns=2000, chunk_size=chunk_size)
    assert "stamps_wrap" in said(config)
    counts = topology(analyse(config, input={"clock_restarts": True}).summary)
    # An event that the restart itself cuts in two is lost.
    assert np.abs(np.subtract(counts, topology(analyse(written(rows)).summary))).max() <= 2


def disordered(rows, how):
    rng = np.random.default_rng(1)
    place = np.arange(len(rows["time"]))
    if how == "corrupt stamps":
        return rows | {"time": np.where(place % 300 == 7, 0, np.where(place % 300 == 99, 2**48, rows["time"]))}
    keys = {
        "boards in turn": place // 500 * 2 + rows["channel"] // 16,
        "a board after the other": rows["channel"] // 16,
        "by channel": rows["channel"],
        "shuffled": rng.random(len(place)),
        "backwards": -place,
        "halves exchanged": rows["time"] < np.median(rows["time"]) + 10_000,
    }
    return taken(rows, np.argsort(keys[how], kind="stable"))


@pytest.mark.parametrize(
    "how",
    [
        *("boards in turn", "a board after the other", "by channel", "shuffled"),
        *("backwards", "halves exchanged", "corrupt stamps"),
    ],
)
def test_rows_out_of_order_are_no_wrap(how):
    assert "stamps_wrap" not in said(written(disordered(stamped(plain_hits(5000)), how), event_gap_ns=2000))


def test_restarts_need_a_gap():
    with pytest.raises(CornerclipError, match="needs event_gap_ns"):
        said(written(plain_hits(10), clock_restarts=True))


RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("role", "values", "is_named"),
    [
        ("azimuth", RNG.uniform(0, 2 * np.pi, 1000), True),
        ("azimuth", RNG.uniform(-np.pi, np.pi, 1000), True),
        ("azimuth", RNG.uniform(0, np.pi, 1000), True),
        ("azimuth", np.radians([0, 45, 90]), True),
        ("azimuth", [0.0, 5], False),
        ("azimuth", [2.5], False),
        ("azimuth", RNG.normal(2, 1.2, 1000), False),
        ("module_azimuth", [0, 1.5708], True),
        ("module_azimuth", RNG.uniform(0, 2 * np.pi, 4), True),
        ("module_azimuth", [0.4, -1.2, 0.9], False),
        ("module_azimuth", [0.0, 90.5], False),
    ],
)
def test_azimuths_in_radians_beside_zenith_angles_in_degrees(role, values, is_named):
    rows = plain_hits(1000, p_cc=strip_model(), modules=4)
    index = rows["event" if role == "azimuth" else "module"] % len(values)
    assert ("angle_units" in said(written(rows | {role: np.array(values)[index]}))) == is_named


def test_radians_in_the_table_of_modules(here):
    (here / "modules.csv").write_text("module,azimuth_deg\n0,0\n1,1.047\n")
    config = written(plain_hits(100, p_cc=strip_model(), modules=2), detector={"modules": "modules.csv"})
    assert "radians" in said(config)["angle_units"]


def test_a_module_that_the_map_leaves_out_is_named_however_few_its_rows():
    rows = plain_hits(3000)
    rows["module"] = np.where(rows["event"] == rows["event"][-1], "S2", "s1")
    channel_map = write_map(channel=np.tile(STRIPS, 2), module=np.repeat(["S1", "S02"], 32))
    (warning,) = analyse(written(rows, detector={"channel_map": channel_map})).summary["warnings"]
    assert "no row for module S2. It names S02," in warning["message"]


def test_a_map_may_leave_out_a_few_channels():
    assert said(written(plain_hits(3000, n=33), detector={"channel_map": write_map(channel=STRIPS)})) == {}


@pytest.mark.parametrize(
    ("header", "severities"), [("is_dead", ["act"]), ("Status", ["act"]), ("cable", ["corrected"]), ("comment", [])]
)
def test_an_unknown_column_of_the_map(header, severities):
    config = written(plain_hits(3000), detector={"channel_map": write_map(channel=STRIPS, **{header: 0})})
    warnings = analyse(config).summary["warnings"]
    assert [warning["severity"] for warning in warnings if repr(header) in warning["message"]] == severities


@pytest.mark.parametrize("first", [100, 2**60 + 1])
def test_the_table_of_channels_has_the_ids_of_the_file(first):
    rows = plain_hits(500, modules=2)
    rows["channel"] += first
    by_order = analyse(written(rows, detector={"first_channel": first})).tables["channels"]
    assert by_order["channel"].tolist() == 2 * (first + STRIPS).tolist()

    # Module 1 is cabled in reverse, and no channel reads segment 0 of module 0.
    channel_map = write_map(
        module=[0] * 31 + [1] * 32, channel=first + np.r_[1:32, 0:32], segment=np.r_[1:32, 31:-1:-1]
    )
    missing, *ids = analyse(written(rows, detector={"channel_map": channel_map})).tables["channels"]["channel"]
    assert np.isnan(missing)
    assert ids == (first + np.r_[1:32, 31:-1:-1]).tolist()
