"""Healthy detectors of many kinds. Do they draw a warning, and does the search for faults cost them precision?

This makes ``clean_data.csv``; see docs/validation.md, "Clean data".
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cornerclip.validation.bias import Row
from cornerclip.validation.description import Toy
from cornerclip.validation.experiment import Experiment, run_experiment
from cornerclip.validation.truth import one_particle_share

# Each data set takes one of these layouts, and one value of each of these settings. All are choices, meant to span
# what users have.
_LAYOUTS: dict[str, dict[str, Any]] = {
    "32 strips": {},
    "2 × 32 strips": {"subunits": 2},
    "2 × 16 strips": {"segments": 16, "subunits": 2},
    "8 strips": {"segments": 8},
    "ring of 32": {"layout": "ring"},
    "8 × 8 pads": {"segments": 64, "layout": "grid", "grid_columns": 8},
}
_SETTINGS: dict[str, tuple[Any, ...]] = {
    "modules": (1, 3, 20, 200),
    "log_sigma": (0.0, Toy.log_sigma),
    "isotropic": (False, True),
    "turned": (False, True),
    "clock": (None, "epoch", "files"),
    "noise": (0.0, 0.0, 0.025),
}

# It also takes one of these ways in which the particles fall. Only an even one may be declared uniform.
_EXPOSURES: dict[str, dict[str, Any]] = {
    "even": {},
    "even, declared": {"declares_uniform": True},
    "a hump": {"hump": 0.3},
    "a narrow beam": {"beam_sigma": 2},
    "a wide beam": {"beam_sigma": 8},
    "an array": {"is_array": True},
    "an array, declared": {"is_array": True, "declares_uniform": True},
}
_PARTICLES_RANGE = (0.05, 12)
"""The mean number of particles per sub-unit, in an array at 450 m. It is the range of the conditions of the bias."""
_SINGLES_RANGE = (500, 200_000)
"""The number of sub-units with one particle. A choice: from a short test to five times the paper's statistics."""
_MOST_PARTICLES = 1_000_000
"""A choice that bounds the time that one data set takes."""

# These numbers are joined to the seed, so that each purpose gets random numbers of its own.
_SETTINGS_STREAM = 5
_EVENTS_STREAM = 6


def clean_row(number: int, seed: int) -> Row:
    """Draw the data set with this number, and return its row of the table.

    The same events are analysed twice: as usual, and without the search for faulty channels and delays.
    """
    toy, events = _draw_data_set(np.random.default_rng([seed, _SETTINGS_STREAM, number]))

    def analysed(search: bool) -> Experiment:
        rng = np.random.default_rng([seed, _EVENTS_STREAM, number])
        return run_experiment(toy, events, rng, find_channels=search, find_delays=search)

    usual = analysed(search=True)
    corrected = usual.summary["p_cc_corrected"]
    without_search = analysed(search=False).summary["p_cc_corrected"]
    return {
        "condition": toy.label,
        "modules": toy.modules,
        "particles": toy.particles,
        "events": events,
        "n_1seg": usual.summary["counts"]["n_1seg"],
        "p_cc_true": usual.truth.p_cc,
        "p_cc_corrected": _number(corrected["value"]),
        "error": _number(corrected["error"]),
        "systematic": _number(corrected["systematic"]["total"]),
        "p_cc_without_search": _number(without_search["value"]),
        "error_without_search": _number(without_search["error"]),
        "published_error": _number(usual.summary["p_cc"]["error"]),
        "warnings": " ".join(sorted(usual.codes)),
        "warnings_to_act_on": " ".join(sorted(usual.codes_to_act_on)),
    }


def _draw_data_set(rng: np.random.Generator) -> tuple[Toy, int]:
    """Draw a healthy toy, and its number of events."""
    layout = str(rng.choice(list(_LAYOUTS)))
    exposure = str(rng.choice(list(_EXPOSURES)))
    settings = _LAYOUTS[layout] | _EXPOSURES[exposure]
    for name, values in _SETTINGS.items():
        settings[name] = values[rng.integers(len(values))]
    toy = Toy(f"{layout}, {exposure}", particles=_log_uniform(_PARTICLES_RANGE, rng), **settings)

    # At a high and steady density there are almost no singles. A density that varies between showers gives some.
    most_singles = one_particle_share(toy) / toy.particles * _MOST_PARTICLES
    if most_singles < _SINGLES_RANGE[0]:
        toy = replace(toy, log_sigma=Toy.log_sigma)

    singles = _log_uniform(_SINGLES_RANGE, rng)
    particles = min(singles * toy.particles / one_particle_share(toy), _MOST_PARTICLES)
    return toy, int(np.ceil(particles / toy.particles_per_event))


def _log_uniform(limits: tuple[float, float], rng: np.random.Generator) -> float:
    """Draw a number between the limits, whose logarithm is uniform."""
    low, high = np.log(limits)
    return float(np.exp(rng.uniform(low, high)))


def _number(value: float | None) -> float:
    """Turn the summary's None, for a value that is undefined, into the table's NaN."""
    return np.nan if value is None else value
