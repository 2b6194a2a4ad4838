"""The step ``count_particles``: from the hit lists of one batch to a corrected count for each module in each event.

The package ``analysis.particles`` does the counting. This module applies the correction at each list's direction,
and lays out the rows. ``docs/counting.md`` explains the method and the columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.particles.counter import Counter, Silent
from cornerclip.hits import HitLists, positions
from cornerclip.publishing.correction import Correction
from cornerclip.steps.census import Census, silent_lists
from cornerclip.storage.hit_batches import Loader, already_loaded, stored_batch
from cornerclip.storage.hit_folders import hit_parts
from cornerclip.storage.hit_tables import event_columns
from cornerclip.storage.particle_counts import schema_of, to_table, write_tables
from cornerclip.system.file_names import printable
from cornerclip.system.parallel import ordered_map

_LISTS_AT_A_TIME = 32_768
"""A choice: a column of so many numbers takes 256 kB, so the formulas' intermediate terms stay in the CPU's cache."""
_MAX_THREADS = 2
"""The most threads that count. A single further thread writes the file, and cannot keep up with more."""

_MIN_LIVE_SEGMENTS = 2
"""The paper's formula divides by ln(1 − 1/n), so a module with n < 2 live segments gives no count."""
_NULL_WITHOUT_A_COUNT = (
    "efficiency",
    "particles_uncorrected",
    "particles",
    "particles_lower",
    "particles_upper",
    "particles_module",
)


@dataclass(frozen=True)
class ParticleCounting:
    """All that is needed to count the particles of a batch, apart from its hit lists."""

    calibration: Calibration
    """From the step ``plateau``, on the data that are counted. It gives the channels' states and the noise."""
    census: Census
    """From the step ``census``."""
    correction: Correction
    """The correction for corner clipping, from this run or from an earlier one."""
    confidence: float
    """The confidence level of each count's interval."""

    @property
    def schema(self) -> pa.Schema:
        """The schema of the table, which is the same for all batches."""
        corrected_by = "overcount" if self.correction.has_overcount else "p_cc"
        return schema_of(self.census.carried_types, corrected_by)

    @property
    def cannot_subtract_noise(self) -> bool:
        """Whether noise was measured, but the correction is one of release 1.0, whose counts do not subtract it."""
        return self.calibration.window_ratio > 0 and not self.correction.has_overcount


def write_particle_counts(path: str | Path, folder: str | Path, counting: ParticleCounting, threads: int = 1) -> None:
    """Count the particles in a folder of hit lists, and write the table as a Parquet file."""
    write_tables(path, counting.schema, particle_tables(folder, counting, threads))


def particle_tables(folder: str | Path, counting: ParticleCounting, threads: int = 1) -> Iterator[pa.Table]:
    """Yield the table for a folder of hit lists, in pieces: first the modules with hit lists, then the silent ones."""
    calibration = counting.calibration
    census = counting.census
    schema = counting.schema
    batch = stored_batch(folder)
    file_names = pa.array([printable(path) for path in batch.paths], pa.string())
    number_in_calibration = positions(batch.paths, calibration.files)

    silent = None
    known = census.known_modules
    if known is not None:
        lost_together = len(known.in_every_event) if known.lacks_empty_events else 0
        silent = Silent(modules=known.modules, lost_together=lost_together)
    counter = Counter(calibration, counting.confidence, silent)

    def loaders() -> Iterator[Loader]:
        yield from hit_parts(folder, with_ids=True)
        for lists in silent_lists(folder, census, calibration.copies):
            yield partial(already_loaded, lists)

    def count_part(load: Loader) -> pa.Table | None:
        part = batch.without_files(load(), calibration.copies)
        if len(part.file) == 0:
            return None
        tables = []
        for hits in part.pieces(_LISTS_AT_A_TIME):
            columns = event_columns(replace(hits, dphi_deg=np.abs(hits.dphi_deg)))
            columns["file"] = pa.DictionaryArray.from_arrays(hits.file, file_names)
            renumbered = replace(hits, file=number_in_calibration.take(hits.file))
            columns.update(counted_columns(renumbered, counter, counting.correction))
            tables.append(to_table(columns, schema))
        return pa.concat_tables(tables)

    for table in ordered_map(count_part, loaders(), min(threads, _MAX_THREADS)):
        if table is not None:
            yield table


def counted_columns(hits: HitLists, counter: Counter, correction: Correction) -> dict[str, np.ndarray]:
    """Return the counts of some hit lists, and the correction that was applied to each."""
    n_lists = len(hits.file)
    if len(hits.zenith_deg) > 0:
        # A silent module's direction may be unknown. It has only noise to correct, which is done as for the vertical.
        is_unknown = np.isnan(hits.zenith_deg + hits.dphi_deg)
        applied = correction.at(np.where(is_unknown, 0, hits.zenith_deg), np.where(is_unknown, 0, hits.dphi_deg))
        is_extrapolated = ~applied.covered | is_unknown
    else:
        # Data without directions are only counted with a constant correction, so any direction will do.
        applied = correction.at(np.zeros(n_lists), np.zeros(n_lists))
        is_extrapolated = np.zeros(n_lists, dtype=bool)

    counts = counter(hits, applied)
    columns = dict(vars(counts))
    columns["extrapolated"] = is_extrapolated
    if applied.p_cc is not None:
        columns["p_cc"] = applied.p_cc
    if applied.clusters is not None:
        columns["overcount"] = applied.clusters.overcount
    else:
        columns["overcount"] = applied.p_cc  # the two are equal if no particle fires more than two segments

    has_no_count = counts.n_live < _MIN_LIVE_SEGMENTS
    if has_no_count.any():
        for name in _NULL_WITHOUT_A_COUNT:
            columns[name] = np.ma.masked_array(columns[name], has_no_count)
    return columns
