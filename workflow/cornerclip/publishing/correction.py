"""``correction.json``: the corrected p_cc and the overcount in correctionlib's format, and how to use them again."""

import json
import math
from pathlib import Path
from typing import Any

import correctionlib
import numpy as np
from numpy.typing import ArrayLike

from cornerclip.analysis.particles.formula import Applied, Clusters
from cornerclip.errors import CornerclipError
from cornerclip.geometry import fold_dphi_deg

FORMAT_VERSION = 1
"""Of each correction in the file. A new correction or variation needs no new version, since readers pick by name."""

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
_MEANINGS = {
    "p_cc": "Chance that one particle fires two neighbours",
    "overcount": "Mean number of segments that one particle fires, less one",
}
_LARGEST = {"p_cc": 1, "overcount": 16384}
_VARIATIONS = ("nominal", "up", "down", "syst_up", "syst_down")
_TAN, _SIN = (f"(abs({function}(x*{_DEGREE!r})*sin(y*{_DEGREE!r})))" for function in ("tan", "sin"))
_MODEL = f"[0]*{_TAN}+[1]*{_SIN}+[2]"
_ACROSS = f"abs(sin(y*{_DEGREE!r}))"
_IN_RANGE = f"(x>=[0])*(x<=[1])*({_ACROSS}>=[2])*({_ACROSS}<=[3])"


def _limited(expression: str, name: str) -> str:
    return f"min(max({expression},0),{_LARGEST[name]})"


def _formula(expression: str, parameters: list[float]) -> dict[str, Any]:
    variables = [angle["name"] for angle in _ANGLES]
    return {
        "nodetype": "formula",
        "parser": "TFormula",
        "variables": variables,
        "expression": expression,
        "parameters": parameters,
    }


def _angular(name: str, measured: dict[str, Any]) -> dict[str, Any]:
    """The model m; m ± √(xᵀVx); and m ± √(xᵀVx + (m × relative systematic)²)."""
    a, b, v = _TAN, _SIN, measured["covariance"]
    variance = f"max([3]*{a}*{a}+[4]*{b}*{b}+[5]+2*([6]*{a}*{b}+[7]*{a}+[8]*{b}),0)"
    statistical, total = f"sqrt({variance})", f"sqrt({variance}+pow([9]*{_limited(_MODEL, name)},2))"
    parameters = [*measured["parameters"], v[0][0], v[1][1], v[2][2], v[0][1], v[0][2], v[1][2]]
    parameters.append(measured.get("relative_systematic", 0.0))
    shifts = ("", f"+{statistical}", f"-{statistical}", f"+{total}", f"-{total}")
    content = [
        {"key": key, "value": _formula(_limited(_MODEL + shift, name), parameters)}
        for key, shift in zip(_VARIATIONS, shifts, strict=True)
    ]
    variations = (
        "nominal; up or down by the statistical error; "
        "syst_up or syst_down by the total error, statistical and systematic in quadrature"
    )
    return {
        "name": name,
        "version": FORMAT_VERSION,
        "description": f"{_FORMS[measured['form']]}. Parameters: A, B, C, the covariances AA, BB, CC, AB, AC, BC, "
        "and the relative systematic error.",
        "inputs": [*_ANGLES, {"name": "variation", "type": "string", "description": variations}],
        "output": {"name": name, "type": "real", "description": _MEANINGS[name]},
        "data": {"nodetype": "category", "input": "variation", "content": content},
    }


def _cluster_size(probabilities: list[dict[str, Any]]) -> dict[str, Any]:
    content = [{"key": size["size"], "value": float(max(size["value"] or 0, 0))} for size in probabilities]
    return {
        "name": "cluster_size",
        "version": FORMAT_VERSION,
        "description": "Averaged over the directions of the data. Particle counts need it only for their pile-up.",
        "inputs": [{"name": "size", "type": "int", "description": "A number of touching segments"}],
        "output": {"name": "probability", "type": "real", "description": "Chance that one particle fires so many"},
        "data": {"nodetype": "category", "input": "size", "content": content, "default": 0.0},
    }


def _in_range(measured: dict[str, Any]) -> dict[str, Any]:
    data: Any = 1.0
    if measured["zenith_range_deg"]:
        low, high = (math.sin(angle * _DEGREE) for angle in measured["dphi_range_deg"])
        limits = [*measured["zenith_range_deg"], low - 1e-9, high + 1e-9]
        data = _formula(_IN_RANGE, limits)
    return {
        "name": "in_range",
        "version": FORMAT_VERSION,
        "description": "1 for a direction inside the range in which the corrections were measured, else 0",
        "inputs": _ANGLES,
        "output": {"name": "in_range", "type": "real"},
        "data": data,
    }


