"""The list of figures, with the caption of each and the module that draws it, and the list of tables.

The workflow reads this file to plan its jobs. So it must import nothing that is slow to load, such as Matplotlib.
"""

from dataclasses import dataclass

from cornerclip.config.schema import Config


@dataclass(frozen=True, kw_only=True)
class FigureEntry:
    """What the workflow and the report need to know of one figure."""

    module: str
    """The module of this package that draws it. The function there has the figure's name."""
    category: str
    """Its section in the report: Results, Detector, Stability or Diagnostics."""
    title: str
    """The few words that head its caption."""
    caption: str
    """What it shows, as plain text."""
    needs: tuple[str, ...] = ()
    """What the config must provide for it to be drawn. ``figures_for`` defines the words."""
    wide: bool = False
    """Whether it is as wide as a page, and not as one column."""
    column: str | None = None
    """For a figure of ``analysis.split_by``, the carried column. The function ``by_column`` draws all of those."""
    own_table: bool = False
    """Whether it is drawn only from the table of its own name, which a rule other than ``estimates`` makes."""

    @property
    def is_schematic(self) -> bool:
        """Whether it is drawn from the config's ``detector`` section, and not from the results."""
        return self.category == "Detector"


def figures_for(config: Config) -> dict[str, FigureEntry]:
    """Return the figures that a run with this config draws, by name and in the order of the report."""
    provided = {
        "directions": config.source.has_directions,
        "truth": config.columns.particle is not None,
        "own showers": config.simulation is not None and not config.simulation.corsika,
        "density": has_density(config),
        "strips": config.detector.layout == "strips",
        "no strips": config.detector.layout != "strips",
    }
    figures = {}
    for name, entry in FIGURES.items():
        if all(provided[need] for need in entry.needs):
            figures[name] = entry
    for column, name in config.analysis.split_tables.items():
        figures[name] = FigureEntry(
            module="by_group",
            category="Stability",
            title=f"By {column}",
            caption=f"The data are divided into the bins that analysis.split_by gives. {_AGAINST_THE_FIT}",
            column=column,
        )
    return figures


def has_density(config: Config) -> bool:
    """Tell whether a run with this config gives densities. A simulation needs no section for that."""
    return config.density is not None or config.simulation is not None


def tables_for(config: Config) -> list[str]:
    """Return the names of the tables that the rule ``estimates`` writes with this config."""
    tables = [*_TABLES_OF_EVERY_RUN, *config.analysis.split_tables.values()]
    if config.source.has_directions:
        tables.append("grid")
    return list(dict.fromkeys(tables))  # a user's own column "occupancy" keeps its table, in place of ours


_TABLES_OF_EVERY_RUN = (
    "cut_flow",
    "dt",
    "plateau",
    "cut_scan",
    "hit_times",
    "channels",
    "channel_periods",
    "pair_matrix",
    "cluster_size",
    "systematics",
    "by_module",
    "by_file",
    "by_epoch",
    "by_occupancy",
)

_AGAINST_THE_FIT = (
    "The upper panel shows both estimates, and what the corrected fit expects for the directions of the same events. "
    "The middle panel does the same for the overcount. The lower panel shows the pulls of the corrected estimate "
    "(dots) and of the overcount (triangles), and the band marks pulls within ±2."
)

_PAIRED = (
    "Estimate and truth come from the same events, so the points scatter less than their errors suggest. The paired χ² "
    "allows for that: it tests their difference against a straight line."
)

