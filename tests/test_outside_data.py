"""Files from outside the project, against counts from an independent implementation."""

import numpy as np
import pytest
import uproot
import yaml
from pytest import approx

from cornerclip import CornerclipError
from cornerclip.cli import main
from cornerclip.config.loading import check_config
from cornerclip.config.yaml_file import read_yaml
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.simulated_file import simulate
from harness import ROOT, analyse, codes, config_for, stored_lists, topology


def config_of(outside, folder, name="config"):
    """The folder's own config, with its paths moved to where the folder is."""
    config = read_yaml(outside / folder / f"{name}.yaml")
    config["input"]["files"] = [str(outside / folder / path.rpartition("/")[2]) for path in config["input"]["files"]]
    for key in {"modules", "channel_map"} & config.get("detector", {}).keys():
        config["detector"][key] = str(outside / folder / config["detector"][key].rpartition("/")[2])
    return config


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("packed_words", (993, 518, 478)),
        ("free_running", (6806, 488, 287)),
        ("geant4_ntuple", (1448, 288, 161)),
        ("column_a_channel", (0, 28, 16)),
        ("no_timing", (15012, 2674, 719)),
    ],
)
def test_acquisition_files(outside, name, expected):
    assert topology(analyse(config_of(outside, "daq", name)).summary) == expected


def test_time_stamps_without_a_gap(outside):
    summary = analyse(config_of(outside, "daq", "free_running"), input={"event_gap_ns": None}).summary
    assert "one_row_events" in codes(summary)


def test_a_janus_list_has_four_triggers_and_no_times(outside):
    path = outside / "daq/janus_list.txt"
    detector = {"segments_per_subunit": 64}
    lists, _ = stored_lists(config_for(path, {"event": "TrgID", "channel": "Ch", "time": "LG"}, detector))
    assert [(row["event"], row["segment"]) for row in lists] == [(event, list(range(64))) for event in range(4)]
    with pytest.raises(CornerclipError, match="holds no times"):
        analyse(config_for(path, {"event": "TrgID", "channel": "Ch", "time": "ToA_LSB"}, detector))


def test_short_rows_are_refused(outside):
    with pytest.raises(CornerclipError, match=r"6 fields where the header has 7.*cannot be known"):
        analyse(config_for(outside / "daq/short_rows.txt", {"channel": "ToT", "time": "ToA"}))
    with pytest.raises(SystemExit, match="cannot be known"):
        main(["inspect", str(outside / "daq/short_rows.txt")])


def test_a_ranged_double32(outside):
    lists, _ = stored_lists(config_for(outside / "daq/double32.root", {"channel": "channel", "time": "time"}))
    times = [time for row in lists for time in row["time_ns"]]
    assert (min(times), max(times)) == (500, 759)


def test_geant4(outside):
    summary = analyse(config_of(outside, "geant4")).summary
    assert topology(summary) == (64260, 22679, 4940)
    assert [summary[key]["value"] for key in ("p_2mu", "p_cc")] == approx([0.06122, 0.05560], abs=5e-6)
    assert summary["closure"]["p_cc_true"] == approx({"value": 0.0549, "error": 0.0009}, abs=5e-5)
    for name, true in zip("ABC", (0.276, -0.269, 0.0197), strict=True):
        for fit in (summary["fit"], summary["fit_corrected"]):
            assert fit[name]["value"] == approx(true, abs=1.5 * fit[name]["error"])
    assert summary["p_cc_corrected"]["value"] == approx(0.0549, abs=0.0009)
    automatic = analyse(config_of(outside, "geant4"), analysis={"dt_cut_ns": "auto"}).summary
    assert automatic["p_cc"]["value"] == approx(summary["p_cc"]["value"], rel=0.01)


def test_the_rpc(outside):
    summary = analyse(config_of(outside, "rpc")).summary
    assert topology(summary) == (2953, 4522, 4148)
    assert summary["p_cc"]["value"] == approx(0.583, abs=5e-4)
    assert 0.056 <= summary["p_2mu"]["value"] <= 0.060


def test_random_triggers_and_a_scrambled_map_draw_warnings(outside, tmp_path):
    config = config_of(outside, "rpc")
    random_triggers = analyse(config, input={"select": ["TriggerTag == 0", "TDC_TimeStamp > 100"]}).summary
    assert "no_signal_peak" in codes(random_triggers)
    channels = np.loadtxt(config["detector"]["channel_map"], delimiter=",", skiprows=1, usecols=0, dtype=int)
    rows = zip(channels, np.random.default_rng(1).permutation(32), strict=True)
    (tmp_path / "map.csv").write_text("channel,segment\n" + "".join(f"{a},{b}\n" for a, b in rows))
    scrambled = analyse(config, detector={"channel_map": str(tmp_path / "map.csv")}).summary
    assert "prompt_non_neighbours" in codes(scrambled)


