"""Healthy detectors of all kinds: do they draw a warning, and does looking for faults cost them precision?"""

from dataclasses import replace
from typing import Any

import numpy as np

from cornerclip.validation.bias import Row
from cornerclip.validation.description import Toy
from cornerclip.validation.experiment import run_experiment
from cornerclip.validation.truth import one_particle_share

_LAYOUTS: dict[str, dict[str, Any]] = {
    "32 strips": {},
    "2 × 32 strips": {"subunits": 2},
    "2 × 16 strips": {"segments": 16, "subunits": 2},
    "8 strips": {"segments": 8},
    "ring of 32": {"layout": "ring"},
    "8 × 8 pads": {"segments": 64, "layout": "grid", "grid_columns": 8},
}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "modules": (1, 3, 20, 200),
    "log_sigma": (0.0, 0.7),
    "isotropic": (False, True),
    "turned": (False, True),
    "clock": (None, "epoch", "files"),
}
_PARTICLES, _SINGLES, _MOST_PARTICLES = (0.05, 12), (500, 200_000), 1_000_000


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(limits))))


def _clean_set(rng: np.random.Generator) -> tuple[Toy, int]:
    """A toy and its number of events."""
    label = str(rng.choice(list(_LAYOUTS)))
    chosen = {name: values[rng.integers(len(values))] for name, values in _CHOICES.items()}
    toy = Toy(label, _log_uniform(_PARTICLES, rng), **_LAYOUTS[label], **chosen)
    if one_particle_share(toy) / toy.particles * _MOST_PARTICLES < _SINGLES[0]:  # too dense to have singles
        toy = replace(toy, log_sigma=0.7)
    particles = min(_log_uniform(_SINGLES, rng) * toy.particles / one_particle_share(toy), _MOST_PARTICLES)
    return toy, int(np.ceil(particles / toy.particles_per_event))


def clean_row(number: int, seed: int) -> Row:
    """One data set, analysed as usual, and again with the search for faulty channels and delays switched off."""
    toy, events = _clean_set(np.random.default_rng([seed, 5, number]))
    usual, trusting = (
        run_experiment(toy, events, np.random.default_rng([seed, 6, number]), find_channels=on, find_delays=on)
        for on in (True, False)
    )
    summary, corrected = usual.summary, usual.summary["p_cc_corrected"]
    numbers = {
        "p_cc_corrected": corrected["value"],
        "error": corrected["error"],
        "systematic": corrected["systematic"]["total"],
        "p_cc_without_search": trusting.summary["p_cc_corrected"]["value"],
        "error_without_search": trusting.summary["p_cc_corrected"]["error"],
        "published_error": summary["p_cc"]["error"],
    }
    return {
        "condition": toy.label,
        "modules": toy.modules,
        "particles": toy.particles,
        "events": events,
        "n_1seg": summary["counts"]["n_1seg"],
        "p_cc_true": usual.truth.p_cc,
        **{name: np.nan if value is None else value for name, value in numbers.items()},
        "warnings": " ".join(sorted(usual.codes)),
    }
