"""One toy experiment: draw the events, and measure them as a user's files would be."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from cornerclip.config.loading import check_config
from cornerclip.hits import HitLists
from cornerclip.reading.assembly import Assembler
from cornerclip.reading.cut_flow import FileRecord
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.reading.rows import size
from cornerclip.steps.analyse import measure_lists
from cornerclip.validation.description import Toy
from cornerclip.validation.toy import Generator
from cornerclip.validation.truth import Truth, truth_of

_HITS_IN_MEMORY = 10_000_000
"""A larger sample is drawn again for each pass."""


@dataclass(frozen=True)
class Experiment:
    summary: dict[str, Any]
    tables: dict[str, dict[str, np.ndarray]]
    truth: Truth
    events: int
    generator: Generator
    """Its ``draws(events)`` repeats the events, with the incident particles of every module."""

    @property
    def codes(self) -> set[str]:
        return {warning["code"] for warning in self.summary["warnings"]}


def run_experiment(toy: Toy, events: int, rng: np.random.Generator, **analysis: Any) -> Experiment:
    """``analysis`` takes the keys of that section of the config."""
    generator = Generator(toy, rng)
    with TemporaryDirectory() as folder:
        content = generator.config(Path(folder))
        content["analysis"] |= {"bootstrap": 200} | analysis
        config = check_config(content | {"seed": int(rng.integers(2**31))})
        detector_map, files = DetectorMap(config.detector), list[FileRecord]()

        def assembled(is_first_pass: bool = False) -> Iterator[HitLists]:
            for draw in generator.draws(events):
                hits, flow = Assembler(config.source, detector_map, {}, draw.file)(draw.rows)
                if is_first_pass:
                    files.extend(FileRecord(f"toy{number:02}") for number in range(len(files), draw.file + 1))
                    files[-1].flow.update(flow, rows_read=size(draw.rows))
                if hits:
                    yield hits

        held, total = list[HitLists](), 0
        for hits in assembled(is_first_pass=True):
            total += len(hits.segment)
            held = [*held, hits] if total <= _HITS_IN_MEMORY else []
        result = measure_lists(lambda: held or assembled(), files, config)
    return Experiment(result.summary, result.tables, truth_of(toy), events, generator)
