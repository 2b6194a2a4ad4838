"""Tables as people type and export them."""

import gzip
import random
from pathlib import Path

import numpy as np
import pytest

from cornerclip import CornerclipError
from cornerclip.config.detector import Detector
from cornerclip.reading.detector.channel_map import Connection, Span, read_channel_map
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.detector.detector_tables import read_module_azimuths
from cornerclip.reading.formats.table import Request
from harness import COLUMNS, analyse, config_for, numbers, stored_lists

FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "Windows code page": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ",").encode(),
    "header case and spaces": lambda text: (
        " " + text.partition("\n")[0].upper().replace(",", " , ") + "\n" + text.partition("\n")[2]
    ).encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "comments": lambda text: ("# made by hand, twice\n" + text + "# the end\n").encode(),
    "title": lambda text: ("Run 7, second try\n\n" + text).encode(),
}


@pytest.fixture(params=FORMS)
def save(request, tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_bytes(FORMS[request.param](text))
        return tmp_path / "table.csv"

    return save


def test_channel_maps(save):
    detector_map = read_channel_map(save("channel,segment,delay_ns,masked\n7,0,1.5,0\n9,1,-0.25,1\n"), 4)
    assert detector_map == {None: {7: [Span(Connection(0, False, 1.5))], 9: [Span(Connection(1, True, -0.25))]}}


def test_a_map_from_numpy_savetxt(tmp_path):
    np.savetxt(tmp_path / "map.txt", [[4001, 0], [7, 3]], header="channel segment")
    assert read_channel_map(tmp_path / "map.txt", 4) == {None: {4001: [Span(Connection(0))], 7: [Span(Connection(3))]}}


def test_module_tables(save):
    assert read_module_azimuths(save("module,azimuth_deg\nMalargüe,12.5\n3,90\n")) == {"Malargüe": 12.5, "3": 90}


def test_hit_tables(save, tmp_path):
    text = "event,channel,time\n1,3,10.5\n1,4,11.25\né,3,1e2\n3,3,0\n3,9,70.5\n"
    (tmp_path / "clean.csv").write_text(text)
    clean = analyse(config_for(tmp_path / "clean.csv", analysis={"dt_cut_ns": 0.8})).summary
    typed = analyse(config_for(save(text), analysis={"dt_cut_ns": 0.8})).summary
    assert numbers(typed) == numbers(clean)
    assert typed["counts"]["n_neigh_signal"] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("channel,segment\n1,0\n2,0\n", "channels 1 and 2 are both on segment 0"),
        ("channel,segment\n1,0\n1,1\n", "line 3.*listed twice"),
        ("channel,segment\n1,4\n", "segments run from 0 to 3"),
        ("channel,strip\n1,0\n", "no column 'segment'"),
        ("channel,segment,delay\n1,0,3\n", "Rename it to 'delay_ns'"),
        ("channel,segment,delay_ns\n1,0,1,5\n", "decimal commas need semicolons"),
        ("channel\tsegment\tdelay_ns\n1\t0\t1,234\n", "decimals or thousands"),
        ("channel,segment,delay_ns\n1,0,3 ns\n", "plain number"),
        ("channel,segment\n#REF!,0\n2,1\n", "line 2.*whole number"),
        ("channel,segment\n1.23E+11,0\n", "may have been rounded"),
        ("channel,segment,epoch_from,epoch_to\n1,0,0,5\n1,1,4,9\n", "line 3.*listed twice"),
        ("channel,segment,epoch_from,epoch_to\n1,0,5,5\n", "above epoch_from"),
        ("channel,segment,efficiency\n1,0,95\n", "fraction from 0 to 1"),
        ("", "has no rows"),
    ],
)
def test_faulty_maps_name_the_cause(here, text, cause):
    Path("map.csv").write_text(text)
    with pytest.raises(CornerclipError, match=f"map.csv.*{cause}"):
        DetectorMap(Detector(segments_per_subunit=4, channel_map="map.csv"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("event,channel,time,flag\n1,2,3\n1,2,3\n", "line 2: has 3 fields where the header has 4. Which column"),
        ("event channel time flag\n1 2 3 4\n1 3 4\n", "line 3: has 3 fields"),
        ("event,channel,time\n1,2,3\n\n1,2,3,4\n", "line 4: has 4 fields"),
        ('event,channel,time,note\n1,2,3,"a\n1,3,4,b\n', "line 2: .*unclosed quote"),
        ("event,channel,time\n# a note\n1,2,3\n1,3,4 ns\n", "line 4: time is '4 ns'"),
        ("event,channel,time\n1,2,3\n,3,4\n", "line 3: event is ''; every row needs one"),
        ("event,channel,time\n1,2,3\nTotal,2,3\n", "line 3: event is 'Total'; .*row of sums"),
        ("1,2,3\n1,3,4\n", "no header.*input.header"),
        ("event,channel,time\n1,2," + "3" * 2**20, "line over the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_faulty_hit_tables_name_the_cause(here, text, cause):
    Path("a.csv").write_text(text)
    with pytest.raises(CornerclipError, match=f"a.csv.*{cause}"):
        stored_lists(config_for("a.csv"))


@pytest.mark.parametrize(
    ("text", "short_rows"),
    [
        ("event channel time comment\n1 2 3\n1 3 4 odd\n", 0),
        ('event,channel,time,note\n1,2,3,"two\nlines, 5"\n1,3,4\n', 0),
        ("event,channel,time\n1,2,3\nevent,channel,time\n1,3,4,\n", 0),
        ('"event", "channel", "time"\r"1", "2", "3"\r"1", "3", +4', 0),
        ("event,channel,time\n-,-,ns\n1,2,3\nevent,channel,time\n-,-,ns\n1,3,4\n", 0),
        ("event,channel,time,flag\n1,2,3,1\n1,3,4\n", 1),
    ],
)
def test_ragged_tables_that_can_mean_only_one_thing(here, text, short_rows):
    Path("a.csv").write_bytes(text.encode())
    lists, cut_flow = stored_lists(config_for("a.csv"))
    assert [(row["segment"], row["time_ns"]) for row in lists] == [([2, 3], [3, 4])]
    assert cut_flow["short_rows"] == short_rows


@pytest.mark.parametrize("form", [*FORMS, "Janus"])
def test_lines_may_be_cut_into_pieces_anywhere(here, monkeypatch, form):
    rows = "".join(f"{i // 3},{i % 7},{i}.5\n" for i in range(40))
    Path("clean.csv").write_text("event,channel,time\n" + rows)
    expected = [row | {"file": "a.csv"} for row in stored_lists(config_for("clean.csv"))[0]]
    if form == "Janus":
        continued = "".join(f"{'' if i % 3 else i // 3:>5} {i % 7} {i}.5\n" for i in range(40))
        Path("a.csv").write_text("event channel time\n" + continued)
    else:
        Path("a.csv").write_bytes(FORMS[form]("event,channel,time\n" + rows))
    monkeypatch.setattr(Request, "chunk_bytes", 46)
    assert stored_lists(config_for("a.csv"), threads=2)[0] == expected


def test_spaces_inside_cells_shift_no_column_of_a_table_with_tabs(here):
    Path("a.tsv").write_text("1 Jan 2012\t1\t2\t3\n1 Jan 2012\t1\t3\t4\n")
    lists, _ = stored_lists(config_for("a.tsv", {"event": "c1", "channel": "c2", "time": "c3"}, header="none"))
    assert [row["segment"] for row in lists] == [[2, 3]]


def test_a_module_is_found_in_a_map_in_any_letter_case(here):
    Path("a.csv").write_bytes("event,module,channel,time,note\n1,MALARGÜE,7,0,".encode() + b"\xe9\n")
    Path("map.csv").write_text("module,channel,segment\n,7,0\nMalargüe,7,1\n")
    lists, _ = stored_lists(config_for("a.csv", COLUMNS | {"module": "module"}, {"channel_map": "map.csv"}))
    assert [(row["module"], row["segment"]) for row in lists] == [("MALARGÜE", [1])]


def test_any_text_gives_a_result_or_a_named_error(here):
    seeds = [
        b"# run 7\nevent,channel,time\n-,-,ns\n1,2,3.5\n1,3,4e1\n2,3,nan\n",
        b'event;channel;time\n"a";2;3,5\n"b";"[1, 2]";"[3, 4]"\n',
        b"#vector_separator 59\n#column int event\n#column int[] channel\n#column int[] time\n1,2;3,4;5\n",
        b"event channel time\n    1 2 3\n      3 -\n    2 4 2024-01-01\n",
        b"channel,segment,masked,efficiency,epoch_from\n1,0,0,0.5,\n2,1,1,,7\n",
    ]
    pieces = [*(bytes([byte]) for byte in b',;\t "#\n\r-.[]0x9e\0\xff'), b"9" * 30, b"\xff\xfe", b"1e999", b""]
    rng = random.Random(1)
    results = 0
    for _ in range(700):
        seed = rng.choice(seeds)
        content = bytearray(seed)
        for _ in range(rng.choice([1, 1, 2, 4, 30])):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(pieces)
        packed = gzip.compress(content)
        Path("a.csv").write_bytes(rng.choice([content] * 8 + [packed, packed[:-9]]))
        try:
            if b"segment" in seed:
                DetectorMap(Detector(channel_map="a.csv"))
            else:
                stored_lists(config_for("a.csv", header=rng.choice(["auto"] * 4 + [list(COLUMNS)])))
            results += 1
        except CornerclipError as error:
            assert "a.csv" in str(error) or "holds no hit lists" in str(error)
    assert results > 50


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        ("event,0,1,2", {"columns": {"time": ["0", "1", "2"]}}),
        ("event,0,1,2", {"columns": {"time": ["0", "1", "2"]}, "header": "first"}),
        ("9,5,7,6", {"columns": {"time": ["5", "7", "6"]}, "header": "first"}),
        ("event,1,10,2", {"columns": {"time": ["c1", "c2", "c3"]}, "header": "none"}),
        (",0,1,2", {"columns": {"time": ["a", "b", "c"]}, "header": ["event", "a", "b", "c"]}),
    ],
)
def test_a_header_of_numbers_is_no_event_even_if_it_is_repeated(here, header, keys):
    Path("a.csv").write_text(f"{header}\n1,,10.5,11.5\n{header}\n2,20.5,,\n")
    lists, _ = stored_lists(config_for("a.csv", **keys))
    assert [(row["segment"], row["time_ns"]) for row in lists] == [([1, 2], [10.5, 11.5]), ([0], [20.5])]


def test_a_row_of_data_is_no_header_of_numbers(here):
    Path("a.csv").write_text("1,2,3\n1,3,4\n0,1,2\n")
    assert stored_lists(config_for("a.csv", header=list(COLUMNS)))[1]["hits"] == 3
    with pytest.raises(CornerclipError, match="no column '0'"):
        stored_lists(config_for("a.csv", {"time": ["0", "1", "2"]}))


JANUS_WITHOUT_TIMES = {
    "CSV": "TStamp_us,Board_Id,Ch_Id,ToA_ns,ToT_ns\n1.500,0,1,10.0,9\n1.500,0,7,-1,-1\n1.500,0,2,11.0,-1\n",
    "CSV saved again": "TStamp_us;Board_Id;Ch_Id;ToA_ns\n1,5;0;1;10,0\n1,5;0;7;−1,0\n1,5;0;2;11,0\n",
    "CSV without ToT": "TStamp_us,Board_Id,Ch_Id,ToA_ns\n1.5,0,1,10.0,-1\n1.5,0,7,-1,-1\n1.5,0,2,11.0,-1\n",
    "list without ToT": "Brd Ch ToA_ns Tstamp_us\t\tNHits\n0 01 10.0 - 1.500\t\t3\n0 07 - - \n0 02 11.0 - \n",
}


@pytest.mark.parametrize("kind", JANUS_WITHOUT_TIMES)
def test_janus_channels_without_a_time_are_no_hits(here, kind):
    Path("a.txt").write_text("// Janus\n" + JANUS_WITHOUT_TIMES[kind])
    columns = {"event": "Tstamp_us", "channel": "Ch_Id" if "CSV" in kind else "Ch", "time": "ToA_ns"}
    lists, cut_flow = stored_lists(config_for("a.txt", columns))
    assert [(row["segment"], row["time_ns"]) for row in lists] == [([1, 2], [10, 11])]
    assert cut_flow["rows_no_hit"] == 1


def test_rows_of_varying_length_point_to_a_reader(here):
    Path("a.txt").write_text("1 1 3 50\n2 2 4 61 5 22\n3 1 7 48\n4 3 1 30 2 44 6 12\n")
    with pytest.raises(CornerclipError, match=r"a\.txt: line 2: .*input\.reader"):
        stored_lists(config_for("a.txt", {"event": "c0", "channel": "c2", "time": "c3"}, header="none"))


@pytest.mark.parametrize("cell", ["", "n/a", "unknown"])
@pytest.mark.parametrize("remark", ["", ",roof"])
def test_a_first_row_without_its_number_is_no_row_of_units(here, cell, remark):
    Path("modules.csv").write_text(f"module,azimuth_deg{remark and ',note'}\nS,{cell}{remark}\nN,90{remark}\n")
    with pytest.raises(CornerclipError, match=rf"modules\.csv, line 2: azimuth_deg is '{cell}'"):
        read_module_azimuths(Path("modules.csv"))
