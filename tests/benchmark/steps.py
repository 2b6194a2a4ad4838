"""Where the time for a hit goes: one ROOT file through both passes, on one thread, under cProfile."""

import cProfile
import pstats
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from samples import COLUMNS, UNITS

from cornerclip.analysis import second_pass
from cornerclip.config.loading import check_config
from cornerclip.steps.analyse import count_and_calibrate
from cornerclip.steps.grid import sum_batch
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.hit_batches import stored_batch

STEPS = {
    "unpack and decode the ROOT file": [("root_ttree.py", "read")],
    "sort each event, and build the hit lists": [("assembly.py", "usable_rows"), ("assembly.py", "hit_lists")],
    "write the hit lists, and load them twice": [("hit_lists.py", "add"), ("hit_folders.py", "_load")],
    "first pass": [("first_pass.py", "count_first_pass")],
    "second pass: directions, and the paper's counts": [("binning.py", "find_places"), ("second_pass.py", "add")],
    "second pass: the checks' coincidences": [("coincidences.py", "add")],
    "second pass: first hits and their weights": [("leaders.py", "find_leaders")],
    "second pass: the trials": [("trials.py", name) for name in ("trials_of_singles", "pair_trials", "link_trials")],
    "second pass: adding up their terms": [("summing.py", "_add_terms")],
}
"""The functions of each step, by file and name."""
FILES_IN_A_RUN = 16
"""The checks take the share of this file's hits that they would take in a run on so many files."""


def _both_passes(path, scratch):
    config = check_config({"input": {"files": [str(path)], "columns": COLUMNS, "units": UNITS}})
    sample_hits = second_pass.SAMPLE_HITS // FILES_IN_A_RUN
    with TemporaryDirectory(dir=scratch) as folder, patch.object(second_pass, "SAMPLE_HITS", sample_hits):
        hits = Path(folder, "hits")
        files = write_hit_lists(hits, config.source.files, config.source, config.detector)
        batch = stored_batch(hits)
        sum_batch(batch, count_and_calibrate([batch], config))
    return files[0].cut_flow["hits"]


def ns_a_hit(path, scratch):
    _both_passes(path, scratch)  # loads the kernels
    profile = cProfile.Profile()
    hits = profile.runcall(_both_passes, path, scratch)
    stats = pstats.Stats(profile)
    seconds = Counter()
    for (file, _, name), (*_, with_callees, _) in stats.stats.items():
        seconds[Path(file).name, name] += with_callees
    steps = {step: sum(seconds[function] for function in functions) for step, functions in STEPS.items()}
    steps |= {"the rest": stats.total_tt - sum(steps.values()), "in all": stats.total_tt}
    return {step: 1e9 * own / hits for step, own in steps.items()}
