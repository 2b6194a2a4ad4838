"""Run the workflow and its rivals as a user would, time them, and print the figures."""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import uproot
from samples import COLUMNS, UNITS

HERE = Path(__file__).resolve().parent
SNAKEFILE = HERE.parent.parent / "Snakefile"

_SCRIPTS_OF_THE_PASSES = ("hit_lists.py", "grid.py")
"""The job that reads the files also makes the first pass."""
_LOOK_EVERY_S = 0.1


def show(label, text):
    print(f"{label:<54}{text}", flush=True)


def median_of(values, unit=" s"):
    return f"{statistics.median(values):6.2f}{unit} ({min(values):.2f} to {max(values):.2f})"


def in_turns(repeats, runs):
    """Time two functions, each of which returns its seconds. A shared machine's speed drifts, so they take turns."""
    seconds = {label: [] for label in runs}
    for _ in range(repeats):
        for label, run in runs.items():
            seconds[label].append(run())
    for label, times in seconds.items():
        show(label, median_of(times))
    ratios = [first / second for first, second in zip(*seconds.values(), strict=True)]
    show("  ratio", median_of(ratios, "  "))


class Workflow:
    """The ``summary`` target in a folder of its own, starting from nothing."""

    def __init__(self, options, files=None, **config):
        self.folder = options.folder / "run"
        self.cores = options.cores
        self.cores_in_passes = None
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        os.sync()  # or the last run's writing would slow this one
        self.config = {"output": "out", **config}
        if files:
            self.config["input"] = {"files": list(map(str, files)), "columns": COLUMNS, "units": UNITS}

    def time(self, *arguments, cores=None, target="summary"):
        """Run Snakemake with these further arguments, and return its seconds."""
        (self.folder / "config.json").write_text(json.dumps(self.config))
        command = [sys.executable, "-m", "snakemake", target, "--snakefile", SNAKEFILE]
        command += ["--cores", str(cores or self.cores), "--configfile", "config.json", *arguments]
        messages = self.folder / "messages.txt"
        start = time.perf_counter()
        with messages.open("w") as stream:
            snakemake = psutil.Popen(command, cwd=self.folder, stdout=stream, stderr=stream)
            self.cores_in_passes = _follow_the_passes(snakemake)
        if snakemake.returncode != 0:
            sys.exit(messages.read_text())
        return time.perf_counter() - start

    @property
    def counts(self):
        return json.loads((self.folder / "out" / "summary.json").read_text())["counts"]

    @property
    def topology(self):
        return [self.counts[key] for key in ("n_1seg", "n_2seg", "n_neigh")]

    def jobs(self):
        """Yield the rule, the seconds and the megabytes of each job, from the last line of its log."""
        logs = self.folder / "out" / "logs"
        for log in sorted(logs.rglob("*.log")):
            rule = log.relative_to(logs).parts[0].removesuffix(".log")
            seconds, megabytes = re.search(r"done in ([\d.]+) s, (\d+) MB", log.read_text()).groups()
            yield rule, float(seconds), int(megabytes)

    def show_rules(self):
        """Print the longest time and the largest memory among each rule's jobs."""
        longest = {}
        largest = {}
        for rule, seconds, megabytes in self.jobs():
            longest[rule] = max(seconds, longest.get(rule, 0))
            largest[rule] = max(megabytes, largest.get(rule, 0))
        rules = "; ".join(f"{rule} {longest[rule]:.1f} s {largest[rule]} MB" for rule in longest)
        print(f"    {self.counts['hits']:,} hits; {rules}", flush=True)


def _follow_the_passes(snakemake):
    """Wait for Snakemake. Return the CPU seconds of the two passes' jobs, over the time in which any of them ran."""
    cpu_s_by_job = {}
    running_s = 0.0
    last_look = time.perf_counter()
    while snakemake.poll() is None:
        time.sleep(_LOOK_EVERY_S)
        is_running = False
        with suppress(psutil.Error):  # a process may end while we look at it
            for job in snakemake.children(recursive=True):
                if " ".join(job.cmdline()).endswith(_SCRIPTS_OF_THE_PASSES):
                    cpu = job.cpu_times()
                    cpu_s_by_job[job.pid] = cpu.user + cpu.system
                    is_running = True
        now = time.perf_counter()
        if is_running:
            running_s += now - last_look
        last_look = now
    return sum(cpu_s_by_job.values()) / running_s if running_s else None


def read_alone(paths, cores):
    """The seconds that uproot needs to read the columns, and to do nothing with them."""

    def read(path):
        with uproot.open(path, array_cache=None) as file:
            return sum(len(chunk) for chunk in file["hits"].iterate(list(COLUMNS.values()), step_size="16 MB"))

    start = time.perf_counter()
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(read, paths))
    return time.perf_counter() - start


def rdataframe(options, paths):
    """Return what ``rdataframe.py`` prints, and under ``whole`` the seconds of its whole job."""
    command = [options.root_python, HERE / "rdataframe.py", str(options.cores), *paths]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(
            f"{done.stderr}RDataFrame needs ROOT: `pip install --pre root`, then name that Python in --root-python."
        )
    return json.loads(done.stdout) | {"whole": time.perf_counter() - start}
