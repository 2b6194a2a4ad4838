"""The counts of a batch, made while its hits are still in memory, which spares ``counts`` its pass over them.

The settings of ``counts`` are no part of what the hit lists are made from, or a new signal window would have the input
read again. So they reach ``hit_lists`` in a note, and the result is filed under a digest of them and of the code.
``counts`` takes it if the digest is its own, and otherwise counts the stored hit lists.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cornerclip.common.sources import PACKAGE, source_digest
from cornerclip.storage.atomic import write_text

EARLY = ".early"


class HeadStart:
    def __init__(self, hits: str | Path) -> None:
        """``hits`` is the batch's folder of hit lists."""
        self._cache, self._batch = Path(hits).parent.with_name("cache"), Path(hits).name

    def path(self, settings: Mapping[str, Any]) -> Path:
        text = json.dumps([settings, source_digest(PACKAGE / "pipeline" / "counts.py")], sort_keys=True)
        return self._cache / f"{self._batch}.{hashlib.sha256(text.encode()).hexdigest()[:16]}{EARLY}"

    def discard(self) -> None:
        for path in self._cache.glob(f"{self._batch}.*{EARLY}"):
            path.unlink()

    def settings(self) -> dict[str, Any] | None:
        try:
            return json.loads(_note(self._cache).read_text())
        except (OSError, ValueError):
            return None


def _note(cache: Path) -> Path:
    return cache / "counts.json"


def leave_settings(cache: str | Path, settings: Mapping[str, Any]) -> None:
    # A table of neighbours is no input of hit_lists, so it may change, or not be there yet.
    text, note = json.dumps(None if settings["detector"]["neighbours"] else settings), _note(Path(cache))
    if not note.exists() or note.read_bytes() != text.encode():
        write_text(note, text)
