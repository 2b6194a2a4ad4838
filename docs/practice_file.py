"""Write practice.root, the file of docs/tutorial.md, into the working directory.

The hits come from the toy of docs/validation.md, so the true values are known. They are printed at the end.
"""

import numpy as np
import uproot

from cornerclip.validation.description import Toy
from cornerclip.validation.toy import Generator
from cornerclip.validation.truth import truth_of

EVENTS = 100_000
BRANCH_NAMES = {
    "event": "EventID",
    "module": "Module",
    "channel": "Strip",
    "time": "Time",
    "zenith": "Theta",
    "azimuth": "Phi",
}

# Three modules of 2 × 32 strips. The detector has noise, and two strips of every sub-unit are dead.
toy = Toy("practice", modules=3, subunits=2, isotropic=True, noise=0.05, dead=(9, 20), declares_dead_time=False)
draws = list(Generator(toy, np.random.default_rng(1)).draws(EVENTS))

branches = {}
for column, branch in BRANCH_NAMES.items():
    branches[branch] = np.concatenate([draw.rows[column] for draw in draws])

with uproot.recreate("practice.root") as file:
    tree = file.mktree("Hits", {branch: values.dtype for branch, values in branches.items()})
    tree.extend(branches)

particles = sum(draw.incident.sum() for draw in draws)
print(f"Wrote practice.root with {len(branches['Time'])} hits.")
print(f"The truth: p_cc = {truth_of(toy).p_cc:.4f}, and {particles} particles entered.")
