"""Each source of systematic error against a real rerun, or against a count by hand."""

import correctionlib
import numpy as np
import pytest
from pytest import approx

from cornerclip import measure
from cornerclip.analysis.systematics import built_in
from cornerclip.config.loading import check_config
from cornerclip.config.variations import systematics_of
from cornerclip.publishing.correction_export import correction_json
from cornerclip.publishing.digest import digest
from cornerclip.publishing.latex import macros
from cornerclip.steps.analyse import analyse
from cornerclip.steps.estimates import estimate
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.systematic import _smeared_batch, measure_variation
from cornerclip.storage.hit_batches import stored_batch
from harness import CLOCK, COLUMNS, DIRECTIONS, codes, config_for, measure_rows, toy_rows, write_tree

STRIPS = {"height_mm": 10, "width_mm": 41}
QUANTITIES = ("p_cc", "overcount", "A", "B", "C", "d_mm")


def headline(summary):
    fit = [summary["fit_corrected"][name]["value"] for name in QUANTITIES[2:]]
    return np.array([summary["p_cc_corrected"]["value"], summary["overcount"]["value"], *fit])


def shifts(result, source, suffix=""):
    table = result.tables["systematics"]
    row = table["source"].tolist().index(source)
    return np.array([table[name + suffix][row] for name in QUANTITIES])


def with_budget(folder, rows, systematics, detector=STRIPS, **source):
    """Take the workflow's steps for a config with ``systematics``. Each variation reads the file anew."""
    path = write_tree(folder / "a.root", rows)
    content = config_for(
        path, COLUMNS | DIRECTIONS | {"module": "module"}, CLOCK | detector, {"bootstrap": 100}, **source
    )
    config = check_config(content | {"systematics": systematics})
    variations = []
    for entry in systematics_of(config):
        write_hit_lists(folder / entry.name, [str(path)], entry.config.source, entry.config.detector)
        variations.append(
            measure_variation(entry.name, entry.description, [folder / entry.name], entry.config, entry.smear_deg)
        )
    files = write_hit_lists(folder / "hits", [str(path)], config.source, config.detector)
    fits = analyse([stored_batch(folder / "hits")], config).fits
    return estimate(fits, files, config.model_dump(mode="json"), variations)


@pytest.mark.parametrize(
    ("toy", "analysis"),
    [
        ({"late_ns": 5}, {}),
        ({"late_ns": 5, "noise": 0.1, "dead": (7,)}, {"signal_window_ns": [1900, 2900]}),
        ({"wide": 0.02, "has_large_clusters": True}, {}),
    ],
)
def test_the_cut_shifts_all_numbers_as_a_run_with_that_cut_does(toy, analysis):
    rows = toy_rows(60_000, **toy)
    nominal, *others = (measure_rows(rows, STRIPS, dt_cut_ns=cut, **analysis) for cut in (12.5, 10, 25))
    by_cut = np.array([headline(other.summary) - headline(nominal.summary) for other in others])
    larger_for_p_cc, larger_for_overcount = np.abs(by_cut[:, :2]).argmax(axis=0)
    expected = by_cut[larger_for_p_cc].copy()
    expected[1] = by_cut[larger_for_overcount, 1]
    assert shifts(nominal, "cut") == approx(expected, rel=1e-3, abs=1e-6)
    assert nominal.summary["overcount"]["systematic"]["cut"] == approx(abs(expected[1]), rel=1e-3)
    of_paper = max(abs(other.summary["p_cc"]["value"] - nominal.summary["p_cc"]["value"]) for other in others)
    assert of_paper - 1e-9 <= nominal.summary["p_cc"]["systematic"]["cut"] < of_paper + 0.001


