"""CORSIKA files made here, with muons of known density."""

import struct

import numpy as np
import pytest
import uproot
import zstandard
from pytest import approx

from cornerclip import CornerclipError
from cornerclip.config.loading import check_config
from cornerclip.simulation.output import simulate
from cornerclip.simulation.shards import Shard

HALF_SIDE_M, RECORDS = 400, 39 * 1000


def write_corsika(path, weight=None):
    """One vertical shower, with muons spread evenly over a square and as many electrons."""
    words = 312 if weight else 273

    def block(name, **values):
        content = np.zeros(words, np.float32)
        content[[int(key[1:]) - 1 for key in values]] = list(values.values())
        return name + content.tobytes()[4:]

    rng, particles = np.random.default_rng(1), np.zeros((2 * RECORDS, words // 39), np.float32)
    particles[:, 0], particles[:, 3] = np.tile([5001, 3001], RECORDS), 5
    particles[:, 4:6] = rng.uniform(-100 * HALF_SIDE_M, 100 * HALF_SIDE_M, (2 * RECORDS, 2))
    particles[:, 6], particles[:, 7:] = rng.exponential(50, 2 * RECORDS), weight or 0
    body = block(b"RUNH", w4=7.7, w5=1) + block(b"EVTH", w2=1, w4=1e8, w46=7.7, w47=1) + particles.tobytes()
    body += block(b"EVTE") + block(b"RUNE", w3=1)
    size = 21 * 4 * words
    marker = struct.pack("i", size)
    path.write_bytes(
        b"".join(marker + body[i : i + size].ljust(size, b"\0") + marker for i in range(0, len(body), size))
    )


def run(path):
    array = {"spacing_m": 100, "rings": 1, "trigger_muons": 0}
    config = check_config({"simulation": {"corsika": {"files": str(path), "reuse": 150}, "array": array}})
    simulate(path.with_suffix(".root"), Shard("a", corsika_file=str(path)), config.detector, config.simulation, 1)
    with uproot.open(path.with_suffix(".root")) as file:
        return file["muons"].num_entries / file["modules"].num_entries / (64 * 0.041 * 4)


@pytest.mark.parametrize("weight", [None, 20])
def test_modules_see_the_density_of_the_file(tmp_path, weight):
    write_corsika(tmp_path / "DAT1", weight)
    assert run(tmp_path / "DAT1") == approx((weight or 1) * RECORDS / (2 * HALF_SIDE_M) ** 2, rel=0.08)


def test_other_and_truncated_files_are_refused(tmp_path):
    write_corsika(tmp_path / "DAT1")
    for content, cause in (((tmp_path / "DAT1").read_bytes()[:300_000], "truncated"), (b"text", "no CORSIKA")):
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