def test_the_laboratory_run_falls_back_on_2_over_n(outside):
    columns = {"channel": "TDC_channel", "time": "TDC_TimeStamp"}
    detector = {"first_channel": 3048, "segments_per_subunit": 8}
    summary = analyse(config_for(outside / "rpc/lab_no_control_region.root", columns, detector, tree="RAWData")).summary
    assert summary["p_2mu"]["value"] == 2 / 8
    assert 0 < summary["p_cc"]["value"] < 1
    assert "few_control_pairs" in codes(summary)


def test_the_adst_stand_in(outside):
    summary = analyse(config_of(outside, "adst"), threads=2).summary
    assert topology(summary) == (6789, 2232, 483)
    assert [summary[key]["value"] for key in ("p_2mu", "p_cc")] == approx([0.06263, 0.05117], abs=5e-6)


def test_the_real_adst(outside, capsys):
    path = str(outside / "adst/real_no_umd.root")
    main(["inspect", path])
    listed = capsys.readouterr().out
    assert "event.fSDEvent.fStations.fTraces/fVEMPeak" in listed
    assert yaml.safe_load(listed)["input"]["columns"]["axis"] == "event.fSDEvent.fSdRecShower.fAxisCoreCS"
    with pytest.raises(CornerclipError, match="holds no UMD data"):
        analyse(read_yaml(ROOT / "config/examples/adst.yaml"), input={"files": [path]}, detector={"modules": None})


@pytest.mark.parametrize(
    ("name", "tree", "channel", "time", "outcome"),
    [
        ("issue213", "T", "fMCHits.fScinID", "fMCHits.fTime", None),
        ("issue465-flat", "E", "hits.channel_id", "hits.tdc", None),
        ("from-geant4", "HitStrips", "Laystrip", "Energy", None),
        ("issue31", "T", "size", "size", None),
        ("nesteddirs", "one/two/tree", "SliceInt32", "SliceUInt64", None),
        ("issue-513", "TrkAnaNeg/trkana", "demc/_nhits", "de/t0", None),
        ("issue-513", "TrkAnaNeg/trkana", "demc/_nhits", "_time", "ambiguous"),
        ("issue399", "Event", "PrimaryFirstHit.turn", "Trajectory.partID", "unequal length"),
        ("empty", "tree", "x", "y", "no entries"),
        ("issue70", None, "x", "y", "no keys"),
    ],
)
def test_ordinary_layouts(outside, name, tree, channel, time, outcome):
    path = outside / f"layouts/uproot-{name}.root"
    detector = {"segments_per_subunit": 512, "subunits_per_module": 8}
    config = config_for(path, {"channel": channel, "time": time}, detector, tree=tree)
    if outcome:
        with pytest.raises(CornerclipError, match=outcome):
            analyse(config)
        return
    with uproot.open(path) as file:
        assert analyse(config).summary["counts"]["hits"] == len(np.ravel(file[tree][channel].array()))


@pytest.mark.parametrize(("name", "showers", "spacing_m"), [("DAT_thinned", 5, 60), ("DAT_plain", 10, 200)])
def test_corsika_files(outside, tmp_path, name, showers, spacing_m):
    path = str(outside / "corsika" / name)
    section = {"corsika": {"files": path, "reuse": 30}, "array": {"spacing_m": spacing_m, "trigger_muons": 0}}
    config = check_config({"simulation": section})
    simulate(tmp_path / "a.root", Shard("a", corsika_file=path), config.detector, config.simulation, 1)
    with uproot.open(tmp_path / "a.root") as file:
        assert file["events"].num_entries == 30 * showers
        expected = float(file["modules"]["expected_muons"].array(library="np").sum())
        assert file["muons"].num_entries == approx(expected, abs=0.04 * expected + 4 * np.sqrt(expected))


@pytest.mark.parametrize(("voltage", "size"), [(5, 3.06), (6, 4.31), (8, 6.54)])
def test_the_mean_size_of_wide_clusters(outside, voltage, size):
    folder = outside / "daq"
    summary = analyse(
        read_yaml(folder / "wide_clusters.yaml"),
        input={"files": [str(folder / f"wide_clusters_HV{voltage}.root")]},
        detector={"channel_map": str(folder / "wide_clusters_map.csv")},
    ).summary
    found = summary["cluster_size"]
    assert found["mean"]["value"] == approx(size, rel=0.1)
    assert sum(p["size"] * p["value"] for p in found["probabilities"]) == approx(size, rel=0.1)
    assert "wide_clusters" in codes(summary)


