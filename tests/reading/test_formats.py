"""What every file format must do. A new format needs only its entry in ``WRITERS``, and perhaps ``ONE_LENGTH``."""

import os
import re
import zipfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cornerclip import CornerclipError
from cornerclip.cli import main
from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats import registry
from cornerclip.reading.formats.arrays import Arrays, as_awkward
from cornerclip.reading.formats.registry import FORMATS, Format, Hints, find_hit_files, first_zip_member, open_source
from cornerclip.reading.formats.table import Chunk, Request, common_entries
from harness import COLUMNS, ROOT, config_for, stored_lists, write_tree


def write_root(path, columns):
    write_tree(path, columns)


def write_parquet(path, columns):
    pq.write_table(pa.table(columns), path)


def write_hdf5(path, columns):
    with h5py.File(path, "w") as file:
        file.update(columns)


WRITERS = {
    "ROOT": write_root,
    "Parquet": write_parquet,
    "HDF5": write_hdf5,
}
"""For each format by its name, a function that writes a dict of NumPy arrays to a path as one table."""
ONE_LENGTH = {"ROOT", "Parquet"}
"""The formats that cannot store columns of unequal length."""

HITS = {
    "event": np.array([1, 1, 1, 2, 3]),
    "channel": np.array([3, 4, 7, 9, 20]),
    "time": np.array([10.0, 11.0, 12.5, 20.0, 30.0]),
}
LISTS = [([3, 4, 7], [10, 11, 12.5]), ([9], [20]), ([20], [30])]
MANUAL = (ROOT / "docs" / "formats.md").read_text()
EXAMPLE = "the manual's example"


def register_the_example(monkeypatch):
    """Follow "Adding a file format" in the manual, for the length of one test."""
    section = MANUAL.partition("\n## Adding a file format\n")[2]
    module, _, row, writer = re.findall(r"```python\n(.*?)```", section, re.DOTALL)[:4]
    names = {"Format": Format}
    exec(module + writer, names)
    names["_open_npy"] = lambda path, hints, watch: names["NpyFile"](path)
    example = replace(eval(row, names), name=EXAMPLE)
    monkeypatch.setattr(registry, "FORMATS", [example, *FORMATS])
    monkeypatch.setitem(WRITERS, EXAMPLE, names["write_npy"])
    return example


@pytest.fixture(params=[*FORMATS, EXAMPLE], ids=[*(file_format.name for file_format in FORMATS), "example"])
def file_format(request, here, monkeypatch):
    if request.param == EXAMPLE:
        return register_the_example(monkeypatch)
    return request.param


def write(file_format, path, columns=HITS):
    """Some libraries insist on their suffix, so the file gets its name afterwards."""
    assert file_format.name in WRITERS, f"Add a writer for {file_format.name} to WRITERS."
    written = Path("written" + file_format.suffixes[0])
    WRITERS[file_format.name](written, columns)
    return written.rename(path)


def lists_in(files, columns=COLUMNS, **source):
    lists, _ = stored_lists(config_for(files, columns, **source))
    return [(row["segment"], row["time_ns"]) for row in lists]


@pytest.mark.parametrize("chunk_size", [None, 2, 10**15])
def test_its_content_tells_the_format_and_all_hits_are_read(file_format, chunk_size):
    write(file_format, "no suffix")
    assert lists_in("no suffix", chunk_size=chunk_size) == LISTS


def test_a_name_in_latin_1(file_format):
    Path("data").mkdir()
    write(file_format, os.fsdecode(b"data/Malarg\xfce") + file_format.suffixes[0])
    assert lists_in("data") == LISTS


def test_a_chunk_size_beyond_any_file_is_refused(here):
    with pytest.raises(CornerclipError, match=r"input\.chunk_size: .* is over the limit"):
        lists_in("run", chunk_size=10**30)


def test_time_stamps_of_64_bits_lose_nothing(file_format):
    """As floats, these stamps would be rounded to 256 ns. Each event counts its times from its first row."""
    write(file_format, "run", HITS | {"time": 1_700_000_000_000_000_000 + np.array([10, 11, 13, 20, 30])})
    assert lists_in("run") == [([3, 4, 7], [0, 1, 3]), ([9], [0]), ([20], [0])]


def test_a_folder_gives_its_files(file_format):
    Path("data").mkdir()
    Path("data/notes.txt").touch()
    paths = [str(write(file_format, f"data/run{suffix}")) for suffix in file_format.suffixes]
    assert find_hit_files(["data"]) == sorted(paths)


def test_a_file_without_rows_adds_nothing(file_format):
    write(file_format, "full")
    write(file_format, "empty", {name: column[:0] for name, column in HITS.items()})
    assert lists_in(["empty", "full"]) == LISTS


def test_a_misspelt_column_draws_a_suggestion(file_format):
    write(file_format, "run")
    with pytest.raises(CornerclipError, match=r"run: .*'tme'.*Did you mean 'time'"):
        lists_in("run", COLUMNS | {"time": "tme"})


