"""Every figure: the module that draws it, its caption, and what it needs. The function has the figure's name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class About:
    module: str
    category: str
    title: str
    caption: str
    needs: tuple[str, ...] = ()
    wide: bool = False

    @property
    def is_schematic(self) -> bool:
        return self.category == "Detector"


FIGURES = {
    "dt_distributions": About(
        "timing",
        "Results",
        "Time differences",
        "|Δt| in sub-units with two segments hit. Only neighbours have a prompt peak. With Monte-Carlo truth, they "
        "are split into those from one particle and from two. On a clock, bins are centred on its ticks, and the "
        "cut is drawn after the last bin that it includes.",
    ),
    "neighbour_fraction": About(
        "timing",
        "Results",
        "Neighbour fraction",
        "The share of pairs that are neighbours. Beyond the cut it should level off at the chance that two "
        "independent particles fire neighbours.",
    ),
    "dt_estimates": About(
        "timing",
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
        "same events, so the points scatter less than their errors.",
        ("directions", "truth"),
    ),
    "angular_dependence": About(
        "angular",
        "Results",
        "Angular dependence",
        "The published estimator against |sinΔφ| for each zenith bin, and against θ for each Δφ bin. Points stand at "
        "their bin's mean; dashed lines are the global fit, where there is one.",
        ("directions",),
    ),
    "residuals": About(
        "angular",
        "Results",
        "Residuals",
        "Estimate minus fit, with the errors that the fit assumes. Zenith bins are shifted sideways for clarity.",
        ("directions", "strips"),
    ),
    "cluster_size": About(
        "diagnostics",
        "Results",
        "Cluster size",
        "How many touching segments one particle fires, with all corrections. The mean is the overcount.",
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
        "diagnostics", "Diagnostics", "Hit times", "Particles make a peak. A flat floor under it is noise."
    ),
    "plateau": About(
        "diagnostics",
        "Diagnostics",
        "Flatness of the plateau",
        "The neighbour fraction beyond the cut, in groups of about equal size, against its mean.",
    ),
    "cut_scan": About(
        "diagnostics",
        "Diagnostics",
        "Dependence on the cut",
        "Both estimates should level off before their cuts. Neighbouring points share most of their data.",
    ),
    "by_module_and_file": About(
        "diagnostics",
        "Diagnostics",
        "By module and by file",
        "The published estimator minus what the common result predicts for each one's directions. Outliers are named.",
    ),
}


def figures_for(has_directions: bool, has_truth: bool, layout: str) -> list[str]:
    available = {
        "directions": has_directions,
        "truth": has_truth,
        "strips": layout == "strips",
        "other": layout != "strips",
    }
    return [name for name, about in FIGURES.items() if all(available[need] for need in about.needs)]
