"""A lock on a folder that no crash leaves behind. It needs only the standard library, so `envs/run` uses it too."""

import errno
import fcntl
import os
import socket
from pathlib import Path


class Lock:
    """Uses ``flock``. Where the file system has none, it uses a file that names the process that holds the lock."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.owner_file = self.path.with_name(f"{path.name}.owner")
        self._descriptor: int | None = None
        self._owns_file = False

    def acquire(self) -> bool:
        """False if another process holds the lock."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.path, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            return error.errno not in (errno.EAGAIN, errno.EACCES) and self._write_owner()
        self._descriptor = descriptor
        return True

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        if self._owns_file:
            self.owner_file.unlink(missing_ok=True)
        self._descriptor, self._owns_file = None, False

    def _write_owner(self) -> bool:
        if self._owner_has_ended():
            self.owner_file.unlink(missing_ok=True)
        try:
            with self.owner_file.open("x") as stream:
                stream.write(f"{socket.gethostname()} {os.getpid()}\n")
        except FileExistsError:
            return False
        self._owns_file = True
        return True

    def _owner_has_ended(self) -> bool:
        """A process on another machine cannot be asked, and counts as running."""
        try:
            host, process = self.owner_file.read_text().split()
            if host == socket.gethostname():
                os.kill(int(process), 0)  # signal 0 only asks whether the process exists
        except ProcessLookupError:
            return True
        except (OSError, ValueError):
            pass
        return False
