"""The branches for Windows, against stand-ins. No test here shows that Windows itself agrees."""

import errno
import fcntl
import signal
import sys
from types import SimpleNamespace

import pytest

from jtbf_dist import InputError
from jtbf_dist.own_code.sandbox import _name_of_crash
from jtbf_dist.store import location, lock_owner
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock import has_writer, writer_lock
from jtbf_dist.system import file_locks

WINDOWS = SimpleNamespace(platform="win32")


def test_the_lock_needs_no_fcntl_and_no_kill(tmp_path, monkeypatch):
    """There `os.kill(pid, 0)` would send Ctrl-C."""

    def locking(descriptor, *_):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EACCES, "Permission denied") from None

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.delattr("os.kill")
    for module in (file_locks, lock_owner):
        monkeypatch.setattr(module, "sys", WINDOWS)
    run = Location.parse(tmp_path)
    with writer_lock(run, print):
        with pytest.raises(InputError, match="Another sweep"), writer_lock(run, print):
            pass
        (claim,) = tmp_path.glob(".writer/claims/*.claim")
        left_by_a_killed_writer = claim.read_bytes()
    claim.write_bytes(left_by_a_killed_writer)
    assert not has_writer(run)


def test_a_file_uri_keeps_its_drive(monkeypatch):
    monkeypatch.setattr(location, "sys", WINDOWS)
    assert Location.parse("file:///C:/my%20runs") == Location.parse("C:/my runs")


def test_any_crash_has_a_name():
    assert _name_of_crash(0xC0000005) == "Windows status 0xC0000005"
    assert _name_of_crash(-signal.SIGSEGV).endswith("(SIGSEGV)")
    assert _name_of_crash(-40) == "signal 40"
