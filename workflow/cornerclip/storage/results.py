"""Read a finished analysis back from its folder."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cornerclip.storage.result_files import read_table


class Stored:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))

    def table(self, name: str) -> dict[str, np.ndarray]:
        return read_table(self.folder / "tables" / f"{name}.csv")
