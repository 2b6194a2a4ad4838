"""``cornerclip inspect`` lists a file, and writes a config that reads it."""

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
