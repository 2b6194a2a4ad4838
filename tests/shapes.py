"""Write one set of hits in every shape that can be read."""

import gzip
import lzma
from itertools import groupby
from pathlib import Path

import awkward as ak
import h5py
import hdf5plugin
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import uproot

from harness import write_tree

ROLES = ("event", "module", "channel", "time")
FULL = {role: role for role in ROLES}
NO_EVENT = {role: role for role in ROLES[1:]}
SEGMENTS = 12
READER = """
import numpy as np

def read(path):
    with open(path, "rb") as stream:
        while content := stream.read(32 * 7):
            yield dict(zip(("event", "module", "channel", "time"), np.frombuffer(content, "<i8").reshape(-1, 4).T))
"""


def grouped(flat, *keys):
    """Lists of the rows that agree in ``keys``, in order of first appearance."""
    members = {}
    for row, key in enumerate(zip(*(flat[key] for key in keys), strict=True)):
        members.setdefault(key, []).append(row)
    lists = {name: [column[rows].tolist() for rows in members.values()] for name, column in flat.items()}
    return lists | {key: np.array([own[0] for own in lists[key]]) for key in keys}


def rntuple(path, branches):
    with uproot.recreate(path) as file:
        file["hits"] = {name: ak.Array(values) for name, values in branches.items()}


def parquet(path, columns):
    pq.write_table(pa.table(columns), path)
    return path


def text(columns, separator=",", header=True):
    rows = [list(columns)] * header + list(zip(*columns.values(), strict=True))
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def _objects(lists, dtype):
    array = np.empty(len(lists), h5py.vlen_dtype(dtype))
    for i, own in enumerate(lists):
        array[i] = np.array(own, dtype)
    return array


