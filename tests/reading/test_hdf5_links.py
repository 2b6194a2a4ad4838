"""An HDF5 file that draws on others is read rightly, names one that is missing, and makes known which they are."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from cornerclip import CornerclipError
from cornerclip.config.loading import check_config
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.provenance import Provenance
from harness import analyse, codes, config_for, stored_lists

HITS = {"event": [1, 1, 2, 3], "channel": [3, 4, 9, 20], "time": [10.0, 11.0, 20.0, 30.0]}
LISTS = [([3, 4], [10, 11]), ([9], [20]), ([20], [30])]
MASTER = "data/all.h5"


def write(path, **nodes):
    with h5py.File(path, "w") as file:
        file.update(nodes)


def write_halves():
    for half in (0, 1):
        write(f"data/part{half}.h5", **{name: values[2 * half : 2 * half + 2] for name, values in HITS.items()})


def write_virtual(path):
    write_halves()
    with h5py.File(path, "w") as file:
        for name, values in HITS.items():
            layout = h5py.VirtualLayout((4,), np.array(values).dtype)
            for half in (0, 1):
                layout[2 * half : 2 * half + 2] = h5py.VirtualSource(f"part{half}.h5", name, shape=(2,))
            file.create_virtual_dataset(name, layout)


# Each of these writes MASTER in one way, and returns a file that it draws on.


def linked_columns():
    """In each file the data set has the same name."""
    for name, values in HITS.items():
        write(f"data/{name}.h5", data=values)
    write(MASTER, **{name: h5py.ExternalLink(f"{name}.h5", "/data") for name in HITS})
    return "data/time.h5"


def linked_table():
    write("data/run.h5", **{f"hits/{name}": values for name, values in HITS.items()})
    write(MASTER, hits=h5py.ExternalLink("run.h5", "hits"))
    return "data/run.h5"


def moved_since():
    """The library looks beside the master for a file whose absolute path has gone."""
    write("data/run.h5", **HITS)
    write(MASTER, **{name: h5py.ExternalLink("/gone/run.h5", name) for name in HITS})
    return "data/run.h5"


def from_the_working_directory():
    write("data/run.h5", **HITS)
    write(MASTER, **{name: h5py.ExternalLink("data/run.h5", name) for name in HITS})
    return "data/run.h5"


def virtual():
    write_virtual(MASTER)
    return "data/part1.h5"


def soft_link_to_a_link_to_virtual():
    write_virtual("data/joined.h5")
    write(MASTER, **{f"hits/{name}": h5py.SoftLink(f"/far/{name}") for name in HITS})
    with h5py.File(MASTER, "a") as file:
        file["far"] = h5py.ExternalLink("joined.h5", "/")
    return "data/part1.h5"


def numbered_series():
    write_halves()
    with h5py.File(MASTER, "w") as file:
        for name, values in HITS.items():
            space = h5py.h5s.create_simple((0,), (h5py.h5s.UNLIMITED,))
            space.select_hyperslab((0,), (h5py.h5s.UNLIMITED,), (2,), (2,))
            settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            settings.set_virtual(space, b"part%b.h5", name.encode(), h5py.h5s.create_simple((2,)))
            kind = h5py.h5t.py_create(np.array(values).dtype)
            h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=settings)
    return "data/part0.h5"


def raw_file():
    np.array(HITS["time"]).tofile("data/time.bin")
    with h5py.File(MASTER, "w") as file:
        file.update({name: HITS[name] for name in ("event", "channel")})
        file.create_dataset("time", (4,), float, external=[("data/time.bin", 0, h5py.h5f.UNLIMITED)])
    return "data/time.bin"


WAYS = [linked_columns, linked_table, moved_since, from_the_working_directory, virtual]
WAYS += [soft_link_to_a_link_to_virtual, numbered_series, raw_file]


@pytest.fixture(autouse=True)
def data(here):
    Path("data").mkdir()


def lists(**source):
    return [(row["segment"], row["time_ns"]) for row in stored_lists(config_for(MASTER, **source))[0]]


def watched(**source):
    config = check_config(config_for(MASTER, on_bad_file="skip", **source))
    paths = set()
    shutil.rmtree("hits", ignore_errors=True)
    write_hit_lists("hits", [MASTER], config.source, config.detector, watch=paths.add)
    return paths


@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.__name__)
def test_each_way_to_draw_on_another_file(way):
    other = way()
    source = {"tree": "hits"} if way is soft_link_to_a_link_to_virtual else {}
    assert lists(**source) == LISTS
    assert other in watched(**source)
    os.truncate(other, 20)
    with pytest.raises(CornerclipError, match=rf"all\.h5: .*{Path(other).name}"):
        lists(**source)
    Path(other).unlink()
    with pytest.raises(CornerclipError, match=rf"all\.h5: draws on .*{Path(other).name}, which is missing"):
        lists(**source)
    assert other in watched(**source)  # so that a skipped file is read once it is whole again


def test_a_source_that_lacks_the_data_set_or_some_rows():
    write(virtual(), event=[2, 3], channel=[9, 20])
    with pytest.raises(CornerclipError, match=r"draws on 'time' in data/part1\.h5, which has none"):
        lists()
    write("data/part1.h5", event=[2, 3], channel=[9, 20], time=[20.0])
    with pytest.raises(CornerclipError, match=r"more rows of 'time' than data/part1\.h5 has"):
        lists()


def test_the_next_file_of_a_series_is_watched_and_a_gap_is_named():
    numbered_series()
    assert "data/part2.h5" in watched()
    shutil.copy("data/part0.h5", "data/part3.h5")
    with pytest.raises(CornerclipError, match=r"part2\.h5, which is missing"):
        lists()


def test_a_master_that_is_a_symbolic_link_and_is_pointed_at_an_equal_one():
    write_virtual("data/joined.h5")
    Path("data").rename("may")
    shutil.copytree("may", "june")
    Path("data").mkdir()
    Path(MASTER).symlink_to("../may/joined.h5")
    assert lists() == LISTS
    records = Provenance("out")
    recorded = {path: records.linked_signature(path) for path in watched()}
    assert all(records.is_unchanged(*pair) for pair in recorded.items())
    Path(MASTER).unlink()
    Path(MASTER).symlink_to("../june/joined.h5")
    assert not all(records.is_unchanged(*pair) for pair in recorded.items())


def test_a_broken_link_that_is_not_read_does_no_harm():
    write(MASTER, waveforms=h5py.ExternalLink("on tape.h5", "/"), **HITS)
    assert lists() == LISTS
    assert watched() == set()


def test_a_circle_of_links():
    write(MASTER, **HITS | {"time": h5py.ExternalLink("all.h5", "time")})
    with pytest.raises(CornerclipError, match=r"all\.h5: .*links"):
        lists()


def test_a_folder_with_both_the_master_and_its_sources():
    virtual()
    assert "linked_files" in codes(analyse(config_for("data")).summary)
    assert "linked_files" not in codes(analyse(config_for(MASTER)).summary)
