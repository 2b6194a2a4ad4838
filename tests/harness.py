"""Ways to run the product, and to write the files that it reads."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import awkward as ak
import numpy as np
import pyarrow.parquet as pq
import uproot

from cornerclip import measure, read_hit_lists
from cornerclip.config.checking import merged
from cornerclip.config.loading import check_config
from cornerclip.publishing.correction_export import correction_json
from cornerclip.reading.cut_flow import total_cut_flow
from cornerclip.reading.formats.registry import find_hit_files
from cornerclip.reading.input_warnings import input_notices
from cornerclip.steps.analyse import analyse as analyse_batches
from cornerclip.steps.analyse import count_and_calibrate
from cornerclip.steps.census import take_census
from cornerclip.steps.count_particles import ParticleCounting, write_particle_counts
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.result_files import StoredResults, write_table
from cornerclip.validation.description import Toy
from cornerclip.validation.toy import Generator

ROOT = Path(__file__).resolve().parent.parent
COLUMNS = {"event": "event", "channel": "channel", "time": "time"}
DIRECTIONS = {"zenith": "zenith", "azimuth": "azimuth"}
CLOCK = {"sample_ns": 3.125, "dead_time_ns": 37.5, "readout_window_ns": [0, 6400]}


def config_for(files, columns=COLUMNS, detector=None, analysis=None, **source):
    """Return the content of a config for one file or a list of them. ``source`` takes further keys of ``input``."""
    if not isinstance(files, list):
        files = [files]
    section = {"files": [str(file) for file in files], "columns": columns, "units": {"time": "ns", "angle": "deg"}}
    return {"input": section | source, "detector": detector or {}, "analysis": {"bootstrap": 20} | (analysis or {})}


def analyse(content, threads=1, **changes):
    """Take the workflow's steps in this process, from a config's files to the summary and the tables."""
    return step_outputs(content, threads, **changes).result


def step_outputs(content, threads=1, **changes):
    """Do the same, and return the ``calibration`` and the ``fits`` beside the ``result``."""
    config = check_config(merged(content, changes))
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "hits")
        write_hit_lists(folder, find_hit_files(config.source.files), config.source, config.detector, threads)
        return analyse_batches([stored_batch(folder)], config, threads)


def counted(content, correction, threads=1):
    """Return the table of particle counts for a config's files, through the workflow's steps. Each file is a batch."""
    config = check_config(content)
    silent_modules = config.counting.silent_modules
    with TemporaryDirectory() as scratch:
        folders = []
        for number, path in enumerate(find_hit_files(config.source.files)):
            folder = Path(scratch, str(number))
            write_hit_lists(folder, [path], config.source, config.detector, silent_modules=silent_modules)
            folders.append(folder)
        counting = ParticleCounting(
            calibration=count_and_calibrate([stored_batch(folder) for folder in folders], config),
            census=take_census(folders, config.source.carry, config.detector, silent_modules, simulated=False),
            correction=correction,
            confidence=config.counting.confidence,
        )
        output = Path(scratch, "counts")
        for folder in folders:
            write_particle_counts(output / f"{folder.name}.parquet", folder, counting, threads)
        return pq.read_table(output)


def correction_of(sizes, ab=(0, 0), error=0.01, systematic=0.0):
    """Return a correction for particles that fire 1, 2, … segments with these chances. ``ab`` gives A and B."""
    sizes = np.array(sizes, dtype=float)
    common = {
        "form": "model",
        "zenith_range_deg": [0, 60],
        "dphi_range_deg": [0, 90],
        "covariance": np.diag([0, 0, error**2]).tolist(),
        "relative_systematic": systematic,
    }
    overcount = sizes @ np.arange(len(sizes))
    summary = {
        "correction": None,
        "correction_overcount": common | {"parameters": [*ab, overcount]},
        "cluster_size": {"probabilities": [{"size": i + 1, "value": share} for i, share in enumerate(sizes)]},
        "warnings": [],
    }
    if sizes[:2].any():
        p_cc = sizes[1] / sizes[:2].sum()
        summary["correction"] = common | {"parameters": [*ab, p_cc]}
    return correction_json(summary)


def stored_lists(content, threads=1, **options):
    """Return the hit lists of a config's files as dicts, and their cut flow."""
    config = check_config(content)
    paths = find_hit_files(config.source.files)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "hits")
        files = write_hit_lists(folder, paths, config.source, config.detector, threads, **options)
        return read_hit_lists(folder).tolist(), total_cut_flow(files)


