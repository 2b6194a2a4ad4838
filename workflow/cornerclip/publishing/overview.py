"""How a ``Result`` shows itself: the numbers and the warnings of ``digest.py``, kept to one screen."""

import textwrap
from typing import Any

from cornerclip.publishing.digest import codes_not_checked, headline_lines, headline_rows
from cornerclip.publishing.findings import warnings_by_severity
from cornerclip.publishing.report import load_template

_SCREEN_COLUMNS = 120
_LINES_OF_MESSAGES = 12
"""The lines that all warnings share. With the numbers and the headings, the text then has at most 35."""
_LINES_OF_CODES = 2
"""The most lines of a list that gives only codes."""

_CUT_MARK = " […]"


def overview_html(summary: dict[str, Any]) -> str:
    """Return the HTML for a notebook. It has every warning in full, in a box that scrolls if they are many."""
    return load_template("overview.html.j2").render(
        rows=headline_rows(summary),
        warnings_by_severity=warnings_by_severity(summary),
        not_checked=codes_not_checked(summary),
    )


def overview_text(summary: dict[str, Any]) -> str:
    """Return the plain text. Warnings are cut short if they do not fit, and the last line then says where they are."""
    lines = []
    for line in headline_lines(summary):
        lines += _wrapped(line, most_lines=1)
    lines.append("")

    warning_lines = _describe_warnings(summary)
    lines += warning_lines or ["no warnings"]
    not_checked = codes_not_checked(summary)
    if not_checked:
        lines += _wrapped(f"not checked: {', '.join(not_checked)}", _LINES_OF_CODES)
    if any(line.endswith(_CUT_MARK.strip()) for line in warning_lines):
        lines.append('The full warnings are in .summary["warnings"].')
    return "\n".join(lines)


def _describe_warnings(summary: dict[str, Any]) -> list[str]:
    """Share the lines among the warnings. Those to act on come first, and those that get no line are only named."""
    lines = []
    lines_left = _LINES_OF_MESSAGES
    warnings_left = len(summary["warnings"])
    for _, heading, warnings in warnings_by_severity(summary):
        lines.append(f"{heading}:")
        only_named = []
        for warning in warnings:
            if lines_left == 0:
                only_named.append(warning["code"])
                continue
            share = max(lines_left // warnings_left, 1)
            message = _wrapped(f"  [{warning['code']}] {warning['message']}", share)
            lines += message
            lines_left -= len(message)
            warnings_left -= 1
        if only_named:
            lines += _wrapped(f"  {len(only_named)} more: {', '.join(only_named)}{_CUT_MARK}", _LINES_OF_CODES)
    return lines


def _wrapped(text: str, most_lines: int) -> list[str]:
    """Break a text into lines. A user's name in it may hold control characters, which a terminal would obey."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    return textwrap.wrap(text, _SCREEN_COLUMNS, subsequent_indent="    ", max_lines=most_lines, placeholder=_CUT_MARK)
