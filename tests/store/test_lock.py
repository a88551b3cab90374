"""A run has one writer at a time, whatever the disk's file locks do and however writers die."""

import errno
import fcntl
import json
import os
import subprocess
import sys

import pytest

from jtbf_dist import InputError, RunError
from jtbf_dist.store import lock, lock_owner
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import has_writer, writer_lock
from jtbf_dist.store.lock_owner import LockOwner

pytestmark = pytest.mark.slow

HOLDER = """
import sys
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import writer_lock
with writer_lock(Location.parse(sys.argv[1]), print):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_S", 0.2)


def test_a_second_writer_is_refused_until_the_first_ends(location):
    with writer_lock(location, print) as confirm:
        assert has_writer(location)
        with pytest.raises(InputError, match="Another sweep"), writer_lock(location, print):
            pass
        confirm()
    assert not has_writer(location)
    with writer_lock(location, print) as confirm:
        confirm()


@pytest.mark.parametrize("on_s3", [False, True])
def test_a_killed_writer_on_this_machine_costs_no_wait(request, tmp_path, on_s3):
    target = request.getfixturevalue("s3_uri") if on_s3 else str(tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, target], text=True, **pipes) as holder:
        assert holder.stdout.readline() == "held\n"
        holder.kill()
        os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)  # its parent has yet to notice
        assert not has_writer(Location.parse(target))
        said = []
        with writer_lock(Location.parse(target), said.append):
            assert said == []


@pytest.mark.parametrize(
    "former",
    [{"started": "1"}, {"pid_space": "pid:[1]"}],
    ids=["its process id is in use again", "it ran in another container"],
)
def test_a_dead_writers_claim_costs_no_wait(tmp_path, former):
    location, said = Location.parse(tmp_path), []
    dead = LockOwner.this_process(holds_file_lock=True)._replace(**former)
    location.write_file(".writer/claims/old.claim", json.dumps(dead).encode())
    location.write_file(".writer/claims/._old.claim", b"what macOS adds on a shared disk")
    location.write_file(".writer/lock", b"")
    assert not has_writer(location)
    with writer_lock(location, said.append):
        assert said == []


def test_a_silent_claim_from_another_machine_runs_out(s3_uri, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_MEANS_DEAD_S", 1.5)
    location = Location.parse(s3_uri)
    location.write_file(".writer/claims/old.claim", json.dumps(["elsewhere", 1]).encode())
    with writer_lock(location, print):
        assert not location.info(".writer/claims/old.claim").is_file


def test_a_suspended_writer_learns_that_it_was_replaced(s3_uri, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_MEANS_DEAD_S", -1.0)
    location = Location.parse(s3_uri)
    with writer_lock(location, print) as first, writer_lock(location, print) as second:
        second()
        with pytest.raises(RunError, match="took over"):
            first()


def no_locks(file, operation):
    raise OSError(errno.ENOSYS, "Function not implemented")


def nfs_locks(file, operation, flock=fcntl.flock):
    if operation & fcntl.LOCK_EX and not file.writable():
        raise OSError(errno.EBADF, "Bad file descriptor")
    flock(file, operation)


def unseen_locks(file, operation):
    """How node-local locks look from another node."""


@pytest.mark.parametrize("flock", [no_locks, nfs_locks, unseen_locks])
@pytest.mark.parametrize("elsewhere", [None, "_machine", "_pid_space"])
def test_whatever_a_disks_locks_do_there_is_one_writer(tmp_path, monkeypatch, flock, elsewhere):
    location = Location.parse(tmp_path)
    monkeypatch.setattr(lock, "HEARTBEAT_S", 0.05)
    monkeypatch.setattr(fcntl, "flock", flock)
    with writer_lock(location, print) as confirm:
        if elsewhere:
            monkeypatch.setattr(lock_owner, elsewhere, lambda: "another")
        assert has_writer(location)
        with pytest.raises(InputError, match="Another sweep"), writer_lock(location, print):
            pass
        confirm()
    assert not has_writer(location)


def test_a_writer_on_another_node_is_seen_though_its_file_lock_is_not(tmp_path, monkeypatch):
    location = Location.parse(tmp_path)
    with writer_lock(location, print) as first:
        (tmp_path / ".writer/lock").unlink()  # so this node has a lock of its own
        (tmp_path / ".writer/lock").touch()
        monkeypatch.setattr(lock_owner, "_machine", lambda: "another")
        assert has_writer(location)
        with pytest.raises(InputError, match="Another sweep"), writer_lock(location, print):
            pass
        monkeypatch.setattr(lock, "SILENCE_MEANS_DEAD_S", -1.0)
        with writer_lock(location, print), pytest.raises(RunError, match="took over"):
            first()


def test_a_writer_of_release_1_0_0_is_seen_on_nfs(tmp_path, monkeypatch):
    """It holds the file lock and makes no claim."""
    (tmp_path / ".writer").mkdir()
    monkeypatch.setattr(fcntl, "flock", nfs_locks)
    with (tmp_path / ".writer/lock").open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert has_writer(Location.parse(tmp_path))
