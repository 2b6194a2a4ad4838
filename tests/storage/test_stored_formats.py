"""Files written in each released format still open. Never regenerate them; add a folder for a new version."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import uproot
from pytest import approx

from cornerclip import CornerclipError, load_correction, p_cc_model, read_hit_lists
from cornerclip.config.loading import check_config
from cornerclip.simulation.shards import Shard
from cornerclip.steps.analyse import analyse
from cornerclip.steps.simulate import write_simulated_file
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.hit_folders import hit_parts
from harness import COLUMNS, DIRECTIONS, config_for, counted

VERSION_1 = Path(__file__).with_name("version1")


def test_hit_lists():
    hits = {row["event_label"]: row for row in read_hit_lists(VERSION_1).tolist()}
    expected = {"file": "hits.csv", "module": "7", "segment": [3, 4], "time_ns": [10.1, 11], "particle": [1, 1]}
    assert {key: hits["a"][key] for key in expected} == expected
    assert (hits["b"]["zenith_deg"], hits["b"]["dphi_deg"]) == (40, 80)


@pytest.mark.parametrize("version", ["version2", "version3", "version4", "version5"])
def test_hit_lists_of_later_versions(version):
    (row,) = read_hit_lists(VERSION_1.with_name(version) / "hits").tolist()
    expected = {"file": "hits.csv", "event": 1, "segment": [3, 4], "time_ns": [10.1, 11], "dphi_deg": 20}
    expected |= {"epoch": 1_400_000_000, "masked_segment": [9], "size": 2**60 + 1}
    assert {key: row[key] for key in expected} == expected


@pytest.mark.parametrize(("version", "sizes"), [("version3", None), ("version4", None), ("version5", [2.5, 4])])
def test_only_the_latest_hit_lists_have_pulses_to_check(version, sizes):
    folder = VERSION_1.with_name(version) / "hits"
    (hits,) = [load() for load in hit_parts(folder)]
    assert (hits.pulses and hits.pulses.size.tolist()) == sizes
    config = check_config(config_for("hits.csv", COLUMNS | DIRECTIONS))
    summary = analyse([stored_batch(folder)], config).result.summary
    (reason,) = [entry["reason"] for entry in summary["not_checked"] if entry["check"] == "weak_pulses"]
    assert ("no pulse widths or amplitudes" in reason) == (sizes is None)


def test_the_correction():
    p_cc = load_correction(VERSION_1 / "correction.json").p_cc(48, 60)
    assert p_cc == approx(p_cc_model(48, 60, 0.243, -0.202, 0.0168), abs=1e-3)


@pytest.mark.parametrize("version", [6, 0])
def test_hit_lists_of_an_unknown_version_are_refused(tmp_path, version):
    manifest = shutil.copytree(VERSION_1, tmp_path / "hits") / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": version}))
    with pytest.raises(CornerclipError, match="Upgrade cornerclip"):
        read_hit_lists(tmp_path)


def test_an_old_correction_gives_the_old_particle_counts():
    """The stored table is what release 1.0 made of the same file, with its noise, and the same correction."""
    detector = {"segments_per_subunit": 8, "readout_window_ns": [0, 6400]}
    columns = COLUMNS | DIRECTIONS | {"module": "module"}
    config = config_for(VERSION_1 / "noisy.csv", columns, detector, {"signal_window_ns": [1900, 2900]})
    old = pq.read_table(VERSION_1 / "particle_counts.parquet")
    new = counted(config, load_correction(VERSION_1 / "correction.json"))
    assert [table.schema.metadata[b"cornerclip_format_version"] for table in (old, new)] == [b"1", b"2"]
    assert new.schema.types[: old.num_columns] == old.schema.types
    for name in old.column_names[1:]:
        expected = old[name].to_pylist()
        if old[name].type == "double":
            expected = approx(expected, rel=1e-12)
        assert new[name].to_pylist() == expected
    assert new["noise"].to_numpy().sum() > 1


def test_the_simulation_only_gained_a_branch(tmp_path):
    config = check_config({"simulation": {"showers": {"zenith_deg": [0, 48]}}})
    shard = Shard("few", "proton", 17.5, 1)
    write_simulated_file(tmp_path / "new.root", shard, config.detector, config.simulation, seed=1)
    with uproot.open(VERSION_1 / "simulated.root") as old, uproot.open(tmp_path / "new.root") as new:
        assert [file["cornerclip_format_version"] for file in (old, new)] == ["1", "2"]
        for tree in ("channels", "events", "modules", "muons"):
            assert [name for name in new[tree].keys() if name != "distance_m"] == old[tree].keys()  # noqa: SIM118
            assert new[tree]["event"].array().tolist() == old[tree]["event"].array().tolist()
        assert new["channels/ones"].array().tolist() == old["channels/ones"].array().tolist()
