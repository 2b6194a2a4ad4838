"""No sequence of runs, edits and failures loses a user's file.

The real records and the real clearing meet toy jobs, and a stand-in that deletes as blindly as Snakemake does, so
that many sequences can be tried. ``test_users_files`` does the same with Snakemake itself.
"""

import json
import os
import shutil
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cornerclip import CornerclipError
from cornerclip.running.output_folder import OutputFolder
from cornerclip.running.staleness import PlannedJob, Recipe, Staleness
from cornerclip.storage import signatures
from cornerclip.storage.atomic import PROCESS_MARK, partial_path, remove
from cornerclip.storage.provenance import Provenance

BATCHES = ["aaaaaaaaaaaa", "202503011200"]
NAMES = ["summary.json", "tables/grid.csv", "figures/closure.pdf", "logs/result.log", "cache/batches.json"]
NAMES += [f"hits/{batch}{part}" for batch in BATCHES for part in ("", "/raw.dat", "/.notes", "/manifest.json")]
NAMES += ["cache/old/abcdefabcdef.pickle", ".thesis.partial", ".summary.json.77.partial", "tables", "outdated"]
PLACES = st.tuples(
    st.sampled_from(["{}", "{}", "{}", "provenance/{}.json", "outdated/{}", "outdated/2/{}"]),
    st.sampled_from(NAMES),
    st.sampled_from(["", "", "", "/inside"]),
).map(lambda parts: parts[0].format(parts[1]) + parts[2])
EDITS = st.one_of(
    st.tuples(st.just("put"), PLACES),
    st.tuples(st.just("put"), st.sampled_from([name for name in NAMES if name.startswith(f"hits/{BATCHES[0]}/")])),
    st.tuples(st.just("configure"), st.sets(st.sampled_from(BATCHES), min_size=1), st.booleans()),
    st.tuples(st.just("run"), st.integers(1, 4), st.sampled_from(["", "", "forced", "fails", "killed", "dry"])),
    st.tuples(st.just("link"), st.sampled_from(["hits", "figures", "outdated"])),
    st.tuples(st.just("lose_records")),
)
SIZE = 40
"""Of every file, ours or the user's, so that no size tells them apart."""


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


class World:
    def __init__(self):
        self.batches = {BATCHES[0]}
        self.has_grid = True
        self.users = {}
        self.count = 0

    def steps(self):
        def step(name, outputs, inputs):
            recipe = Recipe({"grid": self.has_grid}, "", inputs)
            paths = [f"out/{path}" for path in outputs]
            return PlannedJob(name, name, paths, lambda: recipe, [f"out/logs/{name}.log"])

        reads = [step(batch, [f"hits/{batch}"], []) for batch in sorted(self.batches)]
        tables = ["summary.json", "tables/grid.csv"] if self.has_grid else ["summary.json"]
        result = step("result", tables, [read.outputs[0] for read in reads])
        return [*reads, result, step("figure", ["figures/closure.pdf"], result.outputs)]

    def put(self, name):
        """Over a file of ours, or of the user's own, if there is one."""
        path = Path("out", name)
        with suppress(FileExistsError, NotADirectoryError, IsADirectoryError):
            path.parent.mkdir(parents=True, exist_ok=True)
            before = path.read_bytes() if path.exists() else None
            self.count += 1
            content = f"user's {self.count}".ljust(SIZE).encode()
            date = signatures.file_status(str(path)).get("ctime_ns")
            while signatures.file_status(str(path)).get("ctime_ns") == date:  # until the clock has ticked
                path.write_bytes(content)
            self.users.pop(before, None)
            self.users[content] = name

    def configure(self, batches, has_grid):
        self.batches = batches
        self.has_grid = has_grid

    def link(self, name):
        path = Path("out", name)
        disk = Path("disk", name)
        if not path.is_symlink() and not path.is_file():
            path.mkdir(parents=True, exist_ok=True)
            disk.parent.mkdir(exist_ok=True)
            path.rename(disk)
            path.symlink_to(disk.absolute())

    def lose_records(self):
        """The folder is then as release 1.0 left it."""
        for path, record in Provenance("out").load_all().items():
            remove(partial_path(Path(path), record.process_mark))
            Provenance("out").record_path(path).unlink()

    def run(self, most_steps=4, how=""):
        """Returns the account of what it moved and deleted, or None if it was refused."""
        steps = self.steps()
        provenance = Provenance("out", renews_dates=how != "dry")
        before = contents()
        staleness = Staleness(provenance, steps)
        stale = [step for step in steps if staleness.reason(step)]
        folder = OutputFolder(provenance, steps, "out/cache/batches.json", [], dry_run=how == "dry")
        try:
            folder.clear_leftovers()
            folder.write_batch_file(json.dumps([[batch] for batch in sorted(self.batches)]))
            for step in steps[:most_steps]:
                folder.make_room(step)
        except CornerclipError:
            return None
        jobs = [step for step in steps[:most_steps] if step in stale or how == "forced"]
        if how != "dry":
            for step in jobs:
                self.job(step, how if step is jobs[-1] else "")
        if how != "killed":
            left = [path for step in steps[most_steps:] if step in stale for path in step.outputs]
            folder.retire(filter(folder.is_recorded_result, left))
        assert how != "dry" or contents() == before
        return folder.full_account()

    def job(self, step, how):
        records = Provenance("out")
        recipe = step.recipe()
        for path in map(Path, step.outputs + step.logs):
            remove(path)
            path.parent.mkdir(parents=True, exist_ok=True)
        for path in step.outputs:
            records.begin(path)
        Path(step.logs[0]).write_text("log".ljust(SIZE))
        written = [] if how == "fails" else step.outputs
        for path in map(Path, written):
            place = partial_path(path, PROCESS_MARK) if how == "killed" else path
            if "hits" in path.parts:
                place.mkdir()
                place /= "manifest.json"
            place.write_text(f"ours {len(self.batches)} {self.has_grid}".ljust(SIZE))
        if how not in ("fails", "killed"):
            records.record(step.outputs, step.rule, recipe.settings, recipe.code, records.signatures(recipe.inputs))
        if how != "killed":
            records.record(step.logs, step.rule)


