"""The efficiency and delay of every toy channel through the year, and the channel map that declares them."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from cornerclip.validation.description import FIRST_EPOCH, YEAR_S, Toy, Weakness

STEPS = 60
"""The state is constant within each of so many equal parts of the year."""


def _efficiency(weakness: Weakness, toy: Toy, rng: np.random.Generator) -> np.ndarray:
    shape, step = (weakness.draws, toy.modules * toy.subunits, toy.segments), np.arange(STEPS)
    count = np.floor(weakness.share * toy.segments + rng.random((*shape[:2], 1)))
    weak = rng.random(shape).argsort(axis=2) < count
    drawn = np.where(weak, rng.uniform(*weakness.efficiency, shape), 1).reshape(weakness.draws, -1)
    length = round(weakness.duration * STEPS)
    since = step[:, None] - rng.integers(STEPS - length + 1, size=drawn.shape[1])
    return np.where((since >= 0) & (since < length), drawn[step * weakness.draws // STEPS], 1)


class Year:
    """Both arrays go by step, and by channel counted through all modules."""

    def __init__(self, toy: Toy, rng: np.random.Generator) -> None:
        self._channels, subunits = toy.channels, toy.modules * toy.subunits
        delays = toy.delay_sigma_ns * rng.standard_normal((toy.delay_draws, subunits * toy.segments))
        self.delay_ns = delays[np.arange(STEPS) * toy.delay_draws // STEPS]
        self.efficiency = np.tile(~np.isin(np.arange(toy.segments), toy.dead), (STEPS, subunits)).astype(float)
        for weakness in toy.weaknesses:
            self.efficiency *= _efficiency(weakness, toy, rng)

    def write_map(self, path: Path) -> None:
        """A row for each stretch of the year in which a channel stays the same."""
        epochs = ["", *(FIRST_EPOCH + step * YEAR_S // STEPS for step in range(1, STEPS)), ""]
        changes = (np.diff(self.efficiency, axis=0) != 0) | (np.diff(self.delay_ns, axis=0) != 0)
        lines = ["module,channel,segment,efficiency,delay_ns,epoch_from,epoch_to"]
        for index, changed in enumerate(changes.T):
            module, channel = divmod(index, self._channels)
            for start, stop in pairwise([0, *np.flatnonzero(changed) + 1, STEPS]):
                state = f"{self.efficiency[start, index]:.4f},{self.delay_ns[start, index]:.3f}"
                lines.append(f"{module},{channel},{channel},{state},{epochs[start]},{epochs[stop]}")
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
