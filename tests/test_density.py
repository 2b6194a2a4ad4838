"""The density of each shower and the mean density against distance, against closed forms and a toy array."""

import numpy as np
import pyarrow.parquet as pq
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import binom

from cornerclip import CornerclipError, Correction
from cornerclip.analysis.particles.formula import Clusters
from cornerclip.config.checking import merged
from cornerclip.config.loading import check_config
from cornerclip.density.likelihood import FitModules, fit_densities
from cornerclip.lateral import LateralShape
from cornerclip.reading.cut_flow import total_cut_flow
from cornerclip.reading.detector.detector_tables import read_module_places
from cornerclip.reading.silent_modules.silent_lists import check_silent_rows
from cornerclip.steps.analyse import count_and_calibrate
from cornerclip.steps.density_survey import survey_of
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.validation.density_bias import closure_rows, measure_densities
from cornerclip.validation.toy_showers import ToyShowers
from harness import COLUMNS, DIRECTIONS, config_for, correction_of, write_tree, write_trees

NO_CLIPPING = Correction(correction_of([1, 0], error=0), "none")
FLAT = {"inner_slope": 0, "beta": [0, 0], "outer_slope": 0}
ONE_SIGMA = 0.682689492


def fitted(k, exposure, noise=0.0, n=64, overcount=0.0):
    """Fit one event, and return its density and its two limits."""
    k, exposure, noise, n, overcount = (
        np.array(x, float) for x in np.broadcast_arrays(k, exposure, noise, n, overcount)
    )
    modules = FitModules(event=np.zeros(len(k), int), k=k, n=n, exposure_m2=exposure, noise=noise)
    return [column[0] for column in fit_densities(modules, Clusters(overcount, np.zeros(0)), 1, ONE_SIGMA)]


def test_the_shape_by_hand():
    """At r = scale, x is 1. At 60°, β = 4.4 − 1.1 × 2."""
    assert LateralShape(280, 0.3, (4.4, -1.1), 4.6).at(280.0, np.array(2.0)) == approx(2**-2.2 * 1.01**-4.6)


@settings(max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 64), st.floats(0.01, 100), st.floats(0, 0.5)), min_size=1, max_size=6))
def test_the_interval_is_that_of_the_binomial_likelihood(modules):
    k, exposure, noise = np.array([(3, 1, 0), *modules]).T

    def log_likelihood(density):
        x = (density * exposure + noise) / 64
        return np.sum(k * np.log(-np.expm1(-x)) - (64 - k) * x)

    best = np.exp(
        minimize_scalar(lambda log: -log_likelihood(np.exp(log)), bounds=(-12, 12), options={"xatol": 1e-9}).x
    )
    limits = [brentq(lambda x: log_likelihood(best) - log_likelihood(x) - 0.5, best, end) for end in (1e-9, 1e9)]
    value, lower, upper = fitted(k, exposure, noise)
    assert [lower, upper] == approx(limits, rel=1e-3)
    assert lower <= value <= best * (1 + 1e-4)


@pytest.mark.parametrize("hits", [2, 30, 100])
def test_the_mean_of_one_module_is_right_up_to_dense_showers(hits):
    """Summed over all k. Without the correction of the bias, 100 hits on 64 strips would come out 2 % high."""
    k = np.arange(64)
    values = [fitted([fired], 1.0)[0] for fired in k]
    assert binom.pmf(k, 64, -np.expm1(-hits / 64)) @ values == approx(hits, rel=0.002)


def test_silent_noisy_and_saturated_events():
    assert fitted([0, 0], [3, 1]) == approx([0, 0, 0.25], rel=1e-3)
    assert fitted([1, 0], [1, 100], noise=0.5)[:2] == [0, 0]
    # All 64 fire with the chance (1 − e⁻ˣ)⁶⁴, which is e^−½ at the lower limit.
    limit = -64 * np.log(1 - np.exp(-0.5 / 64))
    assert fitted([64], 1.0) == approx([limit, limit, np.inf], rel=1e-4)


def test_the_limits_are_in_order_at_the_edges():
    value, lower, upper = fitted([64, 0], [1, 0.001])
    assert lower < value < upper
    uppers = [fitted([k], 1.0, noise=3)[2] for k in range(5)]
    assert uppers == sorted(uppers)


