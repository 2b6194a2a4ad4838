"""Where the time for a hit goes: one ROOT file through both passes, on one thread, under cProfile."""

import cProfile
import pstats
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from samples import COLUMNS, UNITS

from cornerclip.analysis.corrected.corrections import correction_steps
from cornerclip.analysis.second_pass import sum_second_pass
from cornerclip.config.loading import check_config
from cornerclip.steps.counts import RunningCounts
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.plateau import calibrate_all
from cornerclip.storage.hit_folders import hit_parts

STEPS = {
    "unpack and decode the ROOT file": [("root.py", "read")],
    "make rows of it": [("flattening.py", "__call__")],
    "sort each event, and build the hit lists": [("assembly.py", "__call__")],
    "first pass": [("counts.py", "look")],
    "write the hit lists": [("hit_lists.py", "add")],
    "load them": [("hitlists.py", "_load")],
    "second pass: order and directions": [("order.py", "in_counting_order"), ("places.py", "places_of")],
    "second pass: published counts": [("published.py", "count_published")],
    "second pass: trials and coincidences": [("corrected.py", "count_corrected")],
}
"""The functions of each step, by file and name."""


def _both_passes(path, scratch):
    config = check_config({"input": {"files": [str(path)], "columns": COLUMNS, "units": UNITS}})
    source, detector = config.source, config.detector
    first_pass = RunningCounts(detector, None, (str(path),))
    with TemporaryDirectory(dir=scratch) as folder:
        hits = Path(folder, "hits")
        files = write_hit_lists(hits, source.files, source, detector, first_pass=first_pass)
        calibration = calibrate_all([first_pass.total()], files, source, detector, config.analysis)
        sum_second_pass((load() for load in hit_parts(hits)), calibration, list(correction_steps(calibration)))
    return files[0].cut_flow["hits"]


def ns_a_hit(path, scratch):
    _both_passes(path, scratch)  # loads the kernels
    profile = cProfile.Profile()
    hits = profile.runcall(_both_passes, path, scratch)
    stats, seconds = pstats.Stats(profile), Counter()
    for (file, _, name), (*_, with_callees, _) in stats.stats.items():
        seconds[Path(file).name, name] += with_callees
    steps = {step: sum(seconds[function] for function in functions) for step, functions in STEPS.items()}
    steps |= {"the rest": stats.total_tt - sum(steps.values()), "in all": stats.total_tt}
    return {step: 1e9 * own / hits for step, own in steps.items()}
