"""Measure the time and the memory of cornerclip. docs/performance.md has the results.

usage: envs/run python tests/benchmark/run.py [PART...] [--root-python PYTHON]

Each part is the function of its name below.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
import uproot
from first_run import clone_to_report, compile_kernels, plain_pip_install
from kinds import ARRAYS, KINDS, csv, parquet
from samples import write_file
from steps import ns_a_hit
from timing import HERE, Workflow, in_turns, median_of, rdataframe, read_alone, show

from cornerclip.running.job import prepare_environment
from cornerclip.validation.toy_showers import ToyShowers

SHOWERS = 1_000_000
FILES = 4
"""``--hits`` are divided among so many files."""


def peer(options):
    """Against RDataFrame. Odd numbers of files cannot be shared evenly among the cores, so they are measured too."""
    most = max(options.files)
    paths = _root_files(options, "jagged", most * options.hits // FILES, most)
    for count in options.files:
        _against_rdataframe(options, paths[:count])


def compare(options):
    """The same hits in three layouts, whose counts must agree; and what a rerun costs."""
    counts = rdataframe(options, _root_files(options, "jagged", options.hits, FILES))["counts"]
    for layout in ("jagged", "flat", "shuffled"):
        paths = _root_files(options, layout, options.hits, FILES)
        show(f"uproot alone, {layout}", median_of([read_alone(paths, options.cores) for _ in range(options.repeats)]))
        workflow = _from_nothing(options, f"cornerclip summary, {layout}", paths, options.repeats)
        _require_counts(workflow, counts)
    show("N_1seg, N_2segs and N_neigh agree in all", counts)
    workflow.config["analysis"] = {"dt_cut_ns": 20}
    show("a changed cut", f"{workflow.time():6.2f} s")
    show("nothing to do", f"{workflow.time():6.2f} s")


def steps(options):
    """The profile of one file, in ns for a hit."""
    path = _root_files(options, "jagged", options.hits, FILES)[0]
    with patch.dict(os.environ), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        prepare_environment()  # the allocator's settings, which only a new process takes up
        runs = [pool.submit(ns_a_hit, path, options.folder).result() for _ in range(options.repeats)]
        alone = [pool.submit(read_alone, [path], 1).result() for _ in runs]
    for step in runs[0]:
        show(step, median_of([run[step] for run in runs], " ns"))
    show("uproot alone", median_of([1e9 * seconds * FILES / options.hits for seconds in alone], " ns"))


def cores(options):
    """What the further cores gain."""
    paths = _root_files(options, "jagged", options.hits, FILES)

    def run(cores):
        return Workflow(options, paths).time(cores=cores)

    in_turns(options.repeats, {f"--cores {count}": partial(run, count) for count in (1, options.cores)})


def scale(options):
    """Memory must not follow the size of a file."""
    for factor in (0.1, 1, 10):
        paths = _root_files(options, "jagged", int(factor * options.hits), 1)
        repeats = 1 if factor > 1 else options.repeats
        _from_nothing(options, f"one file, {factor:g} times the hits", paths, repeats)
        if factor == 1:
            _from_nothing(options, "  on one core", paths, options.repeats, cores=1)
            _from_nothing(options, "  on 8 threads, for its memory", paths, cores=8)


def kinds(options):
    """Each kind of data, and ten times as much of it."""
    for kind, hits in KINDS.items():
        for size in (hits, 10 * hits):
            workflow = Workflow(options, **_config_of_kind(options, kind, size))
            show(f"{kind.__name__}, {size:,} hits", f"{workflow.time():6.2f} s")
            workflow.show_rules()


def arrays(options):
    """Few hits on many channels. The last two arrays are over the limits, and must be refused at once."""
    for name, write in ARRAYS.items():
        folder = options.folder / "array"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        workflow = Workflow(options, **write(folder))
        try:
            show(name, f"{workflow.time():6.2f} s")
            workflow.show_rules()
        except SystemExit as refusal:
            show(name, "refused: " + re.search(r"cornerclip error: (.*)", str(refusal))[1])


def rntuple(options):
    """Memory must not follow the size of a cluster, which ROOT lets grow to over a gigabyte once it is unpacked."""
    path = options.folder / f"rntuple_{options.hits}.root"
    subprocess.run([options.root_python, HERE / "write_rntuple.py", path, str(options.hits)], check=True)
    _from_nothing(options, f"an RNTuple of {path.stat().st_size / 1e6:.0f} MB, written by ROOT", [path])


def text(options):
    """CSV against Parquet."""

    def run(kind):
        return Workflow(options, **_config_of_kind(options, kind, KINDS[kind])).time()

    in_turns(options.repeats, {kind.__name__: partial(run, kind) for kind in (csv, parquet)})


def many(options):
    """5000 small files, and then one more."""
    *paths, added = _root_files(options, "jagged", 5001 * 1000, 5001)
    show("5000 files, planning", f"{Workflow(options, paths).time('--dry-run'):6.2f} s")
    workflow = _from_nothing(options, "5000 files", paths)
    workflow.config["input"]["files"].append(str(added))
    show("one added file", f"{workflow.time():6.2f} s")


def simulation(options):
    """The default simulation."""
    workflow = Workflow(options, simulation={})
    show("the paper's library, simulated and analysed", f"{workflow.time():6.2f} s")
    workflow.show_rules()
    seconds = sum(seconds for rule, seconds, _ in workflow.jobs() if rule == "simulate")
    muons = sum(uproot.open(path)["muons"].num_entries for path in workflow.folder.glob("out/simulated/*.root"))
    show("simulation, per core", f"{muons / seconds:,.0f} muons/s ({muons:,} muons)")


def variations(options):
    """Five declared systematics against none. They share the main run's hit lists, or each reads the files anew."""
    paths = _root_files(options, "jagged", options.hits // FILES, 1)
    kinds = {
        "five cuts": {str(cut): {"analysis": {"dt_cut_ns": cut}} for cut in (10, 15, 20, 25, 30)},
        "five dead times": {str(ns): {"detector": {"dead_time_ns": ns}} for ns in (10, 20, 30, 40, 50)},
    }

    def run(systematics):
        return Workflow(options, paths, systematics=systematics).time()

    for label, systematics in kinds.items():
        in_turns(options.repeats, {label: partial(run, systematics), "no variation": partial(run, {})})


def density(options):
    """A million showers on 61 modules. The time is that of the jobs which the target adds to ``summary``."""
    folder = options.folder / "showers"
    if not (folder / "config.json").exists():
        folder.mkdir(exist_ok=True)
        array = ToyShowers(rings=4, lg_energy_ev=(17.5, 18))
        config = array.write(folder / "array.root", folder / "modules.csv", SHOWERS, np.random.default_rng(1))
        (folder / "config.json").write_text(json.dumps(config))
    workflow = Workflow(options, **json.loads((folder / "config.json").read_text()))
    show(f"{SHOWERS:,} showers: the target summary, with the survey", f"{workflow.time():6.2f} s")
    show("then the target density", f"{workflow.time(target='density'):6.2f} s")
    workflow.show_rules()


def first_run(options):
    """A newcomer's wait. This installs all packages twice in each round."""
    runs = {
        "from a fresh clone to the report": partial(clone_to_report, options.folder),
        "a plain pip install of the lock": partial(plain_pip_install, options.folder),
    }
    in_turns(options.repeats, runs)
    show("compiling all kernels", median_of([compile_kernels(options.folder) for _ in range(options.repeats)]))


def _root_files(options, layout, hits, count):
    """Return the paths of so many files that hold ``hits`` together. They are written once, and kept."""
    folder = options.folder / f"{layout}_{count}x{hits // count}"
    paths = [folder / f"{number:04}.root" for number in range(count)]
    if not (folder / "complete").exists():
        folder.mkdir(exist_ok=True)
        with ProcessPoolExecutor(options.cores) as pool:
            list(pool.map(write_file, paths, [hits // count] * count, [layout] * count, range(count)))
        (folder / "complete").touch()
    return paths


def _config_of_kind(options, kind, hits):
    """Write the data once, and return their config."""
    folder = options.folder / f"{kind.__name__}_{hits}"
    if not (folder / "config.json").exists():
        folder.mkdir(exist_ok=True)
        (folder / "config.json").write_text(json.dumps(kind(folder, hits)))
    return json.loads((folder / "config.json").read_text())


def _from_nothing(options, label, paths, repeats=1, cores=None):
    """Time the workflow so many times, and return the last run."""
    times = []
    for _ in range(repeats):
        workflow = Workflow(options, paths)
        times.append(workflow.time(cores=cores))
    show(label, median_of(times))
    workflow.show_rules()
    return workflow


def _against_rdataframe(options, paths):
    ours = []
    theirs = []

    def run_ours():
        ours.append(Workflow(options, paths))
        return ours[-1].time()

    def run_theirs():
        theirs.append(rdataframe(options, paths))
        return theirs[-1]["whole"]

    in_turns(options.repeats, {f"cornerclip summary, {len(paths)} files": run_ours, "RDataFrame": run_theirs})
    show(f"  the loop of RDataFrame {theirs[0]['version']} alone", median_of([run["seconds"] for run in theirs]))
    show("  cores that cornerclip used during its two passes", median_of([run.cores_in_passes for run in ours], "  "))
    ours[-1].show_rules()
    _require_counts(ours[-1], theirs[0]["counts"])


def _require_counts(workflow, counts):
    if workflow.topology != counts:
        sys.exit(f"The counts differ: {workflow.topology} against RDataFrame's {counts}.")


def main():
    every_part = [peer, compare, steps, cores, scale, kinds, arrays, rntuple, text, many]
    every_part += [simulation, variations, density, first_run]
    parts = {part.__name__: part for part in every_part}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--hits", type=lambda text: int(float(text)), default=50_000_000)
    parser.add_argument("--files", type=int, nargs="+", default=[1, 4, 7, 16], help="each has a quarter of --hits")
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--folder", type=lambda text: Path(text).resolve(), default="results/benchmark")
    parser.add_argument("--root-python", default=sys.executable, help="a Python that can import ROOT")
    options = parser.parse_args()
    for name in options.parts:
        if name not in parts:
            parser.error(f"no part is named {name}; choose from {', '.join(parts)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
