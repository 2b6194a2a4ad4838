"""What ``measure`` returns shows itself, draws and saves as the workflow does, and loses none of a user's files."""

import base64
import io
import json
import os
import pickle
import re
import runpy
import shutil
import sys
from html import escape
from types import SimpleNamespace
from unittest.mock import patch

import matplotlib as mpl
import nbformat
import numpy as np
import pytest
from matplotlib.image import imread
from nbclient import NotebookClient

from cornerclip import CornerclipError, Correction, Result, load_correction, measure
from cornerclip.config.schema import Config
from cornerclip.publishing.figures.catalogue import figures_for, tables_for
from cornerclip.running.plan import Plan
from cornerclip.running.variations import Variations
from cornerclip.storage.provenance import Provenance
from cornerclip.storage.saved_folder import CHECKSUMS_FILE, replacing_earlier_save
from harness import ROOT

pytestmark = pytest.mark.xdist_group("result")  # so that the result is saved only once

TRUE_P_CC = 0.1
COLUMN = r"<b>$\oops$"
USERS_STYLE = {"font.size": 30, "font.family": "monospace", "axes.unicode_minus": False, "savefig.facecolor": "red"}


@pytest.fixture(scope="module")
def result():
    """Particles on a ring, with their truth, so that the figures are marked as simulated."""
    rng = np.random.default_rng(1)
    event = np.repeat(np.arange(20_000), rng.poisson(0.7, 20_000))
    segment = rng.integers(16, size=len(event))
    time_ns = rng.exponential(100, len(event))
    clips = np.flatnonzero(rng.random(len(event)) < TRUE_P_CC)
    particle = np.append(np.arange(len(event)), clips)
    return measure(
        event=event[particle],
        channel=np.append(segment, (segment[clips] + 1) % 16),
        time_ns=rng.normal(time_ns[particle], 1),
        particle=particle,
        carry={COLUMN: event[particle] % 2},
        detector={"layout": "ring", "segments_per_subunit": 16},
        analysis={"bootstrap": 20, "split_by": {COLUMN: [0, 1, 2]}},
    )


@pytest.fixture(scope="module")
def config(result):
    return Config(**result.summary["provenance"]["config"])


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "new" / "folder"
    result.save(str(folder))
    return folder


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def run_script(name, output, inputs=None, **params):
    """Run a rule's own script without Snakemake."""
    job = SimpleNamespace(input=SimpleNamespace(**inputs or {}), output=output, params=SimpleNamespace(**params))
    job.log = print
    with patch("cornerclip.running.job.run_job", lambda main, _: main(job)):
        runpy.run_path(str(ROOT / "scripts" / f"{name}.py"))


# Showing


def with_warnings(result, messages):
    warnings = []
    for index, message in enumerate(messages):
        warnings.append({"code": f"code_{index}", "message": message, "severity": "act" if index % 2 else "corrected"})
    return Result(result.summary | {"warnings": warnings}, result.tables)


def test_both_forms_give_the_corrected_estimate(result):
    estimate = result.summary["p_cc_corrected"]
    line = next(line for line in repr(result).splitlines() if line.startswith("p_cc corrected"))
    text = line.removeprefix("p_cc corrected").strip()
    assert float(text.split()[0]) == pytest.approx(estimate["value"], abs=estimate["error"] / 5)
    assert text in result._repr_html_()


@pytest.mark.parametrize("n_warnings", [1, 5, 13, 200])
@pytest.mark.parametrize("message", ["many words " * 500, "x" * 5000], ids=["words", "one word"])
def test_any_warnings_fit_on_one_screen(result, n_warnings, message):
    warned = with_warnings(result, [message] * n_warnings)
    lines = repr(warned).splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines)) <= 120
    assert all(f"code_{index}" in repr(warned) for index in range(min(n_warnings, 13)))
    assert '.summary["warnings"]' in lines[-1]
    assert warned._repr_html_().count(message) == n_warnings


def test_a_short_warning_is_whole_and_stays_text(result):
    message = "Module <script>alert(1)</script> is \x1b[2J dead."
    warned = with_warnings(result, [message])
    assert "Module <script>alert(1)</script> is ?[2J dead." in repr(warned)
    assert ".summary" not in repr(warned)
    assert escape(message) in warned._repr_html_()


