"""Snakemake itself, in folders that hold a user's files or damaged ones of ours."""

import json
import os
import random
import shutil
import tarfile
from contextlib import chdir
from pathlib import Path

import h5py
import pytest

from cornerclip import read_hit_lists
from cornerclip.config.checking import merged
from cornerclip.config.yaml_file import read_yaml
from harness import COLUMNS, Project, analyse, config_for, numbers, toy_rows

pytestmark = pytest.mark.xdist_group("users_files")
HITS = "event,channel,time\n1,3,10\n1,4,11\n"
ASIDE = ["hits/202503011200/raw.dat", "cache/old/abcdefabcdef.pickle", ".thesis.partial", "figures/closure.pdf"]
IN_THE_WAY = ["summary.json/notes.txt", "tables/dt.csv", "logs/fits.log", "cache/batches.json", "cache/fits.pickle"]
IN_THE_WAY += ["provenance/tables/plateau.csv.json"]


def put(folder, names):
    """Returns the content of each, which is found nowhere else."""
    made = {}
    for name in names:
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        made[name] = f"{name} {os.urandom(8).hex()}".encode()
        path.write_bytes(made[name])
    return made


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_clean(project):
    with chdir(project.folder):
        assert numbers(project.summary) == numbers(analyse(project.config).summary)
    assert sum(map(len, read_hit_lists(project.output).segment.tolist())) == project.summary["counts"]["hits"]


def write_column(path, values):
    with h5py.File(path, "w") as file:
        file["data"] = values


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """It reads an HDF5 file of links, in a folder full of a user's files, with ``hits`` and ``figures`` linked."""
    project = Project(tmp_path_factory.mktemp("original"), config_for("all.h5"))
    project.rows = toy_rows(500_000)
    with h5py.File(project.folder / "all.h5", "w") as file:
        for name in COLUMNS:
            write_column(project.folder / f"{name}.h5", project.rows[name])
            file[name] = h5py.ExternalLink(f"{name}.h5", "data")
    project.output.mkdir()
    for name in ("hits", "figures"):
        (project.folder / "disk" / name).mkdir(parents=True)
        (project.output / name).symlink_to(f"../disk/{name}")
    project.users = put(project.output, [*ASIDE, *IN_THE_WAY, "outdated/tables/dt.csv"])
    before = contents(project.output)
    project.foretold = project.run("summary", "--dry-run")
    assert contents(project.output) == before
    project.terminal = project.run("summary")
    return project


@pytest.fixture
def project(original, tmp_path):
    shutil.copytree(original.folder, tmp_path, symlinks=True, dirs_exist_ok=True)
    return Project(tmp_path, original.config)


def test_what_is_in_the_way_is_moved_with_a_message_and_the_rest_stays(original):
    for name, content in original.users.items():
        assert (original.output / ("outdated/2" if name in IN_THE_WAY else "") / name).read_bytes() == content
    assert "moved to out/outdated/2: summary.json, tables/dt.csv" in original.terminal
    foretold = {line.split()[2] for line in original.foretold.splitlines() if line.startswith("would ")}
    assert foretold == {f"out/{name.removesuffix('/notes.txt')}" for name in IN_THE_WAY}
    assert len(list((original.folder / "disk" / "hits").glob("*/manifest.json"))) == 1
    assert_clean(original)


@pytest.mark.parametrize(
    ("config", "name"),
    [
        (config_for("tables/hit_times.csv") | {"output": "."}, "tables/hit_times.csv"),
        (config_for("a.csv", detector={"channel_map": "out/tables/channels.csv"}), "out/tables/channels.csv"),
    ],
    ids=["hits", "map"],
)
def test_an_input_among_the_outputs_is_refused_before_any_job(tmp_path, config, name):
    text = HITS if name.startswith("tables") else "channel,segment\n3,3\n4,4\n"
    (tmp_path / "a.csv").write_text(HITS)
    (tmp_path / name).parent.mkdir(parents=True)
    (tmp_path / name).write_text(text)
    terminal = Project(tmp_path, config).run("summary", succeeds=False)
    assert "Traceback" not in terminal
    assert terminal.splitlines()[-1].startswith(f"cornerclip error: {name}: the run reads this file")
    assert (tmp_path / name).read_text() == text
    assert not list(tmp_path.rglob("cache"))


def test_a_refusal_stops_the_run_though_the_old_outputs_are_there(project):
    shutil.rmtree(project.output / "logs" / "hit_lists")
    (project.output / "logs" / "hit_lists").write_text("mine")
    assert "out/logs/hit_lists: is a file, and the run needs a folder" in project.run("summary", succeeds=False)


def test_files_as_targets_in_folders_that_snakemake_has_listed_ahead(project):
    """It lists the folders of the first target's inputs, before the second's step is prepared."""
    shutil.rmtree(project.folder / ".snakemake")
    users = put(project.output, ["macros.tex"])
    project.run("out/cache/calibration.pickle", "out/macros.tex")
    assert (project.output / "outdated/3/macros.tex").read_bytes() == users["macros.tex"]
    assert "\\ccPcc" in (project.output / "macros.tex").read_text()