def test_a_tail_that_passes_for_a_high_p_2mu_is_in_the_shift_of_the_cut():
    """The short cut takes the tail for accidents, and the long one does not."""
    rows = toy_rows(60_000, late_ns=12)
    short, long = (measure_rows(rows, STRIPS, dt_cut_ns=cut) for cut in (12.5, 25))
    assert short.summary["p_cc_corrected"]["p_2mu"]["value"] > 1.5 * 2 / 32
    by_rerun = headline(long.summary) - headline(short.summary)
    assert shifts(short, "cut")[:2] == approx(by_rerun[:2], rel=0.15)


def test_the_channels_shift_all_numbers_as_a_map_of_lower_efficiencies_does(monkeypatch, tmp_path):
    rows = toy_rows(60_000, wide=0.05)
    channel_map = tmp_path / "map.csv"
    channel_map.write_text("channel,segment,efficiency\n" + "".join(f"{i},{i},0.9\n" for i in range(32)))
    declared = measure_rows(rows, STRIPS | {"channel_map": str(channel_map)})
    monkeypatch.setattr(built_in, "channel_error", lambda calibration: 0.1)
    nominal = measure_rows(rows, STRIPS)
    assert shifts(nominal, "channels") == approx(headline(declared.summary) - headline(nominal.summary), rel=0.01)


def counted_by_hand(distant_pairs):
    """950 singles and 50 neighbours on a ring, all at one time, so that p_2μ cannot be observed."""
    channel = [[i % 32] for i in range(950)] + [[i % 32, (i + 1) % 32] for i in range(50)]
    channel += [[i, (i + 16) % 32] for i in range(distant_pairs)]
    time = [[0.0] * len(hits) for hits in channel]
    return measure(channel=channel, time_ns=time, detector={"layout": "ring"}, analysis={"dt_cut_ns": 5})


def test_an_assumed_p_2mu_has_the_error_of_twice_the_accidents():
    """A ring has 29 distant segments for 2 neighbours. So 29 distant pairs stand for 2 accidents, or for 4."""
    summary = counted_by_hand(distant_pairs=29).summary
    assert not summary["p_2mu"]["observed"]
    assert summary["p_cc"]["systematic"]["p_2mu"] == approx(48 / 998 - 46 / 996)
    assert summary["p_cc_corrected"]["systematic"]["p_2mu"] == approx(48 / 998 - 46 / 996, rel=0.15)


def test_without_any_accident_p_2mu_is_not_evaluated():
    result = counted_by_hand(distant_pairs=0)
    for key in ("p_cc", "p_cc_corrected", "overcount"):
        assert result.summary[key]["systematic"]["p_2mu"] is None
    assert np.isnan(shifts(result, "p_2mu")).all()
    assert "  not evaluated              p_2mu" in digest(result.summary)


def test_harmless_variations_scatter_as_statistics_alone_should(tmp_path):
    """Dropping a tenth of the events moves a result by √(1/9) of its error. Unpaired errors would give √(19/9)."""
    pulls = []
    for seed in range(12):
        folder = tmp_path / str(seed)
        folder.mkdir()
        result = with_budget(folder, toy_rows(30_000, seed), {"fewer": {"input": {"select": ["event < 27000"]}}})
        error = result.summary["p_cc_corrected"]["error"]
        assert shifts(result, "fewer", "_statistical")[0] == approx(error / 3, rel=0.35)
        for source in ("fewer", "p_2mu"):
            pulls += list((shifts(result, source) / shifts(result, source, "_statistical"))[[0, 2, 4]])
    assert np.std(pulls) == approx(1, abs=0.3)


@pytest.fixture(scope="module")
def declared(tmp_path_factory):
    systematics = {
        "pointing": {"smear_deg": 5},
        "width": {"detector": {"width_mm": 45.1}},
        "nothing": {"input": {"select": ["event < 0"]}},
        "cut": {"analysis": {"dt_cut_ns": 3.125}},
    }
    return with_budget(tmp_path_factory.mktemp("declared"), toy_rows(400_000, isotropic=True), systematics)


