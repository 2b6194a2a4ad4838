"""LaTeX macros for the headline numbers. No text of the user's enters them."""

from typing import Any

from cornerclip.publishing.rounding import plus_minus, systematic

_UNDEFINED = r"\mbox{undefined}"


def _get(content: Any, path: str) -> Any:
    for key in path.split("."):
        content = content.get(key) if content else None
    return content


def _fit_entries(key: str, prefix: str) -> dict[str, str]:
    own = {"A": "A", "B": "B", "C": "C", "MinPath": "d_mm", "Rho": "rho_AB", "ChiSq": "chi2", "Ndf": "ndf"}
    for name in "AB":
        own |= {f"No{name}ChiSq": f"reduced.{name}=0.chi2", f"No{name}Sigma": f"reduced.{name}=0.significance"}
    return {prefix + name: f"{key}.{path}" for name, path in own.items()}


_ENTRIES = {
    "Pcc": "p_cc",
    "PccSyst": "p_cc.systematic.total",
    "PccCorrected": "p_cc_corrected",
    "PccCorrectedSyst": "p_cc_corrected.systematic.total",
    "Ncc": "n_cc",
    "PTwoMu": "p_2mu",
    "PTwoMuExpected": "p_2mu.expected",
    "Cut": "dt_cut_ns",
    "NOneSeg": "counts.n_1seg",
    "NTwoSeg": "counts.n_2seg",
    "NNeigh": "counts.n_neigh",
    "MeanClusterSize": "cluster_size.mean",
    "Overcount": "overcount",
    "OvercountSyst": "overcount.systematic.total",
    "AzimuthOffset": "orientation.offset_deg",
    **_fit_entries("fit", "Fit"),
    **_fit_entries("fit_corrected", "CorrectedFit"),
    **_fit_entries("fit_overcount", "OvercountFit"),
    "PccTrue": "closure.p_cc_true",
    "ClosureSlope": "closure.slope",
    "ClosureIntercept": "closure.intercept",
    "ClosureChiSq": "closure.chi2",
    "ClosureNdf": "closure.ndf",
}
_FORMATS = {"chi2": ".1f", "significance": ".1f", "rho_AB": ".2f", "expected": ".4g", "dt_cut_ns": ".10g"}


def _text(summary: dict[str, Any], path: str) -> str:
    entry, last = _get(summary, path), path.rpartition(".")[2]
    if entry is None or (isinstance(entry, dict) and entry["value"] is None):
        return _UNDEFINED
    if isinstance(entry, dict):
        return plus_minus(entry, r" \pm ")
    if last == "total":
        return systematic(entry, _get(summary, path.partition(".")[0])["error"])
    return format(entry, _FORMATS.get(last, ""))


def macros(summary: dict[str, Any]) -> str:
    """Every macro is always defined, so that a document compiles for any data set."""
    lines = ["% Results of cornerclip. Times are in ns, lengths in mm and angles in degrees; errors are statistical."]
    lines += [f"% Warning: {warning['code']}" for warning in summary["warnings"]]
    lines += [
        rf"\newcommand{{\cc{name}}}{{\ensuremath{{{_text(summary, path)}}}}} % {path}"
        for name, path in _ENTRIES.items()
    ]
    return "\n".join(lines) + "\n"
