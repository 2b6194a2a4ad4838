"""The step from hit lists to a corrected particle count for each module in each event."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.particles.counter import Counter
from cornerclip.hits import HitLists, positions
from cornerclip.publishing.correction import Correction
from cornerclip.steps.census import Readout
from cornerclip.storage.hit_batches import files_of
from cornerclip.storage.hit_tables import event_columns
from cornerclip.storage.hit_folders import hit_parts
from cornerclip.storage.particle_counts import schema_of, to_table, write_tables
from cornerclip.system.parallel import ordered_map

_Source = HitLists | Callable[[], HitLists]
_LISTS_IN_CACHE = 32_768
_MOST_THREADS = 2
"""One thread writes the file, and cannot keep up with more."""


@dataclass(frozen=True)
class Counting:
    calibration: Calibration
    readout: Readout
    correction: Correction
    confidence: float

    @property
    def schema(self) -> pa.Schema:
        return schema_of(self.readout.carried, "overcount" if self.correction.has_overcount else "p_cc")

    def tables(self, folder: str | Path, threads: int = 1) -> Iterator[pa.Table]:
        """The rows of one batch, in pieces: the modules that have hit lists, and then the silent ones."""
        calibration, readout, files, schema = self.calibration, self.readout, files_of(folder), self.schema
        counter = Counter(calibration, self.confidence, readout.silent)
        numbers, names = positions(files, calibration.files), pa.array(files, pa.string())

        def piece(hits: HitLists) -> pa.Table:
            columns = event_columns(hits) | {"file": pa.DictionaryArray.from_arrays(hits.file, names)}
            return to_table(columns | self._columns(replace(hits, file=numbers[hits.file]), counter), schema)

        def table(source: _Source) -> pa.Table:
            hits = source if isinstance(source, HitLists) else source()
            return pa.concat_tables(map(piece, hits.pieces(_LISTS_IN_CACHE)))

        listed = hit_parts(folder, with_ids=True, left_out=calibration.copies)
        silent = readout.silent_lists(folder, calibration.copies) if readout.silent_lists else ()
        return ordered_map(table, chain[_Source](listed, silent), min(threads, _MOST_THREADS))

    def _columns(self, hits: HitLists, counter: Counter) -> dict[str, np.ndarray]:
        zenith, dphi = (hits.zenith_deg, hits.dphi_deg) if len(hits.zenith_deg) else np.zeros((2, len(hits.file)))
        # A silent module's direction may be unknown. It has only noise to correct, which is done as for the vertical.
        is_unknown = np.isnan(zenith + dphi)
        applied = self.correction.at(np.where(is_unknown, 0, zenith), np.where(is_unknown, 0, dphi))
        counts = counter(hits, applied)
        columns = vars(counts) | {"extrapolated": (~applied.covered | is_unknown) & (len(hits.zenith_deg) > 0)}
        columns |= {"overcount": applied.clusters.overcount if applied.clusters else applied.p_cc}
        columns |= {} if applied.p_cc is None else {"p_cc": applied.p_cc}
        if (is_blind := counts.n_live < 2).any():
            names = [name for name in columns if name.startswith("particles") or name == "efficiency"]
            columns |= {name: np.ma.masked_array(columns[name], is_blind) for name in names}
        return columns

    def write(self, path: str | Path, folder: str | Path, threads: int = 1) -> None:
        write_tables(path, self.schema, self.tables(folder, threads))
