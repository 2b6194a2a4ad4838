"""The pulses that particles, cross-talk and noise make in the toy, before its channels record them."""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.validation.description import (
    AFTERPULSE_NS,
    COMPANION_SIGMA,
    FIRST_ARRIVAL_NS,
    LATE_PARTICLE_NS,
    LATE_TRIGGER_NS,
    PULSES_PER_BURST,
    READOUT_NS,
    SEGMENTS_PER_CHIP,
    SIGNAL_WINDOW_NS,
    Toy,
)
from cornerclip.validation.truth import illumination


@dataclass(frozen=True)
class Pulses:
    """Pulses in no particular order. Each array has an entry for each of them."""

    subunit: np.ndarray
    """The sub-unit, numbered in one sequence through all modules of all events."""
    segment: np.ndarray
    """The segment of that sub-unit."""
    time_ns: np.ndarray
    """The true time, from the start of the trace."""

    def __len__(self) -> int:
        return len(self.subunit)

    def select(self, chosen: np.ndarray) -> "Pulses":
        """Return the pulses for which ``chosen`` is true."""
        index = np.flatnonzero(chosen)
        return Pulses(subunit=self.subunit[index], segment=self.segment[index], time_ns=self.time_ns[index])


def draw_particles(toy: Toy, n_particles: np.ndarray, front_ns: np.ndarray, rng: np.random.Generator) -> Pulses:
    """Draw where and when the particles enter, given their number in each sub-unit. Each makes one pulse.

    The arrival times are exponential, with the mean ``front_ns`` of each sub-unit. Companions are further particles,
    on top of ``n_particles``.
    """
    subunit = np.repeat(np.arange(len(n_particles)), n_particles)
    segment = rng.choice(toy.segments, len(subunit), p=illumination(toy))
    time_ns = FIRST_ARRIVAL_NS + front_ns.take(subunit) * rng.standard_exponential(len(subunit))
    if toy.late_particles:
        time_ns += LATE_PARTICLE_NS * (rng.random(len(subunit)) < toy.late_particles)
    if toy.late_triggers:
        is_late = rng.random(len(n_particles) // toy.subunits) < toy.late_triggers
        trigger_ns = is_late * rng.uniform(0, LATE_TRIGGER_NS, len(is_late))
        time_ns -= trigger_ns.take(subunit // toy.subunits)
    particles = Pulses(subunit=subunit, segment=segment, time_ns=time_ns)
    if not toy.companions:
        return particles

    accompanied = _random_share(particles, toy.companions, rng)
    distance = np.rint(rng.normal(0, COMPANION_SIGMA, len(accompanied))).astype(int)
    return _joined([particles, _shifted(accompanied, distance, toy)])


def draw_pulses(
    toy: Toy,
    particles: Pulses,
    clip_chance: np.ndarray,
    adjacent: np.ndarray,
    n_subunits: int,
    rng: np.random.Generator,
) -> Pulses:
    """Add all other pulses to those of the entering particles, and return the pulses of the stored sub-units.

    ``clip_chance`` is the p_cc of each particle, and ``adjacent`` is the matrix of the segments that touch.
    """
    signal = _joined([particles, *_draw_clusters(toy, particles, clip_chance, adjacent, rng)])
    crosstalk = _draw_crosstalk(toy, signal, rng)
    afterpulses = _draw_afterpulses(toy, signal, rng)
    noise = _draw_noise(toy, n_subunits, rng)
    pulses = _joined([signal, *crosstalk, *afterpulses, *noise])

    if toy.stored == "particle":
        return pulses.select(np.isin(pulses.subunit, particles.subunit))
    if toy.stored == "window":
        in_window = (pulses.time_ns >= SIGNAL_WINDOW_NS[0]) & (pulses.time_ns < SIGNAL_WINDOW_NS[1])
        return pulses.select(np.isin(pulses.subunit, pulses.subunit[in_window]))
    return pulses


def _draw_clusters(
    toy: Toy, particles: Pulses, clip_chance: np.ndarray, adjacent: np.ndarray, rng: np.random.Generator
) -> list[Pulses]:
    """Draw the further segments that each particle fires: one neighbour, or the rest of a wide cluster.

    A clipping particle leaves its segment through one of g_max sides, where g_max is the most neighbours that a segment
    has. At an outer edge it finds no neighbour. With the mean number of neighbours ḡ, the share ḡ/g_max finds one. So a
    particle leaves with the chance p_cc g_max/ḡ, and the mean over the sub-unit is exactly p_cc.
    """
    n_neighbours = adjacent.sum(axis=1)
    n_sides = n_neighbours.max()
    # Row i of this table begins with the neighbours of segment i.
    neighbours = np.argsort(~adjacent, axis=1, kind="stable")[:, :n_sides]
    share_with_neighbour = (illumination(toy) @ n_neighbours) / n_sides

    side = rng.integers(n_sides, size=len(particles))
    leaves_segment = rng.random(len(particles)) < clip_chance / share_with_neighbour
    clips = leaves_segment & (side < n_neighbours[particles.segment])

    wide_clusters = []
    if toy.wide:
        is_wide = rng.random(len(particles)) < toy.wide
        clips &= ~is_wide
        wide_clusters = _draw_wide_clusters(toy, particles.select(is_wide), rng)

    clipping = particles.select(clips)
    time_ns = clipping.time_ns
    if toy.late_ns:
        time_ns = time_ns + rng.exponential(toy.late_ns, len(clipping))
    second_pulses = Pulses(subunit=clipping.subunit, segment=neighbours[clipping.segment, side[clips]], time_ns=time_ns)
    return [*wide_clusters, second_pulses]


def _draw_wide_clusters(toy: Toy, particles: Pulses, rng: np.random.Generator) -> list[Pulses]:
    """Draw a row of strips around each of these particles, and return the pulses in all but the particle's own."""
    size = rng.choice(list(toy.wide_sizes), len(particles), p=list(toy.wide_sizes.values()))
    own_place = rng.integers(size)
    pulses = []
    for place in range(max(toy.wide_sizes)):
        fires = (place < size) & (place != own_place)
        pulses.append(_shifted(particles.select(fires), place - own_place[fires], toy))
    return pulses


def _draw_crosstalk(toy: Toy, signal: Pulses, rng: np.random.Generator) -> list[Pulses]:
    """Copy some of the particles' pulses into a neighbouring strip, and some into the module's next sub-unit."""
    copies = []
    if toy.neighbour_crosstalk:
        source = _random_share(signal, toy.neighbour_crosstalk, rng)
        copies.append(_shifted(source, rng.choice([-1, 1], len(source)), toy))
    if toy.subunit_crosstalk:
        source = _random_share(signal, toy.subunit_crosstalk, rng)
        module, subunit_of_module = np.divmod(source.subunit, toy.subunits)
        next_subunit = module * toy.subunits + (subunit_of_module + 1) % toy.subunits
        copies.append(replace(source, subunit=next_subunit))
    return copies


def _draw_afterpulses(toy: Toy, signal: Pulses, rng: np.random.Generator) -> list[Pulses]:
    """Repeat some of the particles' pulses after an exponential time."""
    if not toy.afterpulses:
        return []
    source = _random_share(signal, toy.afterpulses, rng)
    return [replace(source, time_ns=source.time_ns + rng.exponential(AFTERPULSE_NS, len(source)))]


def _draw_noise(toy: Toy, n_subunits: int, rng: np.random.Generator) -> list[Pulses]:
    """Draw the pulses that no particle causes: even noise, hot channels, noise tied to the trigger, and bursts."""
    all_segments = np.arange(toy.segments)
    noise = [_draw_uniform(toy.noise, n_subunits, all_segments, READOUT_NS, rng)]
    for hot_segment in toy.hot:
        noise.append(_draw_uniform(toy.noise, n_subunits, np.array([hot_segment]), READOUT_NS, rng))
    noise.append(_draw_uniform(toy.trigger_noise, n_subunits, all_segments, SIGNAL_WINDOW_NS, rng))

    # The pulses of a burst choose their segments independently, so two may fall on the same one.
    bursts = _draw_uniform(toy.bursts, n_subunits, all_segments, SIGNAL_WINDOW_NS, rng)
    to_start_of_chip = -(bursts.segment % SEGMENTS_PER_CHIP)
    for _ in range(PULSES_PER_BURST):
        place_on_chip = rng.integers(SEGMENTS_PER_CHIP, size=len(bursts))
        noise.append(_shifted(bursts, to_start_of_chip + place_on_chip, toy))
    return noise


def _draw_uniform(
    per_subunit: float, n_subunits: int, segments: np.ndarray, window_ns: tuple[float, float], rng: np.random.Generator
) -> Pulses:
    """Draw a Poisson number of pulses, uniform over the sub-units, over ``segments`` and over the window of time."""
    count = rng.poisson(per_subunit * n_subunits)
    subunit = rng.integers(n_subunits, size=count)
    segment = rng.choice(segments, count)
    time_ns = rng.uniform(*window_ns, count)
    return Pulses(subunit=subunit, segment=segment, time_ns=time_ns)


def _random_share(pulses: Pulses, chance: float, rng: np.random.Generator) -> Pulses:
    """Keep each pulse with this chance."""
    return pulses.select(rng.random(len(pulses)) < chance)


def _shifted(pulses: Pulses, distance: np.ndarray, toy: Toy) -> Pulses:
    """Move each pulse by its number of segments. A pulse that passes the edge of its sub-unit is lost."""
    segment = pulses.segment + distance
    is_inside = (segment >= 0) & (segment < toy.segments)
    return replace(pulses, segment=segment).select(is_inside)


def _joined(parts: list[Pulses]) -> Pulses:
    """Put the pulses of all parts into one record."""
    return Pulses(
        subunit=np.concatenate([part.subunit for part in parts]),
        segment=np.concatenate([part.segment for part in parts]),
        time_ns=np.concatenate([part.time_ns for part in parts]),
    )
