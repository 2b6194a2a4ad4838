"""The figures of what ``correction.json`` holds: the corrected fit with its error, and its map over the directions."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from cornerclip.analysis.models import p_cc_model
from cornerclip.publishing.correction import Correction
from cornerclip.publishing.correction_export import correction_json
from cornerclip.publishing.figures.angular import CORRECTED, against_both_angles, fit_values, with_error
from cornerclip.publishing.figures.relevance import has_map
from cornerclip.publishing.figures.style import explain_empty, panels
from cornerclip.storage.result_files import StoredResults

_MIN_COLOUR_RANGE = 1e-6
"""A map that is zero everywhere still needs rising colour levels. Any small positive number would do."""

_HEADINGS = {
    "model": "",
    "single_zenith": "Fit with $B$ held at zero:",
    "constant": "No angular fit. The line is the overall value:",
    "grid": "Lines: the measured grid.",
}
"""What a figure must say of each form of the correction, so that its lines are not taken for the paper's model."""


class _Band(NamedTuple):
    """The exported p_cc at some directions. The fields are named like the variations in ``correction.json``."""

    nominal: np.ndarray
    """The fit, kept between 0 and 1."""
    down: np.ndarray
    """The fit minus its statistical error."""
    up: np.ndarray
    """The fit plus its statistical error."""


def angular_dependence_corrected(stored: StoredResults) -> Figure:
    """Draw the corrected estimator against both angles, with the exported correction and its statistical error."""
    described = stored.summary["correction"]
    if not described:
        return against_both_angles(stored, CORRECTED, draw_fit=None, values=[])
    correction = _exported(stored)

    def draw_fit(axes: Axes, x: np.ndarray, zenith_deg: ArrayLike, dphi_deg: ArrayLike, colour: str) -> None:
        band = _exported_band(correction, zenith_deg, dphi_deg)
        if described["form"] in ("single_zenith", "grid"):
            # These forms say nothing of the directions that were not measured.
            is_measured = correction.covers(zenith_deg, dphi_deg)
            band = _Band(*(np.where(is_measured, values, np.nan) for values in band))
        axes.fill_between(x, band.down, band.up, color=colour, alpha=0.25, linewidth=0)
        axes.plot(x, band.nominal, color=colour, linewidth=0.7)

    values = _formula_values(stored)
    heading = _HEADINGS[described["form"]]
    if described["form"] == "grid" and values:
        heading += " Rejected fit:"
    return against_both_angles(stored, CORRECTED, draw_fit, values, heading)


def p_cc_map(stored: StoredResults) -> Figure:
    """Draw the fits to both estimators, and the error of the corrected one, as maps over θ and Δφ."""
    figure, all_axes = panels(columns=3, height_inches=3.3, wide=True, sharex=True, sharey=True)
    papers_axes, corrected_axes, error_axes = all_axes
    correction = stored.summary["correction"]
    is_grid = correction is not None and correction["form"] == "grid"
    exported = "Measured grid, as exported" if is_grid else "Corrected fit, as exported"
    titles = ("Fit to the paper's estimator", exported, r"Its 1$\sigma$ error")
    fits = (stored.summary["fit"], None if is_grid else stored.summary["fit_corrected"], None)
    for axes, title, fit in zip(all_axes, titles, fits, strict=True):
        axes.set_title("\n".join([title, *fit_values(fit)]), loc="left", fontsize=8, linespacing=1.3)
        axes.set(xlabel=r"$\Delta\phi$ (°)", xlim=(0, 90), xticks=[0, 30, 60, 90])
    papers_axes.set_ylabel(r"$\theta$ (°)")

    if not has_map(stored):
        for axes in all_axes:
            explain_empty(axes, "no fit over both angles")
        return figure

    dphi_low_deg, dphi_high_deg = correction["dphi_range_deg"]
    zenith_low_deg, zenith_high_deg = correction["zenith_range_deg"]
    dphi_steps_deg = np.linspace(dphi_low_deg, dphi_high_deg, 91)
    zenith_steps_deg = np.linspace(zenith_low_deg, zenith_high_deg, 91)
    dphi_deg, zenith_deg = np.meshgrid(dphi_steps_deg, zenith_steps_deg)

    def draw_map(axes: Axes, values: np.ndarray, top_of_scale: float, colour_map: str) -> QuadContourSet:
        locator = MaxNLocator(nbins=14, steps=[1, 2, 5, 10])
        levels = locator.tick_values(0, max(top_of_scale, _MIN_COLOUR_RANGE))
        contours = axes.contourf(dphi_deg, zenith_deg, np.maximum(values, 0), levels, cmap=colour_map)
        axes.contour(contours, colors="white", linewidths=0.4)
        return contours

    band = _exported_band(_exported(stored), zenith_deg, dphi_deg)
    largest_p_cc = band.nominal.max()
    fit = stored.summary["fit"]
    if fit:
        papers_p_cc = p_cc_model(zenith_deg, dphi_deg, fit["A"]["value"], fit["B"]["value"], fit["C"]["value"])
        largest_p_cc = max(largest_p_cc, papers_p_cc.max())
        draw_map(papers_axes, papers_p_cc, largest_p_cc, "viridis")
    else:
        explain_empty(papers_axes, "no fit")

    contours = draw_map(corrected_axes, band.nominal, largest_p_cc, "viridis")
    figure.colorbar(contours, ax=corrected_axes, label=r"$p_\mathrm{cc}$", pad=0.03)

    error = np.maximum(band.up - band.nominal, band.nominal - band.down)  # they differ where one is held at 0 or 1
    contours = draw_map(error_axes, error, error.max(), "cividis")
    figure.colorbar(contours, ax=error_axes, label=r"$\sigma(p_\mathrm{cc})$", pad=0.03)
    return figure


def _formula_values(stored: StoredResults) -> list[str]:
    """Write the parameters of the corrected fit or, if there is none, of the simpler formula that is exported."""
    if stored.summary["fit_corrected"]:
        return fit_values(stored.summary["fit_corrected"])
    described = stored.summary["correction"]
    if described["form"] == "grid":
        return []
    values = []
    for index, name in enumerate("ABC"):
        error = np.sqrt(described["covariance"][index][index])
        if error > 0:
            values.append(f"${name}$ = " + with_error({"value": described["parameters"][index], "error": error}))
    return values


def _exported_band(correction: Correction, zenith_deg: ArrayLike, dphi_deg: ArrayLike) -> _Band:
    """Evaluate the exported p_cc as a user does."""
    return _Band(*(correction.p_cc(zenith_deg, dphi_deg, variation) for variation in _Band._fields))


def _exported(stored: StoredResults) -> Correction:
    return Correction(correction_json(stored.summary), "correction.json")
