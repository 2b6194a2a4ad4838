"""Write array.root and modules.csv, the files of the last step of docs/tutorial.md, into the working directory."""

from pathlib import Path

import numpy as np

from cornerclip.validation.toy_showers import ToyShowers

SHOWERS = 10_000

array = ToyShowers()
array.write(Path("array.root"), Path("modules.csv"), SHOWERS, np.random.default_rng(1))
print(f"Wrote array.root with {SHOWERS} showers, and modules.csv with {len(array.positions_m)} modules.")
