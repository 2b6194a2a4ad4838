"""Hits with Monte-Carlo truth, drawn without any code of the product."""

import numpy as np

from cornerclip import measure

ZENITHS_DEG = [0, 20, 30, 40, 50, 56]


def measure_particles(events, density, wide=0.0, unseen=0.0, seed=1):
    """Measure particles on a ring of 32 segments, with their truth. p_cc is 0.15 tanθ |sinΔφ| + 0.02."""
    rng = np.random.default_rng(seed)
    zenith_deg = rng.choice(ZENITHS_DEG, events)
    azimuth_deg = rng.uniform(0, 360, events)
    event = np.repeat(np.arange(events), rng.poisson(density, events))
    p_cc = 0.15 * np.tan(np.radians(zenith_deg)) * np.abs(np.sin(np.radians(azimuth_deg))) + 0.02
    size = 1 + (rng.random(len(event)) < p_cc[event])
    size[rng.random(len(event)) < wide] = 3

    particle = np.repeat(np.arange(len(event)), size)
    place_in_cluster = np.arange(len(particle)) - (np.cumsum(size) - size)[particle]
    return measure(
        event=event[particle],
        channel=(rng.integers(32, size=len(event))[particle] + place_in_cluster) % 32,
        time_ns=rng.exponential(80, len(event))[particle] + rng.normal(0, 1, len(particle)),
        amplitude=np.where(rng.random(len(event)) < unseen, 0.1, 1)[particle],
        threshold=0.5,
        particle=particle,
        zenith_deg=zenith_deg[event[particle]],
        azimuth_deg=azimuth_deg[event[particle]],
        detector={"layout": "ring"},
        analysis={"bootstrap": 100, "dt_cut_ns": 8},
    )
