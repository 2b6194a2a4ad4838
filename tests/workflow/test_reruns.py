"""What a change reruns, and what a failure shows."""

import shutil

import pytest

from cornerclip.config.loading import merged
from cornerclip.pipeline.batches import BATCH_FILES, assign
from harness import COLUMNS, DIRECTIONS, ROOT, Project, config_for, topology, toy_rows, write_tree

pytestmark = pytest.mark.xdist_group("reruns")
PUBLISHING = {"fits", "estimates", "figure", "export", "report"}
MARKUP = "<b>$x^$ & {a} `id`"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("run"), config_for("*.root", COLUMNS | {"module": "module"}))
    rows = toy_rows(20_000)
    write_tree(project.folder / f"{MARKUP}.root", rows | {"module": [f"=<script>{MARKUP}"] * len(rows["event"])})
    project.run()
    return project


def test_without_directions_the_angular_figures_are_left_out(finished):
    names = {path.stem for path in (finished.output / "figures").iterdir()}
    assert "dt_estimates" in names
    assert not names & {"closure", "residuals", "angular_dependence"}
    assert finished.summary["fit"] is finished.summary["closure"] is None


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
        ({"detector": {"dead_time_ns": 5}}, PUBLISHING | {"plateau", "grid", "counts", "hit_lists"}),
    ],
)
def test_a_changed_setting(finished, change, rules):
    assert Project(finished.folder, merged(finished.config, change), finished.root).pending().keys() == rules


@pytest.mark.parametrize(
    ("module", "expected"),
    [("publishing/figures/channels.py", {"figure": 2, "report": 1}), ("analysis/estimates/scan.py", None)],
)
def test_an_edit_to_the_library(finished, module, expected, tmp_path):
    for name in ("workflow", "scripts", "envs"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("kernels"))
    shutil.copy(ROOT / "Snakefile", tmp_path)
    with (tmp_path / "workflow" / "cornerclip" / module).open("a") as source:
        source.write("EDITED = True\n")
    pending = Project(finished.folder, finished.config, tmp_path).pending()
    assert pending == expected if expected else pending.keys() == PUBLISHING


def test_added_and_removed_files(tmp_path):
    project = Project(tmp_path, config_for("*.root", COLUMNS | DIRECTIONS))
    write_tree(tmp_path / "b.root", toy_rows(3000))
    project.run("summary")
    before, stamps = (
        topology(project.summary),
        {path: path.stat().st_mtime_ns for path in project.output.glob("hits/*/*")},
    )
    write_tree(tmp_path / "a.root", toy_rows(3000))
    project.run("summary")
    assert topology(project.summary) == tuple(2 * count for count in before)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    (tmp_path / "b.root").unlink()
    project.run("summary")
    assert topology(project.summary) == before


def test_many_files_are_batched_and_stay_put():
    files = [f"run{i:04}.root" for i in range(5000)]
    batches = assign(files, [])
    assert len(batches) == 5000 / BATCH_FILES
    assert assign(["a.root", *files], batches)[:-1] == batches


def test_a_failed_job_shows_its_cause_and_leaves_no_result(tmp_path):
    write_tree(tmp_path / "a.root", toy_rows(10))
    project = Project(tmp_path, config_for("a.root", COLUMNS | {"time": "tim"}))
    terminal = project.run("summary", succeeds=False)
    assert "cornerclip error: a.root: the tree 'hits' has no branch 'tim'. Did you mean 'time'?" in terminal
    assert "Traceback" not in terminal
    assert not list(project.output.glob("hits/*"))


def test_a_faulty_config_starts_no_job(tmp_path):
    project = Project(tmp_path, config_for("a.root", analysis={"dphi_bin": 3}))
    terminal = project.run(succeeds=False)
    assert "Did you mean 'dphi_bins'" in terminal
    assert "Traceback" not in terminal
    assert not project.output.exists()
