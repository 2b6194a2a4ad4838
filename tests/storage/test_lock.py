"""Two runs exclude each other whatever ``flock`` is worth, and a dead one excludes nobody for long."""

import errno
import fcntl
import os
import socket
import subprocess
import time

import pytest

from cornerclip.storage import lock
from cornerclip.storage.lock import LEASE_S, Lock


def no_flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


def flock_of_another_node(*_):
    """It succeeds, whoever holds the lock."""


@pytest.fixture(params=[fcntl.flock, no_flock, flock_of_another_node], autouse=True)
def flock(request, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", request.param)


def age(path):
    os.utime(path, (time.time() - LEASE_S - 1,) * 2)


def test_runs_exclude_each_other(tmp_path):
    first = Lock(tmp_path / "lock")
    second = Lock(tmp_path / "lock")
    assert first.acquire()
    assert not second.acquire()
    first.release()
    assert second.acquire()
    second.release()
    assert not second.owner_file.exists()


def test_a_dead_run_is_known_at_once_on_this_machine_and_by_its_lease_on_another(tmp_path):
    mine = Lock(tmp_path / "lock")
    ended = int(subprocess.check_output(["sh", "-c", "echo $$"]))
    mine.owner_file.write_text(f"{socket.gethostname()} {ended}")
    assert mine.acquire()
    mine.release()
    mine.owner_file.write_text(f"elsewhere {ended}")
    assert not mine.acquire()
    age(mine.owner_file)
    assert mine.acquire()
    mine.release()


def test_a_live_run_renews_its_lease(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_RENEW_EVERY_S", 0.01)
    first = Lock(tmp_path / "lock")
    assert first.acquire()
    age(first.owner_file)
    for _ in range(1000):
        if time.time() - first.owner_file.stat().st_mtime > LEASE_S:
            time.sleep(0.01)
    assert not Lock(tmp_path / "lock").acquire()
    first.release()


def test_a_users_file_of_that_name_is_kept(tmp_path):
    mine = Lock(tmp_path / "lock")
    mine.owner_file.write_text("my notes on locks")
    age(mine.owner_file)
    assert not mine.acquire()
    assert mine.owner_file.read_text() == "my notes on locks"
