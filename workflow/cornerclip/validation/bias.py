"""The bias of both estimators on an imperfect detector."""

import zlib

import numpy as np

from cornerclip.validation.conditions import CONDITIONS
from cornerclip.validation.toy import SAMPLE_NS, TRUE_P_CC, run_experiment

PAPER_CUT_NS = 5 * SAMPLE_NS


def measure_bias(condition: str, events: int, seed: int) -> dict[str, str | float]:
    """One row of the table. Conditions with fewer particles get more events."""
    toy, rng = CONDITIONS[condition], np.random.default_rng([seed, 3, zlib.crc32(condition.encode())])
    events = round(events * max(CONDITIONS["clean"].particles / toy.particles, 1) ** 0.5)
    results = run_experiment(toy, events, 300, rng, PAPER_CUT_NS)
    row: dict[str, str | float] = {"condition": toy.label, "events": events, "p_cc_true": TRUE_P_CC}
    for name, measurement in (("published", results.published), ("corrected", results.corrected)):
        row[f"{name}_bias_percent"] = 100 * (measurement.p_cc.value / TRUE_P_CC - 1)
        row[f"{name}_error_percent"] = 100 * measurement.p_cc.error / TRUE_P_CC
    return row
