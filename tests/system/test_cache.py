"""The kernel cache, when its files are damaged and when its disk is full or has no locks."""

import errno
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from jtbf_dist import RunError
from jtbf_dist.solvers.compilation import prepare_kernels
from jtbf_dist.solvers.numerics.jit import kernel_folder
from jtbf_dist.system import cache

CODE = pickle.dumps(bytes(range(200)))
FILES = {"a.nbi": pickle.dumps("version") + pickle.dumps({}), "a.1.nbc": CODE, "b.1.nbc": CODE}


@pytest.fixture
def start_process(tmp_path, monkeypatch):
    """Prepares a cache as a new process does, and gives the files that had to be compiled."""

    def start():
        compiled = []

        def compile_missing():
            for name in [name for name in FILES if not (tmp_path / name).exists()]:
                (tmp_path / name).write_bytes(FILES[name])
                compiled.append(name)

        monkeypatch.setattr(cache, "_checked", set())
        cache.ensure_compiled(lambda: tmp_path, compile_missing, print)
        assert {name: (tmp_path / name).read_bytes() for name in FILES} == FILES
        return compiled

    return start


@pytest.mark.parametrize("was_complete", [True, False])
@pytest.mark.parametrize("name", ["a.nbi", "a.1.nbc"])
def test_a_file_cut_anywhere_is_compiled_again_and_no_other(
    start_process, tmp_path, name, was_complete
):
    assert start_process() == list(FILES)
    whole = FILES[name]
    for damaged in [*(whole[:size] for size in range(0, len(whole), 11)), bytes(len(whole))]:
        (tmp_path / name).write_bytes(damaged)
        if not was_complete:
            (tmp_path / "checksums.json").write_text("")
        assert start_process() == [name]
    assert start_process() == []


def test_a_changed_bit_and_a_lost_file_are_noticed(start_process, tmp_path):
    start_process()
    (tmp_path / "a.1.nbc").write_bytes(CODE.replace(b"abc", b"abb"))
    assert start_process() == ["a.1.nbc"]
    (tmp_path / "b.1.nbc").unlink()
    assert start_process() == ["b.1.nbc"]


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_will_do(start_process, monkeypatch, number):
    def no_locks(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", no_locks)
    assert start_process() == list(FILES)


def test_a_disk_that_fills_up_is_named(tmp_path, monkeypatch):
    def fill_up():
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setenv("JTBF_CACHE_DIR", str(tmp_path))
    with pytest.raises(RunError, match=f"{tmp_path}: Disk quota.*JTBF_CACHE_DIR"):
        cache.ensure_compiled(lambda: tmp_path, fill_up, print)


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


@pytest.mark.slow
def test_a_sweep_mends_numbas_own_files(tmp_path, jtbf, stored_rows):
    prepare_kernels()
    copy = shutil.copytree(kernel_folder(), tmp_path / "cache" / kernel_folder().name)
    index, code = min(copy.glob("householder.*.nbi")), min(copy.glob("sinr_kernel.*.nbc"))
    index.write_bytes(b"")
    code.write_bytes(code.read_bytes()[:1000])
    words = ["sweep", "--schemes", "r-jtbf", "--realizations", "5", "--no-ray", "--out"]
    mended = subprocess.run(
        [sys.executable, "-m", "jtbf_cli", *words, "mended"],
        env=os.environ | {"JTBF_CACHE_DIR": str(copy.parent)},
        capture_output=True,
        text=True,
    )
    assert (mended.returncode, "Compiling" in mended.stderr) == (0, True), mended.stderr
    jtbf(*words, "sound")
    assert stored_rows("mended").equals(stored_rows("sound"))
