"""The whole DAG on the smoke config."""

import json
import re

import correctionlib
import numpy as np
import pyarrow.parquet as pq
import pytest
import uproot
from pytest import approx

import cornerclip
from cornerclip.config.yaml_file import read_yaml
from cornerclip.publishing.figures.catalogue import FIGURES
from cornerclip.storage.result_files import StoredResults
from harness import ROOT, Project, numbers

pytestmark = pytest.mark.xdist_group("smoke")
SMOKE = read_yaml(ROOT / "config" / "smoke.yaml") | {"output": "my results: é"}


@pytest.fixture(scope="module")
def smoke(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("with space"), SMOKE)
    project.terminal = project.run("all", "particle_counts")
    return project


def test_everything_is_made_and_a_second_run_does_nothing(smoke):
    for name in FIGURES.keys() - {"schematic_layout"}:
        assert (smoke.output / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (smoke.output / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    not_reported = {"schematic_layout", "by_epoch", "channel_periods"}  # it has strips, no epoch and no fault
    assert (smoke.output / "report.html").read_text().count("data:image/png") == len(FIGURES.keys() - not_reported)
    assert "no warnings\nsee my results: é/report.html" in smoke.terminal
    assert smoke.pending() == {}


def test_the_result_agrees_with_the_truth(smoke):
    summary = smoke.summary
    assert summary["format_version"] == 1
    for key in ("p_cc", "p_cc_corrected"):
        assert summary[key]["value"] == approx(summary["closure"]["p_cc_true"]["value"], abs=3 * summary[key]["error"])
    assert summary["fit"]["A"]["value"] == approx(10 / 41, abs=3 * summary["fit"]["A"]["error"])


def test_one_core_gives_the_same_results(smoke, tmp_path):
    other = Project(tmp_path, SMOKE)
    other.run("summary", cores=1)
    assert numbers(other.summary) == numbers(smoke.summary)


def test_correctionlib_evaluates_the_corrected_fit(smoke):
    fit = smoke.summary["fit_corrected"]
    rng = np.random.default_rng(1)
    zenith = rng.uniform(0, 85, 200)
    dphi = rng.uniform(0, 90, 200)
    terms = np.stack([cornerclip.p_cc_model(zenith, dphi, *unit) for unit in np.eye(3)], axis=1)
    model = terms @ [fit[name]["value"] for name in "ABC"]
    sigma = np.sqrt(np.einsum("ni,ij,nj->n", terms, fit["covariance"], terms))
    exported = correctionlib.CorrectionSet.from_file(str(smoke.output / "correction.json"))["p_cc"]
    for variation, shift in (("nominal", 0), ("up", 1), ("down", -1)):
        assert exported.evaluate(zenith, dphi, variation) == approx(np.clip(model + shift * sigma, 0, 1), abs=1e-10)
    assert cornerclip.load_correction(smoke.output / "correction.json").covers([30, 70], 45).tolist() == [True, False]


def test_particle_counts_follow_from_the_hit_lists(smoke):
    counts = pq.read_table(smoke.output / "particle_counts").to_pydict()
    hits = cornerclip.read_hit_lists(smoke.output / "hits")
    assert counts["k"] == [len(set(segments)) for segments in hits.segment.tolist()]
    correction = cornerclip.load_correction(smoke.output / "correction.json")
    expected = cornerclip.count_particles(counts["k"], 64, correction, hits.zenith_deg, hits.dphi_deg)
    assert counts["particles"] == approx(expected.value.tolist())


def test_an_earlier_correction_applies_to_other_files(smoke, tmp_path):
    (tmp_path / "map.csv").write_text("channel,segment\n" + "".join(f"{i},{i}\n" for i in range(60)))
    (tmp_path / "hits.csv").write_text("e,c,t,z,a\n1,3,0,56,90\n1,4,0,56,90\n1,63,0,56,90\n2,9,0,70,0\n")
    columns = {"event": "e", "channel": "c", "time": "t", "zenith": "z", "azimuth": "a"}
    config = {
        "detector": {"subunits_per_module": 2, "channel_map": "map.csv"},
        "input": {"files": "hits.csv", "columns": columns, "units": {"time": "ns", "angle": "deg"}},
        "counting": {"correction": str(smoke.output / "correction.json")},
    }
    project = Project(tmp_path, config)
    project.run("particle_counts")
    counts = pq.read_table(project.output / "particle_counts").to_pydict()
    overcount = cornerclip.p_cc_model(56, 90, *smoke.summary["correction_overcount"]["parameters"])
    assert counts["particles"][0] == approx(np.log(58 / 60) / np.log(59 / 60) / (1 + overcount), rel=0.005)
    assert (counts["n_live"], counts["extrapolated"]) == ([60, 60], [False, True])


@pytest.mark.slow
def test_the_validation_target(smoke):
    smoke.run("validation")
    folder = smoke.output / "validation"
    assert len(list(folder.glob("*.png"))) == 5
    overall = np.genfromtxt(folder / "count_bias.csv", delimiter=",", names=True)[0]
    assert abs(overall["corrected_bias_percent"]) < 2.5 < overall["uncorrected_bias_percent"]


def test_snakemakes_own_report_has_captions_and_categories(smoke):
    smoke.run("--report", "snakemake.html")
    page = (smoke.folder / "snakemake.html").read_text()
    assert "Diagnostics" in page
    assert json.dumps("Particles make a peak")[1:-1] in page


def test_the_python_examples_of_the_manual(smoke, here):
    (here / "results").mkdir()
    (here / "results" / "smoke").symlink_to(smoke.output)
    namespace = {}
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)), namespace)
    assert len(namespace["hits"]) > 1000


def test_the_lateral_distribution_follows_the_muons(smoke):
    table = StoredResults(smoke.output).table("lateral_distribution")
    rings = table["saturated"] == 0
    muons = {
        name: table[f"{name}_per_m2"][rings] @ table["area_m2"][rings]
        for name in ("raw", "corrected", "detected", "true")
    }
    assert muons["corrected"] == approx(muons["detected"], rel=0.01)
    assert muons["raw"] < 0.95 * muons["true"] < muons["detected"] < muons["true"]


def test_the_densities_of_the_showers_follow_the_muons(smoke):
    table = StoredResults(smoke.output).table("density_closure")
    assert table["events"][0] == pq.read_table(smoke.output / "density/events.parquet").num_rows > 1190
    assert table["corrected"][0] == approx(table["detected"][0], abs=0.005 + 3 * table["corrected_error"][0])
    assert table["coverage"][0] == approx(0.68, abs=0.05)
    assert table["uncorrected"][4] > 1.1 * table["corrected"][4]


def test_the_silent_modules_of_a_simulation_are_those_that_it_lists(smoke):
    """Last, since it makes the particle counts anew."""
    smoke.run("particle_counts", "--config", "counting={silent_modules: true}")
    files = [uproot.open({path: None}) for path in (smoke.output / "simulated").glob("*.root")]
    assert pq.read_table(smoke.output / "particle_counts").num_rows == sum(
        file["modules"].num_entries for file in files
    )