def test_a_result_survives_pickling(result):
    assert isinstance(result.correction, Correction)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary == result.summary
    np.testing.assert_equal(copy.tables, result.tables)
    assert copy.correction.p_cc() == result.correction.p_cc()


# The correction


def test_the_correction_is_the_true_and_the_saved_one(result, saved):
    assert result.correction.p_cc() == pytest.approx(TRUE_P_CC, abs=0.01)
    loaded = load_correction(saved / "correction.json")
    assert result.correction.overcount(variation="syst_up") == loaded.overcount(variation="syst_up")


def test_without_a_measurement_there_is_no_correction():
    empty = measure(channel=[[1]], time_ns=[[1]])
    assert "one_row_events" in repr(empty)
    assert "one_row_events" in empty._repr_html_()
    with pytest.raises(CornerclipError, match=r"neither.*one_row_events"):
        _ = empty.correction


# Figures


@pytest.mark.parametrize("kind", ["of results", "schematic", "by column"])
def test_a_users_savefig_gives_the_workflows_files(result, config, saved, tmp_path, kind):
    names = {"of results": "cut_scan", "schematic": "schematic_layout"}
    name = names.get(kind) or config.analysis.split_tables[COLUMN]
    entry = figures_for(config)[name]
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("figures"))
    pdf = tmp_path / "figures" / f"{name}.pdf"
    run_script(
        "figure",
        SimpleNamespace(pdf=[pdf]),
        settings={"detector": config.detector.model_dump(mode="json")} if entry.is_schematic else {},
        modules=[f"cornerclip.publishing.figures.{entry.module}"],
        columns=[entry.column],
    )

    with mpl.rc_context(USERS_STYLE):
        before = dict(dict.items(mpl.rcParams))  # asking rcParams for the backend would choose one
        figure = result.plot(name)
        figure.savefig(tmp_path / "mine.png", facecolor="white")
        figure.savefig(tmp_path / "mine.pdf", metadata={"CreationDate": None})
        assert dict(dict.items(mpl.rcParams)) == before
    assert ("Simulation" in [text.get_text() for text in figure.texts]) == (kind != "schematic")
    for suffix in (".png", ".pdf"):
        of_workflow = pdf.with_suffix(suffix).read_bytes()
        assert (tmp_path / f"mine{suffix}").read_bytes() == of_workflow
        assert (saved / "figures" / f"{name}{suffix}").read_bytes() == of_workflow


@pytest.mark.parametrize(
    ("name", "cause"), [("cutscan", "no figure's name"), (["cut_scan"], "no figure's name"), ("closure", "not apply")]
)
def test_a_wrong_name_is_answered_with_the_right_ones(result, saved, name, cause):
    with pytest.raises(CornerclipError, match=cause) as error:
        result.plot(name)
    listed = str(error.value).partition("The figures are: ")[2].removesuffix(".").split(", ")
    assert sorted(listed) == sorted(path.stem for path in saved.glob("figures/*.pdf"))


# Saving


def test_the_saved_files_are_those_of_the_workflow(result, config, saved, tmp_path):
    shutil.copytree(saved / "figures", tmp_path / "figures")
    summary = tmp_path / "summary.json"
    tables = [tmp_path / "tables" / f"{name}.csv" for name in tables_for(config)]
    with patch("cornerclip.steps.estimates.estimate", return_value=result), patch("cornerclip.storage.cache.load"):
        inputs = {"fits": None, "hits": [], "variations": [], "survey": []}
        run_script(
            "estimates", SimpleNamespace(summary=summary, tables=tables), inputs, settings=None, silent_modules=False
        )
    exported = SimpleNamespace(correction=tmp_path / "correction.json", macros=tmp_path / "macros.tex")
    run_script("export", exported, {"summary": summary})
    inputs = {"summary": summary, "figures": [f"{name}.png" for name in figures_for(config)], "tables": []}
    run_script("report", [tmp_path / "report.html"], inputs, has_comparison=False)

    ours = contents(saved)
    del ours[CHECKSUMS_FILE]
    assert ours == contents(tmp_path)
    assert len(list(saved.glob("figures/*"))) == 2 * len(figures_for(config))