def test_smearing_shifts_the_fit_as_a_poor_resolution_does(declared):
    blurred = measure_rows(toy_rows(400_000, isotropic=True, resolution_deg=5), STRIPS).summary
    found = shifts(declared, "pointing")
    assert found[5] < -3 * shifts(declared, "pointing", "_statistical")[5]
    assert declared.summary["fit_corrected"]["d_mm"]["value"] + found[5] == approx(
        blurred["fit_corrected"]["d_mm"]["value"], abs=3 * np.sqrt(2) * blurred["fit_corrected"]["d_mm"]["error"]
    )


def test_a_wider_strip_moves_only_d(declared):
    d_mm = declared.summary["fit_corrected"]["d_mm"]["value"]
    assert shifts(declared, "width") == approx([0, 0, 0, 0, 0, 0.1 * d_mm])


def test_a_variation_without_hits_is_not_zero(declared):
    assert np.isnan(shifts(declared, "nothing")).all()
    assert codes(declared.summary) == {"systematic_not_evaluated"}


def test_a_declared_source_replaces_the_built_in_one_of_its_name(declared):
    table = declared.tables["systematics"]
    assert table["source"].tolist() == ["cut", "p_2mu", "channels", "large_clusters", "pointing", "width", "nothing"]
    assert table["note"][0].startswith("analysis.dt_cut_ns: 3.125. It draws the warnings")


def test_the_totals_reach_the_summary_the_terminal_the_macros_and_the_correction(declared):
    summary = declared.summary
    table = declared.tables["systematics"]
    total = {name: np.sqrt(np.nansum(table[name] ** 2)) for name in QUANTITIES}
    assert summary["systematics"]["total"] == approx(total)
    assert summary["p_cc_corrected"]["systematic"]["total"] == approx(total["p_cc"])
    assert summary["fit_corrected"]["d_mm"]["systematic"]["total"] == approx(total["d_mm"])
    assert f"± {total['p_cc']:.4f} (syst.)" in "".join(digest(summary))
    assert rf"\ccCorrectedFitMinPathSyst}}{{\ensuremath{{{total['d_mm']:.2f}}}}}" in macros(summary)

    # At 45° and across the strips, A is multiplied by 1 and B by √½.
    exported = correctionlib.CorrectionSet.from_string(correction_json(summary))["p_cc"]
    nominal, up, syst_up = (exported.evaluate(45.0, 90.0, name) for name in ("nominal", "up", "syst_up"))
    by_source = table["A"] + table["B"] * np.sqrt(0.5) + table["C"]
    assert (syst_up - nominal) ** 2 == approx((up - nominal) ** 2 + np.nansum(by_source**2))


@pytest.mark.parametrize("zenith_deg", [0, 40])
def test_an_event_is_smeared_as_a_whole_and_by_the_declared_angle(zenith_deg, tmp_path):
    rows = toy_rows(4000, modules=2, particles=8)
    rows |= {"zenith": np.full(len(rows["event"]), float(zenith_deg)), "azimuth": np.zeros(len(rows["event"]))}
    path = write_tree(tmp_path / "a.root", rows)
    config = check_config(config_for(path, COLUMNS | DIRECTIONS | {"module": "module"}))
    write_hit_lists(tmp_path / "hits", [str(path)], config.source, config.detector)
    (load,) = _smeared_batch(tmp_path / "hits", smear_deg=3, seed=1).loaders()
    hits = load()

    is_same_event = np.diff(hits.event) == 0
    assert is_same_event.sum() > 3000
    assert not np.diff(hits.zenith_deg)[is_same_event].any()
    new, dphi, old = np.radians(hits.zenith_deg), np.radians(hits.dphi_deg), np.radians(zenith_deg)
    cosine = np.cos(new) * np.cos(old) + np.sin(new) * np.sin(old) * np.cos(dphi)
    # Two axes of 3° each give a mean square angle of 18 square degrees.
    assert np.mean(np.degrees(np.arccos(np.minimum(cosine, 1))) ** 2) == approx(18, rel=0.06)