def _records(columns):
    records = np.empty(len(next(iter(columns.values()))), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        records[name] = values
    return records


def hdf5(path, data_sets, **options):
    with h5py.File(path, "w") as file:
        for name, data in data_sets.items():
            file.create_dataset(name, data.shape, data.dtype, **options)
            for start in range(len(data)) if data.dtype == object else [None]:
                file[name][... if start is None else start] = data if start is None else data[start]


def _root(flat, path):
    by_event, by_module = grouped(flat, "event"), grouped(flat, "event", "module")
    write_tree(path, flat, basket=7)
    yield "flat", {}
    write_tree(path, by_event, basket=2)
    yield "an entry an event", {"columns": NO_EVENT}
    write_tree(path, by_module, basket=3)
    yield "an entry a module", {}
    rntuple(path, flat)
    yield "flat RNTuple", {}
    numbered = {"event": by_module["event"], "module": by_module["module"], "row": np.arange(len(by_module["event"]))}
    nested = grouped(numbered, "event")
    inner = {key: [[by_module[key][row] for row in rows] for rows in nested["row"]] for key in ("channel", "time")}
    rntuple(path, {"event": nested["event"], "module": nested["module"]} | inner)
    yield "vectors of vectors", {}
    rntuple(path, {"hit": ak.zip({key: by_event[key] for key in NO_EVENT})})
    yield "objects", {"columns": {key: f"hit/{key}" for key in NO_EVENT}}
    write_tree(path, flat | {"event": [f"run é {event}" for event in flat["event"]]}, basket=11)
    yield "string ids", {}
    write_tree(path, flat | {"run": flat["event"] // 3, "event": flat["event"] % 3})
    yield "ids in parts", {"columns": FULL | {"event": ["run", "event"]}}
    write_tree(path, flat | {"time": flat["time"].astype(np.uint64) + np.uint64(2**63 + 2**32 - 9)})
    yield "64-bit time stamps", {}
    write_tree(path, flat | {"time": (flat["time"] // 2).astype(np.uint8)})
    yield "unsigned samples", {"units": {"time": "sample"}}
    write_tree(path, flat | {"time": (flat["time"] - 20) * 1e-9})
    yield "seconds", {"units": {"time": "s"}}
    by_channel = grouped(flat, "event", "module", "channel")
    ones = [sorted({time // 2 + i for time in times for i in range(5)}) for times in by_channel.pop("time")]
    traces = {"columns": {key: key for key in ("event", "module", "channel", "trace")}, "units": {"time": "sample"}}
    write_tree(path, by_channel | {"trace": ones})
    yield "lists of ones", traces
    write_tree(path, by_channel | {"trace": np.array([np.isin(np.arange(64), own) for own in ones], dtype=np.uint8)})
    yield "fixed-size traces", traces


def _hdf5(flat, path):
    by_module = grouped(flat, "event", "module")
    lists = by_module | {key: _objects(by_module[key], np.int32) for key in ("channel", "time")}
    hdf5(path, {"run/hits": _records(flat)}, chunks=(4,), **hdf5plugin.Blosc())
    yield "HDF5 records with Blosc", {}
    hdf5(path, {"hits": _records(lists), "notes/a": np.zeros(3)})
    yield "HDF5 records with lists", {}
    hdf5(path, {f"a/b/{name}": values for name, values in lists.items()})
    yield "an HDF5 group with lists", {"tree": "/a/b"}
    hdf5(path, {name: values.astype(">f4") for name, values in flat.items()}, compression="gzip")
    yield "big-endian HDF5 data sets", {}
    hdf5(path, {"hits": np.column_stack(list(flat.values()))})
    yield "an HDF5 matrix", {"columns": {role: f"c{i}" for i, role in enumerate(ROLES)}}
    ends = np.cumsum([len(own) for own in by_module["time"]])
    parts = {f"{key}/flattened_data": np.concatenate(by_module[key]) for key in ("channel", "time")}
    parts |= {f"{key}/cumulative_length": ends for key in ("channel", "time")}
    hdf5(path, parts | {key: by_module[key] for key in ("event", "module")})
    yield "HDF5 lists end to end", {}


def _text(flat, path):
    by_event, plain = grouped(flat, "event"), text(flat).encode()
    for name, content in (("CSV", plain), ("gzip", gzip.compress(plain)), ("xz", lzma.compress(plain))):
        path.write_bytes(content)
        yield name, {}
    path.write_bytes(pa.compress(plain, "zstd", asbytes=True))
    yield "zstd", {}
    path.write_text("# notes\n" + text(flat, "\t", header=False))
    yield "no header", {"header": "none", "columns": {role: f"c{i}" for i, role in enumerate(ROLES)}}
    path.write_text(text(flat, "   ", header=False))
    yield "names from the config", {"header": list(ROLES)}
    path.write_text(text(flat, ";").replace("\n", "\n-;-;id;[ns]\n", 1))
    yield "a row of units", {}
    for comma, semicolon in (",;", "\t,"):
        declared = f"#class tools::wcsv::ntuple\n#separator {ord(comma)}\n#vector_separator {ord(semicolon)}\n"
        declared += "".join(f"#column double[] {name}\n" for name in NO_EVENT)
        cells = {name: [semicolon.join(map(str, own)) for own in by_event[name]] for name in NO_EVENT}
        path.write_text(declared + comma * 2 + "\n" + text(cells, comma, header=False))
        yield "Geant4", {"columns": NO_EVENT}
    path.write_text(text(by_event | {name: [f'"{own}"' for own in by_event[name]] for name in NO_EVENT}))
    yield "lists as pandas writes them", {}
    janus = {"event": "TrgID", "module": "Brd", "channel": "Ch", "time": "ToA_ns"}
    for first in (True, False):
        lines = ["// Janus", "Tstamp_us TrgID Brd Ch ToA_ns" if first else "Brd Ch ToA_ns Tstamp_us TrgID"]
        for event, rows in groupby(zip(*flat.values(), strict=True), key=lambda row: row[0]):
            for i, (_, module, channel, time) in enumerate([*rows, (event, 0, 0, "-")]):
                trigger, hit = "" if i else f"{event + 0.125:9} {event:5}", f"{module:02} {channel:02} {time:>6}"
                lines.append(f"{trigger:16} {hit}" if first else f"{hit} {trigger}")
        path.write_text("\r\n".join(lines))
        yield "Janus", {"columns": janus}


def _derived(flat):
    """Tables of other shapes, which any format can hold."""
    unsigned = {name: values.astype(np.uint64) for name, values in flat.items()}
    words = np.uint64(2**63) | unsigned["module"] << 62 | unsigned["channel"] << 54 | unsigned["time"]
    define = {"module": "`the word` >> 62 & 1", "channel": "(`the word` >> 54) % 256", "time": "`the word` & 0xfff"}
    yield "packed words", {"event": flat["event"], "the word": words}, {"define": define}

    late = flat["time"] >= 60  # a channel has at most one hit before that, and one after
    keys, row = np.unique(np.column_stack([flat["event"], flat["module"], late]), axis=0, return_inverse=True)
    times = np.full((len(keys), SEGMENTS), -999)
    times[row, flat["channel"]] = flat["time"]
    wide = {"event": keys[:, 0], "module": keys[:, 1]} | {f"t{i}": times[:, i] for i in range(SEGMENTS)}
    columns = {"event": "event", "module": "module", "time": list(wide)[2:]}
    yield "a column for each channel", wide, {"columns": columns, "no_hit": [-999]}

    stamps = unsigned["event"] * 10**6 + unsigned["time"] * 1000 + np.uint64(2**63 - 5 * 10**6)
    free = {"module": flat["module"], "channel": flat["channel"], "time": stamps}
    yield "time stamps", free, {"columns": NO_EVENT, "event_gap_ns": 200, "units": {"time": "ps"}}


def _in_every_format(table, path):
    write_tree(path, table, basket=9)
    yield "ROOT", {}
    pq.write_table(pa.table(table), path, row_group_size=9)
    yield "Parquet", {}
    hdf5(path, {"hits": _records(table)})
    yield "HDF5", {}
    path.write_text(text(table))
    yield "CSV", {}
    with path.open("wb") as stream:
        np.save(stream, _records(table))
    path.with_name("npy.py").write_text(
        "import numpy\ndef read(path):\n    yield from numpy.array_split(numpy.load(path), 5)"
    )
    yield "a reader", {"reader": str(path.with_name("npy.py"))}


def shapes(flat, folder):
    """Write each shape in turn, and yield its name and the ``input`` keys that read it.

    ``flat`` has whole, even times below 70 ns, and a channel's hits are over 50 ns apart.
    """
    path = Path(folder, "data")

    def written():
        yield from _root(flat, path)
        yield from _hdf5(flat, path)
        yield from _text(flat, path)
        for name, table in (("flat", flat), ("jagged", grouped(flat, "event", "module"))):
            pq.write_table(pa.table(table), path, row_group_size=9)
            yield f"{name} Parquet", {}
        np.column_stack(list(flat.values())).astype("<i8").tofile(path)
        path.with_name("binary.py").write_text(READER)
        yield "a binary format", {"reader": str(path.with_name("binary.py"))}
        for shape, table, keys in _derived(flat):
            for name, more in _in_every_format(table, path):
                yield f"{shape} in {name}", keys | more
            boards = [path.with_name(f"board{i}") for i in range(2)]
            for i, board in enumerate(boards):
                pq.write_table(pa.table({name: values[i::2] for name, values in table.items()}), board)
            yield f"{shape} in two files", keys | {"files": boards, "events_span_files": True}

    for name, keys in written():
        yield name, {"files": path, "columns": FULL} | keys
