"""Time cornerclip against RDataFrame and against reading alone, and check that the counts agree.

usage: envs/run python tests/benchmark/run.py [PART...] [--root-python PYTHON]
"""

import argparse
import json
import os
import re
import resource
import shutil
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import uproot
from kinds import ARRAYS, KINDS, csv, parquet
from samples import COLUMNS, UNITS, write_file
from steps import ns_a_hit

from cornerclip.running.job import prepare_environment

HERE = Path(__file__).resolve().parent


def show(label, text):
    print(f"{label:<54}{text}", flush=True)


def median_of(values, unit=" s"):
    return f"{statistics.median(values):6.2f}{unit} ({min(values):.2f} to {max(values):.2f})"


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def in_turns(options, runs):
    """Time two functions, each of which returns its seconds. A shared machine's speed drifts, so they take turns."""
    rounds = [[run() for run in runs.values()] for _ in range(options.repeats)]
    for label, times in zip(runs, zip(*rounds, strict=True), strict=True):
        show(label, median_of(times))
    show("  ratio", median_of([first / second for first, second in rounds], "  "))


def make_files(options, layout, hits, count):
    folder = options.folder / f"{layout}_{count}x{hits // count}"
    paths = [folder / f"{i:04}.root" for i in range(count)]
    if not (folder / "complete").exists():
        folder.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(options.cores) as pool:
            list(pool.map(write_file, paths, [hits // count] * count, [layout] * count, range(count)))
        (folder / "complete").touch()
    return paths


class Workflow:
    """The ``summary`` target in a folder of its own, starting from nothing."""

    def __init__(self, options, files=None, **config):
        self.folder, self.cores = options.folder / "run", options.cores
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        os.sync()  # or the last run's writing would slow this one
        self.config = {"output": "out", **config}
        if files:
            self.config["input"] = {"files": list(map(str, files)), "columns": COLUMNS, "units": UNITS}

    def time(self, *more, cores=None):
        (self.folder / "config.json").write_text(json.dumps(self.config))
        command = [sys.executable, "-m", "snakemake", "summary", "--snakefile", HERE.parent.parent / "Snakefile"]
        command += ["--cores", str(cores or self.cores), "--configfile", "config.json", *more]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start

    @property
    def counts(self):
        return json.loads((self.folder / "out" / "summary.json").read_text())["counts"]

    @property
    def topology(self):
        return [self.counts[key] for key in ("n_1seg", "n_2seg", "n_neigh")]

    def rules(self):
        """The longest time and the largest memory among each rule's jobs."""
        logs, found = self.folder / "out" / "logs", {}
        for log in sorted(logs.rglob("*.log")):
            seconds, memory = map(float, re.search(r"done in ([\d.]+) s, (\d+) MB", log.read_text()).groups())
            rule = log.relative_to(logs).parts[0].removesuffix(".log")
            found[rule] = [max(pair) for pair in zip(found.get(rule, (0, 0)), (seconds, memory), strict=True)]
        return "; ".join(f"{rule} {seconds:.1f} s {memory:.0f} MB" for rule, (seconds, memory) in found.items())


def read_alone(paths, cores):
    def read(path):
        with uproot.open(path, array_cache=None) as file:
            return sum(len(chunk) for chunk in file["hits"].iterate(list(COLUMNS.values()), step_size="16 MB"))

    start = time.perf_counter()
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(read, paths))
    return time.perf_counter() - start


def rdataframe(options, paths):
    command = [options.root_python, HERE / "rdataframe.py", str(options.cores), *paths]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(
            f"{done.stderr}RDataFrame needs ROOT: `pip install --pre root`, then name that Python in --root-python."
        )
    return json.loads(done.stdout) | {"whole": time.perf_counter() - start}


def from_nothing(options, label, paths, repeats=1, cores=None):
    times = []
    for _ in range(repeats):
        workflow = Workflow(options, paths)
        times.append(workflow.time(cores=cores))
    show(label, median_of(times))
    print(f"    {workflow.counts['hits']:,} hits; {workflow.rules()}", flush=True)
    return workflow


def against_rdataframe(options, paths):
    """Time both in turns, and return RDataFrame's counts."""
    ours = []
    theirs = []

    def run_ours():
        workflow = Workflow(options, paths)
        before = children_cpu_s()
        seconds = workflow.time()
        ours.append({"workflow": workflow, "cores": (children_cpu_s() - before) / seconds})
        return seconds

    def run_theirs():
        theirs.append(rdataframe(options, paths))
        return theirs[-1]["whole"]

    in_turns(options, {f"cornerclip summary, {len(paths)} files": run_ours, "RDataFrame": run_theirs})
    show(f"  the loop of RDataFrame {theirs[0]['version']} alone", median_of([run["seconds"] for run in theirs]))
    show("  cores that cornerclip used, over the whole run", median_of([run["cores"] for run in ours], "  "))
    workflow = ours[-1]["workflow"]
    print(f"    {workflow.counts['hits']:,} hits; {workflow.rules()}", flush=True)
    if workflow.topology != theirs[0]["counts"]:
        sys.exit(f"The counts differ: {workflow.topology} against RDataFrame's {theirs[0]['counts']}.")
    return theirs[0]["counts"]


def peer(options):
    """Odd numbers of files cannot be shared evenly among the cores, so they are measured too."""
    paths = make_files(options, "jagged", max(options.files) * options.hits // 4, max(options.files))
    for count in options.files:
        against_rdataframe(options, paths[:count])


def steps(options):
    path = make_files(options, "jagged", options.hits, 4)[0]
    with patch.dict(os.environ), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        prepare_environment()  # the allocator's settings, which only a new process takes up
        runs = [pool.submit(ns_a_hit, path, options.folder).result() for _ in range(options.repeats)]
        alone = [pool.submit(read_alone, [path], 1).result() for _ in runs]
    for step in runs[0]:
        show(step, median_of([run[step] for run in runs], " ns"))
    show("uproot alone", median_of([4e9 * seconds / options.hits for seconds in alone], " ns"))


def compare(options):
    counts = against_rdataframe(options, make_files(options, "jagged", options.hits, 4))
    for layout in ("jagged", "flat", "shuffled"):
        paths = make_files(options, layout, options.hits, 4)
        show(f"uproot alone, {layout}", median_of([read_alone(paths, options.cores) for _ in range(options.repeats)]))
        workflow = from_nothing(
            options, f"cornerclip summary, {layout}", paths, 1 if layout == "jagged" else options.repeats
        )
        if workflow.topology != counts:
            sys.exit(f"The counts differ: {workflow.topology} against RDataFrame's {counts}.")
    show("N_1seg, N_2segs and N_neigh agree in all", counts)
    workflow.config["analysis"] = {"dt_cut_ns": 20}
    show("a changed cut", f"{workflow.time():6.2f} s")
    show("nothing to do", f"{workflow.time():6.2f} s")


def scale(options):
    for factor in (0.1, 1, 10):
        paths = make_files(options, "jagged", int(factor * options.hits), 1)
        from_nothing(options, f"one file, {factor:g} times the hits", paths, 1 if factor > 1 else options.repeats)
        if factor == 1:
            from_nothing(options, "  on one core", paths, options.repeats, cores=1)
            from_nothing(options, "  on 8 threads, for its memory", paths, cores=8)


def cores(options):
    paths = make_files(options, "jagged", options.hits, 4)
    in_turns(options, {f"--cores {n}": lambda n=n: Workflow(options, paths).time(cores=n) for n in (1, options.cores)})


def kind_config(options, kind, hits):
    folder = options.folder / f"{kind.__name__}_{hits}"
    if not (folder / "config.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "config.json").write_text(json.dumps(kind(folder, hits)))
    return json.loads((folder / "config.json").read_text())


def kinds(options):
    for kind, hits in KINDS.items():
        for size in (hits, 10 * hits):
            workflow = Workflow(options, **kind_config(options, kind, size))
            show(f"{kind.__name__}, {size:,} hits", f"{workflow.time():6.2f} s")
            print(f"    {workflow.rules()}", flush=True)


def arrays(options):
    """Few hits on many channels. The last two arrays are over the limits, and must be refused at once."""
    for name, write in ARRAYS.items():
        folder = options.folder / "array"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        workflow = Workflow(options, **write(folder))
        try:
            show(name, f"{workflow.time():6.2f} s")
            print(f"    {workflow.rules()}", flush=True)
        except SystemExit as refusal:
            show(name, "refused: " + re.search(r"cornerclip error: (.{120})", str(refusal))[1])


def rntuple(options):
    """Memory must not follow the size of a cluster, which ROOT lets grow to over a gigabyte once it is unpacked."""
    path = options.folder / f"rntuple_{options.hits}.root"
    options.folder.mkdir(parents=True, exist_ok=True)
    subprocess.run([options.root_python, HERE / "write_rntuple.py", path, str(options.hits)], check=True)
    from_nothing(options, f"an RNTuple of {path.stat().st_size / 1e6:.0f} MB, written by ROOT", [path])


def text(options):
    configs = {kind.__name__: kind_config(options, kind, KINDS[kind]) for kind in (csv, parquet)}
    in_turns(options, {name: lambda own=own: Workflow(options, **own).time() for name, own in configs.items()})


def many(options):
    *paths, added = make_files(options, "jagged", 5001 * 1000, 5001)
    show("5000 files, planning", f"{Workflow(options, paths).time('--dry-run'):6.2f} s")
    workflow = from_nothing(options, "5000 files", paths)
    workflow.config["input"]["files"].append(str(added))
    show("one added file", f"{workflow.time():6.2f} s")


def simulation(options):
    workflow = Workflow(options, simulation={})
    show("the paper's library, simulated and analysed", f"{workflow.time():6.2f} s")
    print(f"    {workflow.rules()}")
    output = workflow.folder / "out"
    seconds = sum(float(re.search(r"done in ([\d.]+)", log.read_text())[1]) for log in output.glob("logs/simulate/*"))
    muons = sum(uproot.open(path)["muons"].num_entries for path in output.glob("simulated/*.root"))
    show("simulation, per core", f"{muons / seconds:,.0f} muons/s ({muons:,} muons)")


def main():
    every_part = (peer, compare, steps, cores, scale, kinds, arrays, rntuple, text, many, simulation)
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
    if unknown := [name for name in options.parts if name not in parts]:
        parser.error(f"no part is named {unknown[0]}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
