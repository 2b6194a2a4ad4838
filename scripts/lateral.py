"""Count the simulated muons with this run's correction, and set their density beside the true one."""

from contextlib import suppress

from cornerclip.config.loading import check_config
from cornerclip.errors import CornerclipError
from cornerclip.publishing.correction import load_correction
from cornerclip.running.job import Job, run_job
from cornerclip.steps.census import survey_readout
from cornerclip.steps.count_particles import Counting
from cornerclip.steps.lateral import lateral_distribution
from cornerclip.storage import cache
from cornerclip.storage.result_files import write_table


def main(job: Job) -> None:
    config, correction, counting = check_config(job.params.settings), None, None
    simulation, detector = config.simulation, config.detector
    assert simulation and detector.width_mm
    with suppress(CornerclipError):  # a small library may measure none; the figure then says so
        correction = load_correction(job.input.correction)
    if correction:
        readout = survey_readout(job.input.hits, config.source.carry, detector, silent_modules=True, simulated=True)
        counting = Counting(cache.load(job.input.calibration), readout, correction, config.counting.confidence)
    area_m2 = detector.segments_per_module * detector.width_mm * simulation.strips.length_mm / 1e6
    table = lateral_distribution(job.input.hits, counting, simulation.showers.lg_energies_ev, area_m2)
    write_table(job.output[0], table)


run_job(main, globals())
