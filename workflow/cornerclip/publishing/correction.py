"""Read a ``correction.json`` back, and evaluate it at any direction. ``correction_export.py`` writes the file."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import correctionlib
import numpy as np
from numpy.typing import ArrayLike

from cornerclip.analysis.particles.formula import AppliedCorrection, Clusters
from cornerclip.errors import CornerclipError
from cornerclip.geometry import fold_dphi_deg
from cornerclip.publishing.correction_export import (
    FORMAT_VERSION,
    GRID_FORMAT_VERSION,
    IN_RANGE_EXPRESSION,
    RADIANS_PER_DEGREE,
    UPPER_LIMITS,
    VARIATIONS,
    cell_expression,
    nominal_expression,
)


def load_correction(path: str | Path) -> "Correction":
    """Open a ``correction.json``, to evaluate it or to pass it to ``count_particles``."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise CornerclipError(f"{path}: {error.strerror}. Give the correction.json of an earlier run.") from None
    return Correction(text, str(path))


class _Directions(NamedTuple):
    """Directions in one-dimensional arrays, with the functions of them that the formulas share."""

    zenith_deg: np.ndarray
    """θ, from 0° to 90°."""
    dphi_deg: np.ndarray
    """|Δφ|, from 0° to 90°."""
    tan_zenith: np.ndarray
    """tanθ"""
    cos_zenith: np.ndarray
    """cosθ"""
    sin_dphi: np.ndarray
    """|sinΔφ|"""


class _Cells(NamedTuple):
    """The cells of a measured grid, in which the nominal value is a + b tanθ + (c + d tanθ) Δφ."""

    inner_zenith_edges_deg: np.ndarray
    inner_dphi_edges_deg: np.ndarray
    parameters: np.ndarray
    """a, b, c and d, each by cell."""

    def at(self, directions: _Directions) -> np.ndarray:
        """Interpolate. Counting the few edges below an angle is quicker than a search for it."""
        cell = np.zeros(len(directions.zenith_deg), np.int16)
        for edge_deg in self.inner_zenith_edges_deg:
            cell += directions.zenith_deg >= edge_deg
        cell *= len(self.inner_dphi_edges_deg) + 1
        for edge_deg in self.inner_dphi_edges_deg:
            cell += directions.dphi_deg >= edge_deg
        a, b, c, d = self.parameters.take(cell, axis=1)
        return a + b * directions.tan_zenith + (c + d * directions.tan_zenith) * directions.dphi_deg


