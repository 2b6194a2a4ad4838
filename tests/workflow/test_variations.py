"""The recipes of docs/comparing.md, through Snakemake."""

import re

import numpy as np
import pytest
import yaml
from pytest import approx

from cornerclip.storage.result_files import read_table
from harness import ROOT, Project, toy_rows, write_tree

SCAN, THESIS = map(
    yaml.safe_load, re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/comparing.md").read_text(), re.DOTALL)
)
ODD_NAME = "../<b>$x_{1}$ & 'y'"


def test_a_scan_with_an_empty_point_and_a_budget(tmp_path):
    project = Project(tmp_path, SCAN | {"systematics": {"long cut": {"analysis": {"dt_cut_ns": 40}}}})
    (tmp_path / "scan").mkdir()
    empty = {name: column[:0] for name, column in toy_rows(10).items()}
    write_tree(tmp_path / "scan/hv6400.root", empty)
    write_tree(tmp_path / "scan/hv6700.root", toy_rows(20_000, seed=1))
    write_tree(tmp_path / "scan/hv7000.root", toy_rows(20_000, seed=2, neighbour_crosstalk=0.05))
    project.config["samples"] = SCAN["samples"] | {ODD_NAME: {}}
    terminal = project.run("comparison")

    table = read_table(project.output / "tables/comparison.csv")
    assert table["sample"].tolist() == ["hv6400", "hv6700", "hv7000", ODD_NAME]
    assert np.isnan(table["p_cc_corrected"][0])
    assert table["p_cc_corrected"][1] == approx(0.056, abs=0.01)
    assert table["p_value"][1] < 1e-6
    assert table["shares_events"].tolist() == [0, 0, 0, 1]
    assert (
        table["p_cc_corrected"][2] == table["p_cc_corrected"][3] == approx(project.summary["p_cc_corrected"]["value"])
    )
    assert "long cut" in read_table(project.output / "tables/systematics.csv")["source"]
    assert "sample hv6400                no result" in terminal
    assert terminal.count("hit_lists") == 3

    assert len(list(project.output.glob("samples/*/macros.tex"))) == 4
    macros = (project.output / "samples/hv6400/macros.tex").read_text()
    assert r"\newcommand{\SampleHvSixFourZeroZeroccPccCorrected}{\ensuremath{\mbox{undefined}}}" in macros
    assert "../&lt;b&gt;$x_{1}$ &amp; " in (project.output / "comparison.html").read_text()

    project.config["samples"] |= {"short cut": {"analysis": {"dt_cut_ns": 5}}}
    assert project.pending("comparison", "summary") == {"sample": 1, "comparison": 1}


@pytest.mark.slow
def test_data_against_simulation_with_a_budget(tmp_path):
    project = Project(tmp_path, THESIS)
    write_tree(tmp_path / "data.root", toy_rows(10_000, modules=10, subunits=2, isotropic=True, noise=0.02))
    terminal = project.run()
    table = read_table(project.output / "tables/comparison.csv")
    assert table["is_simulated"].tolist() == [0, 1]
    assert table["p_cc_corrected"][1] == approx(table["p_cc_corrected"][0], rel=0.15)
    assert table["d_mm_systematic"][0] == approx(project.summary["systematics"]["total"]["d_mm"])
    assert "(syst.)" in terminal
    assert "<td>strip width</td>" in (project.output / "report.html").read_text()
    assert (project.output / "samples/simulation/report.html").exists()
