"""Whatever happens to the config, the files and the folders, a run gives the results of a clean one."""

import os
import random
import shutil
import time
from contextlib import chdir
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from cornerclip import read_hit_lists
from cornerclip.config.checking import merged
from harness import COLUMNS, DIRECTIONS, Project, analyse, config_for, numbers, toy_rows, write_tree

pytestmark = pytest.mark.xdist_group("stale")
TARGETS = ("summary", "particle_counts")


def write_map(folder, shift):
    """Of the same size and date, whatever the shift."""
    (folder / "map.csv").write_text("channel,segment\n" + "".join(f"{i},{(i + shift) % 32}\n" for i in range(32)))
    os.utime(folder / "map.csv", (1e9, 1e9))


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    config = config_for("*.root", COLUMNS | DIRECTIONS, {"channel_map": "map.csv"}, {"dt_cut_ns": 20})
    project = Project(tmp_path_factory.mktemp("original"), config)
    write_tree(project.folder / "b.root", toy_rows(3000))
    write_map(project.folder, 0)
    project.run(*TARGETS)
    return project


@pytest.fixture
def project(original, tmp_path):
    """A copy of the finished project, of which Snakemake remembers nothing."""
    shutil.copytree(original.folder, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".snakemake"))
    return Project(tmp_path, original.config)


def change_cut(project, rng):
    others = [cut for cut in (10, 20, 30) if cut != project.config["analysis"]["dt_cut_ns"]]
    project.config = merged(project.config, {"analysis": {"dt_cut_ns": rng.choice(others)}})


def replace_map(project, rng):
    write_map(project.folder, rng.randrange(1, 32))


def add_file(project, rng):
    write_tree(project.folder / f"a{rng.randrange(10**6)}.root", toy_rows(1000, rng.randrange(10**6)))


def remove_file(project, rng):
    files = sorted(project.folder.glob("*.root"))
    if len(files) > 1:
        rng.choice(files).unlink()


def replace_file(project, rng):
    path = write_tree(rng.choice(sorted(project.folder.glob("*.root"))), toy_rows(2000, rng.randrange(10**6)))
    os.utime(path, (rng.choice([1e9, time.time() + 1e5]),) * 2)


def rename_output(project, rng):
    project.config["output"] = project.output.rename(project.folder / f"out{rng.randrange(10**6)}").name


def forget(project, rng):
    shutil.rmtree(project.folder / ".snakemake", ignore_errors=True)


def delete_a_part(project, rng):
    shutil.rmtree(project.output / rng.choice(["cache", "hits", "tables", "provenance"]), ignore_errors=True)


def date_outputs_ahead(project, rng):
    for path in project.output.rglob("*"):
        os.utime(path, (time.time() + 1e4,) * 2)


EDITS = [change_cut, replace_map, add_file, remove_file, replace_file]
EDITS += [rename_output, forget, delete_a_part, date_outputs_ahead]


def assert_clean(project):
    with chdir(project.folder):
        assert numbers(project.summary) == numbers(analyse(project.config).summary)
    hits = read_hit_lists(project.output / "hits")
    counts = pq.read_table(project.output / "particle_counts")
    assert sum(map(len, hits.segment.tolist())) == project.summary["counts"]["hits"]
    assert len(counts) == len(hits)


@pytest.mark.parametrize("seed", range(int(os.environ.get("CORNERCLIP_TEST_SEQUENCES", "1"))))
@pytest.mark.slow
def test_a_random_sequence_of_edits(project, seed):
    rng = random.Random(seed)
    edits = rng.sample(EDITS, len(EDITS))
    for start in range(0, len(edits), 3):
        for edit in edits[start : start + 3]:
            edit(project, rng)
        project.run(*TARGETS)
        assert_clean(project)


def test_a_copy_is_current_and_a_dry_run_says_why_not_and_writes_nothing(project):
    assert project.pending(*TARGETS) == {}
    rename_output(project, random.Random(1))
    change_cut(project, random.Random(1))
    before = snapshot(project.output)
    terminal = project.run("summary", "--dry-run")
    assert "plateau is out of date: analysis.dt_cut_ns changed." in terminal
    assert "rule hit_lists" not in terminal
    assert snapshot(project.output) == before


def test_a_map_of_the_same_size_and_date(project):
    write_map(project.folder, 1)
    assert "hit_lists is out of date: map.csv changed." in project.run("summary", "--dry-run")


def test_an_added_file_leaves_the_old_batch_and_sets_old_counts_aside(project):
    (project.output / "tables" / "mine.csv").write_text("kept")
    before = snapshot(project.output / "hits")
    add_file(project, random.Random(1))
    terminal = project.run("summary")
    assert snapshot(project.output / "hits").items() > before.items()
    assert "out of date, and moved to out/outdated: correction.json, macros.tex, particle_counts" in terminal
    assert not list(project.output.glob("particle_counts/*"))
    assert len(pq.read_table(project.output / "outdated" / "particle_counts")) > 0
    assert (project.output / "tables" / "mine.csv").exists()


def test_a_dry_run_foretells_just_the_moves_of_the_real_run(project):
    def foretold(*flags):
        lines = project.run("summary", "--dry-run", *flags).splitlines()
        return {line.split()[2] for line in lines if line.startswith("would move")}

    (project.output / "tables" / "dt.csv").write_text("my notes")
    assert foretold() == {"out/tables/dt.csv"}  # it is made as it was, so what follows from it stays current
    change_cut(project, random.Random(1))
    moves = foretold("--until", "plateau")
    assert "did not finish" not in project.run("summary", "--until", "plateau")
    outdated = project.output / "outdated"
    assert moves == {f"out/{path.relative_to(outdated)}" for path in outdated.rglob("*") if path.is_file()}
    assert "out/summary.json" in moves


def test_touch_passes_no_changed_setting_off_as_current(project):
    change_cut(project, random.Random(1))
    assert "Traceback" not in project.run(*TARGETS, "--touch")
    assert project.pending("summary").keys() == {"plateau", "grid", "fits", "estimates"}


def test_a_replaced_correction(project):
    mine = Path(shutil.copy(project.output / "correction.json", project.folder / "mine.json"))
    project.config = project.config | {"counting": {"correction": "mine.json"}}
    project.run("particle_counts")
    mine.write_text(mine.read_text() + "\n")
    os.utime(mine, (1e9, 1e9))
    assert project.pending("particle_counts").keys() == {"count_particles", "particle_counts"}
