"""A killed run, or one that fills the disk, resumes to the results of an undisturbed one."""

import os
import resource
import signal
import subprocess
import time

import pytest

from harness import COLUMNS, DIRECTIONS, ROOT, Project, analyse, config_for, numbers, toy_rows, write_tree

pytestmark = pytest.mark.xdist_group("faults")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = write_tree(tmp_path_factory.mktemp("data") / "a.root", toy_rows(400_000), basket=20_000)
    config = config_for(path, COLUMNS | DIRECTIONS, chunk_size=2000)
    content = path.read_bytes()
    yield config, numbers(analyse(config).summary)
    assert path.read_bytes() == content


def kill_when(project, pattern):
    process = subprocess.Popen(
        project.command("summary"), cwd=project.folder, stderr=subprocess.DEVNULL, start_new_session=True
    )
    while process.poll() is None and not any(project.output.glob(pattern)):
        time.sleep(0.002)
    assert process.poll() is None, f"the run ended before {pattern} appeared"
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.mark.slow
def test_a_kill_in_every_stage(data, tmp_path):
    project = Project(tmp_path, data[0])
    for pattern in (
        "hits/.*.partial",
        "logs/counts/*.log",
        "logs/plateau.log",
        "logs/grid/*.log",
        "tables/cut_flow.csv",
    ):
        kill_when(project, pattern)
    project.run("summary")
    assert numbers(project.summary) == data[1]
    assert not list(project.output.rglob("*.partial"))


def test_a_kill_where_there_is_no_default_profile(data, tmp_path):
    """This is the Snakefile that `cornerclip init` of release 1.0 wrote."""
    (tmp_path / "Snakefile").write_text(
        f'DEFAULT_CONFIG = f"{{workflow.basedir}}/config.yaml"\ninclude: {str(ROOT / "Snakefile")!r}\n'
        "rule everything:\n    default_target: True\n    input: rules.all.input\n"
    )
    project = Project(tmp_path, data[0], root=tmp_path)
    kill_when(project, "cache/calibration.pickle")
    assert "] hit_lists" not in project.run("summary")
    assert numbers(project.summary) == data[1]


def test_a_full_disk(data, tmp_path):
    """A limit on file size stands in for the disk: writes fail part-way in the same manner."""
    project = Project(tmp_path, data[0])
    terminal = project.run(
        "summary", succeeds=False, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000,) * 2)
    )
    assert "Free some space and run again" in terminal
    assert "Traceback" not in terminal
    assert not list(project.output.glob("hits/*"))
    project.run("summary")
    assert numbers(project.summary) == data[1]
