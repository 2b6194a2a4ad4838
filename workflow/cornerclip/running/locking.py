"""Keep a second run out of the output folder, and resume after a run that was killed.

Our own lock ends with the process. Snakemake's does not: after a kill it leaves its lock and its marks on unfinished
outputs behind, and refuses to start again. Our default profile switches both off, but a user's Snakefile may lack
that profile. So a run keeps a note while it works. A later run that finds the note, and finds the output folder free,
has Snakemake clear its lock and its marks.
"""

import atexit
import json
import subprocess
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from cornerclip.errors import CornerclipError
from cornerclip.storage.atomic import write_text
from cornerclip.storage.lock import LEASE_S, Lock


@cache
def hold_lock(path: Path) -> None:
    """Take the lock ``OUTPUT/cache/lock`` until the process ends. Refuse the run if another one holds it."""
    lock = Lock(path)
    if not lock.acquire():
        raise CornerclipError(
            f"another run is writing to {path.parents[1]}. Wait, or choose another output. If it was killed on "
            f"another machine, its lock ends within {LEASE_S} s, or when you move {lock.owner_file} away."
        )
    atexit.register(lock.release)


def keep_note_while_running(note: Path, outputs: Iterable[str]) -> None:
    """Write the list of the run's outputs to the note, and have the note deleted unless the process is killed."""
    write_text(note, json.dumps(list(outputs)))
    atexit.register(note.absolute().unlink, missing_ok=True)


def recover_from_kill(note: Path, lock_path: Path) -> None:
    """Clear what Snakemake has left behind, if a killed run has left its note."""
    if not note.exists():
        return
    lock = Lock(lock_path)
    if lock.path.exists() and not lock.acquire():
        return  # the run that wrote the note is still going
    try:
        outputs = [path for path in json.loads(note.read_text()) if Path(path).exists()]
        empty_snakefile = note.with_name("Snakefile")
        empty_snakefile.touch()
        _call_snakemake(empty_snakefile, "--unlock")
        if outputs:
            _call_snakemake(empty_snakefile, "--cleanup-metadata", *outputs)
        note.unlink(missing_ok=True)
    finally:
        lock.release()


def _call_snakemake(snakefile: Path, *flags: str) -> None:
    """A failure is ignored: ``--cleanup-metadata`` complains of outputs without metadata, and clears the others."""
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(snakefile), "--workflow-profile", "none", *flags]
    subprocess.run(command, capture_output=True, check=False)