def correction_json(summary: dict[str, Any]) -> str:
    p_cc, overcount = summary["correction"], summary.get("correction_overcount")
    codes = [warning["code"] for warning in summary["warnings"]]
    description = "Corner-clipping probability, measured with cornerclip (method: arXiv:2606.11097)."
    if codes:
        description += f" Warnings of the measurement: {', '.join(codes)}."
    corrections = [_angular("p_cc", p_cc)] if p_cc else []
    if measured := overcount or p_cc:
        sizes = summary["cluster_size"]["probabilities"]
        corrections += [_in_range(measured), _angular("overcount", measured), _cluster_size(sizes)]
    return json.dumps({"schema_version": 2, "description": description, "corrections": corrections}, indent=1) + "\n"


def _overlaps(cluster_size: dict[str, Any] | None) -> np.ndarray:
    shares = {entry["key"]: entry["value"] for entry in cluster_size["data"]["content"]} if cluster_size else {}
    distances = range(2, max(shares, default=0))
    return np.array([sum(share * max(size - d, 0) for size, share in shares.items()) for d in distances], float)


class Correction:
    """A measured p_cc and overcount as functions of direction. Angles are in degrees, and arrays broadcast."""

    def __init__(self, text: str, origin: str) -> None:
        try:
            content = {correction["name"]: correction for correction in json.loads(text)["corrections"]}
            names = [name for name in _MEANINGS if name in content]
            version = max(content[name]["version"] for name in names)
            self._nodes = {name: content[name]["data"]["content"][0]["value"] for name in names}
            self.needs_directions: bool = any(any(node["parameters"][:2]) for node in self._nodes.values())
            self._nodes["in_range"] = content["in_range"]["data"]
            self._overlaps = _overlaps(content.get("cluster_size"))
            self._set = correctionlib.CorrectionSet.from_string(text)
        except (ValueError, LookupError, TypeError, RuntimeError):
            raise CornerclipError(
                f"{origin}: holds no p_cc from cornerclip. Give the correction.json of a run that measured one."
            ) from None
        if version != FORMAT_VERSION:
            raise CornerclipError(f"{origin}: has format version {version}, not {FORMAT_VERSION}. Upgrade cornerclip.")
        self._origin = origin
        self.has_overcount: bool = "overcount" in names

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

    def _varied(self, name: str, angles: list[np.ndarray], variation: str) -> np.ndarray:
        if variation not in _VARIATIONS:
            raise CornerclipError(f"variation must be one of {', '.join(_VARIATIONS)}, not {variation!r}.")
        if name not in self._nodes:
            raise CornerclipError(f"{self._origin}: holds only an overcount, as its clusters are too wide for a p_cc.")
        if variation.startswith("syst") and not self.has_overcount:
            raise CornerclipError(f"{self._origin}: is of release 1.0, and has no {variation}. Measure it again.")
        return self._evaluate(name, angles, variation)

    def p_cc(
        self, zenith_deg: ArrayLike | None = None, dphi_deg: ArrayLike | None = None, variation: str = "nominal"
    ) -> np.ndarray:
        """``up`` and ``down`` vary it by the statistical error, and ``syst_up`` and ``syst_down`` by the total one."""
        return self._varied("p_cc", self._angles(zenith_deg, dphi_deg), variation)

    def overcount(
        self, zenith_deg: ArrayLike | None = None, dphi_deg: ArrayLike | None = None, variation: str = "nominal"
    ) -> np.ndarray:
        """The mean segments that one particle fires, less one. In a file of release 1.0, p_cc stands for it."""
        name = "overcount" if self.has_overcount else "p_cc"
        return self._varied(name, self._angles(zenith_deg, dphi_deg), variation)

    def clusters(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> Clusters | None:
        return Clusters(self.overcount(zenith_deg, dphi_deg), self._overlaps) if self.has_overcount else None

    def at(self, zenith_deg: np.ndarray, dphi_deg: np.ndarray) -> Applied:
        """All nominal values at once, for angles known to be valid.

        NumPy does our own expressions several times as fast as correctionlib, which is left any edited one.
        """
        zenith, dphi = zenith_deg.astype(float), np.abs(dphi_deg).astype(float)
        slope, tan_dphi = np.tan(zenith * _DEGREE), np.tan(dphi * _DEGREE)
        across, cosine = tan_dphi / np.sqrt(1 + tan_dphi**2), 1 / np.sqrt(1 + slope**2)

        def value(name: str) -> np.ndarray:
            node = self._nodes[name]
            if not isinstance(node, dict):
                return np.full(len(zenith), node)
            if name in _LARGEST and node.get("expression") == _limited(_MODEL, name):
                a, b, c = node["parameters"][:3]
                return np.clip((a + b * cosine) * slope * across + c, 0, _LARGEST[name])
            if node.get("expression") == _IN_RANGE:
                low, high, least, most = node["parameters"]
                return (zenith >= low) & (zenith <= high) & (across >= least) & (across <= most)
            return self._evaluate(name, [zenith, dphi], *(["nominal"] if name in _LARGEST else []))

        return Applied(
            value("p_cc") if "p_cc" in self._nodes else None,
            Clusters(value("overcount"), self._overlaps) if self.has_overcount else None,
            value("in_range") > 0,
        )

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
