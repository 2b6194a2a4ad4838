"""Resume after a kill, where Snakemake was started without the flags of the default profile.

Snakemake then leaves its lock and its marks on unfinished outputs behind, and refuses to start again. So a run keeps
a note while it works. A later run that finds the note, and the folder free, has Snakemake's own flags clear both.
"""

import json
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from cornerclip.storage.atomic import write_text
from cornerclip.storage.lock import Lock


def leave_note(note: Path, outputs: Iterable[str]) -> None:
    write_text(note, json.dumps(list(outputs)))


def recover(note: Path, lock: Lock) -> None:
    if not note.exists() or (lock.path.exists() and not lock.acquire()):
        return
    try:
        outputs = [path for path in json.loads(note.read_text()) if Path(path).exists()]
        no_rules = note.with_name("Snakefile")
        no_rules.touch()
        snakemake = [sys.executable, "-m", "snakemake", "--snakefile", str(no_rules), "--workflow-profile", "none"]
        for flags in (["--unlock"], *([["--cleanup-metadata", *outputs]] if outputs else [])):
            # The second complains of outputs that have no metadata, and clears the others all the same.
            subprocess.run([*snakemake, *flags], capture_output=True, check=False)
        note.unlink(missing_ok=True)
    finally:
        lock.release()
