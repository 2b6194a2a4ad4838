"""Every type that a file can store reads rightly in each role, or is refused by name."""

import uuid
from decimal import Decimal
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cornerclip import CornerclipError
from harness import COLUMNS, config_for, stored_lists, write_tree

VALUES = pa.array([1, 2, 3])
TEXT = VALUES.cast(pa.string())
INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NUMBERS = {name: VALUES.cast(name) for name in (*INTEGERS, "float32", "float64")}
NUMBERS |= {"float16": pa.array(np.float16([1, 2, 3])), "dictionary": TEXT.dictionary_encode()}
NUMBERS |= {str(kind): TEXT.cast(kind) for kind in (pa.decimal128(9, 0), pa.decimal128(30, 9), pa.decimal256(50, 2))}
NUMBERS |= {str(kind): TEXT.cast(kind) for kind in (pa.string(), pa.large_string(), pa.string_view())}
NUMBERS |= {str(kind): TEXT.cast(kind) for kind in (pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(1))}
LABELS = {
    "words": pa.array(["a", "b", "é"], pa.string_view()),
    "raw bytes": pa.array([b"\0a", b"\0b", b"\0b\0"]),
    "uuid": pa.array([uuid.UUID(int=2**127 + 256 * i + 255).bytes for i in range(3)], pa.uuid()),
}
TICKS_NS = {pa.duration("us"): 1e3, pa.duration("ms"): 1e6, pa.time64("ns"): 1, pa.timestamp("us", "UTC"): 1e3}
DATED = {str(kind): VALUES.cast(kind) for kind in TICKS_NS} | {"date": VALUES.cast("int32").cast(pa.date32())}
OTHERS = {
    "struct": pa.array([{"a": 1}] * 3),
    "map": pa.array([[("a", 1)]] * 3, pa.map_(pa.string(), pa.int8())),
}
ROLES = ("event", "module", "channel", "time", "amplitude", "zenith", "epoch", "masked", "carry", "particle")
IDS = {"event", "module", "particle"}
BASE = {"one": [1, 1, 1], "row": [4, 5, 6]}


def read_as(role, path):
    """What becomes of the column x in this role, for each of its three rows."""
    columns, keys = {"event": "row", "channel": "one", "time": "one"}, {}
    if role == "carry":
        keys = {"carry": ["x"]}
    elif role == "amplitude":
        keys = {"threshold": 1.5}
    columns |= {} if role == "carry" else {role: "x"} | ({"azimuth": "one"} if role == "zenith" else {})
    lists, _ = stored_lists(config_for(path, columns, **keys))
    field = {"channel": "segment", "time": "time_ns", "zenith": "zenith_deg", "carry": "x"}.get(role, role)
    if role in ("amplitude", "masked"):
        return [len(row["segment"]) for row in lists] == ([0, 1, 1] if role == "amplitude" else [0, 0, 0]) and [1, 2, 3]
    return [np.ravel(row[field]).item() for row in lists]


@pytest.mark.parametrize("name", NUMBERS | LABELS | DATED | OTHERS)
def test_arrow_types(here, name):
    pq.write_table(pa.table(BASE | {"x": (NUMBERS | LABELS | DATED | OTHERS)[name]}), "a.parquet")
    allowed = IDS if name in LABELS else IDS | {"time", "epoch", "carry"} if name in DATED else ()
    for role in ROLES:
        if name in NUMBERS:
            assert list(map(float, read_as(role, "a.parquet"))) == [1, 2, 3], role
        elif role in allowed:
            assert name == "date" or len(set(read_as(role, "a.parquet"))) == 3, role
        else:
            with pytest.raises(CornerclipError, match=r"a\.parquet: 'x' holds"):
                read_as(role, "a.parquet")


@pytest.mark.parametrize("kind", TICKS_NS, ids=str)
def test_a_stored_unit_wins(here, kind):
    pq.write_table(pa.table(BASE | {"x": VALUES.cast(kind)}), "a.parquet")
    assert read_as("time", "a.parquet") == [TICKS_NS[kind] * i for i in (1, 2, 3)]


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list, lambda item: pa.list_(item, 2), pa.list_view])
def test_arrow_lists(here, kind):
    lists = pa.array([[1, 2], [3, None]], kind(pa.int16()))
    try:
        pq.write_table(pa.table({"channel": lists, "time": lists}), "a.parquet")
    except pa.ArrowNotImplementedError:
        pytest.skip("this Arrow cannot write such lists")
    found, _ = stored_lists(config_for("a.parquet", {"channel": "channel", "time": "time"}, chunk_size=1))
    assert [row["time_ns"] for row in found] == [[1, 2], [3]]


