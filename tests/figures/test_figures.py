"""Figures must cope with results that are mostly undefined, and with any detector; and show what was measured."""

import re
from importlib import import_module

import numpy as np
import pytest
from matplotlib.image import imread

from cornerclip import load_correction, measure
from cornerclip.config.schema import Config
from cornerclip.publishing.correction_export import correction_json
from cornerclip.publishing.figures import angular, by_group, channel_history, corrected_fit, time_differences
from cornerclip.publishing.figures.catalogue import FIGURES, figures_for, tables_for
from cornerclip.publishing.figures.style import journal_style, panels, save
from cornerclip.publishing.report import render_report
from cornerclip.publishing.rounding import plus_minus
from cornerclip.steps.figure import draw_figure
from cornerclip.storage.result_files import write_table
from harness import ROOT, measure_rows, store, toy_rows
from plain_particles import measure_particles

CASES = {
    "one hit": ([[1]], {"segments_per_subunit": 3, "height_mm": 90, "width_mm": 2}),
    "no estimate": ([[1, 5, 9]], {"layout": "grid", "grid_columns": 8}),
    "only pairs": ([[1, 2]] * 30, {"layout": "ring"}),
}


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
    names = [name for name, about in figures_for(Config(**config)).items() if not about.own_table]
    for name in names:
        (tmp_path / "figures" / f"{name}.png").touch()
    page = render_report(stored, names, ["grid"])
    assert "few_events" in page
    assert "<b>$" not in page
    assert 'id="stability"' not in page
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
        save(figure, tmp_path / "figure.pdf", tmp_path / "figure.png", is_simulated=True)
    assert len(draws) == 2


@pytest.fixture(scope="module")
def on_strips(tmp_path_factory):
    """Results with directions, but with no truth, epoch or fault, and with one module and one file."""
    result = measure_rows(toy_rows(50_000), {"height_mm": 10, "width_mm": 41}, dt_cut_ns=15.625)
    return store(result, tmp_path_factory.mktemp("strips"))


@pytest.fixture(scope="module")
def with_truth(tmp_path_factory):
    return store(measure_particles(20_000, density=0.5), tmp_path_factory.mktemp("truth"))


@pytest.mark.parametrize(
    ("draw", "key"),
    [
        (angular.angular_dependence, "fit"),
        (angular.residuals, "fit"),
        (angular.residuals_corrected, "fit_corrected"),
        (corrected_fit.angular_dependence_corrected, "fit_corrected"),
    ],
)
def test_an_angular_figure_gives_the_values_of_its_own_fit(on_strips, draw, key):
    text = draw(on_strips).axes[0].get_title("left").replace("−", "-")
    fit = on_strips.summary[key]
    for name in ("A", "B", "C", "d_mm"):
        assert plus_minus(fit[name]) in text
    assert f"{fit['chi2']:.1f}/{fit['ndf']}" in text


@pytest.mark.parametrize("suffix", ["", "_corrected"])
def test_the_closure_shows_its_own_truth_and_the_paired_chi2(with_truth, suffix):
    axes = getattr(angular, f"closure{suffix}")(with_truth).axes[0]
    grid = with_truth.table("grid")
    points = np.column_stack([grid[f"p_cc{suffix}_true"], grid[f"p_cc{suffix}"]])
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), points)
    closure = with_truth.summary[f"closure{suffix}"]
    paired = f"{closure['paired_chi2']:.1f}/{closure['paired_ndf']}"
    assert paired in axes.get_title("left")
    assert f"<td>{paired}</td>" in render_report(with_truth, [], ["grid"])


def test_only_simulated_results_are_marked(on_strips, with_truth, tmp_path):
    """The mark has a line of its own above the figure."""
    heights = []
    for stored in (on_strips, with_truth):
        draw_figure(tmp_path / "cut_scan.pdf", "cornerclip.publishing.figures.cross_checks", None, stored)
        image = imread(tmp_path / "cut_scan.png")
        heights.append(len(image))
    assert heights[1] > heights[0]
    assert image[: heights[1] - heights[0]].min() == 0


def test_the_mark_leaves_a_legend_above_the_panels_in_its_place(tmp_path):
    images = []
    for is_simulated in (False, True):
        with journal_style():
            figure, axes = panels()
            figure.legend(axes.plot([1, 2]), ["a line"], loc="outside upper left")
            save(figure, tmp_path / "a.pdf", tmp_path / "a.png", is_simulated=is_simulated)
        images.append(imread(tmp_path / "a.png"))
    plain, marked = images
    assert np.abs(marked[-len(plain) :] - plain).max() < 0.1


@pytest.mark.parametrize("name", ["dt_distributions", "neighbour_fraction", "dt_estimates"])
def test_the_line_of_the_cut_stands_at_the_cut(on_strips, name):
    lines = getattr(time_differences, name)(on_strips).axes[0].lines
    assert [line.get_xdata()[0] for line in lines if line.get_label().startswith("cut")] == [15.625]


def reported_titles(stored):
    """Return the titles of the figures in the report."""
    names = list(figures_for(Config(**stored.summary["provenance"]["config"])))
    (stored.folder / "figures").mkdir()
    for name in names:
        (stored.folder / "figures" / f"{name}.png").touch()
    return set(re.findall(r"<figcaption><b>(.*?)\.</b>", render_report(stored, names, [])))


def test_the_report_leaves_out_stability_figures_of_one_point(on_strips):
    titles = reported_titles(on_strips)
    assert not titles & {figure.title for figure in FIGURES.values() if figure.category == "Stability"}
    assert {"Residuals, corrected", "Corner clipping", "Hit times"} <= titles


def test_the_report_keeps_stability_figures_that_compare_something(tmp_path):
    rows = toy_rows(20_000, modules=2, dead=(9,))
    column = "<b>"
    result = measure(
        event=rows["event"],
        module=rows["module"],
        channel=rows["channel"],
        time_ns=rows["time"],
        epoch=rows["event"] // 10_000,
        carry={column: rows["event"] % 2},
        analysis={"bootstrap": 20, "split_by": {column: [0, 1, 2]}},
    )
    titles = reported_titles(store(result, tmp_path))
    assert {"By module and by file", "By period", "Channels by period", "By &lt;b&gt;", "A module"} <= titles
    assert not titles & {"Corner clipping", "Minimum path"}


def test_the_manual_lists_every_figure_and_table(on_strips):
    page = (ROOT / "docs" / "results.md").read_text()

    def listed(heading):
        section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
        first_cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
        return set(re.findall(r"`(\w+)`", "".join(first_cells)))

    assert listed("Figures") == {*FIGURES, "comparison", "by_NAME"}
    rules = (ROOT / "workflow" / "rules").glob("*.smk")
    named_in_rules = re.findall(r'"tables", "(\w+)\.csv"', "".join(path.read_text() for path in rules))
    of_estimates = tables_for(Config(**on_strips.summary["provenance"]["config"]))
    of_densities = [name for name, figure in FIGURES.items() if figure.own_table]
    assert listed("Tables") == {*of_estimates, *of_densities, *named_in_rules, "by_NAME"}