def test_clusters_widen_the_interval():
    """With few hits, a compound Poisson count has the variance ⟨c²⟩/⟨c⟩ times its mean: 1 + 2 × 0.5/1.5 here."""
    _, lower, upper = fitted([400], 1.0, n=10**6, overcount=0.5)
    assert (upper - lower) / 2 == approx(np.sqrt(400 * 5 / 3), rel=0.005)


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    array = ToyShowers(noise_hits=0.5, dead_share=0.1)
    content = array.write(folder / "toy.root", folder / "modules.csv", 6000, np.random.default_rng(1))
    content["density"] |= {"split_by": {"lg_energy": [17.5, 18, 19]}, "edges_m": [0, 100, 440, 460, 1200, 1600]}
    content["analysis"]["bootstrap"] = 50
    return content, *measure_densities(check_config(content), folder)


def test_the_toys_densities_are_unbiased_and_covered(toy):
    _, events, _, survey = toy
    assert survey.notices == []
    assert events["event"].tolist() == list(range(6000))
    assert events["modules_saturated"].any()
    assert events["chi2"].sum() / events["ndf"].sum() == approx(1.1, abs=0.1)
    overall, *rows = closure_rows(events)
    assert overall["corrected"] == approx(1, abs=0.008)
    assert overall["coverage"] == approx(0.68, abs=0.02)
    for row in rows:
        assert row["corrected"] == approx(1, abs=0.005 + 3.5 * row["corrected_error"])
    assert rows[4]["uncorrected"] > 1.08


def test_the_toys_profile_passes_through_the_true_density(toy):
    _, events, table, _ = toy
    assert table["lower_limit"][[0, 5, 6]].all()
    assert not table["lower_limit"][[2, 3, 4, 8, 9]].any()
    true = events["true_density_m2"][events["lg_energy"] < 18].mean()
    assert table["density_m2"][2] == approx(true, abs=3 * table["error"][2])
    assert table["error"][2] < 0.05 * true
    assert 0 < table["systematic"][2] < 0.02 * true


def survey_codes(content, folder, **changes):
    config = check_config(merged(content, changes))
    write_hit_lists(folder / "hits", config.source.files, config.source, config.detector, silent_modules=True)
    survey, _ = survey_of([folder / "hits"], config, count_and_calibrate([stored_batch(folder / "hits")], config))
    return [notice.code for notice in survey.notices]


@pytest.mark.parametrize(("core_factor", "position_factor"), [(1e-3, 1), (100, 1), (1, 1e-3), (1e-3, 1e-3), (100, 100)])
def test_a_wrong_unit_of_length_is_named(toy, core_factor, position_factor, tmp_path):
    rows = "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(position_factor * ToyShowers().positions_m))
    (tmp_path / "modules.csv").write_text("module,x_m,y_m\n" + rows)
    source = {"define": {"x": f"core_x * {core_factor}", "y": f"core_y * {core_factor}"}, "carry": ["x", "y"]}
    changes = {"detector": {"modules": str(tmp_path / "modules.csv")}, "input": source | {"select": ["event < 500"]}}
    assert (
        survey_codes(toy[0], tmp_path, density={"core": ["x", "y"], "split_by": None}, **changes)[0] == "length_units"
    )


@pytest.mark.parametrize(
    ("x", "y", "code"),
    [
        ("core_x + 300", "core_y", "density_misfit"),
        ("core_y", "core_x", "density_misfit"),
        ("core_x - (event % 20 == 0) * (core_x + 9999)", "core_y * (event % 20 != 0)", "distances_missing"),
    ],
)
def test_cores_in_another_frame_or_with_a_mark_for_none_are_named(toy, x, y, code, tmp_path):
    source = {"define": {"x": x, "y": y}, "carry": ["x", "y"], "select": ["event < 1000"]}
    assert code in survey_codes(toy[0], tmp_path, density={"core": ["x", "y"], "split_by": None}, input=source)


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("off for a time", "Module 9 is often silent"),
        ("a trigger", "Only"),
        ("one silent row", "silent ones are missing"),
    ],
)
def test_modules_that_only_seem_silent_or_are_missing_are_named(fault, says, tmp_path):
    content = ToyShowers().write(tmp_path / "toy.root", tmp_path / "modules.csv", 1500, np.random.default_rng(1))
    with uproot.open(tmp_path / "toy.root") as file:
        hits, showers = (file[tree].arrays(library="np") for tree in ("hits", "showers"))
    readout = hits["event"] * 19 + hits["module"]
    hits_in_readout = np.bincount(readout)[readout]
    is_kept = np.ones(len(readout), bool)
    if fault == "off for a time":
        is_kept = (hits["module"] != 9) | (hits["event"] < 750)
    elif fault == "a trigger":
        is_kept = hits_in_readout >= 2
    else:
        hits["time"][np.argmax(hits_in_readout == 1)] = -999
    write_trees(tmp_path / "toy.root", {"hits": {name: hits[name][is_kept] for name in hits}, "showers": showers})
    changes = {"input": {"no_hit": [-999]}, "analysis": {"bootstrap": 20}}
    _, _, survey = measure_densities(check_config(merged(content, changes)), tmp_path)
    assert says in survey.notices[-1].message


