"""``tables/comparison.csv``: a row for each sample. docs/comparing.md explains the columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from cornerclip.comparison.reference_mix import CORRECTION_OF, at_mix_of, mix_of, share_not_measured
from cornerclip.comparison.sample import Sample
from cornerclip.comparison.shared_events import share_events
from cornerclip.config.sample_names import macro_prefix
from cornerclip.storage.result_files import Table

Row = dict[str, Any]

_FIT_PARAMETERS = ("A", "B", "C", "d_mm")
_QUANTITIES = ("p_cc_corrected", "overcount", "cluster_size", *_FIT_PARAMETERS)
_MOST_NOT_MEASURED = 0.05
"""If more of the reference's mix lies outside a sample's directions, the row says so. A choice."""

_EMPTY_ROW: Row = {
    "sample": "",
    "at": np.nan,
    **{name + suffix: np.nan for name in _QUANTITIES for suffix in ("", "_error", "_systematic")},
    **dict.fromkeys(["chi2", "ndf", "p_value", "pull_p_cc", "pull_overcount"], np.nan),
    **dict.fromkeys(["is_reference", "shares_events", "is_simulated"], False),
    **{f"{key}_own_mix": np.nan for key in CORRECTION_OF},
    **dict.fromkeys(["macros", "warnings", "note"], ""),
}
"""All columns, in their order."""


def comparison_table(samples: Sequence[Sample], reference_name: str | None) -> Table:
    """Compare with the sample of this name or, without one, with the first that has a result."""
    if reference_name is None:
        reference = next((sample for sample in samples if sample.has_result), samples[0])
    else:
        reference = next(sample for sample in samples if sample.name == reference_name)
    rows = [_row(sample, reference) for sample in samples]
    return {column: np.array([row[column] for row in rows]) for column in _EMPTY_ROW}


def _row(sample: Sample, reference: Sample) -> Row:
    row = _EMPTY_ROW | {
        "sample": sample.name,
        "at": np.nan if sample.at is None else sample.at,
        "is_reference": sample is reference,
        "is_simulated": sample.is_simulated,
        "macros": macro_prefix(sample.name),
        "warnings": " ".join(sample.codes_to_act_on),
    }
    if not sample.has_result:
        return row | {"note": "Too few hits for a result; its warnings say why."}

    row |= _values(sample, reference)
    if not reference.has_result:
        return row | {"note": "The reference has no result, so the values are at the sample's own mix of directions."}
    if sample is reference:
        return row

    notes = _notes_on_the_mix(sample, reference)
    row |= _difference(sample, reference, row, _values(reference, reference))
    if share_events(sample, reference):
        row |= {"shares_events": True, "p_value": np.nan}
        notes.append("It shares events with the reference, so the χ² and the pulls do not hold: they are too small.")
    return row | {"note": " ".join(notes)}


def _values(sample: Sample, reference: Sample) -> Row:
    """The sample's numbers with their errors. The overall ones are at the reference's mix, where that can be done."""
    values: Row = {}
    for key in CORRECTION_OF:
        own = _with_errors(key, sample.summary.get(key))
        values |= own | {f"{key}_own_mix": own[key]}
        moved = at_mix_of(reference, sample, key) if reference.has_result else None
        if moved is not None:
            values |= {key: moved.value, f"{key}_error": moved.error}
            if own[key] > 0:
                values[f"{key}_systematic"] *= abs(moved.value) / own[key]

    values["cluster_size"] = 1 + values["overcount"]
    values["cluster_size_error"] = values["overcount_error"]
    values["cluster_size_systematic"] = values["overcount_systematic"]
    fit = sample.summary["fit_corrected"] or {}
    for name in _FIT_PARAMETERS:
        values |= _with_errors(name, fit.get(name))
    return values


def _with_errors(name: str, estimate: dict[str, Any] | None) -> Row:
    """Three cells from one estimate of the summary. What it lacks, or has as None, becomes NaN."""
    estimate = estimate or {}
    numbers = [estimate.get("value"), estimate.get("error"), estimate.get("systematic", {}).get("total")]
    value, error, systematic = np.array(numbers, dtype=float)
    return {name: value, f"{name}_error": error, f"{name}_systematic": systematic}


def _difference(sample: Sample, reference: Sample, of_sample: Row, of_reference: Row) -> Row:
    """Test the difference against the statistical errors, as for independent samples.

    Where the model describes both, χ² = Δᵀ (V₁ + V₂)⁻¹ Δ for the differences Δ of A, B and C. They are strongly
    correlated, so their single pulls would mislead. Otherwise χ² is the squared pull of p_cc, or else of the overcount.
    """
    pulls = []
    for key in CORRECTION_OF:
        error = np.hypot(of_sample[f"{key}_error"], of_reference[f"{key}_error"])
        pulls.append((of_sample[key] - of_reference[key]) / error)
    pull_p_cc, pull_overcount = pulls

    fits = [each.summary["correction"] for each in (sample, reference)]
    if all(fit and fit["form"] == "model" for fit in fits):
        delta = np.subtract(fits[0]["parameters"], fits[1]["parameters"])
        covariance = np.add(fits[0]["covariance"], fits[1]["covariance"])
        chi2 = delta @ np.linalg.solve(covariance, delta)
        ndf = len(delta)
    else:
        chi2 = pull_p_cc**2 if np.isfinite(pull_p_cc) else pull_overcount**2
        ndf = 1
    test = {"chi2": chi2, "ndf": ndf, "p_value": chdtrc(ndf, chi2)} if np.isfinite(chi2) else {}
    return test | {"pull_p_cc": pull_p_cc, "pull_overcount": pull_overcount}


def _notes_on_the_mix(sample: Sample, reference: Sample) -> list[str]:
    """Say where the sample's values could not be brought to the reference's mix, or only by extrapolation."""
    mix = mix_of(reference)
    if mix is None and sample.grid is None:
        return []
    if mix is None or all(at_mix_of(reference, sample, key) is None for key in CORRECTION_OF):
        return ["It stands at its own mix of directions, since it or the reference shows no dependence on them."]
    share = share_not_measured(mix, sample)
    if share > _MOST_NOT_MEASURED:
        return [f"It is extrapolated to {share:.0%} of the reference's directions."]
    return []