@pytest.mark.parametrize("path", ["a.parquet", "a.csv"])
def test_long_decimals_lose_no_digit(here, path):
    stamps = ["1700000000.999999999", "1700000001.000000002"]
    pq.write_table(pa.table({"event": [1, 1], "channel": [1, 2], "time": list(map(Decimal, stamps))}), "a.parquet")
    Path("a.csv").write_text("event,channel,time\n1,1,{}\n1,2,{}\n".format(*stamps))
    lists, flow = stored_lists(config_for(path, units={"time": "s"}))
    assert lists[0]["time_ns"] == pytest.approx([0, 3], abs=1e-6)
    assert not flow["coarse_times"]


def test_doubles_that_were_too_coarse_stay_so_as_text(here):
    Path("a.csv").write_text(f"event,channel,time\n1,1,{1700000000.1:.9f}\n1,2,{1700000000.7!r}\n")
    assert stored_lists(config_for("a.csv", units={"time": "s"}))[1]["coarse_times"] == 2


@pytest.mark.parametrize("dtype", [*INTEGERS, "float32", "float64"])
def test_root_leaf_types(here, dtype):
    write_tree("a.root", BASE | {"x": np.array([1, 2, 3], dtype)})
    assert [list(map(float, read_as(role, "a.root"))) for role in ROLES] == [[1, 2, 3]] * len(ROLES)


def test_packed_floats_of_root():
    """ROOT 6.40 wrote this file, with time = 1 + entry + position in each branch of packed floats."""
    path = Path(__file__).with_name("packed_floats.root")
    for name in ("ranged", "few_bits", "angle", "half", "ranged_half", "pair"):
        lists, _ = stored_lists(config_for(path, {"channel": "@index", "time": name}))
        assert [row["time_ns"] for row in lists] == [pytest.approx([1 + i, 2 + i], abs=1e-3) for i in range(3)], name
    columns = {"event": "number", "module": "ranged", "channel": "@index", "time": "matrix"}
    lists, _ = stored_lists(config_for(path, columns))
    assert [row["time_ns"] for row in lists] == [[float(row["module"])] * 2 for row in lists]
    with pytest.raises(CornerclipError, match="'leaves' is of a type that uproot cannot read"):
        stored_lists(config_for(path, {"channel": "number", "time": "leaves"}))


@pytest.mark.parametrize("dtype", [">i2", "<f2", np.longdouble, "S1", h5py.string_dtype(), h5py.enum_dtype({"a": 1})])
def test_hdf5_types(here, dtype):
    with h5py.File("a.h5", "w") as file:
        file.update(BASE)
        file.create_dataset("x", data=np.array(["1", "2", "3"], object).astype(dtype), dtype=dtype)
    assert [list(map(float, read_as(role, "a.h5"))) for role in ROLES] == [[1, 2, 3]] * len(ROLES)


def test_hdf5_as_pandas_and_pytables_write_it(here):
    with h5py.File("a.h5", "w") as file:
        frame = file.create_group("frame")
        frame.attrs.update(pandas_type=np.bytes_("frame"), nblocks=2)
        frame.update(block0_items=np.bytes_(["event", "channel"]), block0_values=[[1, 5], [1, 6]])
        frame.update(block1_items=np.bytes_(["time"]), block1_values=[[1], [2]])
        frame["block1_values"].attrs["value_type"] = np.bytes_("timedelta64[us]")
        file.create_group("table").attrs["pandas_type"] = np.bytes_("frame_table")
        file["table/table"] = np.array([(1, (5, 1e3)), (1, (6, 2e3))], [("event", int), ("values_block_0", float, 2)])
        file["table/table"].attrs["values_block_0_kind"] = np.bytes_(b"(lp0\nVchannel\np1\naVtime\np2\na.")
    for tree in ("frame", "table"):
        lists, _ = stored_lists(config_for("a.h5", COLUMNS, tree=tree))
        assert [(row["segment"], row["time_ns"]) for row in lists] == [([5, 6], [1e3, 2e3])]
    with pytest.raises(CornerclipError, match=r"several tables: frame, table\. Name one in input\.tree"):
        stored_lists(config_for("a.h5", COLUMNS))
