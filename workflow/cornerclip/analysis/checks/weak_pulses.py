"""The warning about modules with short or small pulses. ``analysis/pulse_comparison.py`` finds them.

Such a module loses hits in all its channels alike, which no comparison of its channels can show.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.epochs import Calendar, epoch_text
from cornerclip.analysis.pulse_comparison import PulseComparison
from cornerclip.analysis.results import Results
from cornerclip.errors import Finding, NotChecked, Notice, listing

_MOST_NAMED = 5
"""The stretches of time that the message lists."""


def check_pulses(results: Results, pulses: PulseComparison | None, calendar: Calendar | None) -> Iterator[Finding]:
    """Name the modules and periods whose pulses are weak."""
    if pulses is None:
        yield NotChecked(
            "weak_pulses",
            "The hit lists have no pulse widths or amplitudes. Those come from traces, from input.columns.amplitude, "
            "or from a row for each sample with detector.dead_time_ns.",
        )
    elif pulses.is_weak.any():
        stretches = listing(_describe_stretches(pulses, results.calibration, calendar), _MOST_NAMED)
        yield Notice(
            "weak_pulses",
            f"Pulses are {'shorter' if pulses.kind == 'width' else 'smaller'} than the rest in {stretches}. "
            "More of them miss the threshold there, so the particle counts and p_cc are low, and that is not "
            "corrected. Give those modules' efficiency in the channel map, or leave them out with input.select; "
            "tables/channel_periods.csv lists them.",
        )
    elif not pulses.can_compare:
        yield NotChecked("weak_pulses", "It takes lone hits in two modules, or in two periods, to compare the pulses.")


def _describe_stretches(pulses: PulseComparison, calibration: Calibration, calendar: Calendar | None) -> Iterator[str]:
    """Describe each stretch of weak periods, with all the modules that share it."""
    changes = np.diff(pulses.is_weak.T.astype(np.int8), axis=1, prepend=0, append=0)
    weak_module, starts = np.nonzero(changes > 0)
    _, stops = np.nonzero(changes < 0)
    modules_of_stretch: dict[tuple[int, int], list[int]] = {}
    for module, start, stop in zip(weak_module.tolist(), starts.tolist(), stops.tolist(), strict=True):
        modules_of_stretch.setdefault((start, stop), []).append(module)

    for (start, stop), modules in modules_of_stretch.items():
        hits = pulses.hits[start:stop, modules].sum()
        if hits == 0:  # all that a declared efficiency has left of a stretch
            continue
        mean = pulses.summed_size[start:stop, modules].sum() / hits
        shortfall = 1 - np.exp(-pulses.summed_deficit[start:stop, modules].sum() / hits)
        names = listing(calibration.first_pass.modules[module] for module in modules)
        size = f"{mean:.3g} samples" if pulses.kind == "width" else f"amplitude {mean:.3g}"
        yield f"module {names} {_when(start, stop, calibration, calendar)} ({size}, {shortfall:.0%} less)"


def _when(start: int, stop: int, calibration: Calibration, calendar: Calendar | None) -> str:
    """Name the periods from ``start`` up to ``stop`` by their epochs, or by their files if the data have none."""
    first_pass = calibration.first_pass
    epochs = first_pass.channels.starts
    if stop - start == len(epochs):
        return "at all times"
    if first_pass.has_epochs:
        end = f"until before {epoch_text(epochs[stop], calendar)}" if stop < len(epochs) else "on"
        beginning = "from epoch" if calendar is None else "from"
        return f"{beginning} {epoch_text(epochs[start], calendar)} {end}"
    period = calibration.file_periods
    files = [calibration.files[file] for file in np.argsort(calibration.file_epochs) if start <= period[file] < stop]
    return f"in the file {files[0]}" if len(files) == 1 else f"in the files from {files[0]} to {files[-1]}"
