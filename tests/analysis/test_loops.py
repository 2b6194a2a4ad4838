"""What the compiled loops do to sort and to bin, against the plain way of doing the same."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import given
from hypothesis import strategies as st

from cornerclip.analysis.time_bins import FINE_EDGES
from harness import config_for, step_outputs, stored_lists

ROW = st.tuples(st.integers(0, 1), st.integers(0, 9), st.integers(0, 3))
ROLES = ("event", "module", "channel", "time")


def config_with(folder, rows, **detector):
    path = Path(folder, "hits.parquet")
    pq.write_table(pa.table(dict(zip(ROLES, zip(*rows, strict=True), strict=True))), path)
    return config_for(path, {role: role for role in ROLES}, detector)


@given(st.lists(st.lists(ROW, min_size=1, max_size=40), min_size=1, max_size=12))
def test_events_of_any_length_are_sorted(events):
    rows = [(number, *row) for number, own in enumerate(events) for row in own]
    with TemporaryDirectory() as folder:
        lists, cut_flow = stored_lists(config_with(folder, rows, dead_time_ns=0))
    found = [
        (own["event"], int(own["module"]), segment, time)
        for own in lists
        for segment, time in zip(own["segment"], own["time_ns"], strict=True)
    ]
    assert found == sorted(rows)
    assert cut_flow["events"] == len(events)
    assert cut_flow["one_channel_events"] == sum(len({row[:2] for row in own}) == 1 for own in events)
    assert len({(own["event"], own["block"]) for own in lists}) == len(events)


def test_every_fine_bin_is_found(tmp_path):
    """There is a pair in the middle of each bin, and one on its upper edge."""
    edges = FINE_EDGES[1:-1]
    middles = (edges + np.append(0, edges[:-1])) / 2
    rows = []
    for event, dt in enumerate([0.0, 1e9, 1e9, *edges, *middles]):
        rows += [(event, 0, 3, 0.0), (event, 0, 4, dt)]
    counts = step_outputs(config_with(tmp_path, rows)).calibration.first_pass
    assert counts.two_segment_dt.tolist() == counts.first_hit_dt.tolist() == [[0] * 9002, [1] + [2] * 9001]
