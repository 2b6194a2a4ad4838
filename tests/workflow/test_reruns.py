"""What a change reruns, and what a failure shows."""

import shutil

import pytest

from cornerclip.config.checking import merged
from harness import COLUMNS, ROOT, Project, config_for, toy_rows, write_tree

pytestmark = pytest.mark.xdist_group("reruns")
PUBLISHING = {"fits", "estimates", "figure", "figure_2", "export", "report"}
MARKUP = "<b>$x^$ & {a} `id`"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("run"), config_for("*.root", COLUMNS | {"module": "module"}))
    rows = toy_rows(20_000)
    write_tree(project.folder / f"{MARKUP}.root", rows | {"module": [f"=<script>{MARKUP}"] * len(rows["event"])})
    project.terminal = project.run()
    return project


def test_without_directions_the_angular_figures_are_left_out(finished):
    names = {path.stem for path in (finished.output / "figures").iterdir()}
    assert "dt_estimates" in names
    assert not names & {"closure", "residuals", "angular_dependence"}
    assert finished.summary["fit"] is finished.summary["closure"] is None


def test_the_terminal_is_brief_and_the_log_is_whole(finished):
    lines = finished.terminal.splitlines()
    assert len(lines) < 50
    assert lines[-1] == "see out/report.html"
    assert "rule plateau:" in min((finished.folder / ".snakemake" / "log").iterdir()).read_text()


def test_users_names_stay_text(finished):
    page = (finished.output / "report.html").read_text()
    assert "&lt;b&gt;$x^$ &amp; {a} `id`.root" in page
    assert "<script" not in page
    assert "\n'=<script>" in (finished.output / "tables" / "by_module.csv").read_text()


@pytest.mark.parametrize(
    ("change", "rules"),
    [
        ({"analysis": {"bootstrap": 30}}, PUBLISHING),
        ({"analysis": {"dt_cut_ns": 20}}, PUBLISHING | {"plateau", "grid"}),
        ({"analysis": {"dphi_bins": 3}}, PUBLISHING | {"plateau", "grid"}),
        (
            {"detector": {"dead_time_ns": 5}},
            PUBLISHING | {"plateau", "grid", "counts", "hit_lists", "figure_schematics"},
        ),
    ],
)
def test_a_changed_setting(finished, change, rules):
    assert Project(finished.folder, merged(finished.config, change), finished.root).pending().keys() == rules


@pytest.mark.parametrize(
    ("module", "expected"),
    [("publishing/figures/channels.py", {"figure": 1, "figure_2": 1, "report": 1}), ("analysis/published.py", None)],
)
def test_an_edit_to_the_library(finished, module, expected, tmp_path):
    for name in ("workflow", "scripts", "envs"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("kernels"))
    shutil.copy(ROOT / "Snakefile", tmp_path)
    with (tmp_path / "workflow" / "cornerclip" / module).open("a") as source:
        source.write("EDITED = True\n")
    pending = Project(finished.folder, finished.config, tmp_path).pending()
    if expected:
        assert pending == expected
    else:
        assert pending.keys() == PUBLISHING


def test_forcing_the_rule_figure_redraws_all_figures(finished):
    assert finished.pending("--forcerun", "figure").keys() == {"figure", "figure_2", "figure_schematics", "report"}


def test_a_corsika_file_is_an_input_of_its_rule(tmp_path):
    """Whatever a rule has as an input is recorded, and a replacement is noticed as for a channel map."""
    (tmp_path / "DAT000001").write_text("never opened")
    simulated = Project(tmp_path, {"simulation": {"corsika": {"files": "DAT*"}}})
    assert "input: DAT000001, " in simulated.run("summary", "--dry-run")


def test_a_users_reader_is_an_input_of_its_rule(tmp_path):
    (tmp_path / "a.dat").write_text("never opened")
    (tmp_path / "mine.py").write_text("def read(path):\n    yield {}\n")
    assert "input: a.dat, mine.py, " in Project(tmp_path, config_for("a.dat", reader="mine.py")).run("summary", "-n")


def test_a_failed_job_shows_its_cause_and_leaves_no_result(tmp_path):
    write_tree(tmp_path / "a.root", toy_rows(10))
    project = Project(tmp_path, config_for("a.root", COLUMNS | {"time": "tim"}))
    terminal = project.run("summary", succeeds=False)
    assert "cornerclip error: a.root: the tree 'hits' has no branch 'tim'. Did you mean 'time'?" in terminal
    assert "Error in rule hit_lists" in terminal
    assert "Traceback" not in terminal
    assert not list(project.output.glob("hits/*"))


def test_a_faulty_config_starts_no_job(tmp_path):
    project = Project(tmp_path, config_for("a.root", analysis={"dphi_bin": 3}))
    terminal = project.run(succeeds=False)
    assert "Did you mean 'dphi_bins'" in terminal
    assert "Traceback" not in terminal
    assert not project.output.exists()
