"""The records alone tell what is stale. A toy chain stands in for the rules, so that many sequences can be tried."""

import os
import shutil
import time
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from cornerclip.running.staleness import PlannedJob, Recipe, Staleness
from cornerclip.storage import provenance
from cornerclip.storage.provenance import Provenance
from cornerclip.storage.signatures import file_status

CHOICE = st.integers(0, 2)
EDITS = st.tuples(
    st.sampled_from(["set", "code", "replace", "drop", "rename", "copy", "delete", "forge"]), CHOICE, CHOICE
)
RUNS = st.tuples(st.just("run"), st.integers(1, 5), st.booleans())


def replace_keeping_size_and_date(path, text):
    before = file_status(path)
    while file_status(path).get("ctime_ns") == before.get("ctime_ns"):  # until the clock has ticked
        Path(path).write_text(text)
        os.utime(path, (1000, 1000))


class Chain:
    """Each output spells out all that went into it, so a stale one differs from a clean run's."""

    def __init__(self):
        self.output = "out"
        self.settings = [0, 0, 0]
        self.codes = [0, 0, 0]
        self.files = {0}
        replace_keeping_size_and_date("0.dat", "0")

    def steps(self):
        def step(stage, name, inputs):
            recipe = Recipe({"value": self.settings[stage]}, str(self.codes[stage]), inputs)
            return PlannedJob(name, name, [f"{self.output}/{name}"], lambda: recipe)

        reads = [step(0, f"read{n}", [f"{n}.dat"]) for n in sorted(self.files)]
        merge = step(1, "merge", [read.outputs[0] for read in reads])
        return [*reads, merge, step(2, "result", merge.outputs)]

    def run(self, most=99, killed_before_the_record=False):
        staleness = Staleness(Provenance(self.output), self.steps())
        stale = [step for step in staleness.job_of.values() if staleness.reason(step)][:most]
        Path(self.output).mkdir(exist_ok=True)
        for step in stale:
            recipe = step.recipe()
            records = Provenance(self.output)
            inputs = records.signatures(recipe.inputs)
            texts = [Path(path).read_text() for path in recipe.inputs]
            Path(step.outputs[0]).write_text(f"{recipe.settings['value']} {recipe.code} ({' '.join(texts)})")
            if not (killed_before_the_record and step is stale[-1]):
                records.record(step.outputs, step.rule, recipe.settings, recipe.code, inputs)
        return [step.name for step in stale]

    def edit(self, kind, which, value):
        victim = Path(self.output, ["read0", "merge", "result"][which % 3])
        if kind == "run":
            self.run(which, value)
        elif kind == "set":
            self.settings[which] = value
        elif kind == "code":
            self.codes[which] = value
        elif kind == "replace":
            self.files.add(which)
            size = 10 if which == 2 else 1  # the third file counts as large
            replace_keeping_size_and_date(f"{which}.dat", str(value) * size)
        elif kind == "drop":
            self.files = self.files - {which} or self.files
        elif kind in ("rename", "copy") and Path(self.output).exists():
            if not Path(f"out{which}").exists():
                transfer = shutil.move if kind == "rename" else shutil.copytree
                transfer(self.output, f"out{which}")
            self.output = f"out{which}"
        elif kind == "delete":
            victim.unlink(missing_ok=True)
        elif kind == "forge" and victim.exists():
            victim.write_text("x" * victim.stat().st_size)


@settings(max_examples=150)
@given(st.lists(EDITS | RUNS, max_size=12))
def test_after_any_edits_the_result_is_a_clean_runs(edits):
    with TemporaryDirectory() as folder, chdir(folder), patch.object(provenance, "HASHED_INPUT_BYTES", 5):
        chain = Chain()
        chain.run()
        for edit in edits:
            chain.edit(*edit)
        chain.run()
        assert chain.run() == []
        result = Path(chain.output, "result").read_text()
        chain.output = "clean"
        chain.run()
        assert result == Path("clean/result").read_text()


def test_new_dates_redo_only_large_files_and_can_be_accepted(here, monkeypatch):
    monkeypatch.setattr(provenance, "HASHED_INPUT_BYTES", 5)
    chain = Chain()
    chain.edit("replace", 2, 0)
    chain.run()
    for name in ("0.dat", "2.dat"):
        os.utime(name, (time.time() - 5,) * 2)
    assert chain.run() == ["read2", "merge", "result"]
    os.utime("2.dat", (5, 5))
    chain.settings[2] = 1
    touch = Staleness(Provenance("out"), chain.steps(), accept_dates=True)
    assert [touch.reason(step) for step in touch.job_of.values()] == [None, None, None, "value changed"]
    assert chain.run() == ["result"]
