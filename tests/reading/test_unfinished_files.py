"""Files whose writer was interrupted, or is still at work, and files that start or end in an unusual way."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pyarrow as pa
import pytest

from cornerclip import CornerclipError
from cornerclip.config.yaml_file import read_yaml
from cornerclip.reading.detector.detector_tables import read_module_azimuths
from cornerclip.reading.formats.table import Request
from harness import config_for, read_with_warnings

HITS = {"event": [1, 1, 2], "channel": [1, 2, 3], "time": [10.0, 11.0, 20.0]}
TEXT = b"event,channel,time\n1,1,10\n1,2,11\n2,3,20\n"


@pytest.mark.parametrize("piece_bytes", [14, 2**20])
@pytest.mark.parametrize("unfinished_line", [b"", b"2,4,2"])
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_a_tail_of_zero_bytes(here, monkeypatch, line_end, unfinished_line, piece_bytes):
    monkeypatch.setattr(Request, "chunk_bytes", piece_bytes * 2)
    Path("a.csv").write_bytes(TEXT.replace(b"\n", line_end) + unfinished_line + bytes(5000))
    n_hits, warnings = read_with_warnings(config_for("a.csv"))
    assert (n_hits, list(warnings)) == (3, ["unfinished_files"])
    assert "a.csv" in warnings["unfinished_files"]


@pytest.mark.parametrize("rows_before", [0, 50_000])
def test_zero_bytes_inside_a_table_are_refused_with_their_line(here, rows_before):
    Path("a.csv").write_bytes(TEXT + b"2,3,20\n" * rows_before + b"3," + bytes(9) + b"1,5\n")
    with pytest.raises(CornerclipError, match=rf"a\.csv: line {rows_before + 5}: holds zero bytes"):
        read_with_warnings(config_for("a.csv"))


def test_a_config_or_a_table_of_the_detector_must_be_whole(here):
    Path("a.yaml").write_bytes(b"seed: 1\n" + bytes(99))
    with pytest.raises(CornerclipError, match=r"a\.yaml, line 2: holds zero bytes"):
        read_yaml(Path("a.yaml"))
    Path("modules.csv").write_bytes(b"module,azimuth_deg\n1,0\n" + bytes(99))
    with pytest.raises(CornerclipError, match=r"modules\.csv, line 3: holds zero bytes"):
        read_module_azimuths(Path("modules.csv"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(9000), "nothing but zero bytes"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "only a Git LFS pointer.*lfs pull"),
    ],
)
@pytest.mark.parametrize("name", ["a.csv", "a.root"])
def test_files_without_their_data(here, name, content, cause):
    Path(name).write_bytes(content)
    with pytest.raises(CornerclipError, match=f"{name}: .*{cause}"):
        read_with_warnings(config_for(name))


def test_packed_text_with_skippable_frames_or_padding(here):
    skippable = b"\x5a\x2a\x4d\x18" + (3).to_bytes(4, "little") + b"abc"
    Path("a.csv.zst").write_bytes(skippable + pa.compress(TEXT, "zstd", asbytes=True) + skippable)
    Path("a.csv.gz").write_bytes(gzip.compress(TEXT) + bytes(512))
    assert read_with_warnings(config_for("a.csv.zst")) == (3, {})
    assert read_with_warnings(config_for("a.csv.gz")) == (3, {})


@pytest.mark.parametrize("size", [512, 4096, 2**20])
def test_hdf5_after_a_user_block(here, size):
    with h5py.File("a.h5", "w", userblock_size=size) as file:
        file.update(HITS)
    with Path("a.h5").open("r+b") as stream:
        stream.write(b"event,channel,time\n7,7,7\n")
    assert read_with_warnings(config_for("a.h5")) == (3, {})


def write_unclosed(name, data_sets, libver="latest", swmr=False):
    """Copy a file while its writer has it open. The copy is what a crash would leave."""
    with h5py.File("open.tmp", "w", libver=libver) as file:
        file.update(data_sets)
        if swmr:
            file.swmr_mode = True
        file.flush()
        shutil.copy("open.tmp", name)


@pytest.mark.parametrize(("libver", "swmr"), [("earliest", False), ("latest", False), ("latest", True)])
def test_hdf5_that_was_never_closed(here, libver, swmr):
    write_unclosed("a.h5", HITS, libver, swmr)
    before = Path("a.h5").read_bytes()
    assert read_with_warnings(config_for("a.h5")) == (3, {})
    assert Path("a.h5").read_bytes() == before

    write_unclosed("b.h5", HITS | {"time": [10.0, 11.0]}, libver, swmr)
    n_hits, warnings = read_with_warnings(config_for("b.h5"))
    assert (n_hits, list(warnings)) == (2, ["unfinished_files"])


@pytest.mark.parametrize("swmr", [False, True])
def test_hdf5_that_another_process_has_open(here, swmr):
    writer = f"import h5py\nfile = h5py.File('a.h5', 'w', libver='latest')\nfile.update({HITS})\n"
    writer += f"if {swmr}: file.swmr_mode = True\nfile.flush()\nprint(flush=True)\ninput()"
    with subprocess.Popen([sys.executable, "-c", writer], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        try:
            assert read_with_warnings(config_for("a.h5")) == (3, {})
        finally:
            process.communicate(b"\n")


def test_links_from_and_to_an_unclosed_file_are_refused_with_the_cure(here):
    write_unclosed("target.h5", HITS)
    with h5py.File("to.h5", "w") as file:
        file.update(HITS | {"time": h5py.ExternalLink("target.h5", "time")})
    write_unclosed("from.h5", HITS | {"time": h5py.ExternalLink("to.h5", "channel")})
    for name in ("to.h5", "from.h5"):
        with pytest.raises(CornerclipError, match=f"{name}: .*h5clear -s"):
            read_with_warnings(config_for(name, tree="/"))


def test_an_event_that_its_writer_did_not_finish_is_left_out(here):
    write_unclosed("a.h5", {"first": [0, 2], "channel": [1, 2, 3, 4, 5], "time": [10.0, 11.0, 20.0, 21.0]})
    n_hits, _ = read_with_warnings(config_for("a.h5", {"channel": "channel", "time": "time"}, event_offsets="first"))
    assert n_hits == 2
