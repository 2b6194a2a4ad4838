"""The few lines with which a run ends on the terminal."""

from typing import Any

from cornerclip.publishing.findings import not_checked_by_reason, warnings_by_severity
from cornerclip.publishing.rounding import plus_minus

_LABEL_WIDTH = 29
"""The longest label and two spaces."""


def digest(summary: dict[str, Any]) -> list[str]:
    """Return the lines that give the estimates, their fits, the warnings, and the checks that could not run."""
    lines = [_line("p_cc, the paper's estimator", f"{plus_minus(summary['p_cc'])}  (cut {summary['dt_cut_ns']:g} ns)")]
    if summary["fit"]:
        lines.append(_line("  its fit", _describe_fit(summary["fit"])))
    lines.append(_line("p_cc corrected", plus_minus(summary["p_cc_corrected"])))
    if summary["fit_corrected"]:
        lines.append(_line("  its fit", _describe_fit(summary["fit_corrected"])))
    lines.append(_line("overcount", plus_minus(summary["overcount"])))
    sizes = summary["cluster_size"]
    if "plain" in sizes:
        lines.append(
            _line("mean cluster size", f"{plus_minus(sizes['mean'])}  (raw hits: {plus_minus(sizes['plain'])})")
        )

    for _, heading, warnings in warnings_by_severity(summary):
        lines += ["", f"{heading}:"]
        lines += [f"warning [{warning['code']}]: {warning['message']}" for warning in warnings]
    not_checked = [code for codes in not_checked_by_reason(summary).values() for code in codes]
    if not_checked:
        lines += ["", f"not checked: {', '.join(not_checked)}"]
    if not summary["warnings"]:
        lines.append("no warnings")
    return lines


def _line(label: str, text: str) -> str:
    return f"{label:<{_LABEL_WIDTH}}{text}"


def _describe_fit(fit: dict[str, Any]) -> str:
    parameters = ", ".join(f"{name} = {plus_minus(fit[name])}" for name in ("A", "B", "C"))
    return f"{parameters}, χ²/ndf = {fit['chi2']:.1f}/{fit['ndf']}"
