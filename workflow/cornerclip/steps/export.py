"""The step ``export``: from the summary to the two files that other programs and papers take over."""

from dataclasses import dataclass
from typing import Any

from cornerclip.publishing.correction_export import correction_json
from cornerclip.publishing.latex import macros


@dataclass(frozen=True)
class ExportedTexts:
    """The content of the exported files."""

    correction: str
    """``correction.json``: the corrected p_cc and the overcount against the direction, for correctionlib."""
    macros: str
    """``macros.tex``: LaTeX macros for the main results."""


def export(summary: dict[str, Any], macro_prefix: str = "") -> ExportedTexts:
    """Return both texts. They are made from the summary alone, so they cannot disagree with it."""
    return ExportedTexts(correction=correction_json(summary), macros=macros(summary, macro_prefix))