@settings(max_examples=200)
@given(st.booleans(), st.booleans(), st.lists(EDITS, min_size=3, max_size=14))
def test_users_files_survive_and_the_dry_run_foretells_the_real_one(has_run, all_are_large, edits):
    checked_bytes = 1 if all_are_large else 2**20
    with TemporaryDirectory() as top, chdir(top), patch.object(signatures, "ALWAYS_CHECKED_BYTES", checked_bytes):
        world = World()
        if has_run:
            world.run()
        for name, *arguments in edits:
            getattr(world, name)(*arguments)
            assert world.users.keys() <= set(contents().values())
        foretold = world.run(how="dry")
        done = world.run()
        assert world.users.keys() <= set(contents().values())
        assert foretold == done
        if done is not None:
            assert Path("out/summary.json").read_text().split() == [
                "ours",
                str(len(world.batches)),
                str(world.has_grid),
            ]
            assert not [path for path in contents() if PROCESS_MARK in str(path)]
            assert world.run() == []


def test_what_is_in_nobodys_way_stays_where_it_is(here):
    world = World()
    world.link("figures")
    world.configure({BATCHES[0]}, has_grid=False)
    names = ["hits/202503011200/raw.dat", "cache/old/abcdefabcdef.pickle", ".thesis.partial", "tables/grid.csv"]
    names += ["figures/closure.pdf", "figures/residuals.png", "particle_counts/abcdefabcdef.parquet"]
    for name in names:
        world.put(name)
    for how in ("fails", "killed", ""):
        world.run(most_steps=2, how=how)
    assert {Path("out", name).read_bytes(): name for name in names} == world.users


def test_obsolete_hit_lists_are_deleted_and_no_result_is_overwritten_in_outdated(here):
    world = World()
    for batch in (*BATCHES, *BATCHES):
        world.configure({batch}, has_grid=batch == BATCHES[0])
        world.run()
    assert [path.name for path in Path("out/hits").iterdir()] == [BATCHES[1]]
    assert sorted(map(str, Path("out/outdated").rglob("*.csv"))) == [
        "out/outdated/2/tables/grid.csv",
        "out/outdated/tables/grid.csv",
    ]
    assert not list(Path("out/outdated").rglob("manifest.json"))


def test_a_users_copy_of_a_result_and_its_record_is_not_ours(here):
    world = World()
    world.run()
    shutil.copy("out/summary.json", "out/thesis.json")
    shutil.copy("out/provenance/summary.json.json", "out/provenance/thesis.json.json")
    assert world.run() == []


@pytest.mark.parametrize(
    "read",
    [
        "out/tables/grid.csv",
        "link.csv",
        "out/logs/../summary.json/a.csv",
        "out/logs/result.log",
        "disk/figures/closure.pdf",
    ],
)
def test_an_input_among_the_outputs_is_refused_by_any_name(here, read):
    world = World()
    world.link("figures")
    Path("link.csv").symlink_to("out/tables/grid.csv")
    with pytest.raises(
        CornerclipError, match=f"{read}: the run reads this file, but it is among the run's own outputs"
    ):
        OutputFolder(Provenance("out"), world.steps(), "out/cache/batches.json", [read], dry_run=False)


def test_an_obsolete_result_that_is_now_an_input_stays(here):
    world = World()
    world.run()
    world.configure({BATCHES[0]}, has_grid=False)
    steps = world.steps()
    reads = ["out/tables/grid.csv"]
    OutputFolder(Provenance("out"), steps, "out/cache/batches.json", reads, dry_run=False).clear_leftovers()
    assert Path("out/tables/grid.csv").exists()


def test_a_large_output_is_read_again_only_when_its_status_has_changed(here, monkeypatch):
    monkeypatch.setattr(signatures, "ALWAYS_CHECKED_BYTES", 1)
    World().run()
    before = signatures.file_status("out/summary.json")["ctime_ns"]
    while signatures.file_status("out/summary.json")["ctime_ns"] == before:
        os.utime("out/summary.json")
    with patch.object(signatures, "file_checksum", wraps=signatures.file_checksum) as reading:
        for _ in range(2):
            assert Provenance("out", renews_dates=True).verified("out/summary.json")
    assert reading.call_count == 1


def test_a_record_that_a_killed_job_was_writing_is_cleared_and_a_look_alike_is_not(here):
    provenance = Provenance("out")
    provenance.begin("out/summary.json")
    record = provenance.record_path("out/summary.json")
    ours = partial_path(record, PROCESS_MARK)
    foreign = partial_path(record, "0123456789ab")
    ours.write_text("{")
    foreign.write_text("{")
    OutputFolder(provenance, [], "out/cache/batches.json", [], dry_run=False).clear_leftovers()
    assert not ours.exists()
    assert foreign.read_text() == "{"
