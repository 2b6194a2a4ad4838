"""Where caches go. On a cluster, both the installation and the home folder may be read-only."""

import os
import stat
import tempfile
from pathlib import Path


def is_writable(folder: Path) -> bool:
    """Makes the folder, and tries it: permissions alone do not tell on network file systems."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _usual_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)


def user_cache() -> Path | None:
    """The user's cache folder, or else a private one among the temporary files; None if neither can be written."""
    usual = _usual_cache()
    if usual.is_absolute() and is_writable(usual):
        return usual
    try:
        private = Path(tempfile.gettempdir(), f"cornerclip-cache-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return None
    # Cached kernels are code, so a folder that someone else has prepared will not do.
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022
    return private if is_private and is_writable(private) else None


def redirect_caches() -> None:
    """With a read-only home, Snakemake would not start, and Matplotlib would list the fonts anew in every job."""
    if (folder := user_cache()) and folder != _usual_cache():
        os.environ["XDG_CACHE_HOME"] = str(folder)
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
