"""Which points, and which figures, say something of the data at hand.

Every figure of the catalogue is written, because the workflow must know its files before it has seen the data. The
report shows only those for which ``reason_to_omit`` finds nothing. This file must not import Matplotlib, which the
report does not need.
"""

import numpy as np

from cornerclip.analysis.fit import MIN_PARTICLES
from cornerclip.config.schema import Config, split_table
from cornerclip.publishing.figures.catalogue import FigureEntry
from cornerclip.storage.result_files import StoredResults, Table

_MOST_RELATIVE_ERROR = 0.3
"""A choice: a class of density with a larger error says nothing, and would set the scale of its panel."""


def reason_to_omit(name: str, figure: FigureEntry, stored: StoredResults) -> str | None:
    """Return why a figure says nothing of these data, or None if it does say something."""
    summary = stored.summary
    if figure.column is not None:
        return _unless(can_compare(stored.table(split_table(figure.column))), "fewer than two bins have an estimate")

    estimate = "p_cc_corrected" if name.endswith("_corrected") else "p_cc"
    match name:
        case "angular_dependence" | "angular_dependence_corrected" | "closure" | "closure_corrected":
            n_bins = is_angular_bin_shown(stored.table("grid"), estimate).sum()
            return _unless(n_bins > 1, "fewer than two angular bins have an estimate")
        case "residuals" | "residuals_corrected":
            return _unless(summary[estimate.replace("p_cc", "fit")] is not None, "there is no fit")
        case "p_cc_map":
            return _unless(has_map(stored), "there is no fit")
        case "schematic_clipping" | "schematic_path":
            return _unless(_config(stored).source.has_directions, "the data have no directions")
        case "dt_distributions" | "neighbour_fraction" | "dt_estimates":
            return _unless(summary["counts"]["n_2seg"] > 0, "there are no pairs")
        case "pair_matrix":
            return _unless(stored.table(name)["prompt_pairs"].any(), "there are no pairs")
        case "plateau":
            n_groups = len(stored.table(name)["neigh_fraction"])
            return _unless(summary["p_2mu"]["observed"] and n_groups > 1, "too few pairs lie beyond the cut")
        case "cut_scan":
            scan = stored.table(name)
            return _unless(np.isfinite([scan["p_cc"], scan["p_cc_corrected"]]).any(), "there is no estimate")
        case "cluster_size":
            return _unless(summary["cluster_size"]["mean"]["value"] is not None, "there is no estimate")
        case "hit_times":
            if any(entry["check"] == "no_signal_peak" for entry in summary.get("not_checked", [])):
                return "the times do not count from a trigger"
            return _unless(np.count_nonzero(stored.table(name)["hits"]) > 1, "fewer than two bins of time have hits")
        case "by_module_and_file":
            has_points = can_compare(stored.table("by_module")) or can_compare(stored.table("by_file"))
            return _unless(has_points, "fewer than two modules, and fewer than two files, have an estimate")
        case "module_orientation":
            n_modules = np.isfinite(stored.table("by_module")["azimuth_offset_deg_error"]).sum()
            return _unless(n_modules > 1, "fewer than two modules have a measured azimuth")
        case "by_occupancy":
            table = stored.table(name)
            n_classes = (
                is_density_class_shown(table, "p_cc_corrected") | is_density_class_shown(table, "overcount")
            ).sum()
            return _unless(n_classes > 1, "fewer than two classes of density have an estimate")
        case "by_epoch":
            # Without epochs it repeats the figure by file, unless it shows a drift that no single file does.
            drifts = any(warning["code"] == "epoch_outliers" for warning in summary["warnings"])
            if not has_epochs(stored) and not drifts:
                return "the data have no epoch"
            return _unless(can_compare(stored.table(name)), "fewer than two periods have an estimate")
        case "channel_periods":
            if len(stored.table(name)["status"]) == 0:
                return "no channel was found or declared faulty"
            return _unless(summary["channels"]["periods"] > 1, "there is only one period")
    return None


def is_angular_bin_shown(grid: Table, column: str) -> np.ndarray:
    """Return for each angular bin whether an estimate is defined, and entered its fit or has enough particles."""
    is_defined = np.isfinite(grid[column]) & np.isfinite(grid[f"{column}_error"])
    is_fitted = np.isfinite(grid[f"{column}_fit"])
    has_enough = grid["n_1seg"] + grid["n_neigh_signal"] >= MIN_PARTICLES
    return is_defined & (is_fitted | has_enough)


def is_density_class_shown(by_occupancy: Table, column: str) -> np.ndarray:
    """Return for each class of density whether an estimate is defined, and is precise enough to be drawn."""
    is_precise = by_occupancy[f"{column}_error"] < _MOST_RELATIVE_ERROR * by_occupancy[f"{column}_expected"]
    return is_precise & np.isfinite(by_occupancy[column])


def can_compare(groups: Table) -> bool:
    """Whether two rows of a ``by_…`` table have a corrected result. A single one is its own expected value."""
    has_result = np.isfinite(groups["p_cc_corrected"]) | np.isfinite(groups["overcount"])
    return bool(has_result.sum() > 1)


def has_map(stored: StoredResults) -> bool:
    """Whether the exported correction depends on both angles."""
    correction = stored.summary["correction"]
    return correction is not None and correction["form"] in ("model", "grid")


def has_epochs(stored: StoredResults) -> bool:
    """Whether the config names an epoch column, in the table of hits or in that of events."""
    return _config(stored).source.has_epochs


def _config(stored: StoredResults) -> Config:
    return Config.model_validate(stored.summary["provenance"]["config"])


def _unless(says_something: bool | np.bool_, reason: str) -> str | None:
    return None if says_something else reason
