"""The table of all warning codes. Warnings of one severity are reported in the order of this table.

Programs rely on the codes, so a released code is never renamed. Each has a row in docs/warnings.md too.
"""

from dataclasses import dataclass

from cornerclip.errors import Severity


@dataclass(frozen=True)
class WarningCode:
    """What one code stands for."""

    meaning: str
    """The cause, in a line. The check that finds it writes the user's message, with the numbers from the data."""
    explains: tuple[str, ...] = ()
    """The codes that are mere symptoms of this cause. Where this warning is given, they become notes."""
    severity: Severity = "act"
    """Whether the user must act on it. A check may overrule this."""


# Symptoms that several causes share.
_NO_PLATEAU = ("no_peak", "no_plateau", "few_control_pairs")
ODD_PLATEAU = ("p_2mu_unexpected", "plateau_not_flat", "cut_dependence")
_NO_RESULT = ("no_estimate", "no_singles", "no_corrected_estimate", "few_pairs", "fit_degenerate")
_UNSTABLE = ("poor_fit", "module_outliers", "file_outliers", "epoch_outliers", "split_outliers", "density_dependence")

WARNING_CODES = {
    # The input. These come from reading/input_warnings.py.
    "rows_not_finite": WarningCode("Rows with a missing or infinite value were dropped."),
    "stale_items": WarningCode(
        "The lists seem to be buffers, whose unused items count as hits.",
        explains=("marker_times", "hot_channels"),
    ),
    "marker_times": WarningCode("Many rows share a time that probably means no hit."),
    "coarse_times": WarningCode(
        "Floating-point times are so large that they are rounded.",
        explains=("no_plateau",),
    ),
    "time_stamps": WarningCode("Times are time stamps, so noise cannot be subtracted."),
    "stamps_wrap": WarningCode("The clock of the time stamps starts again."),
    "rows_unmapped": WarningCode("The channel map leaves out a module, or a large share of the rows."),
    "unknown_columns": WarningCode("The channel map has columns that were ignored."),
    "angle_units": WarningCode(
        "Some angles seem to be in another unit than the declared one.",
        explains=("module_orientation", "fit_degenerate", "fit_unphysical", *_UNSTABLE),
    ),
    "directions_differ": WarningCode("The rows of one hit list disagree on the direction."),
    "short_rows": WarningCode("Some lines of a text table lack cells."),
    "skipped_channels": WarningCode("The numbered columns of the channels leave some out."),
    "unfinished_files": WarningCode("Some files end where their writer was interrupted.", severity="corrected"),
    "unwritten_rows": WarningCode("Rows that were reserved and never written were dropped.", severity="corrected"),
    "similar_module_names": WarningCode("Some modules have nearly the same name."),
    "repeated_event_ids": WarningCode("Event ids start again within a file.", severity="corrected"),
    "upward_directions": WarningCode("Zenith angles lie above 90°.", severity="corrected"),
    "files_skipped": WarningCode("Unreadable files were left out.", severity="corrected"),
    "duplicate_files": WarningCode("Two input files hold the same hits.", severity="corrected"),
    "linked_files": WarningCode("An input file is read a second time, through a link in another."),
    "events_span_files": WarningCode("The files seem to hold parts of the same events."),
    "one_row_events": WarningCode(
        "No event has rows on two channels.",
        explains=(*_NO_PLATEAU, *_NO_RESULT, "few_events"),
    ),
    # Timing, in peak_and_plateau.py. This one stands apart, because it undermines the whole method.
    "no_timing": WarningCode(
        "Nearly all pairs of hits come at the same time.",
        explains=(*_NO_PLATEAU, *ODD_PLATEAU),
    ),
    # In beam_spot.py.
    "narrow_beam": WarningCode(
        "The beam is too narrow to leave a control.",
        explains=(*ODD_PLATEAU, "few_control_pairs", "missing_boundaries", "uneven_boundaries"),
    ),
    # Selection, in unrecorded_modules.py.
    "trigger_bias": WarningCode(
        "Modules with few hits were not recorded.",
        explains=(*_NO_RESULT, *_UNSTABLE, "zero_suppressed", "wide_clusters", "prompt_non_neighbours"),
    ),
    "zero_suppressed": WarningCode("Sub-units with only noise were not recorded.", explains=("density_dependence",)),
    # Noise, in unsubtracted_noise.py.
    "no_signal_peak": WarningCode("The hit times show no peak above the noise."),
    "noise_floor": WarningCode(
        "There is noise, but no signal window with which to subtract it.",
        explains=(*ODD_PLATEAU, "uneven_boundaries", "density_dependence"),
    ),
    "signal_outside_window": WarningCode("Hits outside the signal window come with particles, so they are no noise."),
    "readout_window_inferred": WarningCode("The length of the readout was taken from the hit times."),
    "readout_window_too_wide": WarningCode(
        "Noise fills only part of the declared readout window.", explains=("signal_outside_window",)
    ),
    "times_outside_readout": WarningCode("Many hits lie outside the readout window."),
    # The raw hits, in cluster_sizes.py.
    "cluster_size_conflict": WarningCode("The raw hits do not allow the overcount that the trials give."),
    "large_clusters": WarningCode("Clusters too wide for the estimator hold over 1 % of the hits."),
    # Too few data, in too_few_data.py.
    "few_events": WarningCode("There are too few events for the bootstrap."),
    "no_estimate": WarningCode(
        "The paper's p_cc is undefined.",
        explains=("no_corrected_estimate", "fit_degenerate"),
    ),
    "no_singles": WarningCode("No sub-unit has exactly one segment hit."),
    "few_segments": WarningCode("A sub-unit is too small to have a control segment."),
    "no_corrected_estimate": WarningCode("The corrected p_cc is undefined.", explains=("fit_degenerate",)),
    "few_pairs": WarningCode(
        "There are too few clipped pairs for a fit.", explains=("fit_degenerate",), severity="corrected"
    ),
    # Timing, in peak_and_plateau.py.
    "no_peak": WarningCode("Neighbours show no excess at small |Δt|.", explains=("fit_degenerate",)),
    "no_plateau": WarningCode("The excess of neighbours goes on until the pairs run out."),
    "few_control_pairs": WarningCode("Too few pairs lie beyond the cut to measure p_2μ.", severity="corrected"),
    "p_2mu_unexpected": WarningCode("The observed p_2μ is not the expected one.", severity="corrected"),
    "plateau_not_flat": WarningCode("The neighbour fraction changes beyond the cut."),
    "cut_dependence": WarningCode(
        "p_cc moves when the cut is doubled.",
        explains=(*_UNSTABLE, "uneven_boundaries"),
    ),
    # Channels, in faulty_channels.py.
    "dead_channels": WarningCode("Some channels are dead at all times.", severity="corrected"),
    "hot_channels": WarningCode("Some channels are hot at all times.", severity="corrected"),
    "dead_channels_unresolved": WarningCode(
        "Some channels are dead, but there are too few hits to say which.", severity="corrected"
    ),
    "uneven_channels": WarningCode("Efficiencies differ from channel to channel.", severity="corrected"),
    "uneven_illumination": WarningCode("The illumination is declared uniform, but the clusters show that it is not."),
    "channels_change": WarningCode(
        "Channels die, recover or shift in time between periods.",
        explains=(*ODD_PLATEAU, "uneven_boundaries"),
        severity="corrected",
    ),
    "channel_delays": WarningCode(
        "Channels are delayed against their neighbours.", explains=ODD_PLATEAU, severity="corrected"
    ),
    # Pulses, in weak_pulses.py.
    "weak_pulses": WarningCode("Some modules or periods have shorter or smaller pulses than the rest."),
    # Prompt hits, in prompt_hits.py.
    "prompt_non_neighbours": WarningCode(
        "Segments that do not touch fire together.",
        explains=(*ODD_PLATEAU, "missing_boundaries", "uneven_boundaries"),
    ),
    "missing_boundaries": WarningCode("Some neighbours almost never fire together.", explains=("uneven_boundaries",)),
    "uneven_boundaries": WarningCode("Some boundaries have fewer pairs per hit than others."),
    "wide_clusters": WarningCode(
        "Many particles fire three or more segments.", explains=("p_2mu_unexpected", "no_singles"), severity="corrected"
    ),
    # Directions, in angular_fit.py.
    "module_orientation": WarningCode(
        "The data contradict the declared azimuths.", explains=("poor_fit", "fit_unphysical")
    ),
    "outside_grid": WarningCode(
        "Many hits have a zenith angle outside the grid.", explains=("fit_degenerate",), severity="corrected"
    ),
    "fit_degenerate": WarningCode("The angular bins do not suffice to fit A, B and C.", severity="corrected"),
    "poor_fit": WarningCode("The model does not describe the angular bins."),
    "fit_unphysical": WarningCode("A or B contradict the declared strips."),
    # Stability, in outliers.py.
    "module_outliers": WarningCode("p_cc or the overcount departs from its expected value in some modules."),
    "file_outliers": WarningCode("p_cc or the overcount departs from its expected value in some files."),
    "epoch_outliers": WarningCode("p_cc or the overcount departs from its expected value at some times."),
    "split_outliers": WarningCode("p_cc or the overcount departs from its expected value in some bins of a column."),
    # Density, in density_dependence.py.
    "density_dependence": WarningCode("p_cc changes with the density of particles."),
    # Counts and densities, in reading/silent_modules/silent_lists.py and density/survey.py.
    "silent_rows_incomplete": WarningCode("The rows of silent modules lack a carried value."),
    "length_units": WarningCode(
        "The cores, the positions or the distances seem not to be in metres.",
        explains=("density_misfit", "silent_modules_unexpected"),
    ),
    "distances_missing": WarningCode("Some events have no core, or some modules no position."),
    "density_misfit": WarningCode("The modules' hits do not follow the lateral distribution."),
    "silent_modules_unexpected": WarningCode("Modules are silent more often, or less often, than the showers allow."),
    # The budget, in analysis/systematics/declared.py.
    "systematic_not_evaluated": WarningCode("A declared source of systematic error gave no result."),
    # Samples, in publishing/summary.py.
    "no_hits": WarningCode("No hit is left in a sample."),
}
