"""A hit-level generator with a known p_cc. Unlike the detector simulation, it draws clipping from the model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.reading.rows import Rows, by_event, concatenate
from cornerclip.validation import description as d
from cornerclip.validation import toy_pulses as pulses
from cornerclip.validation.description import Toy
from cornerclip.validation.truth import clip_chance, density, truth_of
from cornerclip.validation.toy_readout import STEPS, Year

TRUE_P_CC = truth_of(Toy("plain")).p_cc
"""Of every toy with the seven zenith angles, no attenuation and no wide clusters."""

_WEEKS, _SUBUNITS_PER_DRAW, _PARTICLES_PER_DRAW = 52, 500_000, 200_000
_TICKS = round(d.READOUT_NS[1] / d.SAMPLE_NS)


@dataclass(frozen=True)
class Draw:
    """Consecutive events: what was recorded, and what happened."""

    rows: Rows
    file: int
    events: range
    incident: np.ndarray
    """The particles that entered, by event and module, whether or not they left a row."""
    zenith_deg: np.ndarray
    """The true one, by event."""


def _smeared(zenith: np.ndarray, azimuth: np.ndarray, sigma: float, rng: np.random.Generator) -> list[np.ndarray]:
    """The direction tilted by a normal angle towards the zenith, and by another across. All in degrees."""
    theta, (down, across) = np.radians(zenith), np.tan(np.radians(rng.normal(0, sigma, (2, len(zenith)))))
    outward, up = np.sin(theta) + down * np.cos(theta), np.cos(theta) - down * np.sin(theta)
    turn = np.degrees(np.arctan2(across, outward))
    return [np.degrees(np.arctan2(np.hypot(outward, across), up)), (azimuth + turn) % 360]


class Generator:
    """One detector, with its faults drawn once. It gives the same events at every call."""

    def __init__(self, toy: Toy, rng: np.random.Generator) -> None:
        self.toy, self._seed = toy, int(rng.integers(2**63))
        self.year = Year(toy, rng)
        self.azimuth_deg = rng.uniform(0, 180, toy.modules) if toy.turned else np.zeros(toy.modules)
        share, offset_deg = toy.misdeclared
        declared = self.azimuth_deg + offset_deg * (np.arange(toy.modules) < round(share * toy.modules))
        self._declared_deg = (90 - declared if toy.compass else declared).astype(np.float32)
        self._layout = {"segments_per_subunit": toy.segments, "layout": toy.layout, "grid_columns": toy.grid_columns}
        self._adjacent = DetectorMap(Detector.model_validate(self._layout)).geometry().adjacent

    def config(self, folder: Path) -> dict[str, Any]:
        """What the analysis is told, for files with the columns of the rows. A channel map goes into ``folder``."""
        toy = self.toy
        detector: dict[str, Any] = self._layout | {"subunits_per_module": toy.subunits}
        detector |= {"sample_ns": d.SAMPLE_NS, "readout_window_ns": d.READOUT_NS}
        if toy.declares_dead_time:
            detector["dead_time_ns"] = d.DEAD_TIME_NS
        if toy.declares_trigger:
            detector["trigger"] = {"min_segments": toy.min_segments}
        if toy.declares_channels:
            self.year.write_map(folder / "map.csv")
            detector["channel_map"] = str(folder / "map.csv")
        source = {"files": "toy", "columns": {role: role for role in self.rows(1)}}
        return {
            "input": source | {"units": {"time": "ns", "angle": "deg"}},
            "detector": detector,
            "analysis": {"signal_window_ns": d.SIGNAL_WINDOW_NS if toy.noise or toy.trigger_noise else None},
        }

    def rows(self, events: int) -> Rows:
        """A year of so many events, all at once."""
        return self._draw(range(events), events).rows

    def draws(self, events: int) -> Iterator[Draw]:
        """A year of so many events, in pieces that are small enough to stay in the processor's cache."""
        toy = self.toy
        files = min(_WEEKS, events) if toy.clock == "files" else 1
        units = min(_SUBUNITS_PER_DRAW, _PARTICLES_PER_DRAW / max(toy.particles, 1e-9))
        step = max(round(units / (toy.modules * toy.subunits)), 1)
        for file, (start, stop) in enumerate(pairwise(events * i // files for i in range(files + 1))):
            for first in range(start, stop, step):
                yield self._draw(range(first, min(first + step, stop)), events, file)

    def _draw(self, events: range, total: int, file: int = 0) -> Draw:
        toy, rng, n = self.toy, np.random.default_rng([self._seed, events.start]), len(events)
        if toy.isotropic:
            zenith = np.degrees(np.arcsin(np.sin(np.radians(d.ZENITH_DEG[-1])) * np.sqrt(rng.random(n))))
        else:
            zenith = rng.choice(d.ZENITH_DEG, n)
        azimuth = rng.uniform(0, 360, n)
        spread = rng.standard_normal((n, 1)) + rng.standard_normal((n, toy.modules))
        mean = np.exp(toy.log_sigma * spread - toy.log_sigma**2)
        mean *= density(toy, zenith)[:, None] if toy.attenuation else toy.particles
        entering = pulses.particles(toy, rng.poisson(np.repeat(mean, toy.subunits)), rng)

        place = entering.unit // toy.subunits
        event = place // toy.modules
        turn = self.azimuth_deg.take(place - event * toy.modules)
        chance = clip_chance(zenith.take(event), np.sin(np.radians(azimuth.take(event) - turn)))
        signal = pulses.joined(entering, *pulses.clusters(toy, entering, chance, self._adjacent, rng))
        made = pulses.joined(
            signal, *pulses.echoes(toy, signal, rng), *pulses.noise(toy, mean.size * toy.subunits, rng)
        )
        if toy.stored != "any":
            in_window = (made.time_ns >= d.SIGNAL_WINDOW_NS[0]) & (made.time_ns < d.SIGNAL_WINDOW_NS[1])
            made = made.where(np.isin(made.unit, entering.unit if toy.stored == "particle" else made.unit[in_window]))

        second = np.arange(events.start, events.stop) * d.YEAR_S // total
        rows = self._record(made, second * STEPS // d.YEAR_S, rng)
        seen = _smeared(zenith, azimuth, toy.resolution_deg, rng) if toy.resolution_deg else [zenith, azimuth]
        by_row = {"zenith": seen[0].astype(np.float32), "azimuth": seen[1].astype(np.float32)}
        by_row |= {"epoch": d.FIRST_EPOCH + second} if toy.clock == "epoch" else {}
        rows |= {role: values.take(rows["event"]) for role, values in by_row.items()}
        rows |= {"module_azimuth": self._declared_deg.take(rows["module"])} if toy.turned else {}
        rows["event"] += events.start
        return Draw(rows, file, events, np.bincount(place, minlength=mean.size).reshape(mean.shape), zenith)

    def _record(self, made: pulses.Pulses, step: np.ndarray, rng: np.random.Generator) -> Rows:
        """Through the channels, the clock and the trigger. ``step`` is each event's part of the year."""
        toy, per_event = self.toy, self.toy.modules * self.toy.channels
        # A line is a channel in one event, counted through all of them.
        line, time_ns = made.unit * toy.segments + made.segment, made.time_ns
        state = line + ((step - np.arange(len(step))) * per_event).take(line // per_event)
        time_ns = time_ns + self.year.delay_ns.take(state) + d.JITTER_NS * rng.standard_normal(len(line))
        tick = np.floor(time_ns / d.SAMPLE_NS).astype(np.int64)
        seen = (tick >= 0) & (tick < _TICKS)
        if toy.dead or toy.weaknesses:
            seen &= rng.random(len(line)) < self.year.efficiency.take(state)
        masks = rng.integers(lines := len(step) * per_event, size=rng.poisson(toy.masked * lines))
        if toy.masked:
            seen &= ~np.isin(line, masks, kind="table")

        key = np.sort((line * _TICKS + tick)[seen])
        line = key // _TICKS
        is_first = np.diff(line, prepend=-1) != 0
        kept = np.ones(len(key), dtype=bool)
        if not toy.declares_dead_time:  # a declared one is applied on reading
            kept &= is_first | (np.diff(key, prepend=0) * d.SAMPLE_NS >= d.DEAD_TIME_NS)
        if toy.min_segments > 1:
            fired = np.bincount(line[is_first] // toy.channels, minlength=len(step) * toy.modules)
            kept &= fired[line // toy.channels] >= toy.min_segments
            masks = masks[fired[masks // toy.channels] >= toy.min_segments]

        def listed(line: np.ndarray, tick: np.ndarray) -> Rows:
            event, place = line // per_event, line // toy.channels
            ids = {"event": event, "module": place - event * toy.modules, "channel": line - place * toy.channels}
            return ids | {"time": tick * d.SAMPLE_NS}

        hits = listed(line[kept], (key - line * _TICKS)[kept])
        if not toy.masked:
            return hits
        rows = concatenate([hits, listed(np.sort(masks), np.zeros(len(masks)))])
        return by_event(rows | {"masked": np.arange(len(rows["event"])) >= len(hits["event"])})
