"""Epochs that are dates are shown as dates, and no others are."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from matplotlib.dates import num2date

from cornerclip import measure
from cornerclip.publishing.figures.by_group import by_epoch
from harness import COLUMNS, analyse, config_for, store

UNIX_SECOND = 1_710_504_000
"""2024-03-15 12:00:00 UTC."""
GPS_SECOND = 1_167_264_018
"""2017-01-01 00:00:00 UTC, when GPS time was 18 s ahead."""


@pytest.mark.parametrize(
    ("name", "epoch", "unit", "date"),
    [
        ("t", UNIX_SECOND, None, "2024-03-15T12:00:00"),
        ("run_start", UNIX_SECOND, None, "2024-03-15T12:00:00"),
        ("event.time", UNIX_SECOND, None, "2024-03-15T12:00:00"),
        ("fSdGPSSecond", GPS_SECOND, None, "2017-01-01T00:00:18"),
        ("t", GPS_SECOND, "gps", "2017-01-01T00:00:18"),
        ("gps_time", np.datetime64("1995-06-01T03:00", "ms"), None, "1995-06-01T03:00:00"),
        ("t", np.timedelta64(3600, "s"), None, None),
        ("t", 123_456, None, None),
        ("t", 2_024_031_501, None, None),
        ("RunNumber", UNIX_SECOND, None, None),
        ("t", UNIX_SECOND, "number", None),
        ("t", 1000 * UNIX_SECOND, "unix", None),
    ],
)
def test_which_epochs_are_dates(name, epoch, unit, date, tmp_path):
    rows = {"event": [0, 0, 1], "channel": [1, 2, 5], "time": [0.0, 1.0, 3.0], name: np.full(3, epoch)}
    pq.write_table(pa.table(rows), tmp_path / "a.parquet")
    content = config_for(tmp_path / "a.parquet", COLUMNS | {"epoch": name}, units={"time": "ns", "epoch": unit})
    assert analyse(content).tables["by_epoch"].get("date_from", [None])[0] == date


def test_a_warning_and_a_figure_give_the_date_of_a_bad_day(tmp_path):
    rng = np.random.default_rng(1)
    day = np.repeat(np.arange(5), 4000)
    clips = rng.random(len(day)) < np.where(day == 3, 0.3, 0.1)
    event = np.repeat(np.arange(len(day)), 1 + clips)
    is_second_hit = np.append(False, np.diff(event) == 0)
    result = measure(
        event=event,
        channel=rng.integers(31, size=len(day))[event] + is_second_hit,
        time_ns=rng.normal(100, 1, len(event)),
        epoch=UNIX_SECOND + 86400 * day[event],
        analysis={"bootstrap": 50, "dt_cut_ns": 10},
    )
    messages = {warning["code"]: warning["message"] for warning in result.summary["warnings"]}
    assert "from 2024-03-18 12:00:00 UTC" in messages["epoch_outliers"]

    axes = by_epoch(store(result, tmp_path)).axes[-1]
    assert axes.get_xlabel() == "Date (UTC), from 2024-03-15"
    assert [num2date(limit).strftime("%F") for limit in axes.get_xlim()] == ["2024-03-15", "2024-03-19"]
