"""From the sums of the second pass to both estimates, their errors and their fits."""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.closure import Closure, closure_test, corrected_closure_test
from cornerclip.analysis.corrected.estimate import Corrected, measure_corrected
from cornerclip.analysis.fit import INDEX_A, INDEX_B, Fit, fit_strips, fit_without
from cornerclip.analysis.measurement import Estimates
from cornerclip.analysis.published import Published, measure_published
from cornerclip.analysis.sums import GridSums, map_fields
from cornerclip.analysis.systematics.budget import Budget
from cornerclip.analysis.systematics.built_in import BuiltInSources
from cornerclip.analysis.systematics.headline import headline_of
from cornerclip.geometry import Geometry


@dataclass(frozen=True)
class Fits:
    """The fit of the angular model, and the two reduced fits that test whether A and B are both needed."""

    full: Fit
    """A, B and C are free."""
    without_a: Fit
    """A is held at zero."""
    without_b: Fit
    """B is held at zero."""


@dataclass(frozen=True)
class Results:
    """All that was measured. The checks, the summary and the tables are made from this.

    A fit is None if the layout is not strips, or if the pairs or the directions do not suffice for it.
    """

    calibration: Calibration
    """What was decided after the first pass: the cuts, the angular grid and the channels' states."""
    sums: GridSums
    """The sums of the second pass."""
    published: Published
    """The results of the paper's estimator."""
    corrected: Corrected
    """The results of the corrected estimator."""
    fit: Fits | None
    """The fits to the paper's estimate of p_cc."""
    fit_corrected: Fits | None
    """The fits to the corrected p_cc."""
    fit_overcount: Fits | None
    """The fits to the overcount."""
    budget: Budget
    """The systematic errors."""
    closure: Closure | None
    """The comparison with the Monte-Carlo truth, if the input has any."""
    closure_corrected: Closure | None
    """The same for the corrected estimator."""


def estimate_all(grid_sums: GridSums, calibration: Calibration, replicas: int, rng: np.random.Generator) -> Results:
    """Apply both estimators to the sums, with one bootstrap of ``replicas`` replicas, and fit their angular bins."""
    if not calibration.has_events:
        # If every row is an event of its own, all hits are singles, and would give a confident p_cc of zero.
        grid_sums = _emptied(grid_sums)

    bootstrap = Bootstrap(replicas, rng)
    published = measure_published(grid_sums, calibration, bootstrap)
    paper_p_cc_by_replica = published.overall.value[:, 0]
    corrected = measure_corrected(grid_sums, calibration, bootstrap, paper_p_cc_by_replica)

    geometry = calibration.geometry
    paper_fits = _fit_strips(published.binned, published.design, geometry)
    corrected_fits = _fit_strips(corrected.binned, corrected.design, geometry)
    closure = None
    closure_corrected = None
    if grid_sums.has_truth:
        closure = closure_test(grid_sums.subunits, published, bootstrap, with_fit=paper_fits is not None)
        closure_corrected = corrected_closure_test(
            grid_sums.subunits, corrected, bootstrap, with_fit=corrected_fits is not None
        )

    overcount_fits = _fit_strips(corrected.overcount_binned, corrected.design, geometry)
    nominal = headline_of(
        paper_p_cc=paper_p_cc_by_replica,
        p_cc=corrected.overall.value[:, 0],
        overcount=corrected.overcount.value[:, 0],
        fit=corrected_fits.full if corrected_fits else None,
        fit_overcount=overcount_fits.full if overcount_fits else None,
        geometry=geometry,
    )
    built_in = BuiltInSources(grid_sums, calibration, bootstrap, published, corrected, nominal)

    return Results(
        calibration=calibration,
        sums=grid_sums,
        published=published,
        corrected=corrected,
        fit=paper_fits,
        fit_corrected=corrected_fits,
        fit_overcount=overcount_fits,
        budget=Budget(nominal=nominal, sources=built_in.all()),
        closure=closure,
        closure_corrected=closure_corrected,
    )


def _emptied(grid_sums: GridSums) -> GridSums:
    """Return the sums with no sub-unit and no trial in them, so that every estimate is undefined."""
    return replace(
        grid_sums,
        subunits=map_fields(np.zeros_like, grid_sums.subunits),
        subunits_by_group=map_fields(np.zeros_like, grid_sums.subunits_by_group),
        trials=tuple(map_fields(np.zeros_like, step) for step in grid_sums.trials),
        trials_by_group=map_fields(np.zeros_like, grid_sums.trials_by_group),
    )


def _fit_strips(binned: Estimates, design: np.ndarray, geometry: Geometry) -> Fits | None:
    """Make the full and the reduced fits."""
    full = fit_strips(binned, design, geometry)
    if full is None:
        return None
    return Fits(
        full=full,
        without_a=fit_without(INDEX_A, full, binned, design),
        without_b=fit_without(INDEX_B, full, binned, design),
    )
