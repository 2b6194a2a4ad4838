"""Make a file's fingerprint while its rows are read.

Each pair of event and module is hashed, and the sample is the rows with the lowest hashes. So it holds whole modules,
it does not depend on the order of the rows, and two files that share events sample the same ones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cornerclip.reading.events.fingerprint import FINGERPRINT_ROWS, SAMPLE, Fingerprint, pack_sample
from cornerclip.reading.rows.hashing import GOLDEN_RATIO, as_unsigned, mix
from cornerclip.reading.rows.hit_rows import HitRows, Kind, Rows, concatenate, size, take
from cornerclip.reading.rows.offsets import offsets_of_equal_keys
from cornerclip.reading.rows.units import rounded_times_ns
from cornerclip.system.compiled import kernel, read_only

_SHARED_ROLES = ("event", "module", "zenith", "azimuth", "epoch")
_OWN_ROLES = ("kind", "channel", "time", "time_high", "time_fraction", "tick_ns", "amplitude")

MAX_CHANNEL = 2.0**62
"""A channel number that is stored as a float must be below this, so that it surely fits a 64-bit integer."""


@dataclass(frozen=True)
class ChunkSample:
    """What one chunk adds to the fingerprint.

    A *stretch* is a run of adjacent rows with one event id. ``identity.py`` asks whether each is an event of its own.
    """

    rows: Rows
    """The chunk's rows with the lowest hashes. They have two more roles: ``hash``, and ``stretch`` within the chunk."""
    digest: int
    n_rows: int
    """The number of rows with a signal in the whole chunk."""
    n_stretches: int
    first_event: int
    last_event: int
    first_epoch: float
    """The lowest epoch, or infinity."""


