"""Old names."""

import numpy as np

from cornerclip.reading.events.sorting import part_of_each_event
from cornerclip.reading.rows import traces
from cornerclip.reading.rows.columns import Column
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_from_lengths


def find_patterns(
    lengths: np.ndarray, values: np.ndarray, form: int, run: int, inhibit: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """FORWARD: kernels.find_patterns -> rows.traces.find_patterns."""
    column = Column(name="trace", offsets=(offsets_from_lengths(lengths),), values=values)
    return *traces.find_patterns(column, ("auto", "bits", "ones")[form], run, inhibit), -1


def partitions(keys: np.ndarray, salt: int, count: int) -> np.ndarray:
    """FORWARD: kernels.partitions -> events.sorting.part_of_each_event."""
    return part_of_each_event(keys, salt)


def owners(lengths: np.ndarray) -> np.ndarray:
    """FORWARD: kernels.owners -> rows.offsets.list_of_each_item, which needs no warm-up of its own."""
    return list_of_each_item(offsets_from_lengths(lengths))
