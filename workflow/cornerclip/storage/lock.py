"""A lock on a folder that no crash leaves behind. It needs only the standard library, so `envs/run` uses it too.

``flock`` ends with the process, but some file systems lack it, and on others it holds only within one machine
(Lustre's ``localflock``, NFS's ``local_lock``). So the holder also makes an owner file, which only one can create,
and dates it anew while it lives. Other machines cannot ask whether a process runs, but they see that date.
"""

import errno
import fcntl
import os
import re
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

LEASE_S = 120
"""An owner file as old as this is a dead run's. NFS may show a date a minute late, and clocks may differ a little."""
_RENEW_EVERY_S = 10


class Lock:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.owner_file = self.path.with_name(f"{path.name}.owner")
        self._owner = f"{socket.gethostname()} {os.getpid()}\n"
        self._descriptor: int | None = None
        self._released: threading.Event | None = None
        """Is set to end the renewals. None unless the owner file is ours."""

    def acquire(self) -> bool:
        """False if another process holds the lock."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._descriptor = os.open(self.path, os.O_CREAT | os.O_RDWR, 0o666)
        if _is_taken_here(self._descriptor) or not self._write_owner():
            self.release()
            return False
        self._released = threading.Event()
        threading.Thread(target=self._renew, args=[self._released], daemon=True).start()
        return True

    def release(self) -> None:
        if self._released is not None:
            self._released.set()
            self._released = None
            with suppress(OSError):
                if self.owner_file.read_bytes() == self._owner.encode():  # else our lease ran out, and was taken
                    self.owner_file.unlink()
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _renew(self, released: threading.Event) -> None:
        while not released.wait(_RENEW_EVERY_S):
            with suppress(OSError):
                os.utime(self.owner_file)

    def _write_owner(self) -> bool:
        if self._owner_has_ended():
            self.owner_file.unlink(missing_ok=True)
        try:
            stream = self.owner_file.open("x")
        except FileExistsError:
            return False
        try:
            with stream:
                stream.write(self._owner)
        except OSError:  # a full disk
            self.owner_file.unlink()
            raise
        return True

    def _owner_has_ended(self) -> bool:
        """False too for a file that is no owner file, which is not ours to delete."""
        try:
            text = self.owner_file.read_text(errors="replace")
            age_s = time.time() - self.owner_file.stat().st_mtime
        except OSError:
            return False
        owner = re.fullmatch(r"(\S+) (\d{1,9})\n?", text)
        if owner is None:
            return not text and age_s > LEASE_S  # a crash came between making the file and writing it
        return age_s > LEASE_S or (owner[1] == socket.gethostname() and not _is_running(int(owner[2])))


def _is_taken_here(descriptor: int) -> bool:
    """Whether another process has the ``flock``. If not, we have it now, or the file system has none."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # signal 0 only asks whether the process exists
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    with suppress(OSError):
        # A killed process lingers, in state Z, until its parent asks after it.
        return Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[0] != b"Z"
    return True
