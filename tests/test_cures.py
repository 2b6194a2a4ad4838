"""Following a warning's cure is never refused, and ends that warning.

A case is a function marked ``@cure(CODE)``. It hands a config to ``draw``, which checks that the warning is given and
returns its message and the tables. It then returns the keys that the cure changes. Where the message gives numbers or
names a table, the case takes them from there.
"""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml

from cornerclip.analysis.checks.codes import WARNING_CODES
from cornerclip.storage.result_files import write_table
from harness import analyse, codes, config_for, write_tree
from plain_hits import (
    READOUT_NS,
    WINDOW_NS,
    joined,
    plain_hits,
    stamped,
    strip_model,
    taken,
    thinned,
    triggered,
    write_map,
    written,
)

NO_CURE_IN_THE_CONFIG = {
    # The files must be mended, or written in another way.
    *("time_stamps", "short_rows", "unfinished_files", "unwritten_rows"),
    # More data, or other data, are needed.
    *("few_pairs", "few_control_pairs", "few_segments", "no_estimate", "fit_degenerate", "narrow_beam"),
    *("cluster_size_conflict", "large_clusters"),
    # These come from other steps. test_density.py, test_comparison.py and test_systematics.py have them.
    *("silent_rows_incomplete", "length_units", "distances_missing", "silent_modules_unexpected", "density_misfit"),
    *("no_hits", "systematic_not_evaluated"),
    # These only say how to read the result.
    *("upward_directions", "wide_clusters"),
}
STAYS_A_NOTE = {"no_singles"}
"""It remains true of the paper's estimator, which knows no trigger."""
CASES = {}
STRIPS = np.arange(32)
WINDOWS = {"detector": {"readout_window_ns": READOUT_NS}, "analysis": {"signal_window_ns": WINDOW_NS}}


def cure(*its_codes):
    """Enter a case in the table, once for each of the codes."""

    def enter(case):
        CASES.update({(code, case.__name__): case for code in its_codes})
        return case

    return enter


def with_map(**columns):
    return {"detector": {"channel_map": write_map(**columns)}}


def quoted(pattern, message):
    """Return the part of a message that the user would copy, as the config would read it."""
    return yaml.safe_load(re.search(pattern, message)[1])


def named_segments(message):
    return [int(segment) for segment in re.findall(r"\b0:(\d+)", message)]


def two_halves(p_cc=(0.1, 0.2)):
    """Return two data sets that differ in p_cc, with event ids of their own."""
    first = plain_hits(p_cc=p_cc[0])
    second = plain_hits(p_cc=p_cc[1], seed=2)
    return first, second | {"event": second["event"] + 20_000}


# The input.


@cure("rows_not_finite")
def declare_nan_as_no_hit(draw):
    rows = plain_hits(2000)
    rows["time"][::10] = np.nan
    message, _ = draw(written(rows))
    return {"input": {"no_hit": quoted(r"no_hit to (\[.*\])", message)}}


@cure("marker_times")
def declare_the_markers(draw):
    rows = plain_hits(2000)
    rows["time"][::10] = -999
    rows["time"][1::10] = -0.5
    message, _ = draw(written(rows))
    return {"input": {"no_hit": quoted(r"add (\[.*\]) to", message)}}


@cure("marker_times")
def drop_markers_before_they_are_redefined(draw):
    rows = plain_hits(2000)
    rows["time"][::10] = -1
    config = written(rows | {"t": rows["time"]}, define={"shifted": "t + 100 * channel"}, no_hit=[-1])
    config["input"]["columns"]["time"] = "shifted"
    message, _ = draw(config)
    return {"input": quoted(r"as in (select: \[.*\])", message)}