def test_a_masked_module_draws_no_warning(toy, tmp_path):
    rows = [f",{channel},{channel},0\n9,{channel},{channel},1\n" for channel in range(64)]
    (tmp_path / "map.csv").write_text("module,channel,segment,masked\n" + "".join(rows))
    assert survey_codes(toy[0], tmp_path, detector={"channel_map": str(tmp_path / "map.csv")}) == []


def by_hand(folder, modules, density, rows, **source):
    """Three events at 60° toward +x. ``rows`` are (event, module, channel). The second event has no core."""
    event, module, channel = np.array(rows).T
    hits = {"event": event, "module": module, "channel": channel, "time": 10.0 * channel}
    hits |= {"zenith": np.full(len(event), 60.0), "azimuth": np.zeros(len(event)), "energy": 18 + event}
    hits |= {"x": np.where(event == 1, np.nan, 0), "y": np.zeros(len(event)), "z": np.full(len(event), 1400.0)}
    hits["distance"] = 100.0 * (module + 1)
    (folder / "modules.csv").write_text(modules)
    content = config_for(
        write_tree(folder / "a.root", hits),
        COLUMNS | DIRECTIONS | {"module": "module"},
        detector={"modules": str(folder / "modules.csv")},
        analysis={"find_channels": False},
        carry=["x", "y", "z", "energy", "distance"],
        **source,
    )
    return measure_densities(check_config(content | {"density": density}), folder, NO_CLIPPING)


ROWS = [(0, 0, 3), (0, 0, 9), (0, 1, 5), (1, 0, 4), (2, 1, 20), (2, 3, 1)]
MODULES = "module,x_m,y_m,z_m,area_m2\n0,400,0,1400,\n1,0,300,1400,4\n2,0,0,2400,\n3,,,,\n"


@pytest.mark.parametrize("core", [["x", "y"], ["x", "y", "z"]])
def test_distances_areas_and_nulls_by_hand(core, tmp_path):
    """Along the shower, 400 m shrink to 200 m. Across it, 300 m stay. A height of 1000 m gives 866 m."""
    density = {"core": core, "area_m2": 10, "shape": FLAT, "edges_m": [190, 210, 310, 870, 2000]}
    events, table, survey = by_hand(tmp_path, MODULES, density, ROWS)
    assert table["distance_mean_m"][:3] == approx([200, 300, 866.03], rel=1e-4)
    assert table["area_m2"].tolist() == approx([10, 4, 10, 0])
    assert table["density_m2"][:3] == approx([(1 + 32 / 31) / 10, 2 / 4, 0], rel=1e-3)
    assert np.isnan(table["density_m2"][3])

    assert events["modules_used"].tolist() == [3, 0, 3]
    assert events["density_m2"][[0, 2]] == approx([3 / 12, 1 / 12], rel=0.02)
    assert events["energy"].tolist() == [18, 19, 20]
    assert "distance" not in events
    stored = pq.read_table(tmp_path / "events.parquet")
    assert stored["density_m2"].is_null().to_pylist() == [False, True, False]
    assert stored.schema.metadata[b"cornerclip_format_version"] == b"1"
    expected = {
        "events": 3,
        "events_without_core": 1,
        "readouts_without_distance": 2,
        "modules_without_position": ["3"],
    }
    assert survey.summary == expected
    assert [notice.code for notice in survey.notices] == ["distances_missing"]


