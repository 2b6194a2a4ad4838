"""Counts by period add up to the same in any order, and within their limits."""

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cornerclip.analysis.periods import FINEST_SHIFT, ByPeriod, add_periods, file_epochs, least_shift

ENTRY = st.tuples(st.integers(-50, 4000), st.sampled_from(["2", "10", "a"]), st.integers(1, 300))


def one(epoch, module, hits):
    return ByPeriod(np.array([float(epoch)]), FINEST_SHIFT, (module,), 1, np.array([0]), {"hits": np.array([[hits]])})


def listed(counts):
    period, module, _ = np.unravel_index(counts.keys, (len(counts.starts), len(counts.modules), counts.cells))
    return {
        (counts.starts[p], counts.modules[m]): n
        for p, m, (n,) in zip(period, module, counts.columns["hits"], strict=True)
    }


@given(st.lists(ENTRY, min_size=2, max_size=40), st.integers(2, 40), st.integers(6, 30), st.randoms())
def test_any_order_of_adding_gives_the_same_periods(entries, periods, most, random):
    whole = add_periods([one(*entry) for entry in entries], periods, most)
    random.shuffle(entries)
    stepwise = one(*entries[0])
    for entry in entries[1:]:
        stepwise = add_periods([stepwise, one(*entry)], periods, most)
    width, expected = 2.0**whole.shift, Counter()
    for epoch, module, hits in entries:
        expected[epoch // width * width, module] += hits
    assert listed(whole) == listed(stepwise) == expected
    assert whole.size <= most
    assert len(whole.starts) <= periods


def test_a_year_of_seconds_takes_the_narrowest_periods_that_fit():
    seconds = 1.4e9 + np.arange(0, 365 * 86400, 600)
    assert least_shift(seconds, 512) == 16  # 2¹⁶ s gives 482 periods, and 2¹⁵ s gives 963
    assert least_shift(np.arange(365.0), 512) == FINEST_SHIFT


def test_files_are_in_the_order_of_their_numbers():
    assert file_epochs(("run1.root", "run10.root", "run9.root")).tolist() == [0, 2, 1]
