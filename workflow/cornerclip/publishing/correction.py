"""``correction.json``: the corrected p_cc in correctionlib's format, and how to use it again."""

import json
import math
from pathlib import Path
from typing import Any

import correctionlib
import numpy as np
from numpy.typing import ArrayLike

from cornerclip.common.geometry import fold_dphi_deg
from cornerclip.errors import CornerclipError

FORMAT_VERSION = 1

_DEGREE = math.pi / 180
_ANGLES = [
    {"name": "zenith_deg", "type": "real", "description": "Angle to the normal of the detector plane"},
    {"name": "dphi_deg", "type": "real", "description": "Azimuth from the direction along the strips"},
]
_FORMS = {
    "model": "(A tan(zenith) + B sin(zenith)) |sin(dphi)| + C",
    "single_zenith": "A tan(zenith) |sin(dphi)| + C, measured at one zenith angle and valid only there",
    "constant": "A constant, averaged over the directions of the data",
}


def _formula(expression: str, parameters: list[float]) -> dict[str, Any]:
    variables = [angle["name"] for angle in _ANGLES]
    return {
        "nodetype": "formula",
        "parser": "TFormula",
        "variables": variables,
        "expression": expression,
        "parameters": parameters,
    }


def _p_cc(measured: dict[str, Any]) -> dict[str, Any]:
    """The model, and the model plus and minus √(xᵀVx), each kept within [0, 1]."""
    a, b = (f"(abs({function}(x*{_DEGREE!r})*sin(y*{_DEGREE!r})))" for function in ("tan", "sin"))
    model = f"[0]*{a}+[1]*{b}+[2]"
    sigma = f"sqrt(max([3]*{a}*{a}+[4]*{b}*{b}+[5]+2*([6]*{a}*{b}+[7]*{a}+[8]*{b}),0))"
    v = measured["covariance"]
    parameters = [*measured["parameters"], v[0][0], v[1][1], v[2][2], v[0][1], v[0][2], v[1][2]]
    shifts = {"nominal": "", "up": f"+{sigma}", "down": f"-{sigma}"}
    content = [
        {"key": key, "value": _formula(f"min(max({model}{shift},0),1)", parameters)} for key, shift in shifts.items()
    ]
    return {
        "name": "p_cc",
        "version": FORMAT_VERSION,
        "description": f"{_FORMS[measured['form']]}. Parameters: A, B, C and the covariances AA, BB, CC, AB, AC, BC.",
        "inputs": [
            *_ANGLES,
            {"name": "variation", "type": "string", "description": "nominal, or up or down by 1 sigma (statistical)"},
        ],
        "output": {"name": "p_cc", "type": "real", "description": "Chance that one particle fires two neighbours"},
        "data": {"nodetype": "category", "input": "variation", "content": content},
    }


def _in_range(measured: dict[str, Any]) -> dict[str, Any]:
    data: Any = 1.0
    if measured["zenith_range_deg"]:
        across = f"abs(sin(y*{_DEGREE!r}))"
        low, high = (math.sin(angle * _DEGREE) for angle in measured["dphi_range_deg"])
        limits = [*measured["zenith_range_deg"], low - 1e-9, high + 1e-9]
        data = _formula(f"(x>=[0])*(x<=[1])*({across}>=[2])*({across}<=[3])", limits)
    return {
        "name": "in_range",
        "version": FORMAT_VERSION,
        "description": "1 for a direction inside the range in which p_cc was measured, else 0",
        "inputs": _ANGLES,
        "output": {"name": "in_range", "type": "real"},
        "data": data,
    }


def correction_json(summary: dict[str, Any]) -> str:
    measured, codes = summary["correction"], [warning["code"] for warning in summary["warnings"]]
    description = "Corner-clipping probability, measured with cornerclip (method: arXiv:2606.11097)."
    if codes:
        description += f" Warnings of the measurement: {', '.join(codes)}."
    corrections = [_p_cc(measured), _in_range(measured)] if measured else []
    return json.dumps({"schema_version": 2, "description": description, "corrections": corrections}, indent=1) + "\n"


class Correction:
    """A measured p_cc as a function of direction. Angles are in degrees, and arrays broadcast."""

    def __init__(self, text: str, origin: str) -> None:
        try:
            content = {correction["name"]: correction for correction in json.loads(text)["corrections"]}
            version = content["p_cc"]["version"]
            parameters = content["p_cc"]["data"]["content"][0]["value"]["parameters"]
            self._set = correctionlib.CorrectionSet.from_string(text)
            self._set["in_range"]
        except (ValueError, LookupError, TypeError, RuntimeError):
            raise CornerclipError(
                f"{origin}: holds no p_cc from cornerclip. Give the correction.json of a run that measured one."
            ) from None
        if version != FORMAT_VERSION:
            raise CornerclipError(f"{origin}: has format version {version}, not {FORMAT_VERSION}. Upgrade cornerclip.")
        self._origin = origin
        self.needs_directions: bool = any(parameters[:2])

    def _angles(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> list[np.ndarray]:
        if zenith_deg is None or dphi_deg is None:
            if self.needs_directions:
                raise CornerclipError(f"{self._origin}: depends on the direction, so zenith and Δφ are needed.")
            return [np.zeros(()), np.zeros(())]
        zenith, dphi = np.broadcast_arrays(np.asarray(zenith_deg, dtype=float), np.asarray(dphi_deg, dtype=float))
        if not np.all((zenith >= 0) & (zenith <= 90) & np.isfinite(dphi)):
            raise CornerclipError(
                "zenith_deg must lie between 0 and 90, and dphi_deg be finite. Drop other rows first."
            )
        return [zenith, fold_dphi_deg(dphi)]

    def _evaluate(self, name: str, angles: list[np.ndarray], *more: str) -> np.ndarray:
        return np.reshape(
            self._set[name].evaluate(*(np.ravel(angle).copy() for angle in angles), *more), angles[0].shape
        )

    def p_cc(
        self, zenith_deg: ArrayLike | None = None, dphi_deg: ArrayLike | None = None, variation: str = "nominal"
    ) -> np.ndarray:
        """``variation`` is ``nominal``, ``up`` or ``down``."""
        if variation not in ("nominal", "up", "down"):
            raise CornerclipError(f"variation must be nominal, up or down, not {variation!r}.")
        return self._evaluate("p_cc", self._angles(zenith_deg, dphi_deg), variation)

    def covers(self, zenith_deg: ArrayLike | None = None, dphi_deg: ArrayLike | None = None) -> np.ndarray:
        """Whether each direction lies in the measured range."""
        angles = self._angles(zenith_deg, dphi_deg)
        return np.array(True) if zenith_deg is None else self._evaluate("in_range", angles) > 0


def load_correction(path: str | Path) -> Correction:
    """Open a ``correction.json``, to evaluate it or to pass it to ``count_particles``."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise CornerclipError(f"{path}: {error.strerror}. Give the correction.json of an earlier run.") from None
    return Correction(text, str(path))
