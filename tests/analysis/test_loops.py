"""The loops that avoid branches and waiting, against the plain way of doing the same."""

import numpy as np
from cornerclip.reading.pulses import Rules, Signals, build_lists
from hypothesis import given
from hypothesis import strategies as st

from cornerclip.analysis.first_pass import count_first_pass
from cornerclip.analysis.time_bins import FINE_EDGES
from cornerclip.geometry import Geometry, strips
from cornerclip.hits import HitLists
from cornerclip.system.compiled import read_only

ROW = st.tuples(st.integers(0, 1), st.integers(0, 9), st.integers(0, 3))


@given(st.lists(st.lists(ROW, min_size=1, max_size=9), min_size=1, max_size=12))
def test_events_of_any_length_are_sorted(events):
    rows = [(number, *row) for number, own in enumerate(events) for row in own]
    event, module, segment, time = np.array(rows).T.copy()
    columns = module.astype(np.int32), segment.astype(np.int16), time * 1.0, np.empty(0), np.empty(0, np.int64)
    lists, hits, _, totals = build_lists(Signals(*read_only(event, event, *columns)), Rules(-1.0, -np.inf, 10, False))
    first = np.repeat(lists.first_row, lists.n_hits)
    assert list(zip(event[first], module[first], hits.segment, hits.time_ns, strict=True)) == sorted(rows)
    assert (totals.events, totals.one_channel_events) == (
        len(events),
        sum(len({row[:2] for row in own}) == 1 for own in events),
    )
    assert len(set(zip(event[lists.first_row], lists.block, strict=True))) == len(events)


def test_every_fine_bin_is_found_by_more_pairs_than_a_queue_holds():
    """A pair in the middle of each bin, and one on its upper edge."""
    edges = FINE_EDGES[1:-1]
    dt = np.concatenate([[0, 1e9, 1e9], edges, (edges + np.append(0, edges[:-1])) / 2])
    zeros, none = np.zeros(len(dt), np.int32), np.empty(0, np.float32)
    segment, time = np.tile(np.int16([3, 4]), len(dt)), np.column_stack([0 * dt, dt]).ravel()
    hits = HitLists(("0",), zeros, zeros, zeros, zeros.astype(np.int16), zeros + 2, none, none, segment, time)
    first_pass = count_first_pass(hits, Geometry(strips(8)), None, ("a",))
    assert first_pass.two_segment_dt.tolist() == first_pass.first_hit_dt.tolist() == [[0] * 9002, [1] + [2] * 9001]
