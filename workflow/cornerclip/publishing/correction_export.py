"""Write ``correction.json``: the corrected p_cc and the overcount in the format of correctionlib.

The file holds formulas as text, in the syntax of ROOT's TFormula. In them, x is the zenith angle θ and y is Δφ, both
in degrees, and [0], [1], … are the formula's parameters. ``correction.py`` reads the file back, and recognises these
formulas by their exact text.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

Json = dict[str, Any]

FORMAT_VERSION = 1
"""The version of each correction in the file. Adding a correction or a variation does not change it."""
GRID_FORMAT_VERSION = 2
"""The version of a correction that holds a measured grid in place of a formula. Release 1.1 cannot read those."""

UPPER_LIMITS = {"p_cc": 1, "overcount": 16384}
"""A fit is kept between zero and these. p_cc is a probability, and no module may have more than 16384 segments."""

VARIATIONS = ("nominal", "up", "down", "syst_up", "syst_down")

RADIANS_PER_DEGREE = math.pi / 180

_ZENITH = f"x*{RADIANS_PER_DEGREE!r}"
_DPHI = f"y*{RADIANS_PER_DEGREE!r}"
_TAN_TERM = f"(abs(tan({_ZENITH})*sin({_DPHI})))"
_SIN_TERM = f"(abs(sin({_ZENITH})*sin({_DPHI})))"
_MODEL = f"[0]*{_TAN_TERM}+[1]*{_SIN_TERM}+[2]"
"""The paper's equation 21: (A tanθ + B sinθ) |sinΔφ| + C."""

_BILINEAR = f"[0]+[1]*tan({_ZENITH})+([2]+[3]*tan({_ZENITH}))*y"
"""The interpolation inside one cell of a measured grid."""
_FOLDED_DPHI = f"abs(atan(tan({_DPHI})))/{RADIANS_PER_DEGREE!r}"
"""Δφ from any quadrant, brought to the range from 0° to 90°."""

_SIN_DPHI = f"abs(sin({_DPHI}))"
IN_RANGE_EXPRESSION = f"(x>=[0])*(x<=[1])*({_SIN_DPHI}>=[2])*({_SIN_DPHI}<=[3])"
"""It is 1 inside the measured range, and 0 outside. Δφ is tested by |sinΔφ|, so it may be given in any quadrant."""

_SIN_DPHI_MARGIN = 1e-9
"""It keeps a direction on the very edge of the range inside it, however its sine is rounded."""

_ANGLE_INPUTS = [
    {"name": "zenith_deg", "type": "real", "description": "Angle to the normal of the detector plane"},
    {"name": "dphi_deg", "type": "real", "description": "Azimuth from the direction along the strips"},
]
_VARIATION_INPUT = {
    "name": "variation",
    "type": "string",
    "description": "nominal; up or down by the statistical error; "
    "syst_up or syst_down by the total error, statistical and systematic in quadrature",
}
_FORM_DESCRIPTIONS = {
    "model": "(A tan(zenith) + B sin(zenith)) |sin(dphi)| + C",
    "single_zenith": "A tan(zenith) |sin(dphi)| + C, measured at one zenith angle and valid only there",
    "constant": "A constant, averaged over the directions of the data",
}
_OUTPUT_DESCRIPTIONS = {
    "p_cc": "Chance that one particle fires two neighbours",
    "overcount": "Mean number of segments that one particle fires, less one",
}


def correction_json(summary: Json) -> str:
    """Return the text of ``correction.json`` for a summary. What was not measured is left out of it."""
    description = "Corner-clipping probability, measured with cornerclip (method: arXiv:2606.11097)."
    codes = [warning["code"] for warning in summary["warnings"]]
    if codes:
        description += f" Warnings of the measurement: {', '.join(codes)}."

    p_cc = summary["correction"]
    overcount = summary.get("correction_overcount")
    if overcount is None:
        overcount = p_cc  # the two are equal if no particle fires more than two segments

    corrections = []
    if p_cc is not None:
        corrections.append(_angular_correction("p_cc", p_cc))
    if overcount is not None:
        corrections.append(_in_range(overcount))
        corrections.append(_angular_correction("overcount", overcount))
        corrections.append(_cluster_size(summary["cluster_size"]["probabilities"]))
        corrections.append(_efficiency_factor(summary.get("channels", {}).get("efficiency_error") or 0.0))
    content = {"schema_version": 2, "description": description, "corrections": corrections}
    return json.dumps(content, indent=1) + "\n"


def without_clipping() -> str:
    """Return the text of a correction for particles that all fire one segment."""
    zero = {"form": "constant", "parameters": [0, 0, 0], "covariance": np.zeros((3, 3)), "zenith_range_deg": None}
    return correction_json({"correction": zero, "cluster_size": {"probabilities": []}, "warnings": []})


def nominal_expression(name: str) -> str:
    """Return the formula of the nominal ``p_cc`` or ``overcount``."""
    return _within_limits(_MODEL, name)


