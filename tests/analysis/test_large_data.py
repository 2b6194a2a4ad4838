"""What changes for very many hits or channels: the checks take a sample, and an array has a largest size."""

import numpy as np
import pytest

from cornerclip import CornerclipError, measure
from cornerclip.analysis import second_pass
from harness import codes, measure_rows, toy_rows


@pytest.mark.parametrize(("toy", "expected"), [({}, set()), ({"companions": 0.1}, {"prompt_non_neighbours"})])
def test_the_sample_for_the_checks_changes_no_estimate_and_no_warning(monkeypatch, toy, expected):
    rows = toy_rows(600_000, **toy)
    whole = measure_rows(rows).summary
    monkeypatch.setattr(second_pass, "SAMPLE_HITS", len(rows["event"]) // 4)
    sampled = measure_rows(rows).summary
    for key in ("p_cc", "p_cc_corrected", "overcount"):
        assert sampled[key]["value"] == whole[key]["value"]
        assert sampled[key]["error"] == whole[key]["error"]
    assert sampled["p_cc_corrected"]["systematic"] != whole["p_cc_corrected"]["systematic"]
    assert codes(sampled) == codes(whole) >= expected


@pytest.mark.parametrize(("modules", "segments"), [(20_001, 8), (4097, 512)])
def test_an_event_id_in_place_of_the_module_is_refused(modules, segments):
    event = np.repeat(np.arange(modules), 2)
    channel = np.tile([3, 5], modules)
    with pytest.raises(CornerclipError, match=r"input\.columns\.module names a column that changes with each event"):
        measure(
            event=event, module=event, channel=channel, time_ns=channel, detector={"segments_per_subunit": segments}
        )


def test_a_large_array_gets_fewer_periods_however_sparse_its_data():
    """12.5 million channels times periods leave 2000 modules of 64 strips at most 97 periods. 4 days make 92."""
    rng = np.random.default_rng(1)
    event = np.repeat(np.arange(4000), 2)
    result = measure(
        event=event,
        module=event % 2000,
        epoch=event * 365 // 4000,
        channel=rng.integers(64, size=len(event)),
        time_ns=rng.uniform(0, 100, len(event)),
        detector={"segments_per_subunit": 32, "subunits_per_module": 2},
        analysis={"bootstrap": 10, "dt_cut_ns": 10},
    )
    assert len(result.tables["by_epoch"]["p_cc"]) == 92
