"""The job that reads the files also makes the first pass. Its counts are used only for the settings that they had."""

import pytest

from cornerclip.config.loading import check_config
from cornerclip.running.plan import Plan
from cornerclip.steps.early_counts import count_early, prepare_early_counts, take_early_counts
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage import cache
from harness import COLUMNS, Project, config_for, toy_rows, write_tree


def run_counts(project):
    """Return whether the rule ``counts`` took the early counts, and whether its result has counts of noise."""
    project.run("summary", "--until", "counts")
    (log,) = (project.output / "logs" / "counts").iterdir()
    (path,) = (project.output / "cache" / "counts").iterdir()
    return "by the job that read the files" in log.read_text(), "noise" in cache.load(path).channels.columns


def test_counts_takes_them_only_for_its_own_settings(tmp_path):
    write_tree(tmp_path / "a.root", toy_rows(2000))
    project = Project(tmp_path, config_for("a.root"))
    assert run_counts(project) == (True, False)
    project.config["analysis"] = {"signal_window_ns": [0, 300]}
    assert "hit_lists" not in project.pending("summary")
    assert run_counts(project) == (False, True)


@pytest.mark.parametrize(("modules", "is_counted"), [(10, True), (1000, False)])
def test_a_large_array_is_left_to_a_job_of_its_own(tmp_path, modules, is_counted):
    rows = toy_rows(5000)
    rows["module"] = rows["event"] % modules
    path = write_tree(tmp_path / "a.root", rows)
    config = check_config(config_for(path, COLUMNS | {"module": "module"}))
    settings = Plan(config).counts_settings
    run_folder = tmp_path / "run"
    prepare_early_counts(run_folder, settings)
    write_hit_lists(tmp_path / "hits", [str(path)], config.source, config.detector)
    count_early(tmp_path / "hits", run_folder, "batch", threads=1, progress=print)
    assert take_early_counts(run_folder, "batch", settings, tmp_path / "counts.pickle") == is_counted


def test_batches_share_the_cores_unless_on_a_cluster(here):
    for name in "abcd":
        with (here / f"{name}.root").open("wb") as stream:
            stream.truncate(2**29)
    plan = Plan(check_config(config_for("*.root")))
    for cores, threads in ((2, [1, 1]), (8, [4, 4]), (None, [8, 8])):
        assert [plan.threads(name, cores) for name in plan.batches] == threads
