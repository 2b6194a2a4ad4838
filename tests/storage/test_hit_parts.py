"""Stored hit lists come back as they went in, whatever narrow types their parts have."""

import shutil
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cornerclip import CornerclipError, read_hit_lists
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import FileRecord
from cornerclip.storage import cache
from cornerclip.storage.hit_folders import HitListWriter, hit_parts
from cornerclip.storage.manifest import write_manifest

AT_A_LIMIT = [sign * 2**bits + step for bits in (7, 15, 31) for sign in (-1, 1) for step in (-1, 0)]
EVENT = st.sampled_from([0, -(2**63), 2**63 - 1, *AT_A_LIMIT])
HIT = st.tuples(st.sampled_from([0, 127, 128, 2**15 - 1]), st.sampled_from([0.5, 0.1, -1e300, 2.0**24 + 1]))
LIST = st.tuples(EVENT, st.integers(0, 199), st.sampled_from([-90.0, 0.0, 20.5]), st.lists(HIT, max_size=3))
ONE_HIT = [[(1, 0, 0.0, [(3, 0.5)])]]


def piece(lists):
    """Return the hit lists for tuples of event, module, Δφ and hits."""
    event, module, dphi, hits = zip(*lists, strict=True)
    return HitLists(
        module_names=tuple(str(number) for number in range(200)),
        file=np.zeros(len(lists), np.int32),
        event=np.array(event, np.int64),
        module=np.array(module, np.int32),
        block=np.array(module, np.int16) * 2,
        n_hits=np.array([len(own) for own in hits], np.int32),
        zenith_deg=np.full(len(lists), 30, np.float32),
        dphi_deg=np.array(dphi, np.float32),
        segment=np.array([segment for segment, _ in chain(*hits)], np.int16),
        time_ns=np.array([time for _, time in chain(*hits)], float),
    )


def store(folder, pieces):
    """Write the pieces as the hit lists of one input file."""
    writer = HitListWriter(folder)
    for lists in pieces:
        writer.add(piece(lists))
    writer.commit()
    writer.close()
    write_manifest(folder, [FileRecord("a.root")], writer.parts)


@given(st.lists(st.lists(LIST, min_size=1, max_size=4), min_size=1, max_size=3))
def test_nothing_is_lost(tmp_path_factory, pieces):
    folder = tmp_path_factory.mktemp("hits")
    store(folder, pieces)
    (found,) = (load() for load in hit_parts(folder, with_ids=True))
    expected = piece(list(chain(*pieces)))
    for name, values in vars(expected).items():
        np.testing.assert_array_equal(getattr(found, name), values, strict=True, err_msg=name)


@pytest.mark.parametrize("size", [0, 100, -20])
def test_a_part_that_is_cut_short_is_named(tmp_path, size):
    store(tmp_path, ONE_HIT)
    part = tmp_path / "part000.hits.arrow"
    part.write_bytes(part.read_bytes()[:size])
    with pytest.raises(CornerclipError, match=r"part000.hits.arrow: is damaged .* Delete its folder"):
        read_hit_lists(tmp_path)


@given(st.sampled_from(["hits", "modules"]), st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_any_changed_byte_is_named(tmp_path_factory, table, share, change):
    folder = tmp_path_factory.mktemp("hits")
    store(folder, ONE_HIT)
    part = folder / f"part000.{table}.arrow"
    content = bytearray(part.read_bytes())
    content[int(share * len(content))] ^= change
    part.write_bytes(content)
    with pytest.raises(CornerclipError, match=rf"{part.name}: is damaged \(it does not match its checksum"):
        read_hit_lists(folder)


def test_without_checksums_parts_that_do_not_belong_together_are_named(tmp_path):
    old = shutil.copytree(Path(__file__).with_name("version3") / "hits", tmp_path / "old")
    store(tmp_path, ONE_HIT)
    shutil.copy(tmp_path / "part000.hits.arrow", old)
    with pytest.raises(CornerclipError, match="its lists do not add up"):
        read_hit_lists(old)


@pytest.mark.parametrize("text", [None, "", "{}", '{"format_version": 4, "files": [], "parts": ["part000"]}'])
def test_a_lost_or_damaged_manifest_is_named(tmp_path, text):
    store(tmp_path, ONE_HIT)
    (tmp_path / "manifest.json").unlink()
    if text is not None:
        (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(CornerclipError, match=r"manifest\.json: is damaged"):
        read_hit_lists(tmp_path)


def test_another_programs_manifest_is_passed_over(tmp_path):
    store(tmp_path, ONE_HIT)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "manifest.json").write_text('{"run": 7}')
    assert read_hit_lists(tmp_path).segment.tolist() == [[3]]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content.replace(bytes(64), b"\1" * 64, 1)])
def test_a_damaged_intermediate_result_is_named(tmp_path, damage):
    path = tmp_path / "sums.pickle"
    cache.save(path, np.zeros(100))
    assert cache.load(path).tolist() == [0] * 100
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(CornerclipError, match=r"sums\.pickle: is damaged"):
        cache.load(path)
