"""The pulses that particles, cross-talk and noise make in the toy, before its channels record them."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from cornerclip.validation.description import COMPANION_SIGMA, FRONT_NS, READOUT_NS, SIGNAL_WINDOW_NS, WIDE_SIZES, Toy
from cornerclip.validation.truth import illumination

_AFTERPULSE_NS, _BURST_SEGMENTS, _SEGMENTS_PER_CHIP = 200.0, 3, 8


class Pulses(NamedTuple):
    unit: np.ndarray
    """The sub-unit, counted through all events and modules."""
    segment: np.ndarray
    time_ns: np.ndarray

    def where(self, chosen: np.ndarray) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def some(self, share: float, rng: np.random.Generator) -> Self:
        return self.where(np.flatnonzero(rng.random(len(self.unit)) < share))

    def moved(self, by: np.ndarray, segments: int) -> Self:
        """Along the strips. What passes an edge is lost."""
        segment = self.segment + by
        return self._replace(segment=segment).where((segment >= 0) & (segment < segments))


def joined(*parts: Pulses) -> Pulses:
    return Pulses._make(np.concatenate(column) for column in zip(*parts, strict=True))


def particles(toy: Toy, counts: np.ndarray, rng: np.random.Generator) -> Pulses:
    """Where and when they enter, given their number in each sub-unit. Companions come on top."""
    unit = np.repeat(np.arange(len(counts)), counts)
    segment = rng.choice(toy.segments, len(unit), p=illumination(toy))
    own = Pulses(unit, segment, FRONT_NS + rng.exponential(toy.front_ns, len(unit)))
    if not toy.companions:
        return own
    leaders = own.some(toy.companions, rng)
    distance = np.rint(rng.normal(0, COMPANION_SIGMA, len(leaders.unit))).astype(int)
    return joined(own, leaders.moved(distance, toy.segments))


def clusters(
    toy: Toy, entering: Pulses, clip_chance: np.ndarray, adjacent: np.ndarray, rng: np.random.Generator
) -> Iterator[Pulses]:
    """The further segments that each particle fires: one neighbour, or the rest of a wide cluster."""
    n, degree = len(entering.unit), adjacent.sum(axis=1)
    neighbours = np.argsort(~adjacent, axis=1, kind="stable")[:, : degree.max()]
    # A particle that leaves through an outer edge finds no neighbour; the others make up for it.
    inward = illumination(toy) @ degree / degree.max()
    side = rng.integers(degree.max(), size=n)
    clips = (rng.random(n) < clip_chance / inward) & (side < degree[entering.segment])
    if toy.wide:
        is_wide = rng.random(n) < toy.wide
        clips &= ~is_wide
        size = rng.choice(list(WIDE_SIZES), np.count_nonzero(is_wide), p=list(WIDE_SIZES.values()))
        wide, own_place = entering.where(is_wide), rng.integers(size)
        for place in range(max(WIDE_SIZES)):
            fires = (place < size) & (place != own_place)
            yield wide.where(fires).moved(place - own_place[fires], toy.segments)
    unit, segment, time_ns = entering.where(at := np.flatnonzero(clips))
    lag_ns = rng.exponential(toy.late_ns, len(at)) if toy.late_ns else 0
    yield Pulses(unit, neighbours[segment, side[at]], time_ns + lag_ns)


def echoes(toy: Toy, signal: Pulses, rng: np.random.Generator) -> Iterator[Pulses]:
    """Cross-talk and afterpulses."""
    if toy.neighbour_crosstalk:
        source = signal.some(toy.neighbour_crosstalk, rng)
        yield source.moved(rng.choice([-1, 1], len(source.unit)), toy.segments)
    if toy.subunit_crosstalk:
        source = signal.some(toy.subunit_crosstalk, rng)
        yield source._replace(unit=source.unit // toy.subunits * toy.subunits + (source.unit + 1) % toy.subunits)
    if toy.afterpulses:
        source = signal.some(toy.afterpulses, rng)
        yield source._replace(time_ns=source.time_ns + rng.exponential(_AFTERPULSE_NS, len(source.unit)))


def noise(toy: Toy, units: int, rng: np.random.Generator) -> Iterator[Pulses]:
    def flat(rate: float, segments: np.ndarray, window_ns: tuple[float, float]) -> Pulses:
        n = rng.poisson(rate * units)
        return Pulses(rng.integers(units, size=n), rng.choice(segments, n), rng.uniform(*window_ns, n))

    every = np.arange(toy.segments)
    for segments in (every, *(np.array([segment]) for segment in toy.hot)):
        yield flat(toy.noise, segments, READOUT_NS)
    yield flat(toy.trigger_noise, every, SIGNAL_WINDOW_NS)
    bursts = flat(toy.bursts, every, SIGNAL_WINDOW_NS)
    for _ in range(_BURST_SEGMENTS):
        on_chip = rng.integers(_SEGMENTS_PER_CHIP, size=len(bursts.unit))
        yield bursts.moved(on_chip - bursts.segment % _SEGMENTS_PER_CHIP, toy.segments)