def test_a_saved_folder_serves_as_a_sample(result, saved, here):
    plan = Plan(Config(simulation={}, samples={"mine": {"results": str(saved)}}, output="run"))
    variations = Variations(plan)
    folder = here / "run" / "samples" / "mine"
    output = SimpleNamespace(
        summary=folder / "summary.json",
        tables=folder / "tables",
        correction=folder / "correction.json",
        macros=folder / "macros.tex",
    )
    run_script("sample", output, {"data": variations.sample_inputs("mine")}, settings=variations.sample_params("mine"))
    assert json.loads(output.summary.read_text()) == result.summary
    assert contents(folder / "tables").items() < contents(saved / "tables").items()
    assert (folder / "tables" / "systematics.csv").exists()


def save_texts(folder, texts):
    """Save these files in place of a result's, which would take seconds to draw."""
    with replacing_earlier_save(folder) as draft:
        for name, text in texts.items():
            (draft / name).parent.mkdir(exist_ok=True)
            (draft / name).write_text(text)


def test_a_save_replaces_the_last_one_and_nothing_else(here):
    save_texts(here, {"summary.json": "old", "figures/by_run.pdf": "old", "figures/deleted.pdf": "old"})
    (here / "figures" / "deleted.pdf").unlink()
    (here / "notes.txt").write_text("mine")
    (here / "figures" / "by_hand.pdf").write_text("mine")
    save_texts(here, {"summary.json": "new"})
    found = contents(here)
    del found[CHECKSUMS_FILE]
    assert found == {"summary.json": b"new", "notes.txt": b"mine", "figures/by_hand.pdf": b"mine"}


@pytest.mark.parametrize("name", ["summary.json", "figures/old.pdf", "macros.tex", "tables", CHECKSUMS_FILE])
def test_a_users_file_in_the_way_stops_the_save(here, name):
    save_texts(here, {"summary.json": "old", "figures/old.pdf": "old"})
    (here / name).write_text("mine")
    before = contents(here)
    with pytest.raises(CornerclipError, match=name):
        save_texts(here, {"summary.json": "new", "macros.tex": "new", "tables/dt.csv": "new"})
    assert contents(here) == before


def test_an_interrupted_save_leaves_the_last_one(result, saved, tmp_path):
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    with (
        patch("cornerclip.steps.save.draw_and_report", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        result.save(tmp_path)
    assert contents(tmp_path) == contents(saved)


def test_the_output_of_a_run_and_a_file_are_refused(result, here):
    log = here / "logs" / "grid.log"
    log.parent.mkdir()
    log.write_text("a run has begun")
    Provenance(here).record([str(log)], rule="grid")
    before = contents(here)
    with pytest.raises(CornerclipError, match="output folder of a run"):
        result.save(here)
    with pytest.raises(CornerclipError, match="cannot be saved to"):
        result.save(log)
    assert contents(here) == before


# The example notebook


def test_the_notebook_is_stored_without_outputs():
    for cell in nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4).cells:
        assert not cell.get("outputs")
        assert cell.get("execution_count") is None


def test_the_notebook_shows_the_result_and_each_figure_once(here, monkeypatch):
    # The kernel is this Python, whatever kernels and settings the user has.
    kernel = here / "kernels" / "ours"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "ours", "language": "python"}))
    for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(here))
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "workflow"), prepend=os.pathsep)

    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    # Once pyplot has made a figure, the notebook renders all figures by another route.
    for source in (
        "import sys; assert 'matplotlib.pyplot' not in sys.modules",
        "import matplotlib.pyplot as plt; plt.close(plt.figure())",
        "result.plot('dt_distributions')",
    ):
        notebook.cells.append(nbformat.v4.new_code_cell(source))
    NotebookClient(notebook, kernel_name="ours", timeout=600).execute()

    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    (shown,) = next(cell.outputs for cell in cells if "cornerclip.measure" in cell.source)
    assert "p_cc corrected</th>" in shown.data["text/html"]
    pictures = []
    for cell in cells:
        if "result.plot" in cell.source:
            (output,) = cell.outputs
            pictures.append(imread(io.BytesIO(base64.b64decode(output.data["image/png"]))))
    assert len(pictures) == 3
    np.testing.assert_array_equal(pictures[0], pictures[-1])

    true_p_cc = float(next(cell.outputs[0].text for cell in cells if "true p_cc" in cell.source).split()[-1])
    value, error = re.search(r"p_cc corrected +(\S+) ± (\S+)", shown.data["text/plain"]).groups()
    assert float(value) == pytest.approx(true_p_cc, abs=3 * float(error))