def read_with_warnings(content):
    """Read a config's files. Return the number of hits, and the messages of the input's warnings by code."""
    config = check_config(content)
    with TemporaryDirectory() as scratch:
        files = write_hit_lists(
            Path(scratch, "hits"), find_hit_files(config.source.files), config.source, config.detector
        )
    return total_cut_flow(files)["hits"], {notice.code: notice.message for notice in input_notices(files)}


def numbers(summary):
    """Return all in a summary that must not depend on where and how the run was made."""
    return {key: value for key, value in summary.items() if key != "provenance"}


def codes(summary):
    """Return the codes of a summary's warnings."""
    return {warning["code"] for warning in summary["warnings"]}


def topology(summary):
    """Return the paper's three counts: N_1seg, N_2segs and N_neigh."""
    return tuple(summary["counts"][key] for key in ("n_1seg", "n_2seg", "n_neigh"))


def toy_rows(events, seed=1, **toy):
    """Return the rows of so many events of a toy, as columns by name."""
    return Generator(Toy("test", **toy), np.random.default_rng(seed)).rows(events)


def measure_rows(rows, detector=None, **analysis):
    """Call ``measure`` on the rows of a toy."""
    return measure(
        event=rows["event"],
        module=rows["module"],
        channel=rows["channel"],
        time_ns=rows["time"],
        zenith_deg=rows.get("zenith"),
        azimuth_deg=rows.get("azimuth"),
        detector=CLOCK | (detector or {}),
        analysis={"bootstrap": 100} | analysis,
    )


def store(result, folder):
    """Write a result's summary and tables, and open them as the figures and the report do."""
    (folder / "summary.json").write_text(json.dumps(result.summary))
    for name, table in result.tables.items():
        write_table(folder / "tables" / f"{name}.csv", table)
    return StoredResults(folder)


def write_trees(path, trees, basket=None, **options):
    """Write a ROOT file with a TTree for each dict of arrays, ``basket`` entries at a time."""
    with Path(path).open("w+b") as stream, uproot.recreate(stream, **options) as file:
        for name, branches in trees.items():
            arrays = {branch: ak.Array(values) for branch, values in branches.items()}
            tree = file.mktree(name, {branch: array.type.content for branch, array in arrays.items()})
            length = len(next(iter(arrays.values())))
            step = basket or max(length, 1)
            for start in range(0, length, step):
                tree.extend({branch: array[start : start + step] for branch, array in arrays.items()})
    return path


def write_tree(path, branches, **options):
    """Write a ROOT file with the single tree ``hits``."""
    return write_trees(path, {"hits": branches}, **options)


class Project:
    """A working directory in which Snakemake runs the checkout's workflow."""

    def __init__(self, folder, config, root=ROOT):
        self.folder = Path(folder)
        self.config = {"output": "out"} | config
        self.root = root
        self.folder.mkdir(parents=True, exist_ok=True)

    @property
    def output(self):
        """The output folder."""
        return self.folder / self.config["output"]

    @property
    def summary(self):
        """The content of ``summary.json``."""
        return json.loads((self.output / "summary.json").read_text())

    def command(self, *arguments, cores=2):
        """Write the config as it is now, and return the command that runs the workflow on it."""
        (self.folder / "config.yaml").write_text(json.dumps(self.config, ensure_ascii=False))
        snakemake = [sys.executable, "-m", "snakemake", *arguments, "--snakefile", str(self.root / "Snakefile")]
        return [*snakemake, "--cores", str(cores), "--configfile", "config.yaml"]

    def run(self, *arguments, cores=2, succeeds=True, **options):
        """Run the workflow, check that it succeeds or fails as expected, and return all that it printed."""
        command = self.command(*arguments, cores=cores)
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False, **options)
        printed = done.stdout + done.stderr
        after_planning = printed.partition("Building DAG")[2]
        assert (done.returncode == 0) == succeeds, after_planning[-2000:] or done.stderr
        return printed

    def pending(self, *targets):
        """Return how many jobs of each rule a run would start."""
        table = self.run(*targets, "--dry-run").partition("Job stats:")[2].partition("total")[0]
        jobs = {}
        for line in table.splitlines():
            words = line.split()
            if len(words) == 2 and words[1].isdigit() and words[0] not in ("all", "summary"):
                jobs[words[0]] = int(words[1])
        return jobs
