"""The step from hit lists to a corrected particle count for each module in each event."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.analysis.particles import count_particles
from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.common.hits import HitLists
from cornerclip.publishing.correction import Correction
from cornerclip.storage.atomic import staged
from cornerclip.storage.hitlists import event_columns, row_groups
from cornerclip.storage.manifest import read_manifest

FORMAT_VERSION = 1

_LABEL = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    {"file": _LABEL, "event": pa.int64(), "event_label": pa.string(), "module": _LABEL}
    | dict.fromkeys(("zenith_deg", "dphi_deg"), pa.float32())
    | dict.fromkeys(("k", "n_live"), pa.int32())
    | dict.fromkeys(("p_cc", "particles_uncorrected", "particles", "particles_lower", "particles_upper"), pa.float64())
    | dict.fromkeys(("saturated", "extrapolated"), pa.bool_()),
    {"cornerclip_format_version": str(FORMAT_VERSION)},
)


def hit_segments(hits: HitLists, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """For each list: the live segments with a hit inside the signal window, and all live segments."""
    module, live = hits.module_index(calibration.survey.modules), calibration.state.usable
    owner = np.repeat(np.arange(len(module)), hits.n_hits)
    channel = module[owner], hits.segment
    counts = live[channel]
    if window := calibration.options.signal_window_ns:
        time = hits.time_ns - calibration.delays.delay_ns[0][channel]
        counts &= (time >= window[0]) & (time <= window[1])
    key = owner[counts] * live.shape[1] + hits.segment[counts]
    distinct = np.diff(key, prepend=-1) != 0
    return np.bincount(owner[counts][distinct], minlength=len(module)), live.sum(axis=1)[module]


def _table(
    hits: HitLists, files: list[str], calibration: Calibration, correction: Correction, confidence: float
) -> pa.Table:
    k, n_live = hit_segments(hits, calibration)
    direction = (hits.zenith_deg, hits.dphi_deg) if len(hits.zenith_deg) else (None, None)
    p_cc, blind = np.broadcast_to(correction.p_cc(*direction), k.shape), n_live < 2
    counts = count_particles(k, np.maximum(n_live, 2), p_cc, confidence=confidence)
    numbers = {
        "particles_uncorrected": count_particles(k, np.maximum(n_live, 2), 0, confidence=confidence).value,
        "particles": counts.value,
        "particles_lower": counts.lower,
        "particles_upper": counts.upper,
    }
    columns = event_columns(hits) | {name: pa.array(values, mask=blind) for name, values in numbers.items()}
    columns |= {"file": pa.DictionaryArray.from_arrays(hits.file, files), "k": k, "n_live": n_live, "p_cc": p_cc}
    columns |= {"saturated": counts.saturated, "extrapolated": ~np.broadcast_to(correction.covers(*direction), k.shape)}
    return pa.table({name: columns.get(name, pa.nulls(len(k))) for name in _SCHEMA.names}, schema=_SCHEMA)


def write_particle_counts(
    path: str | Path, folder: str | Path, calibration: Calibration, correction: Correction, confidence: float
) -> None:
    files = [file.path for file in read_manifest(folder).files]
    with staged(path) as partial, pq.ParquetWriter(str(partial.resolve()), _SCHEMA, compression="zstd") as writer:
        for load in row_groups(folder, with_ids=True, left_out=calibration.copies):
            writer.write_table(_table(load(), files, calibration, correction, confidence))
