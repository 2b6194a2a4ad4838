"""Figures must cope with results that are mostly undefined, and with any detector."""

import json
from importlib import import_module

import pytest

from cornerclip import measure
from cornerclip.config.schema import Config
from cornerclip.publishing.figures.catalogue import figures_for
from cornerclip.publishing.figures.style import journal_style
from cornerclip.publishing.report import render_report
from cornerclip.storage.csv_tables import write_table
from cornerclip.storage.results import Stored

CASES = {
    "one hit": ([[1]], {"segments_per_subunit": 3, "height_mm": 90, "width_mm": 2}),
    "no estimate": ([[1, 5, 9]], {"layout": "grid", "grid_columns": 8}),
    "only pairs": ([[1, 2]] * 30, {"layout": "ring"}),
}


@pytest.mark.parametrize("case", CASES)
def test_every_figure_and_the_report_are_drawn(case, tmp_path):
    channel, detector = CASES[case]
    angles = [30] * len(channel)
    result = measure(
        channel=channel, time_ns=channel, particle=channel, zenith_deg=angles, azimuth_deg=angles, detector=detector
    )
    (tmp_path / "summary.json").write_text(json.dumps(result.summary))
    for name, table in result.tables.items():
        write_table(tmp_path / "tables" / f"{name}.csv", table)
    stored, detector = Stored(tmp_path), result.summary["provenance"]["config"]["detector"]
    for name, about in figures_for(Config(**result.summary["provenance"]["config"])).items():
        draw = getattr(import_module(f"cornerclip.publishing.figures.{about.module}"), name)
        with journal_style():
            figure = draw(detector if about.is_schematic else stored)
            figure.draw_without_rendering()
        assert about.is_schematic or figure.axes[0].get_ylabel(), name
    page = render_report(stored, [], ["grid"])
    assert "few_events" in page
    assert "nan" not in page.split()
