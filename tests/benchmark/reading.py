"""Time and memory of reading each shape of file, at two sizes: ``python tests/benchmark/reading.py FOLDER [HITS]``."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

_PIECE, _PER_EVENT = 500_000, 4
_RECORD = np.dtype([("event", "<i8"), ("channel", "<i4"), ("time", "<i4")])
_FLAT = {"columns": {name: name for name in _RECORD.names}}
_LISTS = {"columns": {"channel": "channel", "time": "time"}}
_READER = f"""import numpy as np
def read(path):
    with open(path, "rb") as stream:
        while content := stream.read(2**22):
            yield np.frombuffer(content, {_RECORD.descr})
"""
_MEASURE = """import json, re, sys, time
from cornerclip.config.loading import check_config
from cornerclip.steps.hit_lists import write_hit_lists
config, start = check_config(json.loads(sys.argv[2])), time.process_time()
files = write_hit_lists(sys.argv[1], config.source.files, config.source, config.detector, threads=2)
hits = sum(file.cut_flow["hits"] for file in files)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{hits:>11,} hits {time.process_time() - start:6.1f} s of CPU {peak / 1024:5.0f} MB")
"""


def _pieces(hits):
    rng = np.random.default_rng(1)
    for start in range(0, hits, _PIECE):
        rows, number = np.empty(_PIECE, _RECORD), np.arange(start, start + _PIECE)
        rows["event"], rows["time"] = number // _PER_EVENT, rng.integers(100, 400, _PIECE)
        rows["channel"] = number % _PER_EVENT * 8 + rng.integers(8, size=_PIECE)
        yield rows


def _table(rows):
    return pa.table({name: np.ascontiguousarray(rows[name]) for name in _RECORD.names})


def _parquet(path, tables):
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _text(path, head, tables, separator=",", compression=None):
    with pa.output_stream(path, compression) as stream:
        stream.write(head.encode())
        for table in tables:
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
            pyarrow.csv.write_csv(table, stream, options)


def csv(path, pieces):
    _text(path, "event,channel,time\n", map(_table, pieces), compression="zstd")
    return _FLAT


def janus(path, pieces):
    def table(rows):
        first = np.arange(_PIECE) % _PER_EVENT == 0
        return _table(rows).set_column(0, "event", pa.array(rows["event"], mask=~first))

    _text(path, "TrgID Ch ToA\n", map(table, pieces), " ")
    return {"columns": {"event": "TrgID", "channel": "Ch", "time": "ToA"}}


def geant4(path, pieces):
    def cells(values):
        return pc.binary_join_element_wise(
            *(pa.array(values[i::_PER_EVENT]).cast("str") for i in range(_PER_EVENT)), ";"
        )

    tables = (pa.table({name: cells(rows[name]) for name in ("channel", "time")}) for rows in pieces)
    _text(path, "#column int[] channel\n#column int[] time\n", tables)
    return _LISTS


def hdf5(path, pieces):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("hits", (0,), _RECORD, maxshape=(None,), chunks=(2**14,), **hdf5plugin.Blosc())
        for rows in pieces:
            data.resize(len(data) + _PIECE, axis=0)
            data[-_PIECE:] = rows
    return _FLAT


def hdf5_packed_lists(path, pieces):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("hits", (0,), [("words", h5py.vlen_dtype("u4"))], maxshape=(None,))
        for rows in pieces:
            words = (rows["channel"] << 24 | rows["time"]).astype("u4").reshape(-1, 5 * _PER_EVENT)
            data.resize(len(data) + len(words), axis=0)
            data[-len(words) :] = np.fromiter(((own,) for own in words), data.dtype)
    return _LISTS | {"define": {"channel": "words >> 24", "time": "words & 0xfff"}}


def column_a_channel(path, pieces):
    def table(rows):
        times = np.zeros((32, _PIECE // _PER_EVENT), np.int16)
        times[rows["channel"], np.arange(_PIECE) // _PER_EVENT] = rows["time"]
        return pa.table({f"t{i}": own for i, own in enumerate(times)})

    _parquet(path, map(table, pieces))
    return {"columns": {"time": [f"t{i}" for i in range(32)]}, "no_hit": [0]}


def time_stamps(path, pieces):
    def table(rows):
        rows = rows[np.argsort(rows["channel"] // 8, kind="stable")]  # each board's buffer in turn
        return pa.table({"channel": rows["channel"].copy(), "time": 2**62 + rows["event"] * 10**4 + rows["time"]})

    _parquet(path, map(table, pieces))
    return _LISTS | {"event_gap_ns": 1000}


def a_file_a_board(path, pieces):
    rows, files = list(pieces), [f"{path}{board}" for board in range(2)]
    for board, file in enumerate(files):
        _parquet(file, (_table(own[own["channel"] // 16 == board]) for own in rows))
    return _FLAT | {"files": files, "events_span_files": True}


def own_reader(path, pieces):
    with Path(path).open("wb") as stream:
        for rows in pieces:
            stream.write(rows.tobytes())
    Path(f"{path}.py").write_text(_READER)
    return _FLAT | {"reader": f"{path}.py"}


SHAPES = (csv, janus, geant4, hdf5, hdf5_packed_lists, column_a_channel, time_stamps, a_file_a_board, own_reader)

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    small = int(sys.argv[2]) if len(sys.argv) > 2 else 3_000_000
    folder.mkdir(parents=True, exist_ok=True)
    for shape in SHAPES:
        for hits in (small, 10 * small):
            path = str(folder / "data")
            source = {"files": [path], "units": {"time": "ns"}} | shape(path, _pieces(hits))
            print(f"{shape.__name__:18}", end="", flush=True)
            subprocess.run([sys.executable, "-c", _MEASURE, folder / "hits", json.dumps({"input": source})], check=True)
            shutil.rmtree(folder / "hits")