class Correction:
    """A measured p_cc and overcount as functions of direction.

    Angles are in degrees, and arrays broadcast. The angles may be left out if the correction is a constant.
    ``text`` is the content of the file, and ``origin`` is the name by which error messages call it.
    """

    needs_directions: bool
    """Whether the values depend on the direction."""
    has_overcount: bool
    """Whether the file holds an overcount. A file of release 1.0 does not."""
    overlaps: np.ndarray
    """``Clusters.overlaps``, from the distribution of the cluster size. It is internal."""

    def __init__(self, text: str, origin: str) -> None:
        try:
            corrections = {entry["name"]: entry for entry in json.loads(text)["corrections"]}
            names = [name for name in ("p_cc", "overcount") if name in corrections]
            if not names:
                raise KeyError("p_cc")
            self._nominal = {name: _nominal_node(corrections[name]) for name in names}
            versions = [(corrections[name]["version"], _version_of(self._nominal[name])) for name in names]
            self.needs_directions = any(_depends_on_direction(node) for node in self._nominal.values())
            self._cells = {name: _own_cells(name, corrections[name]) for name in names}
            self._has_efficiency_factor = "efficiency_factor" in corrections
            self._in_range = corrections["in_range"]["data"]
            self.overlaps = _mean_overlaps(corrections.get("cluster_size"))
            self._evaluators = correctionlib.CorrectionSet.from_string(text)
        except (ValueError, LookupError, TypeError, RuntimeError):
            raise CornerclipError(
                f"{origin}: holds no p_cc from cornerclip. Give the correction.json of a run that measured one."
            ) from None
        for version, known in versions:
            if version != known:
                raise CornerclipError(f"{origin}: has format version {version}, not {known}. Upgrade cornerclip.")
        self._origin = origin
        self.has_overcount = "overcount" in names

    def p_cc(
        self, zenith_deg: ArrayLike | None = None, dphi_deg: ArrayLike | None = None, variation: str = "nominal"
    ) -> np.ndarray:
        """Return the probability that one particle fires two neighbouring segments.

        The variations ``up`` and ``down`` shift it by the statistical error. ``syst_up`` and ``syst_down`` shift it
        by the total error, which is the statistical and the systematic one in quadrature.
        """
        return self._evaluate_variation("p_cc", zenith_deg, dphi_deg, variation)

    def overcount(
        self, zenith_deg: ArrayLike | None = None, dphi_deg: ArrayLike | None = None, variation: str = "nominal"
    ) -> np.ndarray:
        """Return the mean number of segments that one particle fires, less one.

        The variations are those of ``p_cc``. A file of release 1.0 has no overcount, and gives its p_cc instead.
        """
        name = "overcount" if self.has_overcount else "p_cc"
        return self._evaluate_variation(name, zenith_deg, dphi_deg, variation)

    def efficiency_factor(self, variation: str = "nominal") -> float:
        """Return the factor by which the error of the efficiencies that were found moves the particle counts.

        It differs from one only for ``syst_up`` and ``syst_down``, and never in a file of release 1.1 or earlier.
        """
        _check_variation(variation)
        if not self._has_efficiency_factor:
            return 1.0
        return float(self._evaluators["efficiency_factor"].evaluate(variation))

    def covers(self, zenith_deg: ArrayLike | None = None, dphi_deg: ArrayLike | None = None) -> np.ndarray:
        """Return whether each direction lies in the range in which the correction was measured."""
        zenith, dphi = self._checked_angles(zenith_deg, dphi_deg)
        if zenith_deg is None:
            return np.array(True)
        return self._evaluate("in_range", zenith, dphi) > 0

    def clusters(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> Clusters | None:
        """Return what a particle count needs to know of the clusters, or None for a file of release 1.0."""
        if not self.has_overcount:
            return None
        return Clusters(overcount=self.overcount(zenith_deg, dphi_deg), overlaps=self.overlaps)

    def at(self, zenith_deg: np.ndarray, dphi_deg: np.ndarray) -> AppliedCorrection:
        """Return all nominal values at once, for the many rows of a table of particle counts.

        The angles are not checked: θ must lie between 0° and 90°, and Δφ between −90° and 90°. NumPy evaluates our
        own formulas several times as fast as correctionlib does. A formula that was edited is left to correctionlib.
        """
        directions = _directions(zenith_deg, dphi_deg)
        p_cc = None
        if "p_cc" in self._nominal:
            p_cc = self._nominal_at("p_cc", directions)
        clusters = None
        if self.has_overcount:
            clusters = Clusters(overcount=self._nominal_at("overcount", directions), overlaps=self.overlaps)
        return AppliedCorrection(p_cc=p_cc, clusters=clusters, covered=self._covers_at(directions))

    def _nominal_at(self, name: str, directions: _Directions) -> np.ndarray:
        """Evaluate the measured grid, or the paper's equation 21 in the form (A + B cosθ) tanθ |sinΔφ| + C."""
        cells = self._cells[name]
        if cells is not None:
            return np.clip(cells.at(directions), 0, UPPER_LIMITS[name])
        formula = self._nominal[name]
        if formula.get("expression") != nominal_expression(name):
            return self._evaluate(name, directions.zenith_deg, directions.dphi_deg, "nominal")
        a, b, c = formula["parameters"][:3]
        model = (a + b * directions.cos_zenith) * directions.tan_zenith * directions.sin_dphi + c
        return np.clip(model, 0, UPPER_LIMITS[name])

    def _covers_at(self, directions: _Directions) -> np.ndarray:
        if not isinstance(self._in_range, dict):  # a constant instead of a formula
            return np.full(len(directions.zenith_deg), self._in_range > 0)
        if self._in_range.get("expression") != IN_RANGE_EXPRESSION:
            return self._evaluate("in_range", directions.zenith_deg, directions.dphi_deg) > 0
        zenith_low_deg, zenith_high_deg, sin_dphi_low, sin_dphi_high = self._in_range["parameters"]
        covers_zenith = (directions.zenith_deg >= zenith_low_deg) & (directions.zenith_deg <= zenith_high_deg)
        covers_dphi = (directions.sin_dphi >= sin_dphi_low) & (directions.sin_dphi <= sin_dphi_high)
        return covers_zenith & covers_dphi

    def _evaluate_variation(
        self, name: str, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None, variation: str
    ) -> np.ndarray:
        zenith, dphi = self._checked_angles(zenith_deg, dphi_deg)
        _check_variation(variation)
        if name not in self._nominal:
            raise CornerclipError(f"{self._origin}: holds only an overcount, as its clusters are too wide for a p_cc.")
        if variation.startswith("syst") and not self.has_overcount:
            raise CornerclipError(f"{self._origin}: is of release 1.0, and has no {variation}. Measure it again.")
        return self._evaluate(name, zenith, dphi, variation)

    def _checked_angles(
        self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return both angles as arrays of one shape, with Δφ folded into the range from 0° to 90°."""
        if zenith_deg is None or dphi_deg is None:
            if self.needs_directions:
                raise CornerclipError(f"{self._origin}: depends on the direction, so zenith and Δφ are needed.")
            return np.zeros(()), np.zeros(())  # a constant is the same at any direction
        zenith, dphi = np.broadcast_arrays(np.asarray(zenith_deg, dtype=float), np.asarray(dphi_deg, dtype=float))
        if not np.all((zenith >= 0) & (zenith <= 90) & np.isfinite(dphi)):
            raise CornerclipError(
                "zenith_deg must lie between 0 and 90, and dphi_deg be finite. Drop other rows first."
            )
        return zenith, fold_dphi_deg(dphi)

    def _evaluate(self, name: str, zenith_deg: np.ndarray, dphi_deg: np.ndarray, *variation: str) -> np.ndarray:
        """Let correctionlib evaluate a correction, on flat copies of the angles. ``in_range`` takes no variation."""
        values = self._evaluators[name].evaluate(zenith_deg.flatten(), dphi_deg.flatten(), *variation)
        return np.reshape(values, zenith_deg.shape)


def _check_variation(variation: str) -> None:
    if variation not in VARIATIONS:
        raise CornerclipError(f"variation must be one of {', '.join(VARIATIONS)}, not {variation!r}.")


def _nominal_node(correction: dict[str, Any]) -> dict[str, Any]:
    """Return the formula or the grid of the nominal value, which is the first of the variations."""
    return correction["data"]["content"][0]["value"]


def _is_grid(node: dict[str, Any]) -> bool:
    return node["nodetype"] != "formula"


def _version_of(node: dict[str, Any]) -> int:
    return GRID_FORMAT_VERSION if _is_grid(node) else FORMAT_VERSION


def _depends_on_direction(node: dict[str, Any]) -> bool:
    if _is_grid(node):
        return True
    a_and_b = node["parameters"][:2]
    return any(parameter != 0 for parameter in a_and_b)


def _own_cells(name: str, correction: dict[str, Any]) -> _Cells | None:
    """Return the cells of a measured grid. The result is None for a formula, and if the cells' formula was edited."""
    node = _nominal_node(correction)
    if not _is_grid(node) or correction["generic_formulas"][0]["expression"] != cell_expression(name):
        return None
    zenith_edges_deg, dphi_edges_deg = node["content"]["edges"]
    by_cell = np.array([cell["parameters"] for cell in node["content"]["content"]], dtype=float)
    return _Cells(np.array(zenith_edges_deg[1:-1]), np.array(dphi_edges_deg[1:-1]), by_cell.T.copy())


def _mean_overlaps(cluster_size: dict[str, Any] | None) -> np.ndarray:
    """Return the mean number of pairs of a cluster's segments that lie d apart, for d = 2, 3, ….

    A cluster of c segments in a row has max(c − d, 0) such pairs, so the mean is Σ P(c) max(c − d, 0). The correction
    for pile-up needs it; see "The method" in docs/counting.md.
    """
    if not cluster_size:
        return np.zeros(0)
    probabilities = {entry["key"]: entry["value"] for entry in cluster_size["data"]["content"]}
    largest_size = max(probabilities, default=0)
    overlaps = []
    for distance in range(2, largest_size):
        overlaps.append(sum(chance * max(size - distance, 0) for size, chance in probabilities.items()))
    return np.array(overlaps, dtype=float)


def _directions(zenith_deg: np.ndarray, dphi_deg: np.ndarray) -> _Directions:
    """Compute the shared functions from two tangents, by cos x = 1 / √(1 + tan²x) and sin x = tan x cos x."""
    zenith_deg = zenith_deg.astype(float)
    dphi_deg = np.abs(dphi_deg).astype(float)
    tan_zenith = np.tan(zenith_deg * RADIANS_PER_DEGREE)
    tan_dphi = np.tan(dphi_deg * RADIANS_PER_DEGREE)
    return _Directions(
        zenith_deg=zenith_deg,
        dphi_deg=dphi_deg,
        tan_zenith=tan_zenith,
        cos_zenith=1 / np.sqrt(1 + tan_zenith**2),
        sin_dphi=tan_dphi / np.sqrt(1 + tan_dphi**2),
    )
