"""What the pair trials say by the time after their leader: the observed p_2μ, and how p_cc depends on the cut.

No clipped pair comes later than the cut. So the successes of the late window are all accidents, and test whether the
control segments predict the accidents rightly. All arrays are by replica, and come from the sample of blocks.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, ratio, spread
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.formulas import MeanNeighbours, pair_ratio, pair_share
from cornerclip.analysis.corrected.mix import sum_bins
from cornerclip.analysis.cut import MIN_CONTROL_PAIRS
from cornerclip.analysis.sums import FIXED_POINT, LATE_WINDOW_CUTS, GridSums, TrialSums, map_fields
from cornerclip.hits import N_BLOCKS

CONTROL_FROM_CUTS = 2
"""p_2μ is observed from so many cuts after the leader. A choice: it leaves out a tail of the clipped pairs."""
DEPARTURE_SIGMA = 4.0
LEAST_DEPARTURE = 0.05
"""The observed p_2μ overrules the illumination only if it departs from it by 4σ and by 5 %, since it adds noise."""
_LEAST_ACCIDENTAL_SHARE = 0.05
"""The times of the accidents matter only if they are this share of the successes. A choice: with fewer, misjudging
them by a fifth moves p_cc by under 1 %."""

_SCALE_RANGE = (0.5, 2.0)
"""The scan is scaled to the full result, but by no more than a factor of two: near p_cc = 0 the ratio is noise."""
_ROUNDING = 1 + 1e-9
"""An edge that equals the cut but for rounding counts as inside it."""


@dataclass(frozen=True)
class LateWindow:
    """The pair trials of the sample by |Δt| bin, with the accidents that their controls predict."""

    edges_ns: np.ndarray
    """The upper edges of the bins."""
    cut_ns: float
    prompt: TrialSums
    """The sums of the window of the cut, over all directions."""
    late_failures: np.ndarray
    """F of the late window."""
    successes: np.ndarray
    """Y by bin."""
    accidentals: np.ndarray
    """X′ by bin."""
    p_2mu_expected: float

    @classmethod
    def of(cls, sums: GridSums, calibration: Calibration, bootstrap: Bootstrap) -> "LateWindow":
        """Resample the sums, and turn X into X′ = (1 + r)(X + r X₂/2) in each bin, as in ``pair_ratio``."""
        in_sample = np.arange(N_BLOCKS)[:, None] < sums.sample_blocks
        by_block = map_fields(lambda by_bin: np.where(in_sample, sum_bins(by_bin), 0), sums.trials[-1])
        prompt = bootstrap.resample_all(by_block, FIXED_POINT)
        late = bootstrap.resample_all(sums.late, FIXED_POINT)
        by_dt = bootstrap.resample_all(sums.trials_by_dt, FIXED_POINT)
        is_prompt = calibration.corrected_edges_ns <= calibration.cuts.corrected_ns * _ROUNDING

        # X₂ is not kept by bin, so each window's is shared out like its X.
        prompt_share = ratio(prompt.accidentals_second_order, prompt.accidentals)
        late_share = ratio(late.accidentals_second_order[:, None], sum_bins(by_dt.accidentals[:, ~is_prompt]))
        second_order_share = np.nan_to_num(np.where(is_prompt, prompt_share, late_share))
        r = np.nan_to_num(pair_ratio(prompt, 1.0))
        return cls(
            edges_ns=calibration.corrected_edges_ns,
            cut_ns=calibration.cuts.corrected_ns,
            prompt=prompt,
            late_failures=late.failures[:, None],
            successes=by_dt.successes,
            accidentals=by_dt.accidentals * (1 + r) * (1 + r * second_order_share / 2),
            p_2mu_expected=calibration.geometry.p_2mu_expected,
        )

    @property
    def p_2mu_ratio(self) -> np.ndarray:
        """The late successes over the accidents that were predicted (equation 10)."""
        return ratio(sum_bins(self.successes[:, self._is_control]), sum_bins(self.accidentals[:, self._is_control]))

    @property
    def is_observed(self) -> bool:
        """Whether enough late accidents are expected to measure that ratio, as for the paper's p_2μ."""
        return bool(self._expected_accidents >= self.p_2mu_expected * MIN_CONTROL_PAIRS)

    @property
    def overrules_illumination(self) -> bool:
        """Whether the ratio departs so plainly from one that the accidentals must be scaled by it."""
        if not self.is_observed:
            return False
        counting_error = self._expected_accidents**-0.5
        error = max(float(spread(self.p_2mu_ratio)[0]), counting_error)
        return bool(abs(self.p_2mu_ratio[0, 0] - 1) > max(DEPARTURE_SIGMA * error, LEAST_DEPARTURE))

    @property
    def late_accidents(self) -> float:
        """The accidents for each late trial over those for each prompt one: near zero if particles come in a bunch."""
        is_prompt = self.edges_ns <= self.cut_ns * _ROUNDING
        prompt = self.accidentals[0, is_prompt].sum()
        late = self.accidentals[0, ~is_prompt].sum()
        if prompt < max(self.p_2mu_expected * MIN_CONTROL_PAIRS, _LEAST_ACCIDENTAL_SHARE * self.prompt.successes[0, 0]):
            return np.nan
        return float(ratio(late, prompt) * ratio(self.prompt.failures[0, 0], self.late_failures[0, 0]))

    def scan_cut(self, p_cc: np.ndarray, p_2mu_ratio: np.ndarray, neighbours: MeanNeighbours) -> np.ndarray:
        """p_cc with the cut at each finite edge; NaN beyond the late window. At the chosen cut it equals ``p_cc``."""
        is_prompt = self.edges_ns <= self.cut_ns * _ROUNDING
        excess = self.successes - p_2mu_ratio * self.accidentals
        # Fewer trials stay undisturbed through the late window, so its pairs are scaled up to the prompt trials.
        late_scale = np.nan_to_num(ratio(self.prompt.failures, self.late_failures))
        pairs = np.cumsum(excess * np.where(is_prompt, 1, late_scale), axis=1)
        pairs_at_cut = pairs[:, is_prompt][:, -1:]
        led_by_singles = self.prompt.failures + self.prompt.successes - sum_bins(excess[:, is_prompt])
        # A pair that a shorter cut loses counts as a single instead, which leads ḡ′ trials.
        led_by_singles = led_by_singles + neighbours.leaders * (pairs_at_cut - pairs)
        shares = pair_share(ratio(2 * pairs, led_by_singles), neighbours)

        # These shares lack the mix of directions and the lost hits, so only their change with the cut is used.
        share_at_cut = shares[:, is_prompt][:, -1:]
        scale = np.clip(np.nan_to_num(ratio(p_cc[0, 0], share_at_cut[0, 0]), nan=1.0), *_SCALE_RANGE)
        scan = p_cc + scale * np.nan_to_num(shares - share_at_cut)
        return np.where(self.edges_ns <= LATE_WINDOW_CUTS * self.cut_ns, scan, np.nan)[:, :-1]

    @property
    def _is_control(self) -> np.ndarray:
        return self.edges_ns > CONTROL_FROM_CUTS * self.cut_ns * _ROUNDING

    @property
    def _expected_accidents(self) -> float:
        return float(self.accidentals[0, self._is_control].sum())
