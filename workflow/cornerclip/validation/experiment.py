"""One toy experiment: draw the events, and measure them with the steps that a user's files go through."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cornerclip.config.loading import check_config
from cornerclip.config.schema import Config
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import FileRecord
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.hit_lists.assembly import hit_lists_from_table
from cornerclip.reading.rows.hit_rows import size
from cornerclip.steps.analyse import analyse
from cornerclip.storage.hit_batches import HitBatch, batch_in_memory
from cornerclip.validation.description import Toy
from cornerclip.validation.toy import Generator
from cornerclip.validation.truth import Truth, truth_of

_REPLICAS = 200
"""The default number of bootstrap replicas. A choice: each error is then known to 1/√(2 × 200) = 5 %."""
_MAX_HITS_IN_MEMORY = 10_000_000
"""A larger sample is drawn again for each pass. A choice: so many hits take a few hundred megabytes."""


@dataclass(frozen=True)
class Experiment:
    """The result of a toy experiment, and the truth to compare it with."""

    summary: dict[str, Any]
    """The summary, as in ``summary.json``."""
    tables: dict[str, dict[str, np.ndarray]]
    """The tables, each as its columns by name."""
    truth: Truth
    """The true values of the toy."""
    events: int
    """The number of events that were drawn."""
    generator: Generator
    """Its ``draws(events)`` gives the same events again, with the number of particles that entered each module."""

    @property
    def codes(self) -> set[str]:
        """The codes of the warnings that the measurement gave."""
        return {warning["code"] for warning in self.summary["warnings"]}

    @property
    def codes_to_act_on(self) -> set[str]:
        """Those of them that say that a result may be wrong."""
        return {warning["code"] for warning in self.summary["warnings"] if warning["severity"] == "act"}


def run_experiment(toy: Toy, events: int, rng: np.random.Generator, **analysis: Any) -> Experiment:
    """Draw so many events of the toy, and measure them. ``analysis`` takes the keys of that section of the config."""
    generator = Generator(toy, rng)
    with TemporaryDirectory() as folder:  # for the toy's channel map, if it has one
        content = generator.config(Path(folder))
        content["analysis"]["bootstrap"] = _REPLICAS
        content["analysis"].update(analysis)
        content["seed"] = int(rng.integers(2**31))
        config = check_config(content)
        result = analyse([_toy_batch(generator, events, config)], config).result
    return Experiment(
        summary=result.summary, tables=result.tables, truth=truth_of(toy), events=events, generator=generator
    )


def _toy_batch(generator: Generator, events: int, config: Config) -> HitBatch:
    """Make hit lists of the toy's rows, as the reader does with the rows of a file."""
    detector_map = DetectorMap(config.detector)

    def draw_again() -> Iterator[HitLists]:
        for draw in generator.draws(events):
            hits, _ = hit_lists_from_table(draw.rows, config.source, detector_map, draw.file)
            if hits is not None:
                yield hits

    files: list[FileRecord] = []
    parts: list[HitLists] = []
    n_hits = 0
    for draw in generator.draws(events):
        hits, cut_flow = hit_lists_from_table(draw.rows, config.source, detector_map, draw.file)
        while len(files) <= draw.file:
            files.append(FileRecord(f"toy{len(files):02}"))
        files[draw.file].cut_flow.update(cut_flow, rows_read=size(draw.rows))
        if hits is not None:
            parts.append(hits)
            n_hits += len(hits.segment)
        if n_hits > _MAX_HITS_IN_MEMORY:
            parts.clear()

    if n_hits > _MAX_HITS_IN_MEMORY:
        return batch_in_memory(files, draw_again)
    return batch_in_memory(files, lambda: parts)
