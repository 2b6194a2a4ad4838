"""The sources of systematic error that every measurement has.

``cut`` has trials of its own. ``p_2mu`` and ``channels`` change the stored sums just as a run with that setting would.
All three then go through the same formulas and fits as the result. ``large_clusters`` is a formula, since the trials
cannot count those. All shifts are by replica. A new source needs its name in ``BUILT_IN`` too.
"""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, ratio
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.estimate import Corrected, channel_error, estimates_of, model_of
from cornerclip.analysis.corrected.formulas import Model
from cornerclip.analysis.corrected.late_window import LateWindow
from cornerclip.analysis.fit import fit_strips
from cornerclip.analysis.measurement import UNOBSERVED_P_2MU_FACTOR, other_cuts_ns
from cornerclip.analysis.published import Published
from cornerclip.analysis.sums import FIXED_POINT, GridSums, StepSums, TrialSums, map_fields
from cornerclip.analysis.systematics.budget import Source
from cornerclip.analysis.systematics.headline import OF_OVERCOUNT, OF_P_CC, Headline, difference, headline_of
from cornerclip.hits import N_BLOCKS

_ROUNDING = 1e-9
"""A relative margin, so that rounding cannot exclude a bin edge that lies exactly on a limit."""


@dataclass(frozen=True)
class BuiltInSources:
    """Works out the built-in sources of one measurement."""

    sums: GridSums
    calibration: Calibration
    bootstrap: Bootstrap
    published: Published
    corrected: Corrected
    nominal: Headline

    def all(self) -> tuple[Source, ...]:
        """Return them in the order of ``BUILT_IN``."""
        return (self._cut(), self._p_2mu(), self._channels(), self._large_clusters())

    def _cut(self) -> Source:
        """The second pass has made the trials of its sample at two more cuts. The larger of the two shifts counts."""
        in_sample = np.arange(N_BLOCKS)[:, None] < self.sums.sample_blocks
        at_cut = StepSums(
            trials=map_fields(lambda by_block: by_block * in_sample, self.sums.trials[-1]),
            wide_clusters=map_fields(lambda by_block: by_block * in_sample, self.sums.wide_clusters),
        )
        cuts_ns = other_cuts_ns(self.corrected.cut_ns, self.calibration.tick_ns)
        nominal = self.nominal if in_sample.all() else self._measure_step(at_cut, self.corrected.model.p_2mu_ratio)
        lower, higher = (
            difference(self._measure_step(step, self._p_2mu_ratio_at(cut_ns)), nominal)
            for step, cut_ns in zip(self.sums.at_other_cuts, cuts_ns, strict=True)
        )

        shifts = {"paper_p_cc": self._largest_shift_of_papers_scan()}
        for family in (OF_P_CC, OF_OVERCOUNT):
            overall = family[0]
            is_lower_larger = abs(getattr(lower, overall)[0]) > abs(getattr(higher, overall)[0])
            larger = lower if is_lower_larger else higher
            shifts |= {name: getattr(larger, name) for name in family}

        note = f"The cut at {cuts_ns[0]:.4g} or {cuts_ns[1]:.4g} ns, whichever moves the value more."
        return Source.of("cut", note, Headline(**shifts))

    def _p_2mu_ratio_at(self, cut_ns: float) -> np.ndarray:
        """If the result uses the observed p_2μ, a run with another cut would observe it from another time on.

        That matters where the late pairs are a tail of the clipped ones, which a longer cut takes in.
        """
        in_use = self.corrected.model.p_2mu_ratio
        if in_use[0, 0] == 1:
            return in_use
        late = replace(LateWindow.of(self.sums, self.calibration, self.bootstrap), cut_ns=cut_ns)
        return np.nan_to_num(late.p_2mu_ratio, nan=1.0) if late.is_observed else in_use

    def _largest_shift_of_papers_scan(self) -> np.ndarray:
        """The paper's counts are kept by |Δt|, so its estimate is known for every cut between the two."""
        published = self.published
        cuts_ns = self.calibration.dt_edges_ns[:-1]
        lowest_ns, highest_ns = other_cuts_ns(published.cut_ns, self.calibration.tick_ns)
        if self.calibration.on_clock:  # a cut between two ticks acts like one on the earlier
            lowest_ns = cuts_ns[cuts_ns <= lowest_ns * (1 + _ROUNDING)].max(initial=0)
        in_range = (cuts_ns >= lowest_ns * (1 - _ROUNDING)) & (cuts_ns <= highest_ns * (1 + _ROUNDING))
        shifts = published.scan[:, in_range] - published.overall.value
        return shifts[:, np.argmax(np.nan_to_num(np.abs(shifts[0])))]

    def _p_2mu(self) -> Source:
        """The accidents are subtracted by the other p_2μ: the observed one for the expected one, or the reverse."""
        corrected = self.corrected
        other_model = replace(corrected.model, p_2mu_ratio=corrected.other_p_2mu_ratio)
        shifts = difference(self._measure(self._trials(), other_model), self.nominal)
        if corrected.p_2mu_observed:
            note = "The observed p_2μ against the one that geometry and illumination give."
        elif self.sums.trials[-1].link_accidentals.sum() > 0:
            note = f"p_2μ was not observed, so the accidental pairs are multiplied by {UNOBSERVED_P_2MU_FACTOR:g}."
        else:
            note = "Not evaluated: p_2μ was not observed, and no pair of distant hits shows the rate of accidents."
            shifts = map_fields(lambda by_replica: by_replica * np.nan, shifts)
        of_paper = self.published.with_other_p_2mu - self.nominal.paper_p_cc
        return Source.of("p_2mu", note, shifts._replace(paper_p_cc=of_paper))

    def _channels(self) -> Source:
        """All channels are taken to be less efficient, by the error of their mean efficiency."""
        loss = channel_error(self.calibration)
        trials = _less_efficient(self._trials(), 1 - loss, self.corrected.model.neighbours.leaders)
        shifts = difference(self._measure(trials, self.corrected.model), self.nominal)
        return Source.of("channels", f"All efficiencies lower by {loss:.2%}, which could have gone unseen.", shifts)

    def _large_clusters(self) -> Source:
        """If the share s of the hits is in large clusters, the mean size 1 + o is larger by the factor 1 / (1 − s)."""
        share = self.corrected.raw_hits.large_cluster_share
        growth = share / (1 - share)
        nominal = self.nominal
        shifts = difference(nominal, nominal)._replace(
            overcount=growth * (1 + nominal.overcount),
            overcount_A=growth * nominal.overcount_A,
            overcount_B=growth * nominal.overcount_B,
            overcount_C=growth * (1 + nominal.overcount_C),
        )
        note = f"Nearly full sub-units beyond pile-up, with {share:.2%} of the hits, taken as single clusters."
        return Source.of("large_clusters", note, shifts)

    def _trials(self) -> TrialSums:
        return self.bootstrap.resample_all(self.sums.trials[-1], FIXED_POINT)

    def _measure_step(self, step: StepSums, p_2mu_ratio: np.ndarray) -> Headline:
        wide_clusters = self.bootstrap.resample_all(step.wide_clusters, FIXED_POINT)
        model = replace(model_of(wide_clusters, self.calibration), p_2mu_ratio=p_2mu_ratio)
        return self._measure(self.bootstrap.resample_all(step.trials, FIXED_POINT), model)

    def _measure(self, trials: TrialSums, model: Model) -> Headline:
        """The corrected numbers for these trials, which are by replica and bin. The paper's stays as it is."""
        geometry = self.calibration.geometry
        found = estimates_of(trials, model)
        varied = headline_of(
            paper_p_cc=self.nominal.paper_p_cc,
            p_cc=found.p_cc.value[:, 0],
            overcount=found.overcount.value[:, 0],
            fit=fit_strips(found.p_cc_binned, found.design, geometry),
            fit_overcount=fit_strips(found.overcount_binned, found.design, geometry),
            geometry=geometry,
        )
        varied.overcount[0] = np.maximum(varied.overcount[0], 0)  # as in ``measure_corrected``
        return varied


def _less_efficient(sums: TrialSums, factor: float, mean_neighbours: float) -> TrialSums:
    """Return the sums that the trials would have given with every efficiency ε multiplied by ``factor``, e.

    A failure counts with the ε of its neighbour, so F becomes e F. L also holds the sum of 1 − ε over a leader's g
    neighbours, which becomes (1 − e) g + e Σ(1 − ε). Successes and accidents do not depend on e.
    """
    lowered = sums._replace(
        failures=factor * sums.failures,
        failures_squared=factor * sums.failures_squared,
        link_failures=factor * sums.link_failures,
        lost_hits=factor * ((1 - factor) * mean_neighbours * sums.failures + factor * sums.lost_hits),
    )
    # The mean direction of a bin stays as it is.
    scale = np.nan_to_num(ratio(lowered.particles, sums.particles))
    return lowered._replace(tan_term=scale * sums.tan_term, sin_term=scale * sums.sin_term)
