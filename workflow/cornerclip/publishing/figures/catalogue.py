"""The tables and figures that a config gives; and of each figure, its caption and the module that draws it."""

from dataclasses import dataclass

from cornerclip.config.schema import Config


@dataclass(frozen=True)
class About:
    module: str
    category: str
    title: str
    caption: str
    needs: tuple[str, ...] = ()
    wide: bool = False
    column: str | None = None
    """The carried column of a split, which ``by_column`` draws. Any other figure's function has the figure's name."""
    own_table: bool = False
    """It is drawn from the table of its name alone, which another rule than ``estimates`` makes."""

    @property
    def is_schematic(self) -> bool:
        return self.category == "Detector"


_AGAINST_THE_FIT = (
    "Both estimates, and what the corrected fit expects for the directions of the same events. Below, the corrected "
    "one's pull, over a band of ±2."
)

FIGURES = {
    "angular_dependence": About(
        "angular",
        "Results",
        "Angular dependence",
        "The published estimator against |sinΔφ| for each zenith bin, and against θ for each Δφ bin. Points stand at "
        "their bin's mean; dashed lines are the global fit, where there is one.",
        ("directions",),
    ),
    "angular_dependence_corrected": About(
        "corrected_fit",
        "Results",
        "Angular dependence, corrected",
        "The same for the corrected estimator. The lines are what correction.json holds, and the bands its "
        "statistical 1σ variations.",
        ("directions",),
    ),
    "p_cc_map": About(
        "corrected_fit",
        "Results",
        "Both fits over all directions",
        "The fits to the published and to the corrected estimator on one colour scale, and the statistical error of "
        "the second, over the range of directions that was measured.",
        ("directions", "strips"),
        wide=True,
    ),
    "dt_distributions": About(
        "time_differences",
        "Results",
        "Time differences",
        "|Δt| in sub-units with two segments hit. Only neighbours have a prompt peak. With Monte-Carlo truth, they "
        "are split into those from one particle and from two. On a clock, bins are centred on its ticks, and the "
        "cut is drawn after the last bin that it includes.",
    ),
    "neighbour_fraction": About(
        "time_differences",
        "Results",
        "Neighbour fraction",
        "The share of pairs that are neighbours. Beyond the cut it should level off at the chance that two "
        "independent particles fire neighbours.",
    ),
    "dt_estimates": About(
        "time_differences",
        "Results",
        "Clipped and accidental pairs",
        "Neighbouring pairs, separated by the estimator, with bootstrap errors; with Monte-Carlo truth, the true "
        "numbers behind them. Estimates at or below zero fall off the logarithmic axis.",
    ),
    "closure": About(
        "angular",
        "Results",
        "Estimate against truth",
        "The published estimator against the true probability, one point for each angular bin. Both come from the "
        "same events, so the points scatter less about the fitted line than their errors.",
        ("directions", "truth"),
    ),
    "residuals": About(
        "angular",
        "Results",
        "Residuals",
        "Estimate minus fit, with the errors that the fit assumes. Zenith bins are shifted sideways for clarity.",
        ("directions", "strips"),
    ),
    "cluster_size": About(
        "cross_checks",
        "Results",
        "Cluster size",
        "How many touching segments one particle fires, with all corrections. The mean, less one, is the overcount.",
    ),
    "lateral_distribution": About(
        "muon_density",
        "Results",
        "Lateral distribution of the muons",
        "Their mean density in the shower plane, over all modules read out, hit or not. Hit segments are too few "
        "near the axis, where muons share a strip, and too many far from it, where only clipping is left. The "
        "corrected counts follow the muons that left a hit; the rest are the detector's inefficiency. Arrows are "
        "lower limits, where over 1 % of the modules saturate. Errors are Poisson's alone.",
        ("library",),
        wide=True,
        own_table=True,
    ),
    "schematic_clipping": About(
        "schematics",
        "Detector",
        "Corner clipping",
        "One particle crosses the wall between two strips and fires both. θ is measured from the normal, Δφ from the "
        "direction along the strips. The strips are shortened.",
        ("strips",),
    ),
    "schematic_path": About(
        "schematics",
        "Detector",
        "Minimum path",
        "Two strips in cross-section. A track needs a path d in each, so it must meet the wall in the middle part, "
        "of height h′ = h − 2x, where x = d cosθ. The size of d is for illustration.",
        ("strips",),
    ),
    "schematic_module": About(
        "schematics",
        "Detector",
        "A module",
        "Its sub-units share no boundary and are counted apart. The strips' length is not to scale.",
        ("strips",),
        wide=True,
    ),
    "schematic_layout": About(
        "layout", "Detector", "A sub-unit", "Its segments, with a line between each pair of neighbours.", ("other",)
    ),
    "occupancy": About(
        "channels",
        "Diagnostics",
        "Occupancy",
        "Hits by segment, summed and, for several modules, relative to each one's mean. Flagged channels are marked.",
    ),
    "pair_matrix": About(
        "channels",
        "Diagnostics",
        "Prompt pairs by channel",
        "Only neighbours should stand out. Other bright cells mean a wrong map or cross-talk; a break in the line of "
        "neighbours means a gap or a dead channel.",
    ),
    "hit_times": About(
        "cross_checks", "Diagnostics", "Hit times", "Particles make a peak. A flat floor under it is noise."
    ),
    "plateau": About(
        "cross_checks",
        "Diagnostics",
        "Flatness of the plateau",
        "The neighbour fraction beyond the cut, in groups of about equal size, against its mean.",
    ),
    "cut_scan": About(
        "cross_checks",
        "Diagnostics",
        "Dependence on the cut",
        "Both estimates should level off before their cuts. Neighbouring points share most of their data.",
    ),
    "by_module_and_file": About(
        "by_group",
        "Stability",
        "By module and by file",
        "The corrected estimate minus what the common fit expects for each one's directions. Outliers are named.",
    ),
    "by_epoch": About(
        "by_group",
        "Stability",
        "By period",
        f"Through time, or through the files if the data have no epoch. {_AGAINST_THE_FIT} Neighbouring periods are "
        "pooled; the table has each one.",
    ),
    "channel_periods": About(
        "channel_history",
        "Stability",
        "Channels by period",
        "Above, how many channels were in each state. Below, a row for each channel that was ever anything but "
        "healthy; white is healthy. Where those are very many, a row for each module.",
        wide=True,
    ),
    "module_orientation": About(
        "by_group",
        "Stability",
        "Orientation of the modules",
        "How far each module's azimuth, as its own clipping shows it, lies from the declared one. Those that are "
        "wrong are marked.",
        ("directions", "strips"),
    ),
}
"""All but those of ``analysis.split_by``."""

_TABLES = (
    *("cut_flow", "dt", "plateau", "cut_scan", "hit_times", "channels", "channel_periods", "pair_matrix"),
    *("cluster_size", "by_module", "by_file", "by_epoch"),
)


def tables_for(config: Config) -> list[str]:
    return [*_TABLES, *config.analysis.split_tables.values(), *(["grid"] if config.source.has_directions else [])]


def figures_for(config: Config) -> dict[str, About]:
    available = {
        "directions": config.source.has_directions,
        "truth": config.columns.particle is not None,
        "library": bool(config.simulation and not config.simulation.corsika),
        "strips": config.detector.layout == "strips",
        "other": config.detector.layout != "strips",
    }
    caption = f"In the bins of analysis.split_by. {_AGAINST_THE_FIT}"
    splits = {
        name: About("by_group", "Stability", f"By {column}", caption, column=column)
        for column, name in config.analysis.split_tables.items()
    }
    return {name: about for name, about in FIGURES.items() if all(available[need] for need in about.needs)} | splits
