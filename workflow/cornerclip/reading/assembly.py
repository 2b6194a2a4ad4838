"""Old names."""

from collections.abc import Callable
from functools import partial
from typing import Any

from cornerclip.reading.hit_lists.assembly import hit_lists_from_table


# FORWARD: Assembler(source, map, {}, file)(rows) -> hit_lists.assembly.hit_lists_from_table(rows, source, map, file)
def Assembler(source: Any, detector_map: Any, module_labels: Any, file: int = 0) -> Callable[[Any], Any]:
    """See the comment above."""
    return partial(hit_lists_from_table, source=source, detector_map=detector_map, file=file)
