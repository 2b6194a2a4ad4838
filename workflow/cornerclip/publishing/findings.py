"""A summary's warnings and the checks that could not run, grouped as the terminal and the report show them."""

from typing import Any

_HEADINGS = {
    "act": "To act on, since a result may be wrong",
    "corrected": "For information only",
}


def warnings_by_severity(summary: dict[str, Any]) -> list[tuple[str, str, list[dict[str, str]]]]:
    """Return each severity that occurs, with its heading and its warnings. Those to act on come first.

    A summary of release 1.1 or earlier gives no severity, so all its warnings count as ones to act on.
    """
    groups = []
    for severity, heading in _HEADINGS.items():
        warnings = [warning for warning in summary["warnings"] if (warning.get("severity") or "act") == severity]
        if warnings:
            groups.append((severity, heading, warnings))
    return groups


def not_checked_by_reason(summary: dict[str, Any]) -> dict[str, list[str]]:
    """Return the codes of the checks that could not run. One reason often stops several."""
    by_reason: dict[str, list[str]] = {}
    for entry in summary.get("not_checked", []):
        by_reason.setdefault(entry["reason"], []).append(entry["check"])
    return by_reason
