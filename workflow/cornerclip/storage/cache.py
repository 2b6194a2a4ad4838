"""Intermediate results between rules. They are no stored format: a change of the code makes them anew."""

import pickle
from pathlib import Path
from typing import Any

from cornerclip.storage.atomic import staged


def save(path: str | Path, content: object) -> None:
    with staged(path) as partial, partial.open("wb") as stream:
        pickle.dump(content, stream, protocol=5)


def load(path: str | Path) -> Any:
    with Path(path).open("rb") as stream:
        return pickle.load(stream)
