"""Draw a file's sketch while its rows go by."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cornerclip.reading.fingerprint import SAMPLE, SKETCH_ROWS, Sketch, packed
from cornerclip.reading.kernels import hash_rows
from cornerclip.reading.rows import Kind, Rows, concatenate, size, take
from cornerclip.reading.times import rough_times_ns
from cornerclip.system.compiled import read_only

_ROLES = ("event", "module", "channel", "time", "time_high", "time_fraction", "tick_ns", "zenith", "azimuth", "epoch")


class Drawn(NamedTuple):
    """From one chunk."""

    sample: Rows
    digest: int
    rows: int
    stretches: int
    first_event: int
    last_event: int
    first_epoch: float


class Sampler:
    """``draw`` may run on any thread; ``add`` takes its results in the file's order.

    Each sampled row notes its ``stretch``: the number of the run of adjacent rows with its event id.
    """

    def __init__(self, most_rows: int, declared_ns: float) -> None:
        self._most_rows, self._declared_ns = most_rows, declared_ns
        self._bound, self._digest, self._rows, self._stretches, self._first_epoch = 2**63 - 1, 0, 0, 0, np.inf
        self._last_event: int | None = None
        self._sample: Rows | None = None

    def _lowest(self, rows: Rows) -> Rows:
        if size(rows) > self._most_rows:
            rows = take(rows, rows["hash"] <= np.partition(rows["hash"], self._most_rows)[self._most_rows])
        order = np.lexsort([rough_times_ns(rows, self._declared_ns), rows["channel"], rows["hash"]])
        return take(rows, order[: self._most_rows])

    def draw(self, rows: Rows) -> Drawn | None:
        kind = rows.get("kind")
        rows = {role: rows[role] for role in _ROLES if role in rows}
        rows = rows if kind is None else take(rows, kind <= Kind.LATER_PATTERN)
        if rows["channel"].dtype.kind == "f":
            rows = take(rows, np.abs(rows["channel"]) < 2.0**62)
        if not size(rows):
            return None
        rows["channel"] = rows["channel"].astype(np.int64, copy=False)
        event, module, channel = read_only(
            *(np.ascontiguousarray(rows.get(role, ()), np.int64) for role in ("event", "module", "channel"))
        )
        hashed = hash_rows(event, module, channel, self._bound)
        sample = self._lowest(take(rows, hashed.row) | {"hash": hashed.hash, "stretch": hashed.stretch})
        epoch = float(np.fmin.reduce(rows["epoch"], initial=np.inf)) if "epoch" in rows else np.inf
        first, last = rows["event"][[0, -1]].tolist()
        return Drawn(sample, int(hashed.digest), size(rows), hashed.stretches, first, last, epoch)

    def add(self, drawn: Drawn | None) -> None:
        if drawn is None:
            return
        self._stretches -= drawn.first_event == self._last_event
        if size(drawn.sample):
            sample = drawn.sample | {"stretch": drawn.sample["stretch"] + self._stretches}
            self._sample = self._lowest(concatenate([self._sample, sample])) if self._sample else sample
            if size(self._sample) == self._most_rows:
                self._bound = int(self._sample["hash"][-1])
        self._stretches, self._last_event = self._stretches + drawn.stretches, drawn.last_event
        self._digest, self._rows = (self._digest + drawn.digest) % 2**64, self._rows + drawn.rows
        self._first_epoch = min(self._first_epoch, drawn.first_epoch)

    def sample(self, segments: Callable[[Rows], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The rows so far, as ``SAMPLE``, and their stretches."""
        if not self._sample:
            return np.zeros(0, SAMPLE), np.zeros(0, np.int64)
        rows, sample = self._sample, np.zeros(size(self._sample), SAMPLE)
        sample["event"], sample["module"], sample["segment"] = rows["event"], rows.get("module", 0), segments(rows)
        with np.errstate(all="ignore"):
            sample["time_ns"] = np.nan_to_num(rough_times_ns(rows, self._declared_ns))
            sample["direction"] = np.nan_to_num(rows.get("zenith", 0) + np.pi * rows.get("azimuth", 0))
        return sample, rows["stretch"]

    def sketch(self, segments: Callable[[Rows], np.ndarray]) -> Sketch | None:
        sample = self.sample(segments)[0][:SKETCH_ROWS]
        epoch = self._first_epoch if np.isfinite(self._first_epoch) else None
        return Sketch(self._rows, f"{self._digest:016x}", epoch, packed(sample)) if self._rows else None
