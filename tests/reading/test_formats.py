"""What every file format must do. A new format needs only its entry in ``WRITERS``."""

import re
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cornerclip import CornerclipError
from cornerclip.cli import main
from cornerclip.reading.formats.registry import FORMATS, NOT_READ, find_hit_files
from cornerclip.reading.formats.table import Request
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

HITS = {
    "event": np.array([1, 1, 1, 2, 3]),
    "channel": np.array([3, 4, 7, 9, 20]),
    "time": np.array([10.0, 11.0, 12.5, 20.0, 30.0]),
}
LISTS = [([3, 4, 7], [10, 11, 12.5]), ([9], [20]), ([20], [30])]
MANUAL = (ROOT / "docs" / "formats.md").read_text()


@pytest.fixture(params=FORMATS, ids=lambda file_format: file_format.name)
def file_format(request, here):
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


@pytest.mark.parametrize("chunk_size", [None, 2])
def test_its_content_tells_the_format_and_all_hits_are_read(file_format, chunk_size):
    write(file_format, "no suffix")
    assert lists_in("no suffix", chunk_size=chunk_size) == LISTS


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


def test_it_is_in_the_manual_and_not_among_the_files_that_cannot_be_read(file_format):
    assert f"\n| {file_format.name} |" in MANUAL, "Add a row to the first table of docs/formats.md."
    content = write(file_format, "run").read_bytes()
    assert not content.startswith(tuple(NOT_READ)), "Delete its line from NOT_READ in registry.py."


def test_text_files_in_a_folder(here):
    """Notes count as data only where there is nothing else."""
    Path("data").mkdir()
    for name in ("a.txt", "b.dat.xz", "read.py", "c.bin"):
        Path("data", name).touch()
    assert find_hit_files(["data"]) == ["data/a.txt", "data/b.dat.xz"]
    assert find_hit_files(["data"], has_reader=True) == ["data/a.txt", "data/b.dat.xz", "data/c.bin"]
    Path("data/d.CSV.gz").touch()
    assert find_hit_files(["data"]) == ["data/d.CSV.gz"]


def test_the_manuals_example_of_a_new_format(here):
    section = MANUAL.partition("\n## Adding a file format\n")[2]
    module = {}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], module)
    np.save("run.npy", np.rec.fromarrays(list(HITS.values()), names=list(HITS)))
    table = module["NpyFile"](Path("run.npy")).table(None)
    chunks = table.chunks(Request(names=["channel"], entries=3))
    assert [chunk.arrays["channel"].tolist() for chunk in chunks] == [[3, 4, 7], [9, 20]]