class Sampler:
    """Samples one file. ``draw`` may run on any thread, and ``add`` must get its results in the file's order."""

    def __init__(self, most_rows: int, declared_ns: float) -> None:
        self._most_rows = most_rows
        self._declared_ns = declared_ns
        self._sample: Rows | None = None
        self._highest_hash = 2**63 - 1  # Once the sample is full, no row with a higher hash can enter it.
        self._digest = 0
        self._n_rows = 0
        self._n_stretches = 0
        self._last_event: int | None = None
        self._first_epoch = np.inf

    def draw(self, chunk: HitRows) -> ChunkSample | None:
        """Hash the rows of a chunk that have a signal, and sample them. Return None if there are none."""
        rows = HitRows(
            shared={role: chunk.shared[role] for role in _SHARED_ROLES if role in chunk.shared},
            own={role: chunk.own[role] for role in _OWN_ROLES if role in chunk.own},
            offsets=chunk.offsets,
        )
        rows = rows.keep_kinds_up_to(Kind.LATER_PATTERN)
        if rows.own["channel"].dtype.kind == "f":
            rows = rows.keep_rows(np.abs(rows.own["channel"]) < MAX_CHANNEL)
        if rows.n_rows == 0:
            return None
        rows = rows.with_own(channel=rows.own["channel"].astype(np.int64, copy=False))
        hashes, digest = _hashes_and_digest(rows)

        # Each group has at least one row, so the sample needs no more groups than it has rows.
        groups = np.flatnonzero(hashes <= self._highest_hash)
        groups = groups[self._may_be_among_lowest(hashes[groups])]
        event = rows.shared["event"]
        stretch_offsets = offsets_of_equal_keys(event)
        stretch = np.searchsorted(stretch_offsets, groups, side="right") - 1
        candidates = rows.take_groups(groups).with_shared(hash=hashes[groups], stretch=stretch)
        return ChunkSample(
            rows=self._lowest(candidates.flat()),
            digest=digest,
            n_rows=rows.n_rows,
            n_stretches=len(stretch_offsets) - 1,
            first_event=int(event[0]),
            last_event=int(event[-1]),
            first_epoch=float(np.fmin.reduce(rows.shared.get("epoch", []), initial=np.inf)),
        )

    def add(self, chunk: ChunkSample | None) -> None:
        """Add what was drawn from the next chunk."""
        if chunk is None:
            return
        if chunk.first_event == self._last_event:
            self._n_stretches -= 1  # The last stretch continues in this chunk.
        if size(chunk.rows) > 0:
            rows = chunk.rows | {"stretch": chunk.rows["stretch"] + self._n_stretches}
            if self._sample is not None:
                rows = self._lowest(concatenate([self._sample, rows]))
            self._sample = rows
            if size(rows) == self._most_rows:
                self._highest_hash = int(rows["hash"][-1])
        self._n_stretches += chunk.n_stretches
        self._last_event = chunk.last_event
        self._digest = (self._digest + chunk.digest) % 2**64
        self._n_rows += chunk.n_rows
        self._first_epoch = min(self._first_epoch, chunk.first_epoch)

    def sample(self, segments: Callable[[Rows], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the sample so far as an array of ``SAMPLE``, and each row's stretch. ``segments`` maps channels."""
        rows = self._sample
        if rows is None:
            return np.zeros(0, SAMPLE), np.zeros(0, np.int64)
        sample = np.zeros(size(rows), SAMPLE)
        sample["event"] = rows["event"]
        sample["module"] = rows.get("module", 0)
        sample["segment"] = segments(rows)
        with np.errstate(all="ignore"):
            sample["time_ns"] = np.nan_to_num(rounded_times_ns(rows, self._declared_ns))
            sample["direction"] = np.nan_to_num(rows.get("zenith", 0) + np.pi * rows.get("azimuth", 0))
        return sample, rows["stretch"]

    def first_rows(self, most_rows: int) -> Rows | None:
        """Return the start of the sample so far, with the values that the file stores. Return None if it is empty."""
        return None if self._sample is None else take(self._sample, slice(most_rows))

    def fingerprint(self, segments: Callable[[Rows], np.ndarray]) -> Fingerprint | None:
        """Return the fingerprint of the rows so far, or None if none had a signal."""
        if self._n_rows == 0:
            return None
        sample, _ = self.sample(segments)
        return Fingerprint(
            rows=self._n_rows,
            digest=f"{self._digest:016x}",
            first_epoch=self._first_epoch if np.isfinite(self._first_epoch) else None,
            packed=pack_sample(sample[:FINGERPRINT_ROWS]),
        )

    def _may_be_among_lowest(self, hashes: np.ndarray) -> np.ndarray:
        """Mark as many of the lowest hashes as the sample has rows, and any that tie with them. This spares a sort."""
        if len(hashes) <= self._most_rows:
            return np.ones(len(hashes), dtype=bool)
        return hashes <= np.partition(hashes, self._most_rows)[self._most_rows]

    def _lowest(self, rows: Rows) -> Rows:
        """Return the rows that belong to the sample, in order of hash, then channel, then time."""
        rows = take(rows, self._may_be_among_lowest(rows["hash"]))
        order = np.lexsort([rounded_times_ns(rows, self._declared_ns), rows["channel"], rows["hash"]])
        return take(rows, order[: self._most_rows])


def _hashes_and_digest(rows: HitRows) -> tuple[np.ndarray, int]:
    """Return a 63-bit hash of each group's event and module, and the digest of all rows."""
    event = as_unsigned(rows.shared["event"])
    module = as_unsigned(rows.shared.get("module", np.zeros(rows.n_groups, dtype=np.int64)))
    (offsets,) = read_only(np.ascontiguousarray(rows.offsets))
    hashes = np.empty(rows.n_groups, dtype=np.int64)
    running_sum = np.empty(rows.n_rows + 1, dtype=np.uint64)
    with np.errstate(over="ignore"):
        digest = _hash_groups(event, module, offsets, as_unsigned(rows.own["channel"]), running_sum, hashes)
    return hashes, int(digest)


@kernel
def _hash_groups(
    event: np.ndarray,
    module: np.ndarray,
    offsets: np.ndarray,
    channel: np.ndarray,
    running_sum: np.ndarray,
    hashes: np.ndarray,
) -> np.uint64:
    """Fill ``hashes``, and return the digest: the sum over all rows of (hash, made odd) × (2 × channel + 1).

    A sum does not depend on the order of the rows, and odd factors lose no bits modulo 2⁶⁴. The sum over a group's
    channels is taken as a difference of ``running_sum``, because a loop over each short group is slow.
    """
    one = np.uint64(1)
    total = np.uint64(0)
    running_sum[0] = total
    for row in range(len(channel)):
        total += np.uint64(2) * channel[row] + one
        running_sum[row + 1] = total

    digest = np.uint64(0)
    for group in range(len(event)):
        hashed = mix(event[group] + (module[group] + one) * GOLDEN_RATIO)
        hashes[group] = hashed >> one
        digest += (hashed | one) * (running_sum[offsets[group + 1]] - running_sum[offsets[group]])
    return digest