@cure("stale_items")
def name_the_count(draw):
    rng = np.random.default_rng(1)
    count = rng.poisson(1.5, 2000).clip(0, 8)
    strip = rng.integers(32, size=(2000, 8))
    time = rng.exponential(100, (2000, 8))
    for entry in range(1, 2000):
        for buffer in (strip, time):
            buffer[entry, count[entry] :] = buffer[entry - 1, count[entry] :]
    path = write_tree("buffers.root", {"nhit": count, "strip": strip, "time": time})
    draw(config_for(path, {"channel": "strip", "time": "time"}))
    return {"input": {"valid_items": "nhit"}}


@cure("coarse_times")
def declare_the_clock(draw):
    rows = plain_hits(2000)
    draw(written(rows | {"time": 2e6 + 10 * np.rint(rows["time"])}))
    return {"detector": {"sample_ns": 10}}


@cure("directions_differ", "few_events")
def name_the_right_event_id(draw):
    rows = plain_hits(2000, p_cc=strip_model())
    draw(written(rows | {"event": rows["event"] // 100, "trigger": rows["event"]}))
    return {"input": {"columns": {"event": "trigger"}}}


@cure("skipped_channels")
def map_the_columns(draw):
    times = np.random.default_rng(1).exponential(100, (8, 500))
    names = [str(number) for number in (0, 1, 2, 3, 6, 7, 8, 9)]
    path = write_tree("wide.root", dict(zip(names, np.where(times < 20, times, -1), strict=True)))
    draw(config_for(path, {"time": names}, {"segments_per_subunit": 10}, no_hit=[-1]))
    return with_map(channel=range(8), segment=[0, 1, 2, 3, 6, 7, 8, 9])


@cure("similar_module_names")
def spell_the_module_in_one_way(draw):
    rows = plain_hits(2000)
    draw(
        written(rows | {"module": ["top"] * len(rows["time"])}, **with_map(channel=STRIPS, module=["top", "Top"] * 16))
    )
    return with_map(channel=STRIPS, module="top")


@cure("repeated_event_ids")
def add_the_run_to_the_id(draw):
    rows = plain_hits(4000, p_cc=strip_model())
    run, event = np.divmod(rows["event"], 2000)
    draw(written(rows | {"event": event, "run": run}))
    return {"input": {"columns": {"event": ["run", "event"]}}}


@cure("files_skipped")
def leave_out_the_bad_file(draw):
    Path("bad.parquet").write_bytes(b"PAR1")
    config = written(plain_hits(2000), on_bad_file="skip")
    config["input"]["files"].append("bad.parquet")
    draw(config)
    return {"input": {"files": ["hits.parquet"]}}


@cure("duplicate_files")
def leave_out_the_copy(draw):
    config = written(plain_hits(2000))
    config["input"]["files"].append(shutil.copy("hits.parquet", "second.parquet"))
    draw(config)
    return {"input": {"files": ["hits.parquet"]}}


@cure("linked_files")
def name_only_the_file_with_the_links(draw):
    rows = plain_hits(2000)
    with h5py.File("part.h5", "w") as part, h5py.File("all.h5", "w") as whole:
        for name, values in rows.items():
            source = h5py.VirtualSource(part.create_dataset(name, data=values[:1000]))
            layout = h5py.VirtualLayout((500,), values.dtype)
            layout[:] = source[:500]
            whole.create_virtual_dataset(name, layout)
    draw(config_for(["all.h5", "part.h5"]))
    return {"input": {"files": ["all.h5"]}}


@cure("events_span_files")
def join_the_boards(draw):
    rows = plain_hits(2000, particles=3)
    written(taken(rows, rows["channel"] < 16), "board0.parquet")
    config = written(taken(rows, rows["channel"] >= 16), "board1.parquet")
    config["input"]["files"].append("board0.parquet")
    draw(config)
    return {"input": {"events_span_files": True}}


@cure("one_row_events")
def build_events_from_gaps(draw):
    draw(written(stamped(plain_hits(2000))))
    return {"input": {"event_gap_ns": 2000}}


@cure("stamps_wrap")
def declare_that_the_clock_restarts(draw):
    draw(written(stamped(plain_hits(2000), 2**24), event_gap_ns=2000))
    return {"input": {"clock_restarts": True}}


@cure("rows_unmapped")
def spell_the_module_as_the_data_do(draw):
    channels = np.tile(STRIPS, 2)
    draw(written(plain_hits(2000, modules=2), **with_map(channel=channels, module=np.repeat(["0", "one"], 32))))
    return with_map(channel=channels, module=np.repeat([0, 1], 32))


@cure("rows_unmapped")
def mask_the_unwanted_channels(draw):
    draw(written(plain_hits(2000, n=48), **with_map(channel=STRIPS)))
    return with_map(channel=np.arange(48), segment=np.arange(48) % 32, masked=1 * (np.arange(48) >= 32))


@cure("rows_unmapped")
def deselect_the_unwanted_module(draw):
    draw(written(plain_hits(2000, modules=2), **with_map(channel=STRIPS, module=0)))
    return {"input": {"select": ["module == 0"]}}


@cure("unknown_columns")
def rename_the_column(draw):
    draw(written(plain_hits(2000), **with_map(channel=STRIPS, is_dead=1 * (STRIPS == 5))))
    return with_map(channel=STRIPS, masked=1 * (STRIPS == 5))


def converted(message, role):
    """Follow a message's recipe for ``input.define``."""
    define = quoted(r"as in (\{.*\}),", message.replace("BRANCH", role))
    return {"input": {"define": define, "columns": {quoted(r"name that as the (\w+)", message): next(iter(define))}}}


@cure("angle_units")
def convert_the_azimuth(draw):
    rows = plain_hits(2000, p_cc=strip_model())
    message, _ = draw(written(rows | {"azimuth": np.radians(rows["azimuth"])}))
    return converted(message, "azimuth")


@cure("angle_units")
def convert_the_zenith(draw):
    rows = plain_hits(p_cc=strip_model())
    message, _ = draw(written(rows | {"zenith": np.radians(rows["zenith"])}))
    return converted(message, "zenith")


@cure("angle_units")
def convert_the_modules_azimuth_to_radians(draw):
    rows = plain_hits(2000, p_cc=strip_model(), modules=2)
    rows |= {role: np.radians(rows[role]) for role in ("zenith", "azimuth")}
    message, _ = draw(written(rows | {"module_azimuth": 180.0 * rows["module"]}, units={"time": "ns", "angle": "rad"}))
    return converted(message, "module_azimuth")


# Timing and selection.


@cure("no_timing")
def name_the_hits_own_times(draw):
    rows = plain_hits(2000)
    draw(written(rows | {"time": 1.0 * (rows["event"] % 50), "own_time": rows["time"]}))
    return {"input": {"columns": {"time": "own_time"}}}


@cure("no_plateau")
def set_the_cut(draw):
    draw(written(plain_hits(2000, p_cc=0, lit=[9, 10])))
    return {"analysis": {"dt_cut_ns": 7}}


@cure("cut_dependence")
def raise_the_cut(draw):
    message, _ = draw(written(plain_hits(), analysis={"dt_cut_ns": 3}))
    return {"analysis": {"dt_cut_ns": quoted(r"to ([\d.]+) ns", message)}}


@cure("p_2mu_unexpected", "plateau_not_flat")
def take_the_whole_peak_into_the_cut(draw):
    rows = plain_hits(60_000)
    late = np.where(rows["event"] % 3 == 0, 30 * (rows["channel"] % 2), 0)
    draw(written(rows | {"time": rows["time"] + late}, analysis={"dt_cut_ns": 8}))
    return {"analysis": {"dt_cut_ns": 40}}


@cure("trigger_bias")
def declare_the_trigger(draw):
    message, _ = draw(written(triggered(plain_hits(particles=1), 3)))
    return {"detector": {"trigger": quoted(r"trigger to (\{.*\})", message)}}


@cure("trigger_bias")
def declare_the_trigger_of_two_layers(draw):
    message, _ = draw(written(triggered(plain_hits(layers=2), 3), detector={"subunits_per_module": 2}))
    return {"detector": {"trigger": quoted(r"trigger to (\{.*\})", message)}}


@cure("no_singles")
def declare_the_filter(draw):
    draw(written(triggered(plain_hits(2000, n=7), 2), detector={"segments_per_subunit": 7}))
    return {"detector": {"trigger": {"min_segments": 2}}}


@cure("zero_suppressed")
def narrow_the_window(draw):
    rows = plain_hits(noise=0.01, events=60_000)
    in_window = (rows["time"] > 980) & (rows["time"] < 3000)
    rows = taken(rows, np.isin(rows["event"], rows["event"][in_window]))
    draw(written(rows, detector=WINDOWS["detector"], analysis={"signal_window_ns": [980, 3000]}))
    return {"analysis": {"signal_window_ns": [980, 1600]}}


# Noise.


@cure("noise_floor")
def set_both_windows(draw):
    draw(written(plain_hits(5000, noise=0.3)))
    return WINDOWS


@cure("no_signal_peak", "no_corrected_estimate")
def move_the_window(draw):
    rows = plain_hits(5000, noise=0.3 * (draw.code == "no_signal_peak"))
    draw(written(rows, detector=WINDOWS["detector"], analysis={"signal_window_ns": [0, 900]}))
    return WINDOWS


@cure("readout_window_inferred")
def declare_the_readout(draw):
    message, _ = draw(written(plain_hits(5000, noise=0.3), analysis=WINDOWS["analysis"]))
    return {"detector": {"readout_window_ns": [quoted(r"from (\S+) to", message), quoted(r"to (\S+) ns", message)]}}


@cure("readout_window_too_wide")
def declare_the_times_that_are_recorded(draw):
    rows = plain_hits(5000, noise=0.3)
    config = written(rows, detector={"readout_window_ns": [0, 9000]}, analysis={"signal_window_ns": [0, 1900]})
    message, _ = draw(config)
    return {"detector": {"readout_window_ns": [quoted(r"only (\S+) to", message), quoted(r"to (\S+) ns", message)]}}


@cure("times_outside_readout")
def declare_a_late_readout(draw):
    rows = plain_hits(2000)
    draw(written(rows | {"time": rows["time"] + 500_000}))
    return {"detector": {"readout_window_ns": [500_000, 504_000]}}


# Channels.


@cure("dead_channels")
def mask_the_dead(draw):
    rows = plain_hits()
    message, _ = draw(written(thinned(rows, ~np.isin(rows["channel"], [0, 7, 8, 20]))))
    return with_map(channel=STRIPS, masked=1 * np.isin(STRIPS, named_segments(message)))


@cure("hot_channels")
def mask_the_hot(draw):
    message, _ = draw(written(joined(plain_hits(), plain_hits(particles=0.2, p_cc=0, lit=[4, 20], seed=2))))
    return with_map(channel=STRIPS, masked=1 * np.isin(STRIPS, named_segments(message)))


@cure("dead_channels_unresolved")
def mask_those_that_are_known(draw):
    rows = plain_hits(200, modules=100)
    is_dead = np.random.default_rng(1).random((100, 32)) < 0.15
    draw(written(thinned(rows, ~is_dead[rows["module"], rows["channel"]])))
    return with_map(channel=np.tile(STRIPS, 100), module=np.repeat(range(100), 32), masked=1 * is_dead.ravel())


@cure("uneven_channels", "channel_delays", "dead_channels")
def take_the_table_of_channels_as_the_map(draw):
    rows = plain_hits(40_000)
    rows = thinned(rows, np.where(rows["channel"] % 5 == 2, 0.6, rows["channel"] != 31))
    rows |= {"time": rows["time"] + 12 * (rows["channel"] // 8 % 2), "channel": rows["channel"] + 100}
    _, tables = draw(written(rows, detector={"first_channel": 100}))
    write_table("channels.csv", tables["channels"])
    return {"detector": {"channel_map": "channels.csv"}}


@cure("channel_delays")
def add_the_delays_to_those_of_an_earlier_map(draw):
    rows = plain_hits(40_000)
    delay_ns = 24 * (STRIPS // 8 % 2)
    rows["time"] += delay_ns[rows["channel"]]
    _, tables = draw(written(rows, **with_map(channel=STRIPS, delay_ns=delay_ns / 2)))
    return with_map(channel=STRIPS, delay_ns=delay_ns / 2 + tables["channels"]["delay_ns"])


@cure("channels_change")
def declare_the_outages(draw):
    rows = plain_hits(40_000)
    rows["epoch"] = rows["event"] // 10_000
    _, tables = draw(written(thinned(rows, (rows["channel"] % 8 != 3) | (rows["epoch"] != 2))))
    outages = tables["channel_periods"]
    return with_map(
        channel=[*STRIPS, *outages["segment"]],
        **{name: [""] * 32 + list(outages[name]) for name in ("efficiency", "epoch_from", "epoch_to")},
    )


@cure("uneven_boundaries")
def declare_the_efficiencies(draw):
    rows = plain_hits(100_000)
    efficiency = np.where(STRIPS % 3, 1, 0.6)
    draw(written(thinned(rows, efficiency[rows["channel"]]), analysis={"find_channels": False}))
    return with_map(channel=STRIPS, efficiency=efficiency)


def dim_half(events):
    """Return rows in which a fifth of the particles miss the upper strips."""
    lower = plain_hits(events // 5, lit=range(16), particles=0.3, seed=2)
    return joined(plain_hits(events), lower | {"event": lower["event"] + events})


@cure("uneven_boundaries")
def declare_the_light_uneven(draw):
    draw(written(dim_half(10_000)))
    return {"detector": {"illumination": "uneven"}}


@cure("uneven_boundaries")
def declare_the_light_uniform(draw):
    rows = plain_hits(8000)
    draw(written(thinned(rows, np.where(rows["channel"] < 16, 1, 0.8))))
    return {"detector": {"illumination": "uniform"}}


@cure("uneven_illumination")
def withdraw_the_declaration(draw):
    draw(written(dim_half(200_000), detector={"illumination": "uniform"}))
    return {"detector": {"illumination": "auto"}}


@cure("signal_outside_window")
def widen_the_signal_window(draw):
    config = written(plain_hits(noise=0.1), detector=WINDOWS["detector"], analysis={"signal_window_ns": [1020, 1200]})
    message, _ = draw(config)
    return {"analysis": {"signal_window_ns": quoted(r"signal_window_ns to (\[.*\])", message)}}


@cure("weak_pulses")
def leave_the_weak_module_out(draw):
    rows = plain_hits(2000, modules=3)
    config = written(rows | {"charge": np.where(rows["module"] == 2, 3.0, 5.0)}, threshold=1)
    config["input"]["columns"]["amplitude"] = "charge"
    message, _ = draw(config)
    module = quoted(r"in module (\d+)", message)
    return {"input": {"select": [f"module != {module}"]}}


@cure("prompt_non_neighbours", "no_peak")
def map_the_channels(draw):
    rows = plain_hits()
    channel = STRIPS * 5 % 32
    draw(written(rows | {"channel": channel[rows["channel"]]}))
    return with_map(channel=channel, segment=STRIPS)


@cure("missing_boundaries")
def declare_the_subunits(draw):
    draw(written(joined(plain_hits(60_000, 0.2, lit=range(16)), plain_hits(60_000, 0.2, lit=range(16, 32), seed=2))))
    return {"detector": {"segments_per_subunit": 16, "subunits_per_module": 2}}


# Directions.


@cure("module_orientation", "poor_fit")
def add_the_offsets(draw):
    rows = plain_hits(60_000, p_cc=strip_model(a=0.5, turned_deg=60))
    if draw.code == "poor_fit":  # tracks from one side cannot show the offset
        rows = taken(rows, rows["azimuth"] % 180 < 70)
    _, tables = draw(written(rows))
    offset_deg = np.nan_to_num(tables["by_module"]["azimuth_offset_deg"], nan=60)
    write_table("modules.csv", {"module": tables["by_module"]["module"], "azimuth_deg": offset_deg})
    return {"detector": {"modules": "modules.csv"}}


@cure("outside_grid")
def let_the_grid_follow_the_data(draw):
    draw(written(plain_hits(5000, p_cc=strip_model()), analysis={"zenith_deg": {"edges": [0, 20, 40]}}))
    return {"analysis": {"zenith_deg": "auto"}}


@cure("fit_unphysical")
def correct_the_size_of_the_strips(draw):
    draw(written(plain_hits(p_cc=strip_model()), detector={"height_mm": 41, "width_mm": 10}))
    return {"detector": {"height_mm": 10, "width_mm": 41}}


# Stability.


@cure("module_outliers")
def analyse_the_module_apart(draw):
    first, second = two_halves()
    draw(written(joined(first, second | {"module": second["module"] + 1})))
    return {"input": {"select": ["module == 0"]}}


@cure("file_outliers")
def analyse_the_file_apart(draw):
    first, second = two_halves()
    written(second, "second.parquet")
    config = written(first)
    config["input"]["files"].append("second.parquet")
    draw(config)
    return {"input": {"files": ["hits.parquet"]}}


@cure("epoch_outliers")
def analyse_the_period_apart(draw):
    rows = joined(*two_halves())
    draw(written(rows | {"epoch": rows["event"] // 10_000}))
    return {"input": {"select": ["epoch < 2"]}}


@cure("split_outliers")
def analyse_the_bin_apart(draw):
    rows = joined(*two_halves())
    draw(written(rows | {"e": rows["event"] / 20_000}, carry=["e"], analysis={"split_by": {"e": [0, 1, 2]}}))
    return {"input": {"select": ["e < 1"]}}


@cure("density_dependence")
def measure_at_one_density(draw):
    sparse = plain_hits(particles=0.3, p_cc=0.1, modules=2)
    dense = plain_hits(events=4000, particles=4, p_cc=0.15, modules=2, seed=2)
    rows = joined(sparse, dense | {"event": dense["event"] + 20_000})
    # The two modules become the sub-units of one.
    rows["channel"] = rows["channel"] + 32 * rows.pop("module")
    draw(written(rows | {"distance": np.where(rows["event"] < 20_000, 900, 300)}, detector={"subunits_per_module": 2}))
    return {"input": {"select": ["distance > 600"]}}


class Draw:
    """Runs a config, and checks that it draws the code. A note counts too, since it names the same cure."""

    def __init__(self, code):
        self.code = code
        self.config = None

    def __call__(self, config):
        self.config = config
        result = analyse(config)
        assert self.code in said(result.summary)
        return said(result.summary)[self.code], result.tables


def said(summary):
    return {notice["code"]: notice["message"] for notice in summary["notes"] + summary["warnings"]}


@pytest.mark.parametrize(("code", "name"), CASES)
def test_the_cure_ends_the_warning(here, code, name):
    draw = Draw(code)
    changes = CASES[code, name](draw)
    summary = analyse(draw.config, **changes).summary
    assert code not in (codes(summary) if code in STAYS_A_NOTE else said(summary))


def test_every_code_has_a_case_or_no_cure_in_the_config():
    with_a_case = {code for code, _ in CASES}
    assert not with_a_case & NO_CURE_IN_THE_CONFIG
    assert with_a_case | NO_CURE_IN_THE_CONFIG == set(WARNING_CODES)
