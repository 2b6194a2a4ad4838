import json
import re

import correctionlib
import numpy as np
import pytest
from pytest import approx

from cornerclip import CornerclipError, load_correction, measure
from cornerclip.publishing.correction_export import correction_json
from cornerclip.publishing.digest import digest
from cornerclip.publishing.latex import macros
from cornerclip.publishing.rounding import rounded
from cornerclip.storage.result_files import read_table, write_table
from harness import correction_of, measure_rows, toy_rows


@pytest.fixture(scope="module")
def summary():
    rows = toy_rows(30_000)
    without_directions = {role: column for role, column in rows.items() if role not in ("zenith", "azimuth")}
    return measure_rows(without_directions).summary


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.827, 0.119, ("0.83", "0.12")),
        (0.827, 0.367, ("0.8", "0.4")),
        (1.2345, 0.097, ("1.23", "0.10")),
        (2205.4, 69, ("2210", "70")),
        (-0.0001, 0.04, ("0.00", "0.04")),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert rounded(value, error) == text


def test_without_directions_the_correction_is_a_constant(summary):
    exported = correctionlib.CorrectionSet.from_string(correction_json(summary))["p_cc"]
    value = summary["p_cc_corrected"]["value"]
    error = summary["p_cc_corrected"]["error"]
    evaluated = [exported.evaluate(50.0, 80.0, variation) for variation in ("nominal", "up", "down")]
    assert evaluated == approx([value, value + error, value - error])


def test_systematic_variations_hold_the_total_error():
    text = correction_of([0.4, 0.1, 0, 0, 0.5], error=0.03, systematic=0.2)
    exported = correctionlib.CorrectionSet.from_string(text)
    variations = ("nominal", "up", "syst_up", "syst_down")
    assert [exported["p_cc"].evaluate(30.0, 30.0, name) for name in variations] == approx([0.2, 0.23, 0.25, 0.15])
    total = np.hypot(0.03, 0.42)
    overcounts = [exported["overcount"].evaluate(30.0, 30.0, name) for name in variations]
    assert overcounts == approx([2.1, 2.13, 2.1 + total, 2.1 - total])
    assert [exported["cluster_size"].evaluate(size) for size in (2, 5, 99)] == [0.1, 0.5, 0]


@pytest.mark.parametrize("edit", ["", "0.5*"])
def test_the_table_applies_what_correctionlib_evaluates(edit, tmp_path):
    text = correction_of([0.9, 0.01, 0.09], ab=(0.25, -0.3)).replace('"expression": "', f'"expression": "{edit}')
    (tmp_path / "correction.json").write_text(text)
    correction = load_correction(tmp_path / "correction.json")
    zenith, dphi = np.mgrid[0:91:5.0, -90:91:15.0].reshape(2, -1)
    applied = correction.at(zenith, dphi)
    assert applied.p_cc == approx(correction.p_cc(zenith, dphi))
    assert applied.clusters.overcount == approx(correction.overcount(zenith, dphi))
    assert applied.covered.tolist() == correction.covers(zenith, dphi).tolist()


def test_a_foreign_or_newer_correction_is_refused(summary, tmp_path):
    newer = json.loads(correction_json(summary))
    newer["corrections"][0]["version"] = 2
    for text, cause in (("{}", "holds no p_cc"), (json.dumps(newer), "Upgrade")):
        (tmp_path / "c.json").write_text(text)
        with pytest.raises(CornerclipError, match=cause):
            load_correction(tmp_path / "c.json")


def test_macros_are_all_defined(summary):
    defined = dict(re.findall(r"\\newcommand\{\\([A-Za-z]+)\}\{\\ensuremath\{(.*)\}\} %", macros(summary)))
    assert len(defined) == macros(summary).count("newcommand")
    assert defined["ccPcc"] == r" \pm ".join(rounded(summary["p_cc"]["value"], summary["p_cc"]["error"]))
    assert defined["ccFitA"] == r"\mbox{undefined}"


def test_the_terminal_names_both_estimators(summary):
    lines = digest(summary)
    assert lines[0].startswith("p_cc, the paper's estimator  0.")
    assert lines[1].startswith("p_cc corrected ")


def test_an_undefined_result_is_null_and_explained():
    summary = measure(channel=[[1, 5, 9]], time_ns=[[0, 0, 0]]).summary
    assert json.loads(json.dumps(summary, allow_nan=False))["p_cc"]["value"] is None
    assert "no_estimate" in [warning["code"] for warning in summary["warnings"]]


def test_names_survive_a_table_and_start_no_formula(tmp_path):
    names = ["=1+1", "'=x", 'a,"b"\nc', "-7", "@home"]
    write_table(tmp_path / "t.csv", {"module": names, "p_cc": [np.nan, 1, 2, 3, 4]})
    assert read_table(tmp_path / "t.csv")["module"].tolist() == names
    assert (tmp_path / "t.csv").read_text().startswith("module,p_cc\n'=1+1,\n")
