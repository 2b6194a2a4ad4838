"""Data of the kinds that users bring. Each function writes about so many hits to a folder, and returns its config."""

from functools import partial

import awkward as ak
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import uproot
from samples import COLUMNS, SEGMENTS, UNITS, entries_of

DAYS, MODULES, SUBUNITS, DYING = 365, 500, 2, 0.02
_SAMPLES, _SAMPLE_NS = 128, 3.125


def _pieces(hits, more_particles=0.6, size=500_000):
    """Flat columns, a row a hit."""
    rng, count = np.random.default_rng(1), int(size / (1.06 * (1 + more_particles)))
    for number in range(max(hits // size, 1)):
        entries, own, lengths = entries_of(count, number * count, rng, more_particles)
        yield {name: np.repeat(column, lengths) for name, column in entries.items()} | own


def _config(files, columns=COLUMNS, units=UNITS, **detector):
    return {"input": {"files": [str(files)], "columns": columns, "units": units}, "detector": detector}


def _write_tables(opener, path, pieces):
    first = pa.table(next(pieces))
    with opener(path, first.schema) as writer:
        writer.write_table(first)
        for rows in pieces:
            writer.write_table(pa.table(rows))
    return _config(path)


def parquet(folder, hits):
    return _write_tables(pq.ParquetWriter, folder / "hits.parquet", _pieces(hits))


def csv(folder, hits):
    return _write_tables(pyarrow.csv.CSVWriter, folder / "hits.csv", _pieces(hits))


def dense(folder, hits):
    """Ten particles on the 32 strips of a sub-unit."""
    return _write_tables(pq.ParquetWriter, folder / "hits.parquet", _pieces(hits, more_particles=9))


def hdf5(folder, hits):
    with h5py.File(folder / "hits.h5", "w") as file:
        for rows in _pieces(hits):
            for name, values in rows.items():
                if name not in file:
                    file.create_dataset(name, (0,), values.dtype, maxshape=(None,), chunks=(2**16,))
                file[name].resize(len(file[name]) + len(values), axis=0)
                file[name][-len(values) :] = values
    return _config(folder / "hits.h5")


def traces(folder, hits):
    """A binary trace for each hit."""
    with uproot.recreate(folder / "hits.root", compression=uproot.ZSTD(1)) as file:
        for rows in _pieces(hits, size=100_000):
            start = ((rows.pop("time") - 1980) / _SAMPLE_NS).clip(0, _SAMPLES - 8).astype(np.uint8)
            rows["trace"] = ak.from_numpy((np.arange(_SAMPLES, dtype=np.uint8) - start[:, None] < 6).view(np.uint8))
            if "hits" not in file:
                file.mktree("hits", {name: ak.Array(values).type.content for name, values in rows.items()})
            file["hits"].extend(rows)
    columns = {role: name for role, name in COLUMNS.items() if role != "time"} | {"trace": "trace"}
    return _config(folder / "hits.root", columns, UNITS | {"time": "sample"}, sample_ns=_SAMPLE_NS)


def year(folder, hits):
    """A file a day from an array, some of whose channels die on a day of their own."""
    rng = np.random.default_rng(2)
    last_day = rng.integers(DAYS / DYING, size=(MODULES, SUBUNITS * SEGMENTS))
    for day, rows in zip(range(DAYS), _pieces(hits, size=hits // DAYS), strict=False):
        entry = rows["event"] - rows["event"][0]
        module, subunit = np.divmod(rng.integers(MODULES * SUBUNITS, size=entry[-1] + 1)[entry], SUBUNITS)
        rows |= {"module": module, "segment": rows["segment"] + SEGMENTS * subunit}
        pq.write_table(pa.table(rows).filter(last_day[module, rows["segment"]] >= day), folder / f"{day:03}.parquet")
    return _config(folder / "*.parquet", COLUMNS | {"module": "module"}, subunits_per_module=SUBUNITS)


def array(folder, modules, segments, hits, masked_ranges=False):
    """Hits spread evenly over many modules and over a year. Each module may have a channel masked for a while."""
    rng = np.random.default_rng(3)
    rows = next(_pieces(hits, size=hits))
    entries = rows["event"][-1] + 1
    rows["module"] = rows["event"] % modules
    rows["segment"] = rows["segment"] + SEGMENTS * rng.integers(segments // SEGMENTS, size=entries)[rows["event"]]
    rows["epoch"] = rows["event"] * (DAYS / entries)
    pq.write_table(pa.table(rows), folder / "hits.parquet")
    detector = {"subunits_per_module": segments // SEGMENTS}
    if masked_ranges:
        lines = ["module,channel,segment,masked,epoch_from,epoch_to"]
        for module, day in enumerate(rng.uniform(0, DAYS - 10, modules)):
            lines += [f"{module},{channel},{channel},0,," for channel in range(1, segments)]
            lines += [f"{module},0,0,0,,{day}", f"{module},0,0,1,{day},{day + 10}", f"{module},0,0,0,{day + 10},"]
        (folder / "map.csv").write_text("\n".join(lines))
        detector["channel_map"] = str(folder / "map.csv")
    return _config(folder / "hits.parquet", COLUMNS | {"module": "module", "epoch": "epoch"}, **detector)


ARRAYS = {
    "2000 modules, each with a masked range of epochs": partial(
        array, modules=2000, segments=64, hits=42_000, masked_ranges=True
    ),
    "20,000 modules of 96 segments": partial(array, modules=20_000, segments=96, hits=500_000),
    "4096 modules of 512 segments": partial(array, modules=4096, segments=512, hits=500_000),
    "100,000 modules of 32 segments": partial(array, modules=100_000, segments=32, hits=211_000),
    "30,000 modules of 512 segments": partial(array, modules=30_000, segments=512, hits=60_000),
}

KINDS = {parquet: 5_000_000, csv: 5_000_000, hdf5: 5_000_000, dense: 2_000_000, traces: 1_000_000, year: 5_000_000}
"""Each with its smaller number of hits."""
