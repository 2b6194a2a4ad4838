"""Simulate one file of the shower library."""

from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.running.job import Job, run_job
from cornerclip.simulation.shards import Shard
from cornerclip.steps.simulate import write_simulated_file


def main(job: Job) -> None:
    """Run the step ``simulate``."""
    settings = job.params.settings
    shard = Shard(**job.params.shard)
    detector = Detector(**settings["detector"])
    simulation = Simulation(**settings["simulation"])
    write_simulated_file(job.output[0], shard, detector, simulation, settings["seed"], job.progress)


run_job(main, globals())
