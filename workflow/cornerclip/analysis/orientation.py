"""Each module's true azimuth, measured from the azimuth at which it clips least.

If a module is turned by δ from its declared azimuth, its p_cc varies as |sin(Δφ − δ)|. The Fourier series of that is

    |sin(Δφ − δ)| = 2/π − (4/3π) cos 2(Δφ − δ) − (4/15π) cos 4(Δφ − δ) − …

So the second harmonic of p_cc in Δφ has the phase 2δ. It is fitted for each module, and kept as the complex number
h = size × exp(2iδ). All modules are taken to have the same size. ``checks/angular_fit.py`` warns of turned modules.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from cornerclip.analysis.angular_grid import AngularGrid
from cornerclip.analysis.bootstrap import Value, ratio
from cornerclip.analysis.results import Results
from cornerclip.analysis.sums import FIXED_POINT, SECTORS, Sectors, map_fields

FALSE_ALARM = 2e-4
"""The chance that any module of a healthy detector is named as turned. A choice, like that of the other checks."""
SIGMA = 4.0
"""The standard deviations from which a harmonic or a common offset is significant. A choice, as in the checks."""
MIN_OFFSET_DEG = 5.0
"""A module is named only if it is turned by more than this. A choice: 5° changes |sinΔφ| by under 0.09."""
MIN_COMMON_OFFSET_DEG = 3.0
"""The same for an offset of all modules. A choice: it is lower, because such an offset does not average out."""
MAX_ERROR_DEG = 25.0
"""An offset with a larger error is not reported. A choice: offsets span only ±90°, so it would say next to nothing."""
MIN_PAIRS = 10
"""The pairs that a module must expect for its harmonic to be used. A choice: with fewer, its error is not normal."""

_MAX_ONE_SIDEDNESS = 0.6
"""A module is measured only if the second and fourth harmonics of its tracks' azimuths are below this. They are 0 for
tracks from all sides, and 1 for tracks from a single azimuth. A choice."""
_TAIL_FACTOR = 1.2
"""The limit on χ² is raised by this factor, because few pairs have a longer tail than the normal curve. A choice."""
_WASHED_OUT_SHARE = 0.6
"""If the modules' mean harmonic is below this share of its expected size, their phases disagree. A choice: the
expected size is only rough."""
_TYPICAL_B_OVER_A = -0.8
"""B/A in the paper's fit is −0.21/0.25. The fit here uses it for the growth of the harmonic with the zenith angle."""
_MAX_SHAPE_ZENITH_DEG = 70.0
"""That growth is held constant above this zenith angle. A choice, so that tanθ cannot give one bin all the weight."""
_LEAST_SCALE = 1e-3
"""Added to the mean p_cc in the term that scales with it, so that the term is not zero where nothing clips."""
_NO_PARTICLES = 1e-9
"""Stands in a denominator for the particles of an empty zenith bin."""
_TINY = 1e-300
"""Keeps a denominator above zero, and changes nothing else."""

_SECTOR_DPHI = np.radians((np.arange(SECTORS) + 0.5) * 180 / SECTORS - 90)
"""The signed Δφ at the centre of each sector, in radians. The sectors divide the range from −90° to 90° evenly."""


@dataclass(frozen=True)
class Orientation:
    """How the modules are turned from their declared azimuths."""

    offset_deg: np.ndarray
    """By module: the angle δ to add to its declared azimuth. It is NaN where it cannot be measured."""
    error_deg: np.ndarray
    """By module: the error of that angle."""
    common: Value
    """The offset, in degrees, of the modules that agree with each other."""
    is_turned: bool
    """Whether that common offset is both significant and large enough to matter."""
    wrong: np.ndarray
    """By module: whether it departs from the others."""
    is_scrambled: bool
    """Whether the modules disagree so widely that the convention for azimuths must be wrong."""


@dataclass(frozen=True)
class _Harmonics:
    """The second harmonics of all modules."""

    value: np.ndarray
    """By module: h as a complex number. It is real and positive if the declared azimuth is right."""
    weight: np.ndarray
    """By module: one over the variance of h's real part, and of its imaginary part. It is zero if h is unmeasured."""
    predicted_size: float
    """A lower limit on |h| from the rise of p_cc with the zenith angle, which needs no azimuth."""