def test_a_truncated_file_is_refused_or_skipped(file_format):
    content = write(file_format, "whole").read_bytes()
    Path("cut").write_bytes(content[: len(content) // 2])
    with pytest.raises(CornerclipError, match=r"cut: .*truncated"):
        lists_in("cut")
    assert lists_in(["cut", "whole"], on_bad_file="skip") == LISTS


def test_inspect_lists_its_columns(file_format, capsys):
    write(file_format, "run")
    main(["inspect", "run"])
    assert re.search(r"channel +int64 +3 to 20\n", capsys.readouterr().out)


@pytest.mark.parametrize("chunk_size", [None, 3])
@pytest.mark.parametrize("short", HITS)
@pytest.mark.parametrize("separate", [row for row in FORMATS if row.name not in ONE_LENGTH], ids=lambda row: row.name)
def test_columns_of_unequal_length_are_refused(here, separate, short, chunk_size):
    """With chunks of three entries, only ``common_entries`` can see it: the first chunk is sound."""
    write(separate, "run", HITS | {short: HITS[short][:3]})
    with pytest.raises(CornerclipError, match=rf"run: its columns differ in length: .*{short} 3"):
        lists_in("run", chunk_size=chunk_size)


def test_a_chunk_refuses_arrays_of_unequal_length():
    with pytest.raises(UnreadableFile, match="differ in length: event 3, time 5"):
        Chunk(first_entry=0, arrays={"event": as_awkward([1, 1, 2]), "time": as_awkward(HITS["time"])})


def test_the_common_number_of_entries():
    assert common_entries({"event": 5, "time": 5}) == 5
    assert common_entries({}) == 0


@pytest.mark.parametrize("name", [file_format.name for file_format in FORMATS])
def test_the_manual_and_the_readme_name_it(name):
    assert f"\n| {name} |" in MANUAL, "Add a row to the first table of docs/formats.md."
    sentence = re.search(r"[^.]*need\s+no\s+conversion", (ROOT / "README.md").read_text())[0]
    assert name in sentence, "Add it to the formats that need no conversion, in README.md."


def write_zip(path, member):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, "<content/>")
    return Path(path)


@pytest.mark.parametrize("member", ["[Content_Types].xml", "mimetype", "run.csv"])
def test_a_foreign_zip_archive_is_refused(here, member):
    """The members are the first of an Excel file, of an OpenDocument file, and of a packed table."""
    head = write_zip("run", member).read_bytes()
    claims = [file_format.name for file_format in FORMATS if file_format.recognises(head)]
    assert claims == [], "Tell its files from other zip archives, with first_zip_member."
    with pytest.raises(CornerclipError, match=f"run: is a zip archive.*{re.escape(member)}.*input.reader"):
        lists_in("run")


def test_a_format_in_a_zip_archive_needs_only_its_row(here, monkeypatch):
    zipped = Format(
        name="Zipped",
        recognises=lambda head: first_zip_member(head).endswith(".hits"),
        suffixes=(".zipped",),
        opener=lambda path, hints, watch: Arrays({name: as_awkward(column) for name, column in HITS.items()}),
    )
    monkeypatch.setattr(registry, "FORMATS", [*FORMATS, zipped])
    write_zip("ours", "run.hits")
    write_zip("sheet.xlsx", "[Content_Types].xml")
    assert lists_in("ours") == LISTS
    with pytest.raises(CornerclipError, match="is a zip archive, such as a spreadsheet"):
        lists_in("sheet.xlsx")


@pytest.mark.parametrize("head", [b"", b"PK\x03\x04", b"event,channel,time\n" * 10])
def test_only_a_whole_zip_header_has_a_first_member(head):
    assert first_zip_member(head) == ""


def test_text_files_in_a_folder(here):
    """Notes count as data only where there is nothing else."""
    Path("data").mkdir()
    for name in ("a.txt", "b.dat.xz", "read.py", "c.bin"):
        Path("data", name).touch()
    assert find_hit_files(["data"]) == ["data/a.txt", "data/b.dat.xz"]
    assert find_hit_files(["data"], has_reader=True) == ["data/a.txt", "data/b.dat.xz", "data/c.bin"]
    Path("data/d.CSV.gz").touch()
    assert find_hit_files(["data"]) == ["data/d.CSV.gz"]


def test_the_manuals_example_of_a_new_format(here, monkeypatch):
    example = register_the_example(monkeypatch)
    with closing(open_source(write(example, "run"), Hints())) as file:
        chunks = file.table(None).chunks(Request(names=["channel"], entries=3))
        assert [chunk.arrays["channel"].tolist() for chunk in chunks] == [[3, 4, 7], [9, 20]]
    np.save("plain.npy", HITS["time"])
    with pytest.raises(CornerclipError, match="no list of records"):
        lists_in("plain.npy")
