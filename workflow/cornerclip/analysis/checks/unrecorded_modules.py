"""Warnings that modules with few hits were not recorded, because of a trigger or of zero suppression.

Let N_k be the number of modules with k particles. In each event k follows a Poisson distribution. However its mean
varies from event to event, the Cauchy–Schwarz inequality then gives

    N_k ≥ (k + 1) N_{k+1}² / [(k + 2) N_{k+2}].

So the modules with more particles set a lower bound on those with fewer. Far fewer than that were thrown away.

But a particle that crosses several layers always fires several segments. So a trigger is reported only if it also
keeps modules that owe their place to clipping. Those are what biases p_cc, and layers alone make none.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.counts import MAX_MULTIPLICITY, FirstPassCounts
from cornerclip.analysis.results import Results
from cornerclip.errors import Finding, NotChecked, Notice

_MARGIN_SIGMA = 2
"""Each count in a bound is moved by this many standard deviations, in the direction that lowers the bound. A choice."""
_UPPER_LIMIT_OF_NONE = 3
"""The Poisson upper limit, at 95 % confidence, on a count of zero."""
_LEAST_EXPECTED = 25
"""A bound must call for this many modules or hits before their absence counts. A choice: half of 25 is 2.5σ low, on
top of the bound's own margin."""

_TRIGGER_SEEN_SHARE = 0.2
"""A trigger is reported if less than this share of the bound is seen. A choice: a trigger leaves next to none."""
_SEGMENTS_PER_TRIGGER_HIT = 4
"""A trigger is looked for up to a quarter of a module's segments. A choice: beyond that, particles often share a
segment, and the bound no longer holds for the segments hit."""

_LEAST_EARLY_SHARE = 0.05
"""The noise is counted before the signal window, if this share of the time outside the window lies there. A choice."""
_EARLY_SEEN_SHARE = 0.5
"""Zero suppression is reported if less than this share of the expected noise is seen before the window. A choice."""
_LATE_SEEN_SHARE = 0.1
"""The same after the window. A choice: it is lower, as late particles and afterpulses raise the expected number."""

_LEAST_BIAS = 0.001
"""The relative bias of p_cc that is worth a warning. A choice: it is small, since only a lower limit is known."""


def check_selection(results: Results) -> Iterator[Finding]:
    """Yield the notices about modules that are missing from the data."""
    yield from _undeclared_trigger(results)
    yield from _zero_suppression(results)


