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
from cornerclip.config.loading import check_config, merged
from cornerclip.publishing.correction import correction_json
from cornerclip.reading.cut_flow import total_flow
from cornerclip.steps.census import survey_readout
from cornerclip.steps.count_particles import Counting
from cornerclip.steps.counts import count_batch
from cornerclip.steps.estimates import estimate
from cornerclip.steps.fits import fit_all
from cornerclip.steps.grid import sum_batch
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.plateau import calibrate_all
from cornerclip.storage.manifest import file_records
from cornerclip.system.discovery import find_files
from cornerclip.validation.description import Toy
from cornerclip.validation.toy import Generator

ROOT = Path(__file__).resolve().parent.parent
COLUMNS = {"event": "event", "channel": "channel", "time": "time"}
DIRECTIONS = {"zenith": "zenith", "azimuth": "azimuth"}
CLOCK = {"sample_ns": 3.125, "dead_time_ns": 37.5, "readout_window_ns": [0, 6400]}


def config_for(files, columns=COLUMNS, detector=None, analysis=None, **source):
    files = [str(file) for file in files] if isinstance(files, list) else [str(files)]
    section = {"files": files, "columns": columns, "units": {"time": "ns", "angle": "deg"}} | source
    return {"input": section, "detector": detector or {}, "analysis": {"bootstrap": 20} | (analysis or {})}


def analyse(content, threads=1, **changes):
    """The workflow's steps from files to the summary, in this process."""
    config = check_config(merged(content, changes))
    source, detector = config.source, config.detector
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "hits")
        files = write_hit_lists(folder, find_files(source.files), source, detector, threads)
        calibration = calibrate_all(
            [count_batch(folder, detector, config.analysis.signal_window_ns, threads)],
            files,
            source,
            detector,
            config.analysis,
        )
        grid_sums = sum_batch(folder, calibration, threads)
    results = fit_all([grid_sums], calibration, config.analysis.bootstrap, config.seed)
    return estimate(results, files, config.model_dump(mode="json"))


def counted(content, correction, threads=1):
    """The particle counts of a config's files as a table, through the workflow's steps. Each file is a batch."""
    config = check_config(content)
    source, detector, silent = config.source, config.detector, config.counting.silent_modules
    with TemporaryDirectory() as scratch:
        paths, out = find_files(source.files), Path(scratch, "counts")
        folders = [Path(scratch, str(i)) for i in range(len(paths))]
        for folder, path in zip(folders, paths, strict=True):
            write_hit_lists(folder, [path], source, detector, silent_modules=silent)
        first_passes = [count_batch(folder, detector, config.analysis.signal_window_ns) for folder in folders]
        calibration = calibrate_all(first_passes, file_records(folders), source, detector, config.analysis)
        readout = survey_readout(folders, source.carry, detector, silent, simulated=False)
        for folder in folders:
            Counting(calibration, readout, correction, 0.6827).write(out / f"{folder.name}.parquet", folder, threads)
        return pq.read_table(out)


def correction_of(sizes, ab=(0, 0), error=0.01, systematic=0.0):
    """A correction for particles that fire 1, 2, … segments with these chances; ``ab`` adds the model's A and B."""
    sizes, common = (
        np.array(sizes, dtype=float),
        {"form": "model", "zenith_range_deg": [0, 60], "dphi_range_deg": [0, 90]},
    )
    common |= {"covariance": np.diag([0, 0, error**2]).tolist(), "relative_systematic": systematic}
    summary = {
        "correction": common | {"parameters": [*ab, sizes[1] / sizes[:2].sum()]} if sizes[:2].any() else None,
        "correction_overcount": common | {"parameters": [*ab, sizes @ np.arange(len(sizes))]},
        "cluster_size": {"probabilities": [{"size": i + 1, "value": share} for i, share in enumerate(sizes)]},
        "warnings": [],
    }
    return correction_json(summary)


def stored_lists(content, threads=1, **options):
    """The hit lists of a config's files as dicts, and their cut flow."""
    config = check_config(content)
    with TemporaryDirectory() as scratch:
        folder, paths = Path(scratch, "hits"), find_files(config.source.files)
        files = write_hit_lists(folder, paths, config.source, config.detector, threads, **options)
        return read_hit_lists(folder).tolist(), total_flow(files)


def numbers(summary):
    """All that must not depend on where and how a run was made."""
    return {key: value for key, value in summary.items() if key != "provenance"}


def codes(summary):
    return {warning["code"] for warning in summary["warnings"]}


def topology(summary):
    return tuple(summary["counts"][key] for key in ("n_1seg", "n_2seg", "n_neigh"))


def toy_rows(events, seed=1, **toy):
    return Generator(Toy("test", **toy), np.random.default_rng(seed)).rows(events)


def measure_rows(rows, detector=None, **analysis):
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


def write_trees(path, trees, basket=None, **options):
    """TTrees from dicts of arrays, ``basket`` entries at a time."""
    with Path(path).open("w+b") as stream, uproot.recreate(stream, **options) as file:
        for name, branches in trees.items():
            arrays = {branch: ak.Array(values) for branch, values in branches.items()}
            tree = file.mktree(name, {branch: array.type.content for branch, array in arrays.items()})
            length = len(next(iter(arrays.values())))
            for start in range(0, length, basket or max(length, 1)):
                tree.extend({branch: array[start : start + (basket or length)] for branch, array in arrays.items()})
    return path


def write_tree(path, branches, **options):
    return write_trees(path, {"hits": branches}, **options)


class Project:
    """A working directory in which Snakemake runs the checkout's workflow."""

    def __init__(self, folder, config, root=ROOT):
        self.folder, self.config, self.root = Path(folder), {"output": "out"} | config, root
        self.folder.mkdir(parents=True, exist_ok=True)

    @property
    def output(self):
        return self.folder / self.config["output"]

    @property
    def summary(self):
        return json.loads((self.output / "summary.json").read_text())

    def command(self, *arguments, cores=2):
        (self.folder / "config.yaml").write_text(json.dumps(self.config, ensure_ascii=False))
        snakemake = [sys.executable, "-m", "snakemake", *arguments, "--snakefile", str(self.root / "Snakefile")]
        return [*snakemake, "--cores", str(cores), "--configfile", "config.yaml"]

    def run(self, *arguments, cores=2, succeeds=True, **options):
        command = self.command(*arguments, cores=cores)
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False, **options)
        assert (done.returncode == 0) == succeeds, (done.stdout + done.stderr).partition("Building DAG")[2][
            -2000:
        ] or done.stderr
        return done.stdout + done.stderr

    def pending(self, *targets):
        """How many jobs of each rule a run would start."""
        table = self.run(*targets, "--dry-run").partition("Job stats:")[2].partition("total")[0]
        rows = [line.split() for line in table.splitlines()]
        return {
            row[0]: int(row[1])
            for row in rows
            if len(row) == 2 and row[1].isdigit() and row[0] not in ("all", "summary")
        }
