"""Each module's true azimuth, from the azimuth at which it clips least.

|sin(Δφ − δ)| has the second harmonic −(4/3π) cos 2(Δφ − δ), so the phase of that harmonic is the offset δ of the
true azimuth from the declared one. The size of the harmonic is common to all modules.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from cornerclip.analysis.bootstrap import Value, ratio
from cornerclip.analysis.results import Results
from cornerclip.analysis.sums import FIXED_POINT, SECTORS, map_fields

FALSE_ALARM = 2e-4
SIGMA = 4.0
MIN_OFFSET_DEG, MIN_COMMON_OFFSET_DEG = 5.0, 3.0
MAX_ERROR_DEG = 25.0
MIN_PAIRS = 10
"""That a module must expect."""

_PHI = np.radians((np.arange(SECTORS) + 0.5) * 180 / SECTORS - 90)


@dataclass(frozen=True)
class Orientation:
    offset_deg: np.ndarray
    """By module: add it to the declared azimuth. NaN where it cannot be measured."""
    error_deg: np.ndarray
    common: Value
    """The offset of the modules that agree with each other."""
    is_turned: bool
    """Whether that is significant."""
    wrong: np.ndarray
    """By module: whether it departs from the others."""
    is_scrambled: bool
    """Whether the modules disagree so widely that the convention must be wrong."""


def _zenith_shape(results: Results, rows: int) -> np.ndarray:
    """By row of the sectors: roughly how p_cc's dependence on azimuth grows with zenith. It only sets weights."""
    grid = results.calibration.grid
    assert grid
    zenith = np.radians((np.maximum(grid.zenith_low_deg, 0) + grid.zenith_high_deg) / 2)
    row = np.arange(len(zenith)) * rows // len(zenith)
    zenith = np.minimum(np.bincount(row, zenith) / np.bincount(row), np.radians(70))
    return np.tan(zenith) - 0.8 * np.sin(zenith)


def _harmonics(results: Results) -> tuple[np.ndarray, np.ndarray, float]:
    """By module: the second harmonic as a complex number, positive if δ = 0, and its variance in each direction.

    Also the size that the dependence on zenith alone predicts for it, less its error.
    """
    sums = map_fields(lambda cells: cells.reshape(len(cells), -1, SECTORS) / FIXED_POINT, results.sums.sectors)
    pairs, shape = 2 * (sums.successes - sums.accidentals), _zenith_shape(results, sums.successes.shape[1])
    particles = np.maximum(sums.failures + sums.accidentals + pairs, 0)
    by_row = np.maximum(particles.sum(axis=(0, 2)), 1e-9)
    mean, variance = (
        pairs.sum(axis=(0, 2)) / by_row,
        2 * (2 * np.maximum(sums.successes.sum(axis=(0, 2)), 0) + 1) / by_row,
    )

    weight, waves = particles / variance[:, None], [f(k * _PHI) for k in (2, 4) for f in (np.cos, np.sin)]
    terms = np.stack([np.outer(np.abs(mean) + 1e-3, np.ones(SECTORS)), *(np.outer(-shape, wave) for wave in waves)])
    inverse = np.linalg.pinv(np.einsum("mzs,izs,jzs->mij", weight, terms, terms))
    fitted = np.einsum("mij,jzs,mzs->mi", inverse, terms, (pairs - particles * mean[:, None]) / variance[:, None])
    lit = (weight * shape[:, None] ** 2).sum(axis=1)
    is_round = np.all([np.abs(lit @ np.exp(1j * k * _PHI)) < 0.6 * lit.sum(axis=1) for k in (2, 4)], axis=0)
    is_measured = is_round & (particles.sum(axis=2) @ variance / 4 >= MIN_PAIRS)

    row_weight = by_row / variance
    lever = shape - np.average(shape, weights=row_weight)
    information = max(row_weight @ lever**2, 1e-30)
    slope = (row_weight * lever) @ mean / information - SIGMA / np.sqrt(information)
    spread = np.where(is_measured, (inverse[:, 1, 1] + inverse[:, 2, 2]) / 2, np.inf)
    return fitted[:, 1] + 1j * fitted[:, 2], spread, float(2 / 3 * slope)


def _offset_deg(harmonic: np.ndarray | complex) -> np.ndarray:
    return np.degrees(np.angle(harmonic)) / 2


def find_orientation(results: Results) -> Orientation | None:
    if results.calibration.geometry.layout != "strips" or not results.sums.sectors.successes.size:
        return None
    harmonic, variance, predicted = _harmonics(results)
    weight = ratio(1.0, variance)
    if not (weight > 0).any():
        return None
    weight = np.nan_to_num(weight)
    pooled, pooled_error = np.average(harmonic, weights=weight), weight.sum() ** -0.5
    squares = (weight**2 * np.abs(harmonic) ** 2 - 2 * weight).sum() / (weight**2).sum()
    is_seen = squares > SIGMA * 2 / np.sqrt((weight**2).sum())
    size = max(np.sqrt(squares) if is_seen else 0, abs(pooled) if abs(pooled) > SIGMA * pooled_error else 0)

    def departs(reference: complex) -> np.ndarray:
        turned = harmonic * np.conj(reference) / max(abs(reference), 1e-300)
        chi2 = 2 * size * (np.abs(turned) - turned.real) * weight
        # Few pairs have a longer tail than the normal curve; the factor allows for that.
        return (chi2 > 1.2 * chdtri(1, FALSE_ALARM / len(weight))) & (np.abs(_offset_deg(turned)) > MIN_OFFSET_DEG)

    wrong = min((departs(1), departs(pooled)), key=np.count_nonzero)
    agreed = np.average(harmonic, weights=weight * ~wrong + 1e-300)
    common = Value(float(_offset_deg(agreed)), float(np.degrees(ratio(0.5, size * np.sqrt(weight @ ~wrong)))))
    wrong = departs(agreed) if abs(common.value) > MIN_COMMON_OFFSET_DEG else wrong
    error = np.degrees(ratio(0.5, size * np.sqrt(weight)))
    error = np.where(error <= MAX_ERROR_DEG, error, np.nan)
    is_washed_out = abs(pooled) + SIGMA * pooled_error < 0.6 * max(predicted, size)
    return Orientation(
        np.where(np.isfinite(error), _offset_deg(harmonic), np.nan),
        error,
        common,
        bool(abs(common.value) > max(SIGMA * common.error, MIN_COMMON_OFFSET_DEG) and np.isfinite(common.error)),
        wrong,
        bool((wrong.sum() > max(np.count_nonzero(weight) / 2, 1)) or (is_washed_out and not wrong.any())),
    )