def find_orientation(results: Results) -> Orientation | None:
    """Measure how each module is turned. Return None unless there are strips with tracks from several sides."""
    grid = results.calibration.grid
    sectors = results.sums.sectors
    if results.calibration.geometry.layout != "strips" or grid is None or sectors.successes.size == 0:
        return None
    harmonics = _fit_harmonics(sectors, grid)
    weight = harmonics.weight
    n_measured = np.count_nonzero(weight)
    if n_measured == 0:
        return None

    mean = np.average(harmonics.value, weights=weight)
    mean_error = weight.sum() ** -0.5
    size = _common_size(harmonics, mean, mean_error)

    # Either the declared azimuths are right for most modules, or most are turned alike. Take what names fewer.
    wrong = _departs(harmonics, size, reference=1)
    wrong_if_turned_alike = _departs(harmonics, size, reference=mean)
    if wrong_if_turned_alike.sum() < wrong.sum():
        wrong = wrong_if_turned_alike

    agreeing_weight = np.where(wrong, 0, weight)
    agreed = np.average(harmonics.value, weights=agreeing_weight + _TINY)
    common = Value(value=float(_offset_deg(agreed)), error=float(_offset_error_deg(size, agreeing_weight.sum())))
    is_large = abs(common.value) > MIN_COMMON_OFFSET_DEG
    is_significant = abs(common.value) > SIGMA * common.error
    if is_large:
        wrong = _departs(harmonics, size, reference=agreed)

    # Modules with too few pairs to be named one by one still show random phases, by cancelling in the mean.
    is_washed_out = abs(mean) + SIGMA * mean_error < _WASHED_OUT_SHARE * max(harmonics.predicted_size, size)
    most_are_wrong = wrong.sum() > max(n_measured / 2, 1)

    error_deg = _offset_error_deg(size, weight)
    is_reported = error_deg <= MAX_ERROR_DEG
    return Orientation(
        offset_deg=np.where(is_reported, _offset_deg(harmonics.value), np.nan),
        error_deg=np.where(is_reported, error_deg, np.nan),
        common=common,
        is_turned=is_large and is_significant,
        wrong=wrong,
        is_scrambled=bool(most_are_wrong or (is_washed_out and not wrong.any())),
    )


def _fit_harmonics(sectors: Sectors, grid: AngularGrid) -> _Harmonics:
    """Fit each module's p_cc, by zenith bin and sector, with weighted linear least squares.

    With p̄(θ) the mean p_cc of all modules and s(θ) from ``_zenith_shape``, the model is

        p_cc − p̄ = c₀ p̄ − s (c₁ cos 2Δφ + c₂ sin 2Δφ + c₃ cos 4Δφ + c₄ sin 4Δφ),

    and h = c₁ + i c₂. The other terms keep a module's own level of p_cc, and the fourth harmonic, from leaking into h
    where the azimuths are covered unevenly.
    """
    # Y, X and F of the corrected estimator (docs/estimator.md), by module, zenith bin and sector.
    sums = map_fields(lambda cells: cells.reshape(len(cells), -1, SECTORS) / FIXED_POINT, sectors)
    # On strips a single leads two trials and a pair one, so a pair counts twice here. Then p_cc ≈ pairs / particles.
    pairs = 2 * (sums.successes - sums.accidentals)
    particles = np.maximum(sums.failures + sums.accidentals + pairs, 0)

    # By zenith bin, from all modules. The variance of 2Y is 4Y; half a success is added to keep it above zero.
    all_particles = np.maximum(particles.sum(axis=(0, 2)), _NO_PARTICLES)
    all_successes = np.maximum(sums.successes.sum(axis=(0, 2)), 0)
    mean_p_cc = pairs.sum(axis=(0, 2)) / all_particles
    variance_per_particle = 4 * (all_successes + 0.5) / all_particles
    shape = _zenith_shape(grid, n_bins=len(mean_p_cc))

    terms = np.stack(
        [
            np.outer(np.abs(mean_p_cc) + _LEAST_SCALE, np.ones(SECTORS)),
            np.outer(-shape, np.cos(2 * _SECTOR_DPHI)),
            np.outer(-shape, np.sin(2 * _SECTOR_DPHI)),
            np.outer(-shape, np.cos(4 * _SECTOR_DPHI)),
            np.outer(-shape, np.sin(4 * _SECTOR_DPHI)),
        ]
    )
    # The normal equations of each module. The indices are m: module, z: zenith bin, s: sector, i and j: term.
    cell_weight = particles / variance_per_particle[:, None]
    weighted_departure = (pairs - particles * mean_p_cc[:, None]) / variance_per_particle[:, None]
    covariance = np.linalg.pinv(np.einsum("mzs,izs,jzs->mij", cell_weight, terms, terms))
    coefficients = np.einsum("mij,jzs,mzs->mi", covariance, terms, weighted_departure)
    variance = (covariance[:, 1, 1] + covariance[:, 2, 2]) / 2

    expected_successes = particles.sum(axis=2) @ variance_per_particle / 4
    weight_by_sector = (cell_weight * shape[:, None] ** 2).sum(axis=1)
    is_measured = _has_tracks_from_all_sides(weight_by_sector) & (expected_successes >= MIN_PAIRS) & (variance > 0)
    return _Harmonics(
        value=coefficients[:, 1] + 1j * coefficients[:, 2],
        weight=np.where(is_measured, ratio(1.0, variance), 0),
        predicted_size=_predicted_size(mean_p_cc, all_particles / variance_per_particle, shape),
    )


