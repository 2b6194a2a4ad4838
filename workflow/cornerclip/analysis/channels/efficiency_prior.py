"""The distribution of the channels' levels, fitted to all channels together. It is the prior of `efficiency.py`.

A level is a channel's rate over that of an ordinary channel. The distribution is a mixture of four kinds of channel:

- Ordinary channels have levels that are uniform within 1 ± δ. The half-width δ is called the spread.
- Dead channels have the level zero.
- Weak channels are uniform within a given range below one.
- Bright channels, which noise can make, are uniform above 1 + δ.

The fit finds δ and the share of each kind by maximum likelihood, and prefers the simpler description.
"""

import numpy as np

ORDINARY, DEAD, WEAK, BRIGHT = range(4)
"""The columns of a table by kind."""

ORDINARY_STEP = 0.01
LEVELS = np.concatenate([[0.003], np.arange(0.035, 0.5, 0.03), np.arange(50, 151) / 100, np.arange(1.6, 4, 0.2)])
"""The levels at which the likelihood is evaluated. The grid is a choice, with steps of `ORDINARY_STEP` around one. The
first level stands for a dead channel. It is above zero, so that a stray hit does not rule it out."""
LEVEL_WIDTHS = np.gradient(LEVELS)
"""The width of the interval that each level stands for."""
SPREADS = np.array([0, 3, 6, 10, 16, 24, 36]) / 100
LARGEST_SPREAD = 0.45
"""The values of δ that are tried first, and its limit. They are choices that stay within the fine part of `LEVELS`."""
ANY_WEAK = (0.01, 0.9)
"""The levels of weak channels, if nothing more is known: from just above dead to a loss of a tenth. A choice."""
PENALTY = 5.0
"""The gain in log likelihood that any other description must bring over the simplest, which has only dead channels
and equal ordinary ones. A choice, of about 3σ."""
ROUNDING = 1e-6
"""Keeps a level that lies exactly at 1 ± δ inside the ordinary range."""

# These choices steer the search for the maximum. They do not define it.
FIRST_SHARE = 0.02
"""The share at which each kind of faulty channel starts."""
MOST_STEPS = 25
CONVERGED_GAIN = 0.03
"""The search ends after so many steps, or when one gains less log likelihood than this. One σ is 0.5."""
NEWTON_STEP_SIZES = (1, 0.3)
"""Newton's step is tried in full, and shortened."""
LEAST_CHANNELS_OF_A_KIND = 0.1
"""A kind that expects fewer channels than this has vanished, and is left out of Newton's step."""
LARGEST_SHRINKING = 5
MOST_FAULTY = 0.9
"""One step may divide a share by at most 5, and must leave a tenth of the channels ordinary. So all stay positive."""


def fit_prior(likelihood: np.ndarray, spreads: np.ndarray, weak_range: tuple[float, float]) -> tuple[float, np.ndarray]:
    """Return the best of the ``spreads``, and the prior probability by level and kind.

    ``likelihood`` is by channel and level. Each spread is tried with ordinary and dead channels only, and with all
    four kinds.
    """
    scores = []
    candidates = []
    for spread in spreads:
        distributions = _distributions(spread, weak_range)
        by_kind = likelihood @ distributions
        for kinds in ([ORDINARY, DEAD], [ORDINARY, DEAD, WEAK, BRIGHT]):
            is_simplest = spread == 0 and WEAK not in kinds
            shares = np.zeros(by_kind.shape[1])
            shares[kinds], log_likelihood = _fit_shares(by_kind[:, kinds])
            scores.append(log_likelihood if is_simplest else log_likelihood - PENALTY)
            candidates.append((float(spread), distributions * shares))
    return candidates[int(np.argmax(scores))]


def spreads_around(spread: float, step: float) -> np.ndarray:
    """Return zero, and the spreads up to two relative steps from this one, rounded to the grid of levels."""
    near = np.minimum(spread * (1 + step * np.arange(-2, 3)), LARGEST_SPREAD)
    return np.unique([0, *np.round(near, 2)])


def _distributions(spread: float, weak_range: tuple[float, float]) -> np.ndarray:
    """Return the probability of each level for each kind. Each column sums to one."""
    lowest_ordinary = 1 - spread - ROUNDING
    highest_ordinary = 1 + spread + ROUNDING
    lowest_weak, highest_weak = weak_range
    is_possible = np.zeros((len(LEVELS), 4), dtype=bool)
    is_possible[:, ORDINARY] = (lowest_ordinary < LEVELS) & (highest_ordinary > LEVELS)
    is_possible[0, DEAD] = True
    is_possible[:, WEAK] = (lowest_weak < LEVELS) & (highest_weak > LEVELS)
    is_possible[:, BRIGHT] = highest_ordinary < LEVELS
    widths = np.where(is_possible, LEVEL_WIDTHS[:, None], 0)
    return widths / widths.sum(axis=0)


def _fit_shares(likelihood: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the shares π of the kinds that maximise Σ_i ln Σ_k π_k L_ik, and that maximum.

    ``likelihood`` is L, by channel i and kind k, with the ordinary kind first. A step of expectation-maximisation
    always climbs, but very slowly where two kinds look alike. Newton's step is quick, but may overshoot. So each round
    tries both, and keeps the best.
    """
    faulty_kinds = likelihood.shape[1] - 1
    shares = np.append(1 - FIRST_SHARE * faulty_kinds, np.full(faulty_kinds, FIRST_SHARE))
    reached = -np.inf
    for _ in range(MOST_STEPS):
        ratios = likelihood / (likelihood @ shares)[:, None]
        expectation_maximisation = shares * ratios.mean(axis=0)
        candidates = [expectation_maximisation, *_newton_steps(shares, ratios)]
        values = [float(np.log(likelihood @ candidate).sum()) for candidate in candidates]
        shares = candidates[int(np.argmax(values))]
        gain = max(values) - reached
        reached = max(values)
        if gain < CONVERGED_GAIN:
            break
    return shares, reached


def _newton_steps(shares: np.ndarray, ratios: np.ndarray) -> list[np.ndarray]:
    """Return the shares after Newton's step, for each step size that gives allowed shares.

    ``ratios`` is L_ik / Σ_k π_k L_ik. The ordinary share is one minus the others, so channel i has the gradient
    D_ik = ratio_ik − ratio_i0. The Hessian is −DᵀD. Newton's step is thus the least-squares solution of D × step = 1.
    """
    channels = len(ratios)
    is_free = shares * channels > LEAST_CHANNELS_OF_A_KIND
    is_free[ORDINARY] = False
    gradients = ratios[:, is_free] - ratios[:, [ORDINARY]]
    step = np.zeros(len(shares))
    step[is_free] = np.linalg.lstsq(gradients, np.ones(channels))[0]

    candidates = []
    for size in NEWTON_STEP_SIZES:
        faulty = np.maximum(shares + size * step, shares / LARGEST_SHRINKING)[1:]
        if faulty.sum() < MOST_FAULTY:
            candidates.append(np.append(1 - faulty.sum(), faulty))
    return candidates
