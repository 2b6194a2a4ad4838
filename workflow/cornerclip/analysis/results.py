"""From the sums of the grid to the estimates, their errors and their fits."""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.closure import Closure, closure_test
from cornerclip.analysis.corrected.estimate import Corrected, measure_corrected
from cornerclip.analysis.fit import Fit, fit_model, fit_without
from cornerclip.analysis.measurement import Estimates, Measurement
from cornerclip.analysis.published import Published, measure_published
from cornerclip.analysis.sums import GridSums, map_fields


@dataclass(frozen=True)
class Fits:
    full: Fit
    without_a: Fit
    without_b: Fit


@dataclass(frozen=True)
class Results:
    calibration: Calibration
    sums: GridSums
    published: Published
    corrected: Corrected
    fit: Fits | None
    """Of the published estimator."""
    fit_corrected: Fits | None
    fit_overcount: Fits | None
    closure: Closure | None


def _fits(binned: Estimates, measurement: Measurement, calibration: Calibration) -> Fits | None:
    design = measurement.design
    fit = fit_model(binned, design) if calibration.geometry.layout == "strips" else None
    return Fits(fit, fit_without(0, fit, binned, design), fit_without(1, fit, binned, design)) if fit else None


def estimate_all(grid_sums: GridSums, calibration: Calibration, replicas: int, rng: np.random.Generator) -> Results:
    bootstrap = Bootstrap(replicas, rng)
    if not calibration.has_events:  # the singles would give a confident p_cc of zero
        empty = {name: getattr(grid_sums, name) for name in ("subunits", "subunits_by_group", "trials_by_group")}
        empty = {name: map_fields(np.zeros_like, sums) for name, sums in empty.items()}
        grid_sums = replace(
            grid_sums, trials=tuple(map_fields(np.zeros_like, sums) for sums in grid_sums.trials), **empty
        )
    published = measure_published(grid_sums, calibration, bootstrap)
    corrected = measure_corrected(grid_sums, calibration, bootstrap, published.overall.value[:, 0])
    fit = _fits(published.binned, published, calibration)
    return Results(
        calibration,
        grid_sums,
        published,
        corrected,
        fit,
        _fits(corrected.binned, corrected, calibration),
        _fits(corrected.overcount_binned, corrected, calibration),
        closure_test(grid_sums.subunits, published, bootstrap, fit is not None) if grid_sums.has_truth else None,
    )
