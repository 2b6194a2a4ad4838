"""Counting while the files are read gives what a pass over the hit lists gives, and is used only then."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest

from cornerclip.config.loading import check_config
from cornerclip.running.plan import Plan
from cornerclip.steps.counts import RunningCounts, count_batch
from cornerclip.steps.hit_lists import write_hit_lists
from harness import Project, config_for, toy_rows, write_tree


@pytest.mark.parametrize("threads", [1, 3])
def test_files_that_are_taken_back_are_not_counted(tmp_path, threads):
    rows, files = toy_rows(5000), [str(tmp_path / f"{name}.root") for name in ("a", "copy", "unordered")]
    for path in files[:2]:
        write_tree(path, rows)
    write_tree(files[2], {name: np.roll(values, 200) for name, values in toy_rows(4000).items()})
    config = check_config(config_for(str(tmp_path / "*.root"), chunk_size=300))
    first_pass = RunningCounts(config.detector, (0, 300), tuple(files))
    write_hit_lists(tmp_path / "hits", files, config.source, config.detector, threads, first_pass=first_pass)
    np.testing.assert_equal(
        asdict(first_pass.total()), asdict(count_batch(tmp_path / "hits", config.detector, (0, 300)))
    )


def test_counts_takes_it_only_for_its_own_settings(tmp_path):
    project = Project(tmp_path, config_for("a.root"))
    write_tree(tmp_path / "a.root", toy_rows(2000))

    def counts():
        (log,), (path,) = (project.output / "logs" / "counts").iterdir(), (project.output / "cache/counts").iterdir()
        return "while the files were read" in log.read_text(), "noise" in pickle.loads(
            path.read_bytes()
        ).channels.columns

    project.run("summary", "--until", "counts")
    assert counts() == (True, False)
    project.config["analysis"] = {"signal_window_ns": [0, 300]}
    assert "hit_lists" not in project.pending("summary")
    project.run("summary", "--until", "counts")
    assert counts() == (False, True)


def test_batches_share_the_cores_unless_on_a_cluster(here):
    for name in "abcd":
        with (here / f"{name}.root").open("wb") as stream:
            stream.truncate(2**29)
    plan = Plan(check_config(config_for("*.root")))
    assert [[plan.threads(name, cores) for name in plan.batches] for cores in (2, 8, None)] == [[1, 1], [4, 4], [8, 8]]
