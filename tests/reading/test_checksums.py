"""An input whose own checksums or framing show damage gives no number."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from cornerclip import CornerclipError
from cornerclip.system.compression import unpacked_pieces
from harness import config_for, stored_lists

RNTUPLE = Path(__file__).with_name("checksums.root")
"""ROOT 6.40 wrote it, uncompressed, in two clusters. Entry i has the hits (i, 1.5 + i) and (i + 1, 2.5 + i) as a vector
of pairs; ``time`` is a projection of their second members, and ``unused`` is 0x5a5a5a5a."""
FIRST = b"event,channel,time\n1,3,10\n1,4,11\n"
SECOND = b"2,5,20\n3,6,30\n"
PACKERS = [gzip.compress, bz2.compress, lzma.compress, zstandard.ZstdCompressor(write_checksum=True).compress]


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


def times(path, *columns):
    lists, _ = stored_lists(config_for(path, *columns))
    return [row["time_ns"] for row in lists]


def pages(column):
    """The place of one byte in each page of a column."""
    places = []
    with uproot.open(RNTUPLE) as file:
        for cluster in file["hits"].page_link_list:
            places += [page.locator.offset for page in cluster[column].pages]
    return places


@pytest.mark.parametrize(
    "columns",
    [{"channel": "hits/0", "time": "hits/1"}, {"channel": "@index", "time": "time"}],
    ids=["members", "projected"],
)
def test_each_page_of_an_rntuple_that_is_read(here, columns):
    columns = columns | {"event": "event"}
    event, offsets, _, time, unused = (pages(column) for column in range(5))
    assert len(time) == 2
    for place in event + offsets + time:
        Path("a.root").write_bytes(flipped(RNTUPLE.read_bytes(), place))
        with pytest.raises(CornerclipError, match=r"a\.root: is damaged: a page of .* checksum"):
            times("a.root", columns)
    Path("a.root").write_bytes(flipped(RNTUPLE.read_bytes(), unused[0]))
    assert times("a.root", columns) == [[1.5 + i, 2.5 + i] for i in range(6)]


def test_the_list_of_an_rntuples_pages(here):
    """The flipped bit moves a page by one byte, and leaves the list well-formed."""
    content = RNTUPLE.read_bytes()
    Path("a.root").write_bytes(flipped(content, content.rindex(pages(3)[0].to_bytes(8, "little"))))
    with pytest.raises(CornerclipError, match="the list of pages does not match its checksum"):
        times("a.root", {"channel": "@index", "time": "time"})


def test_a_parquet_page(here):
    table = pa.table({"event": [1, 2], "channel": [3, 4], "time": [10.25, 20.5]})
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(table, "a.parquet", write_page_checksum=True, **plain)
    assert times("a.parquet") == [[10.25], [20.5]]
    content = Path("a.parquet").read_bytes()
    Path("a.parquet").write_bytes(flipped(content, content.index(np.float64(20.5).tobytes())))
    with pytest.raises(CornerclipError, match=r"a\.parquet: is truncated or damaged .*checksum"):
        times("a.parquet")


def test_xz_streams_with_padding(here):
    Path("a.csv.xz").write_bytes(lzma.compress(FIRST) + bytes(8) + lzma.compress(SECOND) + bytes(512))
    assert times("a.csv.xz") == [[10, 11], [20], [30]]


@given(
    st.lists(st.tuples(st.binary(max_size=300), st.sampled_from([0, 4, 70_000])), min_size=1, max_size=4),
    st.integers(1, 400),
)
def test_xz_is_whole_in_pieces_of_any_size(tmp_path_factory, streams, size):
    path = tmp_path_factory.mktemp("xz") / "a"
    path.write_bytes(b"".join(lzma.compress(content * 9, preset=0) + bytes(padding) for content, padding in streams))
    pieces = list(unpacked_pieces(path, size))
    assert b"".join(pieces) == b"".join(content * 9 for content, _ in streams)
    assert {len(piece) for piece in pieces[:-1]} <= {size}


@pytest.mark.parametrize("pack", PACKERS, ids=["gzip", "bzip2", "xz", "zstd"])
def test_no_fault_in_a_later_stream_passes_for_the_end(here, pack):
    first = pack(FIRST)
    second = pack(SECOND)
    Path("a.csv").write_bytes(first + second)
    assert times("a.csv") == [[10, 11], [20], [30]]
    for faulty in (flipped(second, 0), flipped(second, len(second) // 2), second[:3], second[:-5]):
        Path("a.csv").write_bytes(first + faulty)
        with pytest.raises(CornerclipError, match=r"a\.csv: is truncated or damaged"):
            times("a.csv")
