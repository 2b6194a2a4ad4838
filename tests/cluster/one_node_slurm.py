"""Run the smoke config on a real one-node Slurm, and compare with a local run.

usage, as root on a machine without Slurm configured: python tests/cluster/one_node_slurm.py [CONFIG]

With a config of your own, it makes the summary with one core a job, and prints the share of the time that is serial.

Needs Debian's slurmctld, slurmd and slurm-client, and a Python with cornerclip[slurm]. The daemons
listen on loopback only, without authentication, and are stopped at the end. The executor plugin drops
SLURM_CONF inside jobs, so the configuration has to stand at Slurm's default place; an existing one is
never touched.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent.parent
CONF = Path("/etc/slurm/slurm.conf")


def configuration(state):
    host = socket.gethostname().partition(".")[0]
    return f"""ClusterName=cornerclip
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES
"""


@contextmanager
def cluster(state):
    with ExitStack() as stack:
        CONF.parent.mkdir(exist_ok=True)
        with CONF.open("x") as stream:
            stack.callback(CONF.unlink)
            stream.write(configuration(state))
        log = stack.enter_context((state / "daemons.log").open("w"))
        for name in ("slurmctld", "slurmd"):
            daemon = stack.enter_context(subprocess.Popen([name, "-D"], stdout=log, stderr=log))
            stack.callback(daemon.terminate)
        for _ in range(30):
            if "idle" in subprocess.run(["sinfo"], capture_output=True, text=True, check=False).stdout:
                break
            time.sleep(1)
        else:
            sys.exit(f"Slurm did not start:\n{(state / 'daemons.log').read_text()}")
        yield


def run(folder, *arguments):
    folder.mkdir()
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", *arguments]
    subprocess.run([*command, "--configfile", ROOT / "config" / "smoke.yaml"], cwd=folder, check=True)
    output = folder / "results" / "smoke"
    tables = {path.name: path.read_text() for path in (output / "tables").iterdir()}
    return json.loads((output / "summary.json").read_text()), tables, sorted(os.listdir(output / "figures"))  # noqa: PTH208


def serial_share(folder, config, options):
    """Serial is all the time in which no batch's job runs: planning, the queue, polling, and the merging jobs."""
    command = [sys.executable, "-m", "snakemake", "summary", "--snakefile", ROOT / "Snakefile", *options]
    start = time.monotonic()
    subprocess.run([*command, "--configfile", config, "--max-threads", "1", "--jobs", "2"], cwd=folder, check=True)
    whole = time.monotonic() - start
    busy = set()
    work = 0
    for line in subprocess.check_output(["squeue", "-h", "-t", "CD", "-o", "%S %e %k"], text=True).splitlines():
        began, ended, name = line.split()
        seconds = range(int(datetime.fromisoformat(began).timestamp()), int(datetime.fromisoformat(ended).timestamp()))
        print(f"{name}: {len(seconds)} s")
        if name.startswith(("rule_hit_lists", "rule_counts", "rule_grid")):
            busy.update(seconds)
            work += len(seconds)
    serial = whole - len(busy)
    print(f"{whole:.0f} s, of which {serial:.0f} s are serial; {work} core-seconds in batches.")
    print(f"The serial share is {serial / (serial + work):.0%}.")


def main():
    if os.path.lexists(CONF) or "SLURM_CONF" in os.environ:
        sys.exit(f"Slurm is configured here ({CONF} or SLURM_CONF), and that is left as it is. Use a spare machine.")
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))):
        sys.exit("This needs root, and the packages slurmctld, slurmd and slurm-client.")
    with TemporaryDirectory() as name:
        scratch = Path(name)
        with cluster(scratch):
            options = ["--slurm-no-account", "--slurm-status-command", "squeue", "--cores", "2"]
            options += ["--slurm-init-seconds-before-status-checks", "2"]
            options += ["--profile", ROOT / "workflow" / "profiles" / "slurm"]
            if len(sys.argv) > 1:
                serial_share(scratch, Path(sys.argv[1]).resolve(), options)
                return
            on_slurm = run(scratch / "slurm", *options)
            jobs = subprocess.run(["squeue", "-h", "-t", "CD"], capture_output=True, text=True, check=True).stdout
        if on_slurm != run(scratch / "local", "--cores", "2"):
            sys.exit("The results on Slurm differ from the local ones.")
    print(f"Slurm lists {len(jobs.splitlines())} completed jobs. Summary and tables equal the local ones.")


if __name__ == "__main__":
    main()
