"""From the counted modules of some events to each shower's density, with its errors."""

import numpy as np

from cornerclip.analysis.particles.formula import Clusters
from cornerclip.config.density import Density
from cornerclip.density.likelihood import FitModules, fit_densities, goodness_of_fit
from cornerclip.density.profile import CountedModules
from cornerclip.lateral import LateralShape

LEAST_COS_ZENITH = 0.01
"""A flatter shower than 89.4° meets no area, and gets no density."""
_LEAST_DISTANCE_M = 1.0
"""The shape diverges on the axis, so a nearer module counts as this far. It is saturated, or nearly so, either way."""


def shower_densities(
    modules: CountedModules,
    cos_zenith: np.ndarray,
    density: Density,
    overlaps: np.ndarray,
    efficiency_error: float,
    confidence: float,
) -> dict[str, np.ndarray]:
    """Return the columns of ``density/events.parquet`` that come from the fit.

    Args:
        modules: All modules of the events.
        cos_zenith: By event.
        density: The config's section, for the shape and the reference distance.
        overlaps: ``Clusters.overlaps`` of the correction.
        efficiency_error: The relative error of the channels' mean efficiency.
        confidence: The confidence level of the intervals.
    """
    counts = modules.counts
    n_events = len(cos_zenith)
    fit_modules = for_likelihood(modules, cos_zenith, density)
    clusters = Clusters(overcount=counts["overcount"], overlaps=overlaps)
    fitted = fit_densities(fit_modules, clusters, n_events, confidence)
    chi2, ndf = goodness_of_fit(fit_modules, fitted.value)

    def by_event(terms: np.ndarray) -> np.ndarray:
        return np.bincount(modules.event, terms, n_events)

    # The density goes as 1 / (1 + overcount). Modules differ in that by their azimuths, and weigh by their hits.
    hits = np.maximum(by_event(counts["k"]), 1)
    mean_overcount = by_event(counts["k"] * counts["overcount"]) / hits
    overcount_error = by_event(counts["k"] * modules.relative_overcount_error) / hits
    return {
        "density_m2": fitted.value,
        "density_m2_lower": fitted.lower,
        "density_m2_upper": fitted.upper,
        "density_m2_systematic": fitted.value * np.hypot(overcount_error, efficiency_error),
        "density_m2_uncorrected": fitted.value * (1 + mean_overcount),
        "chi2": chi2,
        "ndf": ndf,
        "modules_used": np.bincount(modules.event, minlength=n_events),
        "modules_saturated": by_event(counts["saturated"]),
    }


def for_likelihood(modules: CountedModules, cos_zenith: np.ndarray, density: Density) -> FitModules:
    """Return what each module saw, and what it expects from the shower and from noise."""
    counts = modules.counts
    return FitModules(
        event=modules.event,
        k=counts["k"],
        n=counts["n_effective"],
        exposure_m2=_exposure_m2(modules, cos_zenith, density),
        # The counts give the segments that noise fires. If it fires the share q, it makes −ln(1 − q) hits on each.
        noise=-counts["n_live"] * np.log1p(-counts["noise"] / counts["n_live"]),
    )


def _exposure_m2(modules: CountedModules, cos_zenith: np.ndarray, density: Density) -> np.ndarray:
    """a = (the live area facing the shower) × f(r) / f(r₀) × ε (1 + overcount), for the lateral shape f."""
    shape = LateralShape(**density.shape.model_dump())
    secant = 1 / np.fmax(cos_zenith, LEAST_COS_ZENITH)
    at_reference = shape.at(density.reference_m, secant)[modules.event]
    at_module = shape.at(np.maximum(modules.distance_m, _LEAST_DISTANCE_M), secant[modules.event])

    live_area_m2 = modules.area_m2 * modules.counts["live_share"]
    hits_per_particle = modules.counts["efficiency"] * (1 + modules.counts["overcount"])
    return live_area_m2 * at_module / at_reference * hits_per_particle
