# FORWARD: steps.silent_modules.take_census(folders, detector) -> steps.census.take_census(folders, carry, detector, …)
# FORWARD: steps.silent_modules.silent_lists(folder, left_out, census) -> steps.census.silent_lists(folder, census)
from typing import Any

from cornerclip.steps import census as _census


def take_census(folders: Any, detector: Any) -> Any:
    return _census.take_census(folders, [], detector, silent_modules=True, simulated=False)


def silent_lists(folder: Any, left_out: Any, census: Any) -> Any:
    return _census.silent_lists(folder, census, left_out)