def test_a_failed_run_keeps_a_file_in_our_batch_folder_and_the_link_to_an_empty_disk(project):
    shutil.rmtree(project.output / "hits" / "202503011200")
    (project.output / "hits" / ".cornerclip").unlink()
    (batch,) = (project.output / "hits").iterdir()
    (mine,) = put(batch, [".notes"]).values()
    (project.folder / "clean").mkdir()
    (project.folder / "clean" / "config.yaml").write_text("delete-all-output: true\n")
    assert "--delete-all-output would delete it" in project.run("summary", "--profile", "clean", succeeds=False)
    project.config = merged(project.config, {"input": {"columns": {"time": "tim"}}})
    terminal = project.run("summary", succeeds=False)
    assert "has no column 'tim'" in terminal.splitlines()[-1]
    assert "Traceback" not in terminal
    assert (project.output / "outdated/3/hits" / batch.name / ".notes").read_bytes() == mine
    assert not (project.output / "summary.json").exists()


def test_a_change_to_a_linked_file_is_noticed(original, project):
    assert project.pending("summary") == {}
    elsewhere = os.environ | {"HDF5_EXT_PREFIX": "elsewhere"}
    assert "hdf5_search_paths.HDF5_EXT_PREFIX changed" in project.run("summary", "--dry-run", env=elsewhere)
    write_column(project.folder / "time.h5", original.rows["time"] * 2)
    assert "hit_lists is out of date: time.h5 changed." in project.run("summary", "--dry-run")


def test_no_job_builds_on_an_input_that_is_out_of_date(original, project):
    write_column(project.folder / "time.h5", original.rows["time"] * 2)
    terminal = project.run("summary", "--allowed-rules", "estimates", "summary", succeeds=False)
    assert "is out of date, and this run did not make it again" in terminal
    assert not (project.output / "summary.json").exists()


def damage_a_part(project):
    part = max((project.output / "hits").glob("*/*.arrow"), key=lambda path: path.stat().st_size)
    assert part.stat().st_size > 2**20  # smaller files are always read when a run is planned
    with part.open("r+b") as stream:
        stream.seek(part.stat().st_size // 2)
        stream.write(b"\x7f" * 4096)
    return part


def test_a_part_that_was_overwritten_is_noticed_before_any_job(project):
    damage_a_part(project)
    assert "was altered or damaged" in project.run("summary", "--dry-run")


def test_a_part_that_the_disk_has_damaged_gives_no_number_and_the_next_run_makes_it_again(project):
    """Such damage leaves the dates as they were, so the record is given the new one."""
    part = damage_a_part(project)
    path = project.output / "provenance" / "hits" / f"{part.parent.name}.json"
    record = json.loads(path.read_text())
    record["files"][part.name]["ctime_ns"] = part.stat().st_ctime_ns
    path.write_text(json.dumps(record))
    project.config = merged(project.config, {"analysis": {"dt_cut_ns": 20}})
    terminal = project.run("summary", succeeds=False)
    assert f"{part.name}: is damaged (it does not match its checksum). Run again" in terminal.splitlines()[-1]
    assert not (project.output / "summary.json").exists()
    project.run("summary")
    assert_clean(project)


@pytest.mark.parametrize("archive", ["release1.tar.xz", "release1.1.tar.xz"])
def test_a_folder_of_an_earlier_release_is_updated_and_loses_nothing(tmp_path, archive):
    """Each archive holds that release's run of `summary` and `particle_counts`, with its pickles and .snakemake."""
    with tarfile.open(Path(__file__).with_name(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        files.extractall(tmp_path)
    project = Project(tmp_path, read_yaml(tmp_path / "config.yaml"))
    users = put(project.output, ASIDE[:3])
    old = project.summary
    correction = (project.output / "correction.json").read_text()
    before = {content for path, content in contents(project.output).items() if "provenance" not in path.parts}
    (tmp_path / "a.csv").rename(tmp_path / "b.csv")  # so that its batch becomes obsolete
    project.config["input"]["files"] = ["b.csv"]
    project.run("summary")
    assert project.summary["p_cc"]["value"] == old["p_cc"]["value"]
    assert (project.output / "outdated" / "correction.json").read_text() == correction
    assert json.loads((project.output / "provenance" / "summary.json.json").read_text())["rule"] == "estimates"
    assert before <= set(contents(project.output).values())
    assert {name: (project.output / name).read_bytes() for name in users} == users
    assert not list(project.output.glob("particle_counts/*"))
    assert set(read_hit_lists(project.output / "hits").file.tolist()) == {"b.csv"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("CORNERCLIP_TEST_SEQUENCES", "1"))))
def test_a_random_sequence_with_snakemake(project, seed):
    """The user's files take the places of ours, or lie beside and inside them."""
    rng = random.Random(seed)
    users = set()
    good = project.config
    for _ in range(4):
        ours = sorted(path for top in (project.output, project.folder / "disk") for path in top.rglob("*"))
        for path in rng.sample([path for path in ours if not path.name.startswith("lock")], 8):
            if path.is_file() and path.read_bytes() in users:
                continue
            name = f"{path.name}/{rng.choice(['raw.dat', '.a.partial'])}" if path.is_dir() else path.name
            if not (path.parent / name).exists() or not path.is_dir():
                users |= set(put(path.parent, [name]).values())
        change = rng.choice([{"analysis": {"dt_cut_ns": rng.randrange(10, 30)}}, {"input": {"select": ["tim > 0"]}}])
        project.config = merged(good, change)
        flags = rng.choice([[], ["particle_counts"], ["--forceall"]])
        project.run("summary", *flags, succeeds="input" not in change)
        assert users <= set(contents(project.folder).values())
    project.config = good
    project.run("summary")
    assert users <= set(contents(project.folder).values())
    assert_clean(project)
