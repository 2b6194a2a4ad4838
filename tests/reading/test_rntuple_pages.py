"""A large cluster of an RNTuple is read a part at a time, so that memory does not follow the cluster's size."""

from contextlib import closing
from pathlib import Path

import pytest
import uproot

from cornerclip import CornerclipError
from cornerclip.reading.formats.registry import Hints, open_source
from cornerclip.reading.formats.table import Request

RNTUPLE = Path(__file__).with_name("pages.root")
"""ROOT 6.40 wrote it, with pages of at most 128 bytes, in clusters of 100, 3, 3 and 44 entries.

Entry i has ``event`` = i − 20. The other fields are a string, a bool, a vector of pairs and its size, a vector of
vectors, an array, an optional, a quantised float, a variant, and one that was added at entry 70.
"""
READ_FROM_PAGES = ["event", "label", "good", "hits", "hits.1", "n_hits", "nested", "axis", "maybe", "quantised"]
READ_BY_CLUSTERS = ["either", "late"]


def chunks(path, name, entries, threads=1):
    with closing(open_source(path, Hints())) as file:
        for chunk in file.table(None).chunks(Request(names=[name], entries=entries, threads=threads)):
            yield chunk.arrays[name]


@pytest.mark.parametrize("name", READ_FROM_PAGES + READ_BY_CLUSTERS)
def test_the_parts_are_what_uproot_reads_from_whole_clusters(name):
    with uproot.open(RNTUPLE) as file:
        expected = file["hits"][name].array()
    for entries in (1, 5, 33):
        values = []
        for array in chunks(RNTUPLE, name, entries, threads=2):
            assert array.type.content == expected.type.content
            values += array.tolist()
        assert values == expected.tolist()


@pytest.mark.parametrize("name", READ_FROM_PAGES)
def test_no_whole_cluster_is_read(name, monkeypatch):
    def refuse(*arguments, **options):
        raise MemoryError("uproot was asked for a whole cluster")

    monkeypatch.setattr(uproot.models.RNTuple.RField, "array", refuse)
    assert sum(len(array) for array in chunks(RNTUPLE, name, entries=2)) == 150


def test_a_page_is_read_and_verified_only_when_its_entries_are_due(tmp_path):
    with uproot.open(RNTUPLE) as file:
        last_page = file["hits"].page_link_list[0][0].pages[-1]
    content = bytearray(RNTUPLE.read_bytes())
    content[last_page.locator.offset] ^= 1
    (tmp_path / "a.root").write_bytes(content)
    events = []
    with pytest.raises(CornerclipError, match="a page of 'event' does not match its checksum"):
        for array in chunks(tmp_path / "a.root", "event", entries=1):
            events += array.tolist()
    assert events == [i - 20 for i in range(100 - last_page.num_elements)]
