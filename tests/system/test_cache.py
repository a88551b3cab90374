"""The kernel cache, when its files are damaged and when its disk is full or has no locks."""

import errno
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from jtbf_dist import RunError
from jtbf_dist.system import cache

CODE = bytes(range(200))


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Asks an empty cache for a kernel, and tells whether that had to be compiled."""
    monkeypatch.setenv("JTBF_CACHE_DIR", str(tmp_path))

    def ask(name):
        compiler = Mock(return_value=CODE)
        assert cache.read_or_compile(name, compiler) == CODE
        return compiler.called

    return ask


def test_a_damaged_or_lost_file_is_compiled_again_and_no_other(compiles):
    assert compiles("a") and compiles("b")
    file = cache.kernel_folder() / "a.bin"
    whole = file.read_bytes()
    cut = [whole[:size] for size in [4, *range(0, len(whole), 11)]]
    for damaged in [*cut, bytes(len(whole)), whole.replace(b"abc", b"abb")]:
        file.write_bytes(damaged)
        assert (compiles("a"), compiles("a"), compiles("b")) == (True, False, False)
    file.unlink()
    assert compiles("a")


def test_of_several_workers_one_compiles_and_the_others_wait_for_it(compiles):
    compiler = Mock(side_effect=lambda: time.sleep(0.1) or CODE)
    with ThreadPoolExecutor(3) as workers:  # each opens the lock for itself, as a process does
        codes = list(workers.map(cache.read_or_compile, "aaa", [compiler] * 3))
    assert (codes, compiler.call_count) == ([CODE] * 3, 1)


def test_compiling_clears_away_the_files_that_have_long_been_unread(compiles):
    assert compiles("unread") and compiles("read")
    (cache.kernel_folder() / "mine.py").touch()
    for file in cache.kernel_folder().iterdir():
        os.utime(file, (0, time.time() - 40 * 24 * 3600))
    assert not compiles("read") and compiles("new")
    left = {file.name for file in cache.kernel_folder().iterdir()}
    assert left == {"read.bin", "new.bin", "mine.py"}


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_will_do(compiles, monkeypatch, number):
    def no_locks(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", no_locks)
    assert (compiles("a"), compiles("a")) == (True, False)


def test_a_disk_that_fills_up_is_named(compiles, tmp_path, monkeypatch):
    full = OSError(errno.EDQUOT, "Disk quota exceeded")
    monkeypatch.setattr(Path, "write_bytes", Mock(side_effect=full))
    with pytest.raises(RunError, match=f"{tmp_path}: Disk quota.*JTBF_CACHE_DIR"):
        compiles("a")


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_a_full_home_folder_gives_way_to_a_temporary_one(tmp_path, monkeypatch, platform):
    def usage(folder):
        return SimpleNamespace(total=2**40, free=0 if "home" in Path(folder).parts else 2**30)

    for name in ("JTBF_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert cache.cache_folder() == tmp_path / "home/.cache/jtbf"
    monkeypatch.setattr(shutil, "disk_usage", usage)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(cache, "sys", SimpleNamespace(platform=platform))
    with monkeypatch.context() as patch:
        if platform == "win32":
            patch.delattr(os, "getuid")
        assert cache.cache_folder().parent == tmp_path
