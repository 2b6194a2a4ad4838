"""Simulate one file of the shower library."""

from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.running.job import Job, run_job
from cornerclip.simulation.output import simulate
from cornerclip.simulation.shards import Shard
from cornerclip.storage.atomic import staged


def main(job: Job) -> None:
    settings = job.params.settings
    detector, simulation = Detector(**settings["detector"]), Simulation(**settings["simulation"])
    with staged(job.output[0]) as path:
        shard = Shard(**job.params.shard)
        simulate(path, shard, detector, simulation, settings["seed"], lambda n: job.progress(f"{n} showers"))


run_job(main, globals())
