"""``macros.tex``: a LaTeX macro for each headline number. Of a user's text, only letters enter the file."""

from typing import Any

from cornerclip.publishing.rounding import plus_minus, rounded_systematic


def _fit_macros(prefix: str, fit: str) -> dict[str, str]:
    """Name the macros of one of the summary's three fits."""
    return {
        f"{prefix}A": f"{fit}.A",
        f"{prefix}B": f"{fit}.B",
        f"{prefix}C": f"{fit}.C",
        f"{prefix}MinPath": f"{fit}.d_mm",
        f"{prefix}Rho": f"{fit}.rho_AB",
        f"{prefix}ChiSq": f"{fit}.chi2",
        f"{prefix}Ndf": f"{fit}.ndf",
        f"{prefix}NoAChiSq": f"{fit}.reduced.A=0.chi2",
        f"{prefix}NoASigma": f"{fit}.reduced.A=0.significance",
        f"{prefix}NoBChiSq": f"{fit}.reduced.B=0.chi2",
        f"{prefix}NoBSigma": f"{fit}.reduced.B=0.significance",
    }


_MACROS = {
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
    **_fit_macros("Fit", "fit"),
    **_fit_macros("CorrectedFit", "fit_corrected"),
    "CorrectedFitASyst": "fit_corrected.A.systematic.total",
    "CorrectedFitBSyst": "fit_corrected.B.systematic.total",
    "CorrectedFitCSyst": "fit_corrected.C.systematic.total",
    "CorrectedFitMinPathSyst": "fit_corrected.d_mm.systematic.total",
    **_fit_macros("OvercountFit", "fit_overcount"),
    "OvercountFitASyst": "fit_overcount.A.systematic.total",
    "OvercountFitBSyst": "fit_overcount.B.systematic.total",
    "OvercountFitCSyst": "fit_overcount.C.systematic.total",
    "PccTrue": "closure.p_cc_true",
    "ClosureSlope": "closure.slope",
    "ClosureIntercept": "closure.intercept",
    "ClosureChiSq": "closure.chi2",
    "ClosureNdf": "closure.ndf",
    "ClosurePairedChiSq": "closure.paired_chi2",
    "ClosurePairedNdf": "closure.paired_ndf",
    "PccCorrectedTrue": "closure_corrected.p_cc_true",
    "CorrectedClosureSlope": "closure_corrected.slope",
    "CorrectedClosureIntercept": "closure_corrected.intercept",
    "CorrectedClosurePairedChiSq": "closure_corrected.paired_chi2",
    "CorrectedClosurePairedNdf": "closure_corrected.paired_ndf",
}
"""The name of each macro, which gets ``cc`` in front, and the path of keys to its number in the summary."""

_FORMATS = {
    "chi2": ".1f",
    "paired_chi2": ".1f",
    "significance": ".1f",
    "rho_AB": ".2f",
    "expected": ".4g",
    "dt_cut_ns": ".10g",
}
"""How a number without an error is written, by its last key. The others are whole numbers, and are written in full."""

_UNDEFINED = r"\mbox{undefined}"


def macros(summary: dict[str, Any], prefix: str = "") -> str:
    """Return the text of ``macros.tex``. Every macro is always defined, so a document compiles for any data set.

    The ``prefix`` of a sample goes before each name, so that one document can load the files of several.
    """
    lines = ["% Results of cornerclip, in ns, mm and degrees. Errors are statistical, but for the macros *Syst."]
    for warning in summary["warnings"]:
        lines.append(f"% Warning: {warning['code']}")
    for name, path in _MACROS.items():
        number = _as_latex(summary, path)
        lines.append("\\newcommand{\\" + prefix + "cc" + name + r"}{\ensuremath{" + number + "}} % " + path)
    return "\n".join(lines) + "\n"


def look_up(summary: dict[str, Any], path: str) -> Any:
    """Follow a path of keys such as ``fit.A`` into the summary. Return None if a part of it is undefined."""
    entry: Any = summary
    for key in path.split("."):
        if entry is None:
            return None
        entry = entry.get(key)
    return entry


def _as_latex(summary: dict[str, Any], path: str) -> str:
    """Write the entry at ``path``, which is an estimate with its error, a systematic error, or a bare number."""
    entry = look_up(summary, path)
    if entry is None:
        return _UNDEFINED
    if isinstance(entry, dict):
        return _UNDEFINED if entry["value"] is None else plus_minus(entry, sign=r" \pm ")
    if path.endswith(".systematic.total"):
        estimate = look_up(summary, path.removesuffix(".systematic.total"))
        return rounded_systematic(entry, estimate["error"])
    return format(entry, _FORMATS.get(path.split(".")[-1], ""))