def test_a_flipped_bit_in_an_rntuple(outside):
    columns = {"event": "event", "channel": "strip", "time": "time"}
    assert stored_lists(config_for(outside / "cases/rntuple_checksum/good.root", columns))[1]["rows_read"] == 6039
    with pytest.raises(CornerclipError, match="does not match its checksum"):
        stored_lists(config_for(outside / "cases/rntuple_checksum/flipped.root", columns))


def test_a_missing_source_of_a_virtual_data_set(outside):
    with pytest.raises(CornerclipError, match=r"part1\.h5, which is missing"):
        analyse(config_of(outside, "cases/missing_source"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("numeric_header", 282),
        ("board_index", (10883, 3590, 1351)),
        ("nexus", (5364, 1764, 650)),
        ("hive", (10809, 3526, 1314)),
        ("unclosed_hdf5", (5364, 1764, 650)),
        ("zero_tail", (5364, 1764, 650)),
        ("outer_time", (1, 1, 1)),
        ("select_before_id", (2, 1, 1)),
        ("counted_arrays", (836, 346, 93)),
        ("janus_no_time", 2536),
        ("unwritten_rows", 3518),
    ],
)
def test_cases_of_reading(outside, name, expected):
    """A single number is that of the hits."""
    summary = analyse(config_of(outside / "cases", name)).summary
    assert expected in (topology(summary), summary["counts"]["hits"])


@pytest.mark.parametrize(
    ("folder", "name", "p_cc", "to_act_on"),
    [
        ("two_layers", "config", 0.094, set()),
        ("pencil_beam", "config", 0.30, set()),
        ("slice_times", "config", 0.097, {"time_stamps"}),
        ("stamps_and_floor", "config", None, {"time_stamps"}),
        ("wrapping_clock", "config", None, {"time_stamps", "stamps_wrap"}),
        ("stations", "map_typo", None, {"rows_unmapped"}),
    ],
)
def test_cases_of_warnings(outside, folder, name, p_cc, to_act_on):
    summary = analyse(config_of(outside / "cases", folder, name), analysis={"bootstrap": 100}).summary
    assert {warning["code"] for warning in summary["warnings"] if warning["severity"] == "act"} == to_act_on
    found = summary["p_cc_corrected"]
    assert p_cc is None or found["value"] == approx(p_cc, abs=2 * found["error"])


def test_a_clock_that_is_declared_to_restart(outside):
    config = config_of(outside / "cases", "wrapping_clock")
    assert topology(analyse(config, input={"clock_restarts": True}).summary) == (5359, 1765, 650)


@pytest.mark.parametrize(
    ("name", "overcount", "to_act_on"),
    [
        ("hump_of_light", 0.467, set()),
        ("long_frames", 0.097, set()),
        ("one_bunch", 0, {"no_timing"}),
        ("few_hits", None, {"few_events"}),
    ],
)
def test_cases_of_results(outside, name, overcount, to_act_on):
    summary = analyse(config_of(outside / "cases", name), analysis={"bootstrap": 100}).summary
    assert {warning["code"] for warning in summary["warnings"] if warning["severity"] == "act"} == to_act_on
    assert summary["channels"]["mean_efficiency"] == 1
    found = summary["overcount"]
    assert overcount is None or found["value"] == approx(overcount, abs=2 * found["error"])


def test_the_discharges_of_the_rpc_are_named(outside):
    windows = {"detector": {"readout_window_ns": [100, 5120]}, "analysis": {"signal_window_ns": [4570, 4660]}}
    summary = analyse(config_of(outside, "rpc"), **windows).summary
    (message,) = [warning["message"] for warning in summary["warnings"] if warning["code"] == "large_clusters"]
    hit_lists, _ = stored_lists(config_of(outside, "rpc"))
    fired = []
    for hits in hit_lists:
        in_window = {
            segment for segment, time in zip(hits["segment"], hits["time_ns"], strict=True) if 4570 <= time <= 4660
        }
        fired.append(len(in_window))
    in_full_events = sum(k for k in fired if k > 0.6 * 29)  # three of the 32 strips are dead
    assert message.startswith(f"{in_full_events / sum(fired):.1%}")
