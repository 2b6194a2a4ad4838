"""Run the HTCondor plugin's own code against a stand-in for the pool, and compare with a local run.

usage: python tests/cluster/mock_htcondor.py

Needs a Python with snakemake-executor-plugin-htcondor. The stand-in replaces the module ``htcondor2``. It runs each
job at once on this machine. As HTCondor does, it splits the job's arguments at spaces, and passes on only the variables
that ``getenv`` names. No pool is contacted.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent.parent
POOL = """
import enum, fnmatch, os, subprocess
from types import SimpleNamespace

JobEventType = enum.Enum("JobEventType", "SUBMIT EXECUTE JOB_EVICTED JOB_SUSPENDED JOB_UNSUSPENDED IMAGE_SIZE "
                         "FILE_TRANSFER JOB_HELD JOB_RELEASED JOB_TERMINATED")
EVENTS = []

class Submit(dict):
    def issue_credentials(self):
        pass

class Schedd:
    def submit(self, job):
        open(job["log"], "a").close()
        assert job["requirements"] == "TARGET.FileSystemDomain == MY.FileSystemDomain"
        passed = {}
        for pattern in job["getenv"].split(","):
            passed |= {name: os.environ[name] for name in fnmatch.filter(os.environ, pattern)}
        command = [job["executable"], *job["arguments"].split()]
        done = subprocess.run(command, env=passed, capture_output=True, text=True)
        if done.returncode:
            print(job["arguments"], done.stderr)
        number = len(EVENTS) + 1
        ending = {"ReturnValue": done.returncode}
        EVENTS.append(SimpleNamespace(type=JobEventType.JOB_TERMINATED, cluster=number, get=ending.get))
        return SimpleNamespace(cluster=lambda: number)

class JobEventLog:
    def __init__(self, path):
        self.read = 0

    def events(self, stop_after):
        new = EVENTS[self.read:]
        self.read = len(EVENTS)
        return new
"""
OVERRIDES = ["analysis={dt_cut_ns: 20, dphi_bins: 2}", "simulation={showers: {primaries: ['iron']}}"]


def run(folder, *arguments, **options):
    folder.mkdir()
    command = [sys.executable, "-m", "snakemake", "summary", "--snakefile", ROOT / "Snakefile", *arguments]
    command += ["--configfile", ROOT / "config" / "smoke.yaml", "--config", *OVERRIDES]
    subprocess.run(command, cwd=folder, check=True, **options)
    return json.loads((folder / "results" / "smoke" / "summary.json").read_text())


def main():
    with TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "htcondor2.py").write_text(POOL)
        search_path = os.pathsep.join(filter(None, [name, os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": search_path}
        profile = ["--profile", ROOT / "workflow" / "profiles" / "htcondor", "--seconds-between-status-checks", "1"]
        submitted = run(scratch / "pool", *profile, env=environment)
        if submitted != run(scratch / "local", "--cores", "2", env=environment) or submitted["dt_cut_ns"] != 20:
            sys.exit("The results through the plugin differ from the local ones.")
    print("The summary made through the plugin equals the local one.")


if __name__ == "__main__":
    main()
