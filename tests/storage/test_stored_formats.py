"""Files written in each released format still open. Never regenerate them; add a folder for a new version."""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

from cornerclip import CornerclipError, load_correction, p_cc_model, read_hit_lists

VERSION_1 = Path(__file__).with_name("version1")


def test_hit_lists():
    hits = {row["event_label"]: row for row in read_hit_lists(VERSION_1).tolist()}
    expected = {"file": "hits.csv", "module": "7", "segment": [3, 4], "time_ns": [10.1, 11], "particle": [1, 1]}
    assert {key: hits["a"][key] for key in expected} == expected
    assert (hits["b"]["zenith_deg"], hits["b"]["dphi_deg"]) == (40, 80)


def test_hit_lists_of_version_2():
    (row,) = read_hit_lists(VERSION_1.with_name("version2") / "hits").tolist()
    expected = {"file": "hits.csv", "event": 1, "segment": [3, 4], "time_ns": [10.1, 11], "dphi_deg": 20}
    expected |= {"epoch": 1_400_000_000, "masked_segment": [9], "size": 2**60 + 1}
    assert {key: row[key] for key in expected} == expected


def test_the_correction():
    p_cc = load_correction(VERSION_1 / "correction.json").p_cc(48, 60)
    assert p_cc == approx(p_cc_model(48, 60, 0.243, -0.202, 0.0168), abs=1e-3)


def test_hit_lists_of_a_later_version_are_refused(tmp_path):
    manifest = shutil.copytree(VERSION_1, tmp_path / "hits") / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 3}))
    with pytest.raises(CornerclipError, match="Upgrade cornerclip"):
        read_hit_lists(tmp_path)