def _zenith_shape(grid: AngularGrid, n_bins: int) -> np.ndarray:
    """Return s(θ) = tanθ + (B/A) sinθ, which is roughly how the harmonic grows with the zenith angle.

    A wrong shape costs precision, but does not change the phase. The sums by sector may have fewer zenith bins than
    the grid. Each of their ``n_bins`` then joins neighbouring bins of the grid.
    """
    centres = np.radians((np.maximum(grid.zenith_low_deg, 0) + grid.zenith_high_deg) / 2)
    joined_bin = np.arange(len(centres)) * n_bins // len(centres)
    zenith = np.bincount(joined_bin, weights=centres) / np.bincount(joined_bin)
    zenith = np.minimum(zenith, np.radians(_MAX_SHAPE_ZENITH_DEG))
    return np.tan(zenith) + _TYPICAL_B_OVER_A * np.sin(zenith)


def _has_tracks_from_all_sides(weight_by_sector: np.ndarray) -> np.ndarray:
    """Return for each module whether its tracks are spread widely enough in azimuth to show a phase."""
    limit = _MAX_ONE_SIDEDNESS * weight_by_sector.sum(axis=1)
    second_harmonic = np.abs(weight_by_sector @ np.exp(2j * _SECTOR_DPHI))
    fourth_harmonic = np.abs(weight_by_sector @ np.exp(4j * _SECTOR_DPHI))
    return (second_harmonic < limit) & (fourth_harmonic < limit)


def _predicted_size(mean_p_cc: np.ndarray, weight: np.ndarray, shape: np.ndarray) -> float:
    """Return a lower limit on |h| from the slope of the mean p_cc against s(θ). The arguments are by zenith bin.

    In the Fourier series the mean is 2/π and the second harmonic 4/3π, so |h| is 2/3 of that slope.
    """
    centred_shape = shape - np.average(shape, weights=weight)
    inverse_variance = max(weight @ centred_shape**2, 1e-30)  # it is zero with a single zenith bin
    slope = (weight * centred_shape) @ mean_p_cc / inverse_variance
    least_slope = slope - SIGMA / np.sqrt(inverse_variance)
    return float(2 / 3 * least_slope)


def _common_size(harmonics: _Harmonics, mean: complex, mean_error: float) -> float:
    """Return the size |h| that all modules share, or zero if no harmonic is significant.

    The size of the ``mean`` harmonic is the more precise estimate, but it is too small if the phases differ. The mean
    of |h|² does not depend on the phases. The larger of the significant estimates is taken.
    """
    weight = harmonics.weight
    size = 0.0
    if abs(mean) > SIGMA * mean_error:
        size = abs(mean)

    # Noise alone adds 2/weight to a module's |h|², with a variance of 4/weight². So the mean is weighted by weight².
    total_weight = (weight**2).sum()
    mean_square = (weight**2 * np.abs(harmonics.value) ** 2 - 2 * weight).sum() / total_weight
    mean_square_error = 2 / np.sqrt(total_weight)
    if mean_square > SIGMA * mean_square_error:
        size = max(size, np.sqrt(mean_square))
    return size


def _departs(harmonics: _Harmonics, size: float, reference: complex) -> np.ndarray:
    """Return for each module whether its phase differs from that of ``reference``, significantly and by enough.

    For a harmonic of known size, holding the phase at the reference raises χ² by 2 × size × (|h| − Re h) × weight,
    where h is turned so that the reference has the phase zero.
    """
    relative = harmonics.value * np.conj(reference) / max(abs(reference), _TINY)
    chi2 = 2 * size * (np.abs(relative) - relative.real) * harmonics.weight
    limit = _TAIL_FACTOR * chdtri(1, FALSE_ALARM / len(chi2))
    return (chi2 > limit) & (np.abs(_offset_deg(relative)) > MIN_OFFSET_DEG)


def _offset_deg(harmonic: np.ndarray | complex) -> np.ndarray:
    """Return δ in degrees, which is half the phase of the harmonic."""
    return np.degrees(np.angle(harmonic)) / 2


def _offset_error_deg(size: float, weight: np.ndarray | float) -> np.ndarray:
    """Return the error of δ in degrees, 1 / (2 × size × √weight). It is NaN if the size or the weight is zero."""
    return np.degrees(ratio(0.5, size * np.sqrt(weight)))
