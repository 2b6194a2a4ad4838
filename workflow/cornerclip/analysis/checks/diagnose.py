"""Run every check, and sort what they find into warnings and notes.

A check is a function that yields a ``Notice`` for each thing that it finds, or a ``NotChecked`` if the data do not
allow it. A notice becomes a warning, unless

- another warning explains it (see ``explains`` in ``codes.py``), so that one cause gives one warning, or
- it concerns only the paper's estimator, and the corrected one shows that it does no harm.

In those two cases it becomes a note.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.checks.angular_fit import check_fit, check_orientation, check_paper_fit
from cornerclip.analysis.checks.beam_spot import check_beam
from cornerclip.analysis.checks.cluster_sizes import check_cluster_sizes
from cornerclip.analysis.checks.codes import ODD_PLATEAU, WARNING_CODES
from cornerclip.analysis.checks.density_dependence import check_density
from cornerclip.analysis.checks.faulty_channels import check_channels
from cornerclip.analysis.checks.outliers import check_stability
from cornerclip.analysis.checks.pair_matrix import PairMatrix, pair_matrix
from cornerclip.analysis.checks.peak_and_plateau import Flatness, check_paper_plateau, check_timing, plateau_flatness
from cornerclip.analysis.checks.prompt_hits import check_prompt_hits
from cornerclip.analysis.checks.too_few_data import check_paper_statistics, check_statistics
from cornerclip.analysis.checks.unrecorded_modules import check_selection
from cornerclip.analysis.checks.unsubtracted_noise import check_noise
from cornerclip.analysis.checks.weak_pulses import check_pulses
from cornerclip.analysis.epochs import Calendar
from cornerclip.analysis.hit_times import hit_times
from cornerclip.analysis.orientation import Orientation, find_orientation
from cornerclip.analysis.pulse_comparison import PulseComparison, compare_pulses
from cornerclip.analysis.results import Results
from cornerclip.analysis.stability import Groups, by_group
from cornerclip.analysis.time_bins import FINE_EDGES
from cornerclip.errors import Finding, NotChecked, Notice

_CROWDED_SHARE = 0.9
"""A detector is crowded if the paper's counting rules leave out more than this share of its hit sub-units. A choice."""
_LEAST_LATE_PAIRS = 10
"""The non-neighbouring pairs of first hits beyond the cut that show that timing does separate particles. A choice."""
_LEAST_LATE_SHARE = 0.1
"""They must also be this share of all such pairs. A choice: with less, the cut holds nearly the whole shower front."""


@dataclass(frozen=True)
class Diagnostics:
    """The warnings and notes, and the measurements behind them that the tables and figures also show."""

    flatness: Flatness
    """The neighbour fraction beyond the cut."""
    calendar: Calendar | None
    """How the epochs count, if they are dates."""
    matrix: PairMatrix
    """The prompt pairs by pair of segments."""
    pulses: PulseComparison | None
    """The widths or amplitudes of the pulses by period and module, where the data have them."""
    groups: dict[str, Groups]
    """p_cc by module, file, period and carried column."""
    orientation: Orientation | None
    """How the modules are turned, where that can be measured."""
    warnings: list[Notice]
    """What may make a result wrong, and then what was corrected and should be known."""
    notes: list[Notice]
    """What is worth knowing, but casts no doubt of its own on the corrected result. Each code appears once."""
    not_checked: list[NotChecked]
    """The checks that could not run."""


def diagnose(results: Results, of_input: Sequence[Finding], calendar: Calendar | None = None) -> Diagnostics:
    """Run all checks on the results. ``of_input`` holds the notices about the input, from the cut flow.

    With a ``calendar``, the messages give epochs as dates.
    """
    calibration = results.calibration
    flatness = plateau_flatness(results)
    times = hit_times(calibration.first_pass.times, calibration.geometry.readout_window_ns, calibration.tick_ns)
    matrix = pair_matrix(results)
    pulses = compare_pulses(results)
    groups = by_group(results)
    orientation = find_orientation(results)

    # A new family of checks gets a line here. The order of the warnings is set by the table in codes.py.
    findings: list[Finding] = [
        *of_input,
        *check_timing(results),
        *check_beam(results),
        *check_selection(results),
        *check_noise(results, times),
        *check_cluster_sizes(results),
        *check_statistics(results),
        *check_channels(results),
        *check_pulses(results, pulses, calendar),
        *check_prompt_hits(results, matrix),
        *check_orientation(results, orientation),
        *check_fit(results),
        *check_stability(results, groups, orientation, calendar),
        *check_density(results),
    ]
    # The input can rule a check out, as time stamps do those of the noise. What that check says is then void.
    ruled_out = {finding.check: finding for finding in of_input if isinstance(finding, NotChecked)}
    not_checked = {finding.check: finding for finding in findings if isinstance(finding, NotChecked)} | ruled_out
    found = [finding for finding in findings if isinstance(finding, Notice) and finding.code not in ruled_out]

    # A trouble of the paper's estimator is only a note if it is harmless, or if the corrected one has reported it too.
    only_notes = _harmless_codes(results) | {notice.code for notice in found}
    paper_notes = []
    for notice in [*check_paper_statistics(results), *check_paper_plateau(results, flatness)]:
        if notice.code in only_notes:
            paper_notes.append(notice)
        else:
            found.append(notice)
    paper_notes.extend(check_paper_fit(results))

    warnings, symptoms = _separate_symptoms(_in_table_order(found))
    return Diagnostics(
        flatness=flatness,
        calendar=calendar,
        matrix=matrix,
        pulses=pulses,
        groups=groups,
        orientation=orientation,
        warnings=sorted(warnings, key=lambda notice: notice.severity != "act"),
        notes=_first_of_each_code([*symptoms, *_in_table_order(paper_notes)]),
        not_checked=list(not_checked.values()),
    )


