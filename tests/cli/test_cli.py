from pathlib import Path

import pytest
import yaml

from cornerclip import CornerclipError
from cornerclip.cli import main
from harness import analyse, toy_rows, write_trees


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
