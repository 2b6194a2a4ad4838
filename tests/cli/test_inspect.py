"""``cornerclip inspect`` lists a file, and writes a config that reads it."""

import os
from pathlib import Path

import numpy as np
import pytest
import yaml

from cornerclip import CornerclipError
from cornerclip.cli import main
from harness import analyse, stored_lists, toy_rows, write_tree, write_trees
from shapes import READER, hdf5, text

HITS = {"event": np.arange(40) // 2, "module": np.arange(40) // 20, "channel": np.arange(40) % 7, "time": np.arange(40)}
WIDE = np.where(np.arange(80) % 3, -999, np.arange(80)).reshape(20, 4)


def starter(capsys, *arguments):
    main(["inspect", *arguments])
    return yaml.safe_load(capsys.readouterr().out)


def hits_read(config, **filled_in):
    config["input"] |= {"units": {"time": "ns"}} | filled_in
    return stored_lists(config)[1]["hits"]


def test_inspect_prints_a_config_that_lacks_only_the_units(here, capsys):
    rows = toy_rows(500)
    hits = {"EventID": rows["event"], "Strip": rows["channel"] + 100, "HitTime": rows["time"]}
    write_trees(
        'a "b": c.root',
        {"nt/Hits": hits, "nt/Events": {"EventID": range(500), "Theta": [30.0] * 500, "Phi": [9.0] * 500}},
    )
    main(["inspect", 'a "b": c.root'])
    text = capsys.readouterr().out
    assert "Strip    int64        100 to 131" in text
    config = yaml.safe_load(text)
    with pytest.raises(CornerclipError, match="never guessed"):
        analyse(config)
    summary = analyse(config, input={"units": {"time": "ns", "angle": "deg"}}).summary
    assert summary["counts"]["hits"] == len(rows["time"])
    assert summary["correction"]["zenith_range_deg"] == pytest.approx([30, 30], abs=0.02)


def test_inspect_reads_tables_and_names_a_missing_file(here, capsys):
    Path("a.csv").write_text("event;channel;time\nx;1;2,5\ny;7;3\n")
    main(["inspect", "a.csv"])
    assert "2.5 to 3" in capsys.readouterr().out
    with pytest.raises(SystemExit, match=r"b\.root: No such file"):
        main(["inspect", "b.root"])


def test_starter_configs_of_other_shapes_read_all_hits(here, capsys):
    hdf5("group.h5", {f"run/{name}": values for name, values in HITS.items()})
    Path("janus.txt").write_text("TrgID Brd Ch ToA_ns\n    7  00 01    5.5\n       00 09    6.0\n    8  00 02      -\n")
    Path("geant4.csv").write_text("#column double[] Time\n#column double[] Id\n1.5;2.5,0;3\n,\n4.5,1\n")
    Path("wide.csv").write_text(text({f"t{i}": WIDE[:, i] for i in range(4)}))
    hdf5("matrix.h5", {"hits/times": WIDE, "hits/temperature": np.zeros(20)})
    for name, hits in {"group.h5": 40, "janus.txt": 2, "geant4.csv": 3, "wide.csv": 27, "matrix.h5": 27}.items():
        assert hits_read(starter(capsys, name)) == hits, name


def test_it_asks_for_what_the_file_cannot_say(here, capsys):
    Path("compass.csv").write_text("BOARD;CHANNEL;TIMETAG;FLAGS;SAMPLES\n0;1;50;0x4000;7;8;9\n0;5;52;0x4000;7;8;9\n")
    config = starter(capsys, "compass.csv")
    assert config["input"]["event_gap_ns"] is None
    assert hits_read(config, event_gap_ns=10) == 2
    Path("bare.txt").write_text(text(HITS, " ", header=False))
    assert hits_read(starter(capsys, "bare.txt"), columns={"event": "c0", "channel": "c2", "time": "c3"}) == 40


def test_a_binary_file_needs_a_reader(here, capsys):
    np.column_stack(list(HITS.values())).tofile("run.bin")
    with pytest.raises(SystemExit, match=r"run\.bin: is a binary file.*input\.reader"):
        main(["inspect", "run.bin"])
    Path("mine.py").write_text(READER)
    assert hits_read(starter(capsys, "run.bin", "--reader", "mine.py")) == 40


def test_guesses_agree_with_the_values(here, capsys):
    decoys = {"fZenithError": 0.01, "fAzimuthError": 0.02, "Theta": 5000.0, "Phi": 1.0, "plane": 0.5, "strip": 0.25}
    branches = {name: value + np.arange(40) / 1e3 for name, value in decoys.items()}
    write_tree("a.root", branches | {"t": HITS["time"], "ch": HITS["channel"]})
    assert starter(capsys, "a.root")["input"]["columns"] == {"time": "t", "channel": "ch"}


def test_it_proposes_the_keys_of_each_shape(here, capsys):
    rng = np.random.default_rng(1)
    times = rng.uniform(500, 600, (50, 2, 8))
    is_hit = rng.random(times.shape) < 0.2
    counts = rng.integers(0, 4, 50)
    strips = rng.integers(0, 8, (50, 8))
    write_tree("boards.root", {"ToA": np.where(is_hit, times, -1)})
    write_tree("buffers.root", {"nhit": counts, "strip": strips, "time": times[:, 0]})
    write_tree("multi_hit.root", {"nhit": counts.reshape(25, 2), "time": times[:, 0].reshape(25, 2, 8)})
    write_tree("marker.root", {"event": np.arange(400) // 8, "strip": strips.ravel(), "t": times[:, 0].ravel()})
    nexus = {"event_index": np.arange(50) * 8, "event_id": strips.ravel(), "event_time_offset": times[:, 0].ravel()}
    hdf5("run.nxs", {f"entry/{name}": values for name, values in nexus.items()})
    by_channel = {str(i): np.where(is_hit[:, 0, i] & (i != 2), times[:, 0, i].astype(str), "") for i in range(8)}
    Path("numbered.csv").write_text(text({"event": range(50)} | by_channel))
    Path("janus.txt").write_text("Brd Ch ToA_ns Tstamp_us\t\tNHits\n0 01 10.0 - 1.500\t\t2\n0 05 11.0 - \n")
    expected = {
        "boards.root": is_hit.sum(),
        "buffers.root": counts.sum(),
        "multi_hit.root": counts.sum(),
        "run.nxs": 400,
        "numbered.csv": is_hit[:, 0].sum() - is_hit[:, 0, 2].sum(),
        "janus.txt": 2,
    }
    assert {name: hits_read(starter(capsys, name)) for name in expected} == expected
    assert starter(capsys, "run.nxs")["input"]["columns"] == {"time": "event_time_offset", "channel": "event_id"}
    assert starter(capsys, "numbered.csv")["input"]["columns"]["time"] == list("01234567")
    assert "no_hit" not in starter(capsys, "marker.root")["input"]


def test_it_proposes_a_marker_and_asks_for_a_threshold(here, capsys):
    write_tree("marker.root", HITS | {"time": np.where(np.arange(40) % 5, 500 + np.arange(40), -1)})
    assert starter(capsys, "marker.root")["input"]["no_hit"] == [-1]
    write_tree("amplitudes.root", {"t": [10, 20], "q": [[0, 5, 5, 0], [0, 0, 0, 5]]})
    assert hits_read(starter(capsys, "amplitudes.root"), threshold=1) == 3


@pytest.mark.parametrize("name", ["Hit_pdgId", "code"])
def test_a_type_of_particle_is_no_channel(here, capsys, name):
    write_tree("a.root", {"time": [[1.5, 2.5, 9.5]] * 4 + [[3.5]], name: [[13, 11, 22]] * 4 + [[13]]})
    assert starter(capsys, "a.root")["input"]["columns"]["channel"] is None


def test_a_constant_is_no_module_and_scattered_values_are_no_event(here, capsys):
    scattered = {"event_id": np.arange(400) % 8, "time": np.arange(400), "strip": np.arange(400) % 5}
    write_tree("a.root", scattered | {"board": np.zeros(400, int)})
    assert starter(capsys, "a.root")["input"]["columns"] == {"time": "time", "channel": "strip"}


def test_a_folder_with_values_in_its_names(here, capsys):
    without_module = {name: values for name, values in HITS.items() if name != "module"}
    for board, rows in enumerate([0, 40, 30]):
        Path(f"data/board={board}").mkdir(parents=True)
        Path(f"data/board={board}/part.csv").write_text(text({k: v[:rows] for k, v in without_module.items()}))
    config = starter(capsys, "data")
    assert (config["input"]["files"], config["input"]["columns"]["module"]) == (["data"], "board")
    assert hits_read(config) == 70
    Path("empty").mkdir()
    with pytest.raises(SystemExit, match="empty: holds no file"):
        main(["inspect", "empty"])


def test_a_name_in_latin_1_gives_a_config_that_reads_it(here, capsys):
    name = os.fsdecode(b"d\xeda [1].csv")
    Path(name).write_text(text(HITS))
    assert hits_read(starter(capsys, name)) == 40


def test_a_pointer_of_git_lfs_is_named(here):
    Path("a.csv").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n")
    with pytest.raises(SystemExit, match=r"a\.csv: is only a Git LFS pointer"):
        main(["inspect", "a.csv"])