def cell_expression(name: str) -> str:
    """Return the formula of ``p_cc`` or ``overcount`` in one cell of a measured grid."""
    return _within_limits(_BILINEAR, name)


def _angular_correction(name: str, parameterisation: Json) -> Json:
    """Describe ``p_cc`` or ``overcount`` as a function of direction, with a formula or a grid for each variation."""
    correction: Json = {
        "name": name,
        "inputs": [*_ANGLE_INPUTS, _VARIATION_INPUT],
        "output": {"name": name, "type": "real", "description": _OUTPUT_DESCRIPTIONS[name]},
    }
    if parameterisation["form"] == "grid":
        correction["version"] = GRID_FORMAT_VERSION
        correction["description"] = "The measured angular bins, interpolated linearly in tan(zenith) and in dphi."
        correction["generic_formulas"] = [_formula(cell_expression(name))]
        by_variation = _grids(parameterisation)
    else:
        correction["version"] = FORMAT_VERSION
        correction["description"] = (
            f"{_FORM_DESCRIPTIONS[parameterisation['form']]}. Parameters: A, B, C, the covariances AA, BB, CC, AB, AC, "
            "BC, and a relative systematic error. In syst_up and syst_down the covariances may be the total ones."
        )
        by_variation = _formulas(name, parameterisation)
    return correction | {"data": _by_variation(by_variation)}


def _by_variation(nodes: Mapping[str, Json | float]) -> Json:
    """Return correctionlib's node that chooses one of ``nodes`` by the input ``variation``."""
    content = [{"key": variation, "value": node} for variation, node in nodes.items()]
    return {"nodetype": "category", "input": "variation", "content": content}


def _grids(parameterisation: Json) -> dict[str, Json]:
    """Return the node of each variation of a measured grid. A variation shifts all its values in the same direction."""
    grid = parameterisation["grid"]
    value = np.array(grid["value"])
    error = np.array(grid["error"])
    total_error = np.hypot(error, parameterisation["relative_systematic"] * value)
    shifts = {"nominal": 0, "up": error, "down": -error, "syst_up": total_error, "syst_down": -total_error}
    nodes = {}
    for variation, shift in shifts.items():
        cells = _interpolating_cells(grid["zenith_deg"], grid["dphi_deg"], value + shift)
        nodes[variation] = {
            "nodetype": "transform",
            "input": "dphi_deg",
            "rule": _formula(_FOLDED_DPHI),
            "content": cells,
        }
    return nodes


def _interpolating_cells(zenith_deg: list[float], dphi_deg: list[float], value: np.ndarray) -> Json:
    """Return correctionlib's bins between the nodes of a grid, each with the parameters of ``_BILINEAR``.

    One more node lies beyond each end, with the value of the last. So the outermost bins are constant, and they are
    used at any direction beyond the grid.
    """

    def with_outer_nodes(nodes: list[float] | np.ndarray) -> np.ndarray:
        return np.array([nodes[0] - 1, *nodes, nodes[-1] + 1])

    value = np.pad(value, 1, mode="edge")
    t = with_outer_nodes(np.tan(np.radians(zenith_deg)))[:, None]
    y = with_outer_nodes(dphi_deg)

    # First make each zenith angle a line in y = Δφ. Then make both numbers of that line a line in t = tanθ.
    slope = np.diff(value, axis=1) / np.diff(y)
    intercept = value[:, :-1] - slope * y[:-1]
    parameters = []
    for at_nodes in (intercept, slope):
        per_t = np.diff(at_nodes, axis=0) / np.diff(t, axis=0)
        parameters.append(at_nodes[:-1] - per_t * t[:-1])
        parameters.append(per_t)

    by_cell = np.stack(parameters, axis=-1).reshape(-1, len(parameters))
    return {
        "nodetype": "multibinning",
        "inputs": [angle["name"] for angle in _ANGLE_INPUTS],
        "edges": [with_outer_nodes(zenith_deg).tolist(), y.tolist()],
        "content": [{"nodetype": "formularef", "index": 0, "parameters": cell} for cell in by_cell.tolist()],
        "flow": "clamp",
    }


def _formulas(name: str, parameterisation: Json) -> dict[str, Json]:
    """Return the node of each variation of a fit."""
    statistical = np.array(parameterisation["covariance"])
    total = statistical
    relative_systematic = parameterisation.get("relative_systematic", 0.0)
    if parameterisation.get("systematic_covariance") is not None:
        # Each source has shifted A, B and C in its own way, so the systematic error has a shape.
        total = statistical + parameterisation["systematic_covariance"]
        relative_systematic = 0.0

    nodes = {}
    for variation, expression in _expressions(name).items():
        covariance = total if variation.startswith("syst") else statistical
        parameters = [
            *parameterisation["parameters"],  # [0], [1] and [2] are A, B and C
            covariance[0, 0],  # [3]
            covariance[1, 1],  # [4]
            covariance[2, 2],  # [5]
            covariance[0, 1],  # [6]
            covariance[0, 2],  # [7]
            covariance[1, 2],  # [8]
            relative_systematic,  # [9]
        ]
        nodes[variation] = _formula(expression, [float(parameter) for parameter in parameters])
    return nodes