FIGURES = {
    "angular_dependence": FigureEntry(
        module="angular",
        category="Results",
        title="Angular dependence, with the paper's estimator",
        caption="The upper panel shows the estimate against |sinΔφ| for each zenith bin. The lower panel shows it "
        "against θ for each Δφ bin. Each point stands at the mean direction of its bin. The dashed lines are the fit "
        "to all bins, if there is one. With a single zenith bin there is no lower panel.",
        needs=("directions",),
    ),
    "angular_dependence_corrected": FigureEntry(
        module="corrected_fit",
        category="Results",
        title="Angular dependence, corrected",
        caption="The corrected estimate is shown against |sinΔφ| for each zenith bin, and against θ for each Δφ bin. "
        "The lines are the correction that correction.json holds, and the bands are its statistical 1σ error.",
        needs=("directions",),
    ),
    "p_cc_map": FigureEntry(
        module="corrected_fit",
        category="Results",
        title="Both fits over all directions",
        caption="The first two panels show the fits to the paper's estimator and to the corrected one, on one colour "
        "scale. The third shows the statistical error of the corrected fit. All three cover the range of directions "
        "that was measured.",
        needs=("directions", "strips"),
        wide=True,
    ),
    "dt_distributions": FigureEntry(
        module="time_differences",
        category="Results",
        title="Time differences",
        caption="These are the distributions of |Δt| in sub-units with two hit segments. Only neighbours have a peak "
        "near zero. If the data have Monte-Carlo truth, the neighbours are divided into those from one particle and "
        "those from two. If the times come from a clock, the bins are centred on its ticks. The dotted line is the "
        "cut, which includes a tick that lies on it.",
    ),
    "neighbour_fraction": FigureEntry(
        module="time_differences",
        category="Results",
        title="Neighbour fraction",
        caption="The points show the share of pairs that are neighbours. Beyond the cut, it should level off at the "
        "chance that two independent particles fire neighbours.",
    ),
    "dt_estimates": FigureEntry(
        module="time_differences",
        category="Results",
        title="Clipped and accidental pairs",
        caption="The paper's estimator divides the neighbouring pairs into clipped and accidental ones. The errors "
        "come from the bootstrap. If the data have Monte-Carlo truth, the true numbers are drawn behind the points. "
        "An estimate near or below zero does not appear on the logarithmic axis.",
    ),
    "closure": FigureEntry(
        module="angular",
        category="Results",
        title="Estimate against truth, with the paper's estimator",
        caption=f"Each point compares the paper's estimator with the true probability in one angular bin. {_PAIRED}",
        needs=("directions", "truth"),
    ),
    "closure_corrected": FigureEntry(
        module="angular",
        category="Results",
        title="Estimate against truth, corrected",
        caption="Each point compares the corrected estimate with the truth in one angular bin: the share that fired "
        "two neighbours, of the lone particles that fired one segment or two neighbours. The estimate also uses dense "
        "sub-units, whose particles may clip more or less often. It restores the hits that faulty channels lose, and "
        f"the truth does not. {_PAIRED}",
        needs=("directions", "truth"),
    ),
    "residuals": FigureEntry(
        module="angular",
        category="Results",
        title="Residuals, with the paper's estimator",
        caption="Each point is the value of the paper's estimator minus its fit, with the error that the fit assumes. "
        "The zenith bins are shifted sideways so that they do not overlap.",
        needs=("directions", "strips"),
    ),
    "residuals_corrected": FigureEntry(
        module="angular",
        category="Results",
        title="Residuals, corrected",
        caption="Each point is the corrected estimate minus its fit, with the error that the fit assumes. The zenith "
        "bins are shifted sideways so that they do not overlap.",
        needs=("directions", "strips"),
    ),
    "cluster_size": FigureEntry(
        module="cross_checks",
        category="Results",
        title="Cluster size",
        caption="The bars show how many touching segments one particle fires, with all corrections applied. The "
        "overcount is the mean of this distribution minus one.",
    ),
    "lateral_distribution": FigureEntry(
        module="muon_density",
        category="Results",
        title="Lateral distribution of the muons",
        caption="The upper panels show the mean density of muons in the shower plane, over all modules that were read "
        "out, with or without a hit. The lower panels show its ratio to the true density. Counting hit segments gives "
        "too few muons near the axis, where several share a strip. It gives too many far from the axis, where only "
        "clipping matters. The corrected counts follow the muons that left a hit; the others are lost to the "
        "detector's inefficiency. An arrow marks a lower limit, where over 1 % of the modules are saturated. The "
        "error bars show only the Poisson error.",
        needs=("own showers",),
        wide=True,
        own_table=True,
    ),
    "density": FigureEntry(
        module="density",
        category="Results",
        title="Density against distance",
        caption="Each point is the corrected number of particles in a ring around the axis, over the live area that "
        "faced the showers there. Silent modules are included. The thin bars are the statistical errors, and the grey "
        "ones the total errors. An arrow marks a lower limit, where modules saturate.",
        needs=("density",),
        own_table=True,
    ),
    "density_closure": FigureEntry(
        module="density",
        category="Results",
        title="The density of each shower, against the truth",
        caption="The upper panel shows the mean ratio of a shower's fitted density to its true one, at the reference "
        "distance. Ignoring corner clipping makes it too high, and more so for inclined showers. The corrected "
        "density follows the muons that left a hit. The lower panel shows how often its interval holds their density.",
        needs=("own showers",),
        own_table=True,
    ),
    "schematic_clipping": FigureEntry(
        module="schematics",
        category="Detector",
        title="Corner clipping",
        caption="One particle crosses the boundary between two strips and fires both. The angle θ is measured from "
        "the normal, and Δφ from the direction along the strips. The strips are drawn shorter than they are.",
        needs=("strips",),
    ),
    "schematic_path": FigureEntry(
        module="schematics",
        category="Detector",
        title="Minimum path",
        caption="Two strips are shown in cross-section. To fire both, a track needs a path d in each. So it must "
        "cross the middle part of the boundary, whose height is h′ = h − 2x, with x = d cosθ. The size of d is only "
        "an illustration.",
        needs=("strips",),
    ),
    "schematic_module": FigureEntry(
        module="schematics",
        category="Detector",
        title="A module",
        caption="The sub-units of a module share no boundary, and are counted separately. The length of the strips "
        "is not to scale.",
        needs=("strips",),
        wide=True,
    ),
    "schematic_layout": FigureEntry(
        module="schematics",
        category="Detector",
        title="A sub-unit",
        caption="Each marker is a segment, and a line joins each pair of neighbours.",
        needs=("no strips",),
    ),
    "occupancy": FigureEntry(
        module="channels",
        category="Diagnostics",
        title="Occupancy",
        caption="The histogram shows the hits of each segment, summed over the modules. If there are several "
        "modules, a map shows each channel's hits relative to the mean of its module. Dead, hot and masked channels "
        "are marked.",
    ),
    "pair_matrix": FigureEntry(
        module="channels",
        category="Diagnostics",
        title="Prompt pairs by channel",
        caption="Each cell counts the pairs of hits in two segments that lie inside the cut. Only neighbours should "
        "stand out. Other dark cells point to a wrong channel map or to cross-talk. A break in the line of "
        "neighbours points to a gap or a dead channel.",
    ),
    "hit_times": FigureEntry(
        module="time_profile",
        category="Diagnostics",
        title="Hit times",
        caption="Particles make a peak in the times of the hits. A flat floor under the peak is noise. A narrow "
        "peak is enlarged in a second panel. The signal window should hold the whole peak.",
    ),
    "plateau": FigureEntry(
        module="time_differences",
        category="Diagnostics",
        title="Flatness of the plateau",
        caption="The points show the neighbour fraction beyond the cut, in groups with about equal numbers of pairs. "
        "They should agree with their mean.",
    ),
    "cut_scan": FigureEntry(
        module="cross_checks",
        category="Diagnostics",
        title="Dependence on the cut",
        caption="Each line shows what an estimator would give with another cut, and its marker shows the cut in use. "
        "Both lines should level off before their markers. Nearby cuts share most of their data, so their errors are "
        "correlated.",
    ),
    "by_module_and_file": FigureEntry(
        module="by_group",
        category="Stability",
        title="By module and by file",
        caption="Each point is the corrected estimate (left) or the overcount (right) of one module or file, minus "
        "what the fit to all data expects for its directions. Outliers are marked, and are named if they are few.",
        wide=True,
    ),
    "by_epoch": FigureEntry(
        module="by_group",
        category="Stability",
        title="By period",
        caption=f"The data are divided by their epoch, or by file if they have none. {_AGAINST_THE_FIT} Consecutive "
        "periods may be pooled here; the table by_epoch has each one.",
    ),
    "by_occupancy": FigureEntry(
        module="by_group",
        category="Stability",
        title="By density",
        caption="Each sub-unit is classed by the clusters in the other sub-units of its module, which its own clipping "
        "does not change. Each point is the result of one class, over what is expected for its directions. Clipping "
        "that does not depend on the density gives one. Points with an error over 30 % are left out.",
    ),
    "channel_periods": FigureEntry(
        module="channel_history",
        category="Stability",
        title="Channels by period",
        caption="The upper panel shows how many channels were in each state. The lower panel has a row for each "
        "channel that was not always healthy, and is white where it was. If there are very many such channels, it "
        "has a row for each module instead.",
        wide=True,
    ),
    "module_orientation": FigureEntry(
        module="by_group",
        category="Stability",
        title="Orientation of the modules",
        caption="A module's azimuth can be measured from the way its clipping depends on the direction. Each point "
        "is that azimuth minus the declared one. Modules whose declared azimuth is wrong are marked.",
        needs=("directions", "strips"),
    ),
}
"""Every figure by its name, except those of ``analysis.split_by``, which ``figures_for`` adds."""
