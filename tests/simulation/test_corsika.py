"""CORSIKA files made here, with muons of known density."""

import gzip
import struct

import numpy as np
import pytest
import uproot
import zstandard
from pytest import approx

from cornerclip import CornerclipError
from cornerclip.config.loading import check_config
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.simulated_file import simulate
from cornerclip.steps.analyse import count_and_calibrate
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.hit_batches import stored_batch

HALF_SIDE_M = 400
RECORDS = 39 * 1000  # a block holds 39 particles


def write_corsika(path, weight=None):
    """One vertical shower, with muons spread evenly over a square and as many electrons."""
    words = 312 if weight else 273

    def block(name, values):
        """``values`` are given by the number of their word, which CORSIKA counts from 1."""
        content = np.zeros(words, np.float32)
        for word, value in values.items():
            content[word - 1] = value
        return name + content.tobytes()[4:]

    rng = np.random.default_rng(1)
    particles = np.zeros((2 * RECORDS, words // 39), np.float32)
    particles[:, 0] = np.tile([5001, 3001], RECORDS)  # a muon and an electron in turn
    particles[:, 3] = 5  # the vertical momentum in GeV
    particles[:, 4:6] = rng.uniform(-100 * HALF_SIDE_M, 100 * HALF_SIDE_M, (2 * RECORDS, 2))
    particles[:, 6] = rng.exponential(50, 2 * RECORDS)  # the time in ns
    if weight:
        particles[:, 7] = weight
    body = block(b"RUNH", {4: 7.7, 5: 1}) + block(b"EVTH", {2: 1, 4: 1e8, 46: 7.7, 47: 1}) + particles.tobytes()
    body += block(b"EVTE", {}) + block(b"RUNE", {3: 1})
    size = 21 * 4 * words
    marker = struct.pack("i", size)
    path.write_bytes(
        b"".join(marker + body[i : i + size].ljust(size, b"\0") + marker for i in range(0, len(body), size))
    )


def run(path):
    """Simulate the file, and return the density of muons on the modules, per m²."""
    array = {"spacing_m": 100, "rings": 1, "trigger_muons": 0}
    config = check_config({"simulation": {"corsika": {"files": str(path), "reuse": 150}, "array": array}})
    simulate(path.with_suffix(".root"), Shard("a", corsika_file=str(path)), config.detector, config.simulation, 1)
    with uproot.open(path.with_suffix(".root")) as file:
        return file["muons"].num_entries / file["modules"].num_entries / (64 * 0.041 * 4)


@pytest.mark.parametrize(("weight", "muons"), [(None, RECORDS), (20, 20 * RECORDS)])
def test_modules_see_the_density_of_the_file(tmp_path, weight, muons):
    write_corsika(tmp_path / "DAT1", weight)
    assert run(tmp_path / "DAT1") == approx(muons / (2 * HALF_SIDE_M) ** 2, rel=0.08)


def test_other_and_truncated_files_are_refused(tmp_path):
    write_corsika(tmp_path / "DAT1")
    first_part = (tmp_path / "DAT1").read_bytes()[:300_000]
    for content, cause in ((first_part, "truncated"), (b"text", "no CORSIKA")):
        (tmp_path / "DAT2").write_bytes(content)
        with pytest.raises(CornerclipError, match=f"DAT2.*{cause}"):
            run(tmp_path / "DAT2")


def test_a_file_packed_with_zstd(tmp_path):
    write_corsika(tmp_path / "plain", weight=2)
    packed = zstandard.compress((tmp_path / "plain").read_bytes())
    (tmp_path / "packed").write_bytes(packed)
    assert run(tmp_path / "packed") == approx(run(tmp_path / "plain"), rel=0.05)
    for damaged in (packed[: len(packed) // 2], packed[:4] + b"\xff" * 99):
        (tmp_path / "packed").write_bytes(damaged)
        with pytest.raises(CornerclipError, match=r"packed: is (truncated|no CORSIKA)"):
            run(tmp_path / "packed")


def test_a_damaged_gzip_file_is_refused(tmp_path):
    write_corsika(tmp_path / "plain")
    content = (tmp_path / "plain").read_bytes()
    packed = gzip.compress(content, compresslevel=1)
    stored = gzip.compress(content, compresslevel=0)  # here only the checksum at the end shows a changed byte
    middle = len(packed) // 2
    for damaged in (
        packed[:middle],
        packed[:10] + b"\xff" * 99 + packed[109:],
        stored[:middle] + bytes([stored[middle] ^ 1]) + stored[middle + 1 :],
    ):
        (tmp_path / "DAT1.gz").write_bytes(damaged)
        with pytest.raises(CornerclipError, match=r"DAT1\.gz: is truncated or damaged"):
            run(tmp_path / "DAT1.gz")


def test_showers_that_trigger_no_station(here):
    write_corsika(here / "DAT1")
    config = check_config({"simulation": {"corsika": {"files": "DAT1"}, "array": {"trigger_muons": 1000}}})
    simulate(here / "a.root", Shard("a", corsika_file="DAT1"), config.detector, config.simulation, 1)
    write_hit_lists("hits", ["a.root"], config.source, config.detector)
    with pytest.raises(CornerclipError, match=r"a\.root: .*trigger_muons or .*spacing_m") as refusal:
        count_and_calibrate([stored_batch("hits")], config)
    assert "input.files" not in str(refusal.value)
