"""Do two samples have events in common? Their errors are then correlated, and no χ² of their difference holds.

The names of the files cannot tell: two periods may be selected from one file. But each file's fingerprint holds the
selected events with the lowest hashes, so two samples that share events have the same ones there.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from cornerclip.comparison.sample import Sample
from cornerclip.config.simulation import Simulation
from cornerclip.reading.cut_flow import FileRecord

_LEAST_EQUAL_SHARE = 0.5
"""Separate runs reuse their event ids. Events with one id are the same if this share of their rows is. A choice: by
chance a row has both the same time and the same segment far less often."""
_LEAST_COMMON_ROWS = 10
"""Two different files must have so many rows of such events. A choice: a few could be equal by chance."""
_MOST_PAIRS = 2500
"""Of files that are compared. A choice: they take a few seconds."""


def share_events(one: Sample, other: Sample) -> bool:
    """Tell whether the two have events in common, or may have."""
    if _share_showers(one, other):
        return True
    if not _has_fingerprints(one) or not _has_fingerprints(other):
        return one.summary["counts"] == other.summary["counts"] or bool(_input_paths(one) & _input_paths(other))
    return any(_files_share_events(file, candidate) for file, candidate in _pairs_to_compare(one, other))


def _pairs_to_compare(one: Sample, other: Sample) -> Iterator[tuple[FileRecord, FileRecord]]:
    """All pairs of their files. If those are too many, only the files of one name, and the copies under any name."""
    first, second = ([file for file in sample.files if file.fingerprint] for sample in (one, other))
    if len(first) * len(second) <= _MOST_PAIRS:
        yield from product(first, second)
        return
    alike: dict[str, list[FileRecord]] = defaultdict(list)
    for file in second:
        for key in _keys(file):
            alike[key].append(file)
    for file in first:
        for key in _keys(file):
            yield from product([file], alike[key])


def _share_showers(one: Sample, other: Sample) -> bool:
    """The simulation draws the showers of a primary and an energy from the seed, whatever the detector is."""
    configs = [sample.summary["provenance"]["config"] for sample in (one, other)]
    if not all(config.get("simulation") for config in configs):
        return False
    first, second = (Simulation.model_validate(config["simulation"]) for config in configs)
    if first.corsika or second.corsika:
        return bool(first.corsika and second.corsika and set(first.corsika.files) & set(second.corsika.files))
    primaries = set(first.showers.primaries) & set(second.showers.primaries)
    energies = set(first.showers.lg_energies_ev) & set(second.showers.lg_energies_ev)
    return configs[0]["seed"] == configs[1]["seed"] and bool(primaries) and bool(energies)


def _has_fingerprints(sample: Sample) -> bool:
    return any(file.fingerprint for file in sample.files)


def _input_paths(sample: Sample) -> set[str]:
    """A result of ``cornerclip.measure`` has one made-up name for both its input and its output, and no file."""
    provenance = sample.summary["provenance"]
    paths = {entry["path"] for entry in provenance.get("inputs", [])} - {provenance["config"]["output"]}
    return {os.path.realpath(path) for path in paths}


def _keys(file: FileRecord) -> list[str]:
    assert file.fingerprint is not None
    return [Path(os.path.realpath(file.path)).name, file.fingerprint.digest]


def _files_share_events(one: FileRecord, other: FileRecord) -> bool:
    """Compare the rows of the modules and events that both fingerprints have."""
    assert one.fingerprint is not None and other.fingerprint is not None
    first = one.fingerprint.sample
    second = other.fingerprint.sample
    common = _distinct(first, ["event", "module"]) & _distinct(second, ["event", "module"])
    if not common:
        return False

    fields = ["event", "module", "time_ns"]
    is_one_file = os.path.realpath(one.path) == os.path.realpath(other.path)
    if not is_one_file:
        fields.append("segment")  # in one file it may differ, by the channel map
    rows_of_first = {row for row in _distinct(first, fields) if row[:2] in common}
    rows_of_second = {row for row in _distinct(second, fields) if row[:2] in common}
    n_rows = min(len(rows_of_first), len(rows_of_second))
    is_enough = is_one_file or n_rows >= _LEAST_COMMON_ROWS
    return is_enough and len(rows_of_first & rows_of_second) > _LEAST_EQUAL_SHARE * n_rows


def _distinct(rows: np.ndarray, fields: list[str]) -> set[tuple]:
    return set(rows[fields].tolist())
