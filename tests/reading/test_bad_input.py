"""Bad input names the file, the cause and the cure."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import uproot

from cornerclip import CornerclipError
from harness import COLUMNS, DIRECTIONS, analyse, codes, config_for, topology, write_tree, write_trees

HITS = {"event": [1, 1, 2], "channel": [3, 4, 5], "time": [1.0, 2.0, 3.0]}
JOINED = {"tree": "hits", "events": {"tree": "events", "columns": {"event": "event"} | DIRECTIONS}}
TRACE = {"columns": {"channel": "channel", "trace": "trace"}, "units": {"time": "sample"}, "detector": {"sample_ns": 1}}
MANY = np.arange(40)


def events(ids):
    return {"hits": HITS, "events": {"event": ids, "zenith": [10.0] * len(ids), "azimuth": [10.0] * len(ids)}}


CASES = {
    "no tree 'hit'. Did you mean 'hits'": ({"hits": HITS}, {"tree": "hit"}),
    "several trees: hits, events": (events([1, 2]), {}),
    "no branch 'Time'. Did you mean 'time'": ({"hits": HITS}, {"columns": COLUMNS | {"time": "Time"}}),
    "no branch 'flag'": ({"hits": HITS}, {"select": ["flag == 1"]}),
    "unequal length: 1 and 2 in entry 1": (
        {"hits": {"event": [1, 2], "channel": [[1], [2]], "time": [[1], [2, 3]]}},
        {},
    ),
    "channel 32 lies outside": ({"hits": HITS | {"channel": [3, 4, 32]}}, {}),
    "channel column holds fractions": ({"hits": HITS | {"channel": [3, 4, 4.5]}}, {}),
    "event 2 has hits but is missing": (events([1, 3]), JOINED),
    "event 2 is listed twice": (events([1, 2, 2]), JOINED),
    "30 cannot be in rad": (
        {"hits": HITS | {"zenith": [30.0] * 3, "azimuth": [0.0] * 3}},
        {"columns": COLUMNS | DIRECTIONS, "units": {"time": "ns", "angle": "rad"}},
    ),
    "cannot be in degrees": (
        {
            "hits": dict.fromkeys(("event", "time"), MANY)
            | {"channel": MANY % 9, "zenith": MANY / 41, "azimuth": MANY / 7}
        },
        {"columns": COLUMNS | DIRECTIONS},
    ),
    "module 2 has no azimuth": (
        {"hits": HITS | {"zenith": [30.0] * 3, "azimuth": [0.0] * 3}},
        {"columns": COLUMNS | DIRECTIONS | {"module": "event"}, "detector": {"modules": "modules.csv"}},
    ),
    "no binary trace": ({"hits": {"channel": [1], "trace": [[5, 80, 7]]}}, TRACE),
    "over the limit of 65536": ({"hits": {"channel": [1], "trace": np.zeros((1, 70_000), np.uint8)}}, TRACE),
    "no hit is left": ({"hits": HITS}, {"select": ["time > 9"]}),
}


@pytest.mark.parametrize("cause", CASES)
def test_faulty_contents(here, cause):
    Path("modules.csv").write_text("module,azimuth_deg\n1,0\n")
    trees, changes = CASES[cause]
    with pytest.raises(CornerclipError, match=f"run7.root.*{cause}"):
        analyse(config_for(write_trees("run7.root", trees), **changes))


def test_an_ambiguous_branch_name(here):
    with uproot.recreate("a.root") as file:
        file["hits"] = {"channel": [1], "left": [{"time": 1.0}], "right": [{"time": 2.0}]}
    with pytest.raises(CornerclipError, match=r"ambiguous.*left/time, right/time"):
        analyse(config_for("a.root", {"channel": "channel", "time": "time"}))


def test_a_glob_that_matches_nothing(here):
    with pytest.raises(CornerclipError, match=r"'\*\.root' matches no file"):
        analyse(config_for("*.root"))


def damaged_files():
    many = {
        "event": np.arange(20_000),
        "channel": np.arange(20_000) % 32,
        "time": np.random.default_rng(1).random(20_000),
    }
    good = Path(write_tree("whole.tmp", many, basket=1000)).read_bytes()
    middle = len(good) * 3 // 4
    contents = {
        "truncated": good[:middle],
        "zero bytes": b"",
        "not a root file": b"<html>",
        "damaged": good[:middle] + bytes(9000) + good[middle + 9000 :],
    }
    for cause, content in contents.items():
        Path(f"{cause}.root").write_bytes(content)
    uproot.recreate("never closed.root").close()
    return [*contents, "never closed"]


def test_unreadable_files_stop_the_run_or_are_left_out_whole(here):
    causes = damaged_files()
    for cause in causes:
        with pytest.raises(CornerclipError, match=rf"{cause}\.root: .*{cause}"):
            analyse(config_for(f"{cause}.root"))
    write_tree("good.root", HITS)
    summary = analyse(config_for("*.root", on_bad_file="skip", chunk_size=1000)).summary
    assert topology(summary) == (1, 1, 1)
    assert {file["path"] for file in summary["provenance"]["skipped"]} == {f"{cause}.root" for cause in causes}
    assert "files_skipped" in codes(summary)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def reed(path): pass", r"mine\.py has no function read"),
        ("def read(path):\n    yield {'event': 1 // 0}", r"mine\.py, line 2\): ZeroDivisionError"),
        ("def read(path:", "SyntaxError"),
        ("def read(path):\n    yield [1, 2]", "it gave a list"),
        ("def read(path):\n    yield dict(event=[1], channel=[1, 2], time=[1])", "unequal length: time 1, event 1, ch"),
        ("def read(path):\n    yield dict(event=[1], strip=[1], time=[1])", "no column 'channel'"),
    ],
)
def test_a_faulty_reader(here, code, cause):
    Path("mine.py").write_text(code)
    Path("run.bin").write_bytes(bytes(8))
    with pytest.raises(CornerclipError, match=rf"run\.bin: .*{cause}"):
        analyse(config_for("run.bin", reader="mine.py"))


def test_a_reader_may_reuse_its_buffers_and_yield_an_event_at_a_time(here):
    Path("mine.py").write_text(
        "import numpy\ndef read(path):\n    channel = numpy.zeros(2, int)\n    for event in range(5):\n"
        "        channel[:] = 0, event + 1\n        yield dict(event=event, channel=channel, time=[1.0, 2.0])"
    )
    Path("run.bin").write_bytes(b"")
    assert topology(analyse(config_for("run.bin", reader="mine.py")).summary) == (0, 5, 1)


def test_a_sound_file_of_another_kind_is_named(here):
    np.save("a.npy", np.zeros(3))
    Path("a.root.gz").write_bytes(gzip.compress(Path(write_tree("a.root", HITS)).read_bytes()))
    Path("a.bin").write_bytes(bytes(range(256)))
    for name, kind in (("a.npy", "NumPy.*input.reader"), ("a.bin", "binary.*input.reader"), ("a.root.gz", "Unpack")):
        with pytest.raises(CornerclipError, match=kind) as refusal:
            analyse(config_for(name))
        assert "damaged" not in str(refusal.value)
