"""A lock that keeps two runs out of one folder, and that no crash leaves behind.

The system's ``flock`` ends with the process that holds it. But some file systems lack it, and on others it holds only
within one machine (Lustre's ``localflock``, NFS's ``local_lock``). So the holder also makes an owner file, which only
one process can create, and keeps giving it a new date. Another machine cannot ask whether the holder is still
running, but it can see that date.

This file needs only the standard library, because ``envs/run`` uses it before any package is installed.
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
"""An owner file that is older than this belongs to a run that has died.

A choice: NFS may show a new date a minute late, and the clocks of two machines may differ a little.
"""

_RENEW_EVERY_S = 10
"""How often the holder gives the owner file a new date. A choice: many renewals may fail before the lease ends."""


class Lock:
    """A lock on the file ``path``. The owner file lies beside it, and names the holder's machine and process."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.owner_file = self.path.with_name(f"{path.name}.owner")
        self._owner = f"{socket.gethostname()} {os.getpid()}\n"
        self._descriptor: int | None = None
        self._stop_renewing: threading.Event | None = None  # None unless the owner file is ours

    def acquire(self) -> bool:
        """Take the lock without waiting. Return False if another process holds it."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._descriptor = os.open(self.path, os.O_CREAT | os.O_RDWR, 0o666)
        if not _try_flock(self._descriptor) or not self._create_owner_file():
            self.release()
            return False
        self._stop_renewing = threading.Event()
        threading.Thread(target=self._renew, args=[self._stop_renewing], daemon=True).start()
        return True

    def release(self) -> None:
        """Give up the lock. This does nothing if we do not hold it."""
        if self._stop_renewing is not None:
            self._stop_renewing.set()
            self._stop_renewing = None
            with suppress(OSError):
                # If our lease has run out, the file may be another run's by now.
                if self.owner_file.read_bytes() == self._owner.encode():
                    self.owner_file.unlink()
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _renew(self, stop: threading.Event) -> None:
        while not stop.wait(_RENEW_EVERY_S):
            with suppress(OSError):
                os.utime(self.owner_file)

    def _create_owner_file(self) -> bool:
        """False if the file is there already, and is not that of a run that has died."""
        if self._owner_has_died():
            self.owner_file.unlink(missing_ok=True)
        try:
            stream = self.owner_file.open("x")
        except FileExistsError:
            return False
        try:
            with stream:
                stream.write(self._owner)
        except OSError:  # the disk is full
            self.owner_file.unlink()
            raise
        return True

    def _owner_has_died(self) -> bool:
        try:
            text = self.owner_file.read_text(errors="replace")
            age_s = time.time() - self.owner_file.stat().st_mtime
        except OSError:
            return False
        lease_has_ended = age_s > LEASE_S
        if not text:  # a crash may have come between making the file and writing it
            return lease_has_ended

        owner = re.fullmatch(r"(?P<machine>\S+) (?P<process>\d{1,9})\n?", text)
        if owner is None:  # this is a user's file of the same name, and not ours to delete
            return False
        if lease_has_ended:
            return True
        return owner["machine"] == socket.gethostname() and not _is_running(int(owner["process"]))


def _try_flock(descriptor: int) -> bool:
    """False if another process has the ``flock``. True if we have it now, or if the file system has none."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # signal 0 only asks whether the process exists
    except ProcessLookupError:
        return False
    except PermissionError:
        return True

    # A killed process stays in the list, in the state Z, until its parent asks after it.
    try:
        status = Path(f"/proc/{process}/stat").read_bytes()
    except OSError:
        return True
    fields_after_name = status.rpartition(b")")[2].split()
    return fields_after_name[0] != b"Z"
