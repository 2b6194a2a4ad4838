"""The few lines with which a run ends on the terminal."""

from typing import Any

from cornerclip.publishing.rounding import plus_minus


def fit_line(fit: dict[str, Any]) -> str:
    parameters = ", ".join(f"{name} = {plus_minus(fit[name])}" for name in "ABC")
    return f"{parameters}, χ²/ndf = {fit['chi2']:.1f}/{fit['ndf']}"


def digest(summary: dict[str, Any]) -> list[str]:
    lines = [
        f"p_cc            {plus_minus(summary['p_cc'])}  (cut {summary['dt_cut_ns']:g} ns)",
        f"p_cc corrected  {plus_minus(summary['p_cc_corrected'])}",
        f"overcount       {plus_minus(summary['overcount'])}",
    ]
    lines += [
        f"{label:<16}{fit_line(summary[key])}"
        for key, label in (("fit", "fit"), ("fit_corrected", "fit corrected"))
        if summary[key]
    ]
    lines += [f"warning [{warning['code']}]: {warning['message']}" for warning in summary["warnings"]] or [
        "no warnings"
    ]
    return lines
