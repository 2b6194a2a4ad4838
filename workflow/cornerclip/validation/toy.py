"""A hit-level generator with a known p_cc. Unlike the detector simulation, it draws clipping from the model."""

from collections.abc import Iterator
from functools import lru_cache, reduce
from operator import add

import numpy as np

from cornerclip.analysis.counts.count import survey_hits
from cornerclip.analysis.fits.models import p_cc_model
from cornerclip.analysis.fits.results import Results, estimate_all
from cornerclip.analysis.grid.count import tally_hits
from cornerclip.analysis.plateau.calibration import calibrate
from cornerclip.analysis.plateau.options import Options
from cornerclip.common.hits import HitLists
from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.reading.assembly import Assembler
from cornerclip.reading.rows import Rows, by_event
from cornerclip.reading.wiring import Wiring
from cornerclip.validation.conditions import Toy

TRUE_ABC = (0.25, -0.21, 0.0138)
ZENITH_DEG = np.array([0, 12, 22, 32, 38, 48, 56])
TRUE_P_CC = float((p_cc_model(ZENITH_DEG, 90, *TRUE_ABC[:2], 0) * 2 / np.pi).mean() + TRUE_ABC[2])
"""Over those zenith angles and a uniform azimuth."""

SAMPLE_NS, DEAD_TIME_NS, JITTER_NS = 3.125, 37.5, 2.0
FRONT_NS, FRONT_THICKNESS_NS = 2000.0, 80.0
READOUT_NS, SIGNAL_WINDOW_NS = (0.0, 6400.0), (1900.0, 2900.0)
_LOG_SIGMA = 0.7
"""Of the density, once from shower to shower and once more from module to module."""
_SUBUNITS_PER_STEP = 500_000


class Generator:
    def __init__(self, toy: Toy, rng: np.random.Generator) -> None:
        self._toy, self._seed, n = toy, int(rng.integers(2**63)), toy.segments
        layout = {"segments_per_subunit": n, "layout": toy.layout, "grid_columns": toy.grid_columns}
        clock = {"sample_ns": SAMPLE_NS, "dead_time_ns": DEAD_TIME_NS, "readout_window_ns": READOUT_NS}
        self.wiring = Wiring(Detector.model_validate(layout | clock))
        self.geometry = self.wiring.geometry(has_traces=False)
        degree = self.geometry.degree
        self._neighbours = np.argsort(~self.geometry.adjacent, axis=1, kind="stable")[:, : degree.max()]
        profile = np.exp(-0.5 * ((np.arange(n) - n / 2 + 0.5) / (toy.beam_sigma or np.inf)) ** 2)
        self._profile = profile / profile.sum()
        # A particle that leaves through an outer edge finds no neighbour; the others make up for it.
        self._inward = float(self._profile @ degree / degree.max())
        self._delay_ns = toy.delay_sigma_ns * rng.standard_normal((toy.modules, n))
        section = {"files": "toy", "columns": {"channel": "channel", "time": "time"}, "units": {"time": "ns"}}
        assemble = Assembler(Input.model_validate(section), self.wiring, {})
        self._chunk = lru_cache(1)(lambda events, first: assemble(self.rows(events, first))[0])

    def rows(self, events: int, first_event: int = 0) -> Rows:
        toy, rng = self._toy, np.random.default_rng([self._seed, first_event])
        zenith, azimuth = rng.choice(ZENITH_DEG, events), rng.uniform(0, 360, events)
        spread = rng.standard_normal((events, 1)) + rng.standard_normal((events, toy.modules))
        counts = rng.poisson(toy.particles * np.exp(_LOG_SIGMA * spread - _LOG_SIGMA**2)).ravel()
        unit = np.repeat(np.arange(len(counts)), counts)
        segment = rng.choice(toy.segments, len(unit), p=self._profile)
        time = FRONT_NS + rng.exponential(FRONT_THICKNESS_NS, len(unit))

        side = rng.integers(self._neighbours.shape[1], size=len(unit))
        p_cc = p_cc_model(zenith, azimuth, *TRUE_ABC)[unit // toy.modules]
        clips = (rng.random(len(unit)) < p_cc / self._inward) & (side < self.geometry.degree[segment])
        parts = [(unit, segment, time), (unit[clips], self._neighbours[segment, side][clips], time[clips])]
        for channels in (np.arange(toy.segments), *(np.array([channel]) for channel in toy.hot)):
            n = rng.poisson(toy.noise * len(counts))
            parts.append((rng.integers(len(counts), size=n), rng.choice(channels, n), rng.uniform(*READOUT_NS, n)))

        unit, segment, time = (np.concatenate(column) for column in zip(*parts, strict=True))
        event, module = np.divmod(unit, toy.modules)
        time += self._delay_ns[module, segment] + JITTER_NS * rng.standard_normal(len(time))
        rows = {"event": first_event + event, "module": module, "channel": segment}
        rows["time"] = np.floor(time / SAMPLE_NS) * SAMPLE_NS
        rows |= {"zenith": zenith[event].astype(np.float32), "azimuth": azimuth[event].astype(np.float32)}
        seen = ~np.isin(segment, toy.dead) & (time >= READOUT_NS[0]) & (time < READOUT_NS[1])
        return by_event({role: column[seen] for role, column in rows.items()})

    def hit_lists(self, events: int) -> Iterator[HitLists]:
        """The same at every call. A large sample is drawn again rather than held in memory."""
        step = max(_SUBUNITS_PER_STEP // self._toy.modules, 1)
        for first in range(0, events, step):
            if hits := self._chunk(min(step, events - first), first):
                yield hits


def run_experiment(
    toy: Toy, events: int, replicas: int, rng: np.random.Generator, cut_ns: float | None = None
) -> Results:
    """Generate events and analyse them. The analysis is told the signal window, and nothing of the faults."""
    generator = Generator(toy, rng)
    geometry = generator.geometry
    survey = reduce(add, (survey_hits(hits, geometry) for hits in generator.hit_lists(events)))
    options = Options(cut_ns, signal_window_ns=SIGNAL_WINDOW_NS if toy.noise else None)
    calibration = calibrate(survey, geometry, options, has_directions=True, files=("toy",))
    tally = reduce(add, (tally_hits(hits, calibration) for hits in generator.hit_lists(events)))
    return estimate_all(tally, calibration, replicas, rng)