def test_an_event_that_is_not_selected_has_no_row(tmp_path):
    events, _, _ = by_hand(tmp_path, MODULES, {"core": ["x", "y"], "area_m2": 10}, ROWS, select=["energy > 18"])
    assert events["event"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "density", [{"distance": "distance"}, {"core": ["x", "y"], "split_by": {"distance": [0, 150, 1000]}}]
)
def test_silent_modules_without_a_distance_are_refused(density, tmp_path):
    with pytest.raises(CornerclipError, match=r"silent modules have no value in distance.*density\.core"):
        by_hand(tmp_path, MODULES, density | {"area_m2": 10}, ROWS)


def test_particle_counts_say_that_their_silent_rows_lack_a_value(tmp_path):
    rows = {
        "event": [0, 0, 1],
        "module": [0, 1, 0],
        "channel": [1, 2, 3],
        "time": [0.0] * 3,
        "r": [1, 2, 3],
        "e": [5] * 3,
    }
    config = check_config(
        config_for(write_tree(tmp_path / "a.root", rows), COLUMNS | {"module": "module"}, carry=["r", "e"])
    )
    files = write_hit_lists(tmp_path / "hits", config.source.files, config.source, config.detector, silent_modules=True)
    (notice,) = check_silent_rows(total_cut_flow(files))
    assert notice.code == "silent_rows_incomplete"
    assert "no value in r," in notice.message


def test_files_that_list_their_silent_modules_need_no_core_and_may_repeat_their_ids(tmp_path):
    """An entry for each module, in two files with the same ids, and without directions."""
    paths = []
    for number, channels in enumerate([[[1, 7], [], [], [4]], [[9], [], [2], []]]):
        branches = {"event": [0, 0, 1, 1], "module": [0, 1, 0, 1], "r": [100.0, 500, 100, 500], "channel": channels}
        branches["time"] = [[50.0 * channel for channel in hits] for hits in channels]
        paths.append(write_trees(tmp_path / f"{number}.root", {"hits": branches}))
    content = config_for(paths, COLUMNS | {"module": "module"}, analysis={"find_channels": False}, carry=["r"])
    config = check_config(content | {"density": {"distance": "r", "area_m2": 2, "shape": FLAT}})
    events, table, survey = measure_densities(config, tmp_path, NO_CLIPPING)
    assert "no directions" in survey.notices[0].message
    assert events["file"].tolist() == [str(paths[0])] * 2 + [str(paths[1])] * 2
    assert events["density_m2"] == approx([2 / 4, 1 / 4, 1 / 4, 1 / 4], rel=0.02)
    assert table["distance_low_m"].tolist() == [100, 398]
    assert table["density_m2"] == approx([(3 + 32 / 31) / 8, 1 / 8], rel=1e-3)


def test_the_pieces_of_a_file_change_nothing(toy, tmp_path):
    content, events, _, _ = toy
    again, _, _ = measure_densities(check_config(merged(content, {"input": {"chunk_size": 70_001}})), tmp_path)
    assert again["density_m2"] == approx(events["density_m2"], rel=1e-5)
    with uproot.open(content["input"]["files"][0]) as file:
        assert again["core_x"].tolist() == file["showers"]["core_x"].array().tolist()


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        ({"area_m2": 1}, "give distance, or core"),
        ({"distance": "r", "core": ["r", "r"]}, "either distance or core"),
        ({"distance": "r"}, r"density\.area_m2 is missing"),
        ({"distance": "r", "area_m2": 105_000}, "another unit"),
        ({"distance": "s", "area_m2": 1}, r"'s' is not a carried column"),
        ({"core": ["r", "r"], "area_m2": 1}, "needs the columns x_m and y_m"),
    ],
)
def test_a_faulty_section_is_refused(density, cause):
    with pytest.raises(CornerclipError, match=cause):
        check_config(config_for("a.root", carry=["r"]) | {"density": density})


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("module,azimuth_deg\n0,0\n", "has no columns x_m and y_m"),
        ("module,x_km,y_km\n0,1,2\n", "Rename it to 'x_m'.*Mind the unit"),
        ("module,x_m,y_m\n0,1,2\n0,1,3\n", "listed twice"),
        ("module,x_m,y_m,area_m2\n0,1,2,105000\n", "Give it in m²"),
    ],
)
def test_a_faulty_table_of_positions_is_refused(table, cause, tmp_path):
    (tmp_path / "modules.csv").write_text(table)
    with pytest.raises(CornerclipError, match=cause):
        read_module_places(tmp_path / "modules.csv", needs_positions=True)