def _undeclared_trigger(results: Results) -> Iterator[Finding]:
    """Find the highest threshold, above the declared one, below which the modules are missing."""
    calibration = results.calibration
    by_segments = calibration.first_pass.multiplicity.segments
    declared = calibration.options.trigger_segments or 1
    # The bound needs the count one above the threshold, and the last count holds all higher multiplicities too.
    highest = min(MAX_MULTIPLICITY - 2, calibration.geometry.segments // _SEGMENTS_PER_TRIGGER_HIT)
    if highest < 2:
        yield NotChecked("trigger_bias", f"A module has fewer than {2 * _SEGMENTS_PER_TRIGGER_HIT} segments.")
        return

    for threshold in range(highest, declared, -1):
        k = threshold - 1
        expected = _least_modules(calibration.first_pass, k)
        seen = by_segments[1:threshold].sum()
        bias = expected / max(by_segments @ np.arange(len(by_segments)), 1)
        if expected >= _LEAST_EXPECTED and seen < _TRIGGER_SEEN_SHARE * expected and bias > _LEAST_BIAS:
            segments = "1 segment" if k == 1 else f"up to {k} segments"
            yield Notice(
                "trigger_bias",
                f"Modules with {segments} hit number {seen}, but those with more call for at least {expected:.0f}. "
                "A trigger keeps clipped particles and loses single ones, so both estimates are too high, by roughly "
                f"{bias:.1%} or more. Set detector.trigger to {{min_segments: {threshold}}}.",
            )
            return


def _least_modules(first_pass: FirstPassCounts, k: int) -> float:
    """Return a lower limit on the modules with up to k segments hit, from those with more.

    It starts from the modules that have more than k segments, but only k patches or fewer. Without clipping they
    would be below a threshold of k + 1. If a patch has e extra segments on average, at least the share (1 − e)^k of
    the modules with k patches has none, so each of those modules calls for (1 − e)^k / [1 − (1 − e)^k] that did not
    clip. Where a trigger has left little but clipped pairs, e is near one, and the Poisson bound takes over.
    """
    segments = first_pass.multiplicity.segments
    patches = first_pass.multiplicity.patches
    clipped = _lowered(patches[1 : k + 1].sum() - segments[1 : k + 1].sum())

    # The histograms end at MAX_MULTIPLICITY, so all hits are counted instead. That can only raise e.
    extra = first_pass.occupancy.sum() / max(patches @ np.arange(len(patches)), 1) - 1
    unclipped_share = max(1 - extra, 0) ** k
    by_clipping = clipped * unclipped_share / (1 - unclipped_share) if clipped > 0 else 0

    # Particles cannot be counted directly. Clipping makes the bound from the segments too high in a sparse module,
    # and crowding does that to the bound from the patches. So the lower is taken.
    by_poisson = min(_lower_bound(patches, k), _lower_bound(segments, k), clipped)
    return float(max(by_clipping, by_poisson))


def _zero_suppression(results: Results) -> Iterator[Finding]:
    """Test whether the modules with no hit in the signal window hold their share of the noise.

    Noise does not depend on the particles. So the noise per module is measured in the modules with one or two segments
    hit inside the window, and multiplied by the lower bound on the number of modules with none.
    """
    calibration = results.calibration
    signal = calibration.options.signal_window_ns
    readout = calibration.readout_window_ns
    has_trigger = (calibration.options.trigger_segments or 1) > 1
    if not signal or not readout:
        yield NotChecked("zero_suppressed", "Without analysis.signal_window_ns, noise is not told from particles.")
        return
    if has_trigger:
        return  # the corrected estimator expects no module without a hit

    # Hits after the window may be late particles or afterpulses, so those before it are used where possible.
    multiplicity = calibration.first_pass.multiplicity
    early_share = (signal[0] - readout[0]) / (np.ptp(readout) - np.ptp(signal))
    if early_share > _LEAST_EARLY_SHARE:
        noise_hits = multiplicity.early_hits
        time_share = early_share
        least_seen_share = _EARLY_SEEN_SHARE
    else:
        noise_hits = multiplicity.late_hits
        time_share = 1 - early_share
        least_seen_share = _LATE_SEEN_SHARE

    # Both arrays are indexed by the number of segments that a module has hit inside the window.
    modules = multiplicity.in_window
    noise_per_module = _lowered(noise_hits[1:3].sum()) / max(modules[1:3].sum(), 1)
    expected = noise_per_module * _lower_bound(modules, 0)
    seen = noise_hits[0]

    # The missing noise hits are scaled to the length of the signal window, where they are not subtracted.
    not_subtracted = (expected - seen) * calibration.window_ratio / time_share
    hits_in_window = calibration.first_pass.channels.columns["hits"].sum()
    bias = not_subtracted / max(hits_in_window, 1)

    if expected >= _LEAST_EXPECTED and seen < least_seen_share * expected and bias > _LEAST_BIAS:
        yield Notice(
            "zero_suppressed",
            f"Modules with no hit in the signal window hold {seen} noise hits, where the others call for at least "
            f"{expected:.0f}. They seem not to be stored, so too little noise is subtracted, and the corrected p_cc is "
            f"low by at least {bias:.1%}. Store sub-units with only noise too, or narrow analysis.signal_window_ns.",
        )


def _lower_bound(modules: np.ndarray, k: int) -> float:
    """Return the bound on N_k at the top of this file, lowered to allow for the errors of the two counts in it."""
    one_more = _lowered(modules[k + 1])
    two_more = _raised(modules[k + 2])
    return float((k + 1) / (k + 2) * one_more**2 / two_more)


def _lowered(count: float) -> float:
    """Return a lower limit on the mean of a Poisson count."""
    return max(count - _MARGIN_SIGMA * np.sqrt(count), 0)


def _raised(count: float) -> float:
    """Return an upper limit on the mean of a Poisson count. It is above zero even if the count is zero."""
    return count + _MARGIN_SIGMA * np.sqrt(count) + _UPPER_LIMIT_OF_NONE