def _expressions(name: str) -> dict[str, str]:
    """Return the formula of each variation.

    The model is m = A t + B s + C, with t = tanθ |sinΔφ| and s = sinθ |sinΔφ|. It is linear in its parameters, so
    with their covariance V its statistical variance is exactly

        σ² = V_AA t² + V_BB s² + V_CC + 2 (V_AB t s + V_AC t + V_BC s).

    For the total error, V includes the systematic covariance, or else (m × the relative systematic error)² is added.
    """
    t = _TAN_TERM
    s = _SIN_TERM
    variance = f"max([3]*{t}*{t}+[4]*{s}*{s}+[5]+2*([6]*{t}*{s}+[7]*{t}+[8]*{s}),0)"
    statistical_error = f"sqrt({variance})"
    total_error = f"sqrt({variance}+pow([9]*{nominal_expression(name)},2))"
    return {
        "nominal": nominal_expression(name),
        "up": _within_limits(f"{_MODEL}+{statistical_error}", name),
        "down": _within_limits(f"{_MODEL}-{statistical_error}", name),
        "syst_up": _within_limits(f"{_MODEL}+{total_error}", name),
        "syst_down": _within_limits(f"{_MODEL}-{total_error}", name),
    }


def _within_limits(expression: str, name: str) -> str:
    return f"min(max({expression},0),{UPPER_LIMITS[name]})"


def _in_range(parameterisation: Json) -> Json:
    """Describe the range of directions that was measured. Without a range, every direction counts as inside."""
    data: Json | float = 1.0
    if parameterisation["zenith_range_deg"]:
        zenith_low_deg, zenith_high_deg = parameterisation["zenith_range_deg"]
        dphi_low_deg, dphi_high_deg = parameterisation["dphi_range_deg"]
        sin_dphi_low = math.sin(dphi_low_deg * RADIANS_PER_DEGREE) - _SIN_DPHI_MARGIN
        sin_dphi_high = math.sin(dphi_high_deg * RADIANS_PER_DEGREE) + _SIN_DPHI_MARGIN
        data = _formula(IN_RANGE_EXPRESSION, [zenith_low_deg, zenith_high_deg, sin_dphi_low, sin_dphi_high])
    return {
        "name": "in_range",
        "version": FORMAT_VERSION,
        "description": "1 for a direction inside the range in which the corrections were measured, else 0",
        "inputs": _ANGLE_INPUTS,
        "output": {"name": "in_range", "type": "real"},
        "data": data,
    }


def _cluster_size(probabilities: list[Json]) -> Json:
    """Describe the probability of each cluster size. One that is undefined, or negative by chance, becomes zero."""
    content = []
    for entry in probabilities:
        is_positive = entry["value"] is not None and entry["value"] > 0
        content.append({"key": entry["size"], "value": float(entry["value"]) if is_positive else 0.0})
    return {
        "name": "cluster_size",
        "version": FORMAT_VERSION,
        "description": "Averaged over the directions of the data. Particle counts need it only for their pile-up.",
        "inputs": [{"name": "size", "type": "int", "description": "A number of touching segments"}],
        "output": {"name": "probability", "type": "real", "description": "Chance that one particle fires so many"},
        "data": {"nodetype": "category", "input": "size", "content": content, "default": 0.0},
    }


def _efficiency_factor(relative_error: float) -> Json:
    """Describe the factor by which the error of the efficiencies that were found moves the particle counts.

    The counts are divided by the efficiency, so they have its relative error. The overcount's variations cannot carry
    that, since they move the counts only by a small share of their own size.
    """
    shifts = {"nominal": 0, "up": 0, "down": 0, "syst_up": relative_error, "syst_down": -relative_error}
    return {
        "name": "efficiency_factor",
        "version": FORMAT_VERSION,
        "description": "Multiply particle counts by this. syst_up and syst_down give the error of the mean efficiency "
        "that was found in the data of this measurement. It is 1 for the other variations.",
        "inputs": [{"name": "variation", "type": "string", "description": ", ".join(VARIATIONS)}],
        "output": {"name": "efficiency_factor", "type": "real"},
        "data": _by_variation({variation: max(1.0 + shift, 0.0) for variation, shift in shifts.items()}),
    }


def _formula(expression: str, parameters: list[float] | None = None) -> Json:
    """Return correctionlib's node for a formula of the two angles."""
    formula: Json = {
        "nodetype": "formula",
        "parser": "TFormula",
        "variables": [angle["name"] for angle in _ANGLE_INPUTS],
        "expression": expression,
    }
    if parameters:
        formula["parameters"] = parameters
    return formula
