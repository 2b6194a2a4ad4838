"""Where caches go. On a cluster, both the installation and the home folder may be read-only.

This file needs only the standard library, because ``envs/run`` uses it before any package is installed.
"""

import os
import stat
import tempfile
from pathlib import Path


def redirect_caches() -> None:
    """Point this process and its children to another cache folder if the usual one cannot be written.

    With a read-only home, Snakemake would not start, and Matplotlib would list the fonts anew in every job.
    """
    folder = user_cache()
    if folder and folder != _usual_cache():
        os.environ["XDG_CACHE_HOME"] = str(folder)
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))


def user_cache() -> Path | None:
    """Return the user's cache folder, or else a private temporary one, or None if neither can be written."""
    usual = _usual_cache()
    if usual.is_absolute() and is_writable(usual):
        return usual
    return _private_cache()


def is_writable(folder: Path) -> bool:
    """Make the folder and try to write in it. On network file systems the permissions alone do not tell."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _usual_cache() -> Path:
    # Path.expanduser would raise an error for a user who has no home folder.
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111


def _private_cache() -> Path | None:
    """Cached kernels are code that we run. So a folder that another user could have written to is not used."""
    try:
        folder = Path(tempfile.gettempdir(), f"cornerclip-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_our_folder = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    others_can_write = bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
    if is_our_folder and not others_can_write and is_writable(folder):
        return folder
    return None