def _harmless_codes(results: Results) -> set[str]:
    """Return the troubles of the paper's estimator that do not touch the corrected result.

    The paper's estimator uses only the sub-units with one or two segments hit, so it can run out of data where the
    corrected one, which uses every hit, does not.
    """
    calibration = results.calibration
    p_cc = results.corrected.p_cc
    has_corrected_result = np.isfinite(p_cc.value) and np.isfinite(p_cc.error) and calibration.has_peak
    if not has_corrected_result:
        return set()

    # If the two-segment sub-units show no peak, then the pairs of first hits have shown one.
    harmless = {"no_peak"}

    # Crowding, or a declared trigger, is reason enough for a lack of singles.
    topology = calibration.first_pass.topology
    is_crowded = topology.subunits_3_or_more + topology.subunits_vetoed > _CROWDED_SHARE * topology.subunits_hit
    has_trigger = (calibration.options.trigger_segments or 1) > 1
    if is_crowded or has_trigger:
        harmless.update(["no_estimate", "no_singles"])

    # The first hits have a control region, even if the two-segment sub-units lack one.
    far_pairs = calibration.first_pass.first_hit_dt[0]
    edges_ns = FINE_EDGES * (calibration.geometry.sample_ns or 1)
    late_pairs = far_pairs[edges_ns > calibration.cuts.unaligned_ns].sum()
    if late_pairs >= max(_LEAST_LATE_PAIRS, _LEAST_LATE_SHARE * far_pairs.sum()):
        harmless.add("few_control_pairs")
        if calibration.first_hit_plateau.reached or not results.published.p_2mu_observed:
            harmless.add("no_plateau")

    # The corrected estimator has tested its own plateau, at the same cut.
    if results.corrected.p_2mu_observed and calibration.cuts.corrected_ns == calibration.cuts.paper_ns:
        harmless.update(ODD_PLATEAU)
    return harmless


def _in_table_order(notices: Sequence[Notice]) -> list[Notice]:
    """Sort the notices as ``WARNING_CODES`` lists their codes, and give each its severity."""
    codes = list(WARNING_CODES)
    for notice in notices:
        if notice.code not in codes:
            raise KeyError(f"The warning {notice.code} needs an entry in WARNING_CODES, in analysis/checks/codes.py.")
    graded = [replace(notice, severity=notice.severity or WARNING_CODES[notice.code].severity) for notice in notices]
    return sorted(graded, key=lambda notice: codes.index(notice.code))


def _separate_symptoms(notices: Sequence[Notice]) -> tuple[list[Notice], list[Notice]]:
    """Return the notices that stay warnings, and those that are symptoms of them.

    A notice that is itself explained by another cannot turn a third into a symptom.
    """
    explained_by_any = _explained_by(notices)
    causes = [notice for notice in notices if notice.code not in explained_by_any]
    symptom_codes = _explained_by(causes)
    warnings = [notice for notice in notices if notice.code not in symptom_codes]
    symptoms = [notice for notice in notices if notice.code in symptom_codes]
    return warnings, symptoms


def _explained_by(notices: Iterable[Notice]) -> set[str]:
    """Return all codes that any of these notices explains."""
    codes: set[str] = set()
    for notice in notices:
        codes.update(WARNING_CODES[notice.code].explains)
    return codes


def _first_of_each_code(notices: Iterable[Notice]) -> list[Notice]:
    """Keep only the first notice with each code."""
    first: dict[str, Notice] = {}
    for notice in notices:
        first.setdefault(notice.code, notice)
    return list(first.values())
