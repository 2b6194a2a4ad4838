"""Figures must cope with results that are mostly undefined, and with any detector; and show what was measured."""

import json
from importlib import import_module

import numpy as np
import pytest

from cornerclip import load_correction, measure
from cornerclip.config.schema import Config
from cornerclip.publishing.correction_export import correction_json
from cornerclip.publishing.figures import by_group, channel_history, corrected_fit
from cornerclip.publishing.figures.catalogue import figures_for, tables_for
from cornerclip.publishing.figures.style import journal_style, panels, save
from cornerclip.publishing.report import render_report
from cornerclip.storage.result_files import StoredResults, write_table
from harness import measure_rows, toy_rows

CASES = {
    "one hit": ([[1]], {"segments_per_subunit": 3, "height_mm": 90, "width_mm": 2}),
    "no estimate": ([[1, 5, 9]], {"layout": "grid", "grid_columns": 8}),
    "only pairs": ([[1, 2]] * 30, {"layout": "ring"}),
}


def store(result, folder):
    (folder / "summary.json").write_text(json.dumps(result.summary))
    for name, table in result.tables.items():
        write_table(folder / "tables" / f"{name}.csv", table)
    return StoredResults(folder)


@pytest.mark.parametrize("case", CASES)
def test_every_figure_and_the_report_are_drawn(case, tmp_path):
    channel, detector = CASES[case]
    angles = [30] * len(channel)
    column = r"<b>$\oops$"
    result = measure(
        channel=channel,
        time_ns=channel,
        particle=channel,
        zenith_deg=angles,
        azimuth_deg=angles,
        carry={column: angles},
        detector=detector,
        analysis={"split_by": {column: [0, 20, 40]}},
    )
    stored = store(result, tmp_path)
    config = result.summary["provenance"]["config"]
    assert sorted(tables_for(Config(**config))) == sorted(result.tables)
    for name, about in figures_for(Config(**config)).items():
        module = import_module(f"cornerclip.publishing.figures.{about.module}")
        source = config["detector"] if about.is_schematic else stored
        with journal_style():
            figure = module.by_column(source, about.column) if about.column else getattr(module, name)(source)
            figure.draw_without_rendering()
        assert about.is_schematic or figure.axes[0].get_ylabel(), name
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / f"{name}.png").touch()
    page = render_report(stored, [name], ["grid"])
    assert "few_events" in page
    assert "By &lt;b&gt;$" in page
    assert "nan" not in page.split()
    assert "The paper's estimator" in page


def test_the_band_is_that_of_the_exported_correction(tmp_path):
    result = measure_rows(toy_rows(50_000))
    (tmp_path / "correction.json").write_text(correction_json(result.summary))
    correction = load_correction(tmp_path / "correction.json")
    figure = corrected_fit.angular_dependence_corrected(store(result, tmp_path))
    band_of_largest_zenith = figure.axes[0].collections[-1]
    across, edge = band_of_largest_zenith.get_paths()[0].vertices.T
    expected = [float(correction.p_cc(56, 90, variation)) for variation in ("down", "up")]
    assert [edge[across == 1].min(), edge[across == 1].max()] == pytest.approx(expected, rel=1e-3)


def test_periods_are_pooled_by_their_errors():
    values = {"": [0.1, 0.2, np.nan, 0.3, np.nan], "_error": [0.01, 0.02, np.nan, 0.1, 0], "_expected": [0.1] * 5}
    table = {"epoch_from": np.arange(5), "epoch_to": np.arange(1, 6)}
    for suffix, column in values.items():
        table[f"p_cc{suffix}"] = np.array(column)
        table[f"p_cc_corrected{suffix}"] = np.array(column)
        table[f"overcount{suffix}"] = np.array(column)
    rows = by_group.pool_periods(table, 2)
    assert rows["low"].tolist() == [0, 2, 4]
    assert rows["high"].tolist() == [2, 4, 5]
    np.testing.assert_allclose(rows["p_cc_corrected"], [0.12, 0.3, np.nan])
    np.testing.assert_allclose(rows["pull_corrected"], [np.sqrt(5), 2, np.nan])


def test_the_map_counts_the_channels_of_each_state(tmp_path):
    stored = store(measure(channel=[[1]] * 10, time_ns=[[1]] * 10, epoch=range(10)), tmp_path)
    stretches = {"module": ["0"] * 3, "segment": [4, 5, 4], "epoch_from": [0, 2, 8], "epoch_to": [3, 6, 10]}
    write_table(tmp_path / "tables" / "channel_periods.csv", stretches | {"status": ["dead"] * 3})
    top, bottom = channel_history.channel_periods(stored).axes
    counts, edges, _ = top.patches[0].get_data()
    assert counts.tolist() == [1, 2, 1, 0, 1]
    assert edges.tolist() == [0, 2, 3, 6, 8, 10]
    assert [label.get_text() for label in bottom.get_yticklabels()] == ["0: 4", "0: 5"]


def test_a_figure_is_drawn_once_for_each_file(tmp_path):
    draws = []
    with journal_style():
        figure, _ = panels()
        figure.canvas.mpl_connect("draw_event", draws.append)
        save(figure, tmp_path / "figure.pdf", tmp_path / "figure.png")
    assert len(draws) == 2
