"""The private Ray: it stays on loopback, leaves nothing behind, and says why it cannot start."""

import ipaddress
import json
import os
import signal
import subprocess
import sys
import sysconfig
import venv
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import ray

from jtbf_dist import InputError, RunError
from jtbf_dist.cluster.runtime import embedded
from jtbf_dist.cluster.runtime.session import ray_session

pytestmark = pytest.mark.slow


def connections_of(process):
    """psutil 6 has renamed the method."""
    return (getattr(process, "net_connections", None) or process.connections)()


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


@pytest.mark.filterwarnings("error::FutureWarning")  # as of older releases' default for GPUs
def test_is_loopback_only_and_quiet_and_leaves_nothing(
    monkeypatch, tmp_path, capfd, closed_port, still_running
):
    def is_tuned():
        return ray._config.health_check_failure_threshold() == 1_000_000

    def describe_worker():
        import numba

        return {
            "blas": os.environ["OPENBLAS_NUM_THREADS"],
            "numba": numba.config.NUMBA_NUM_THREADS,
            "clarabel": os.environ["RAYON_NUM_THREADS"],
            "gpus": os.environ["CUDA_VISIBLE_DEVICES"],
            "hides_gpus": os.environ["RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO"],
            "home": str(Path.home()),
            "scratch": os.environ["RAY_TMPDIR"],
            "tuned": is_tuned(),
        }

    def handler(*_):
        raise AssertionError("no signal was sent")

    (tmp_path / "numba.py").write_text("raise RuntimeError('a file of the user was imported')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{closed_port}")
    environment = dict(os.environ)
    others = set(psutil.Process().children(recursive=True))
    previous = signal.signal(signal.SIGTERM, handler)
    try:
        with ray_session(None, 1):
            assert signal.getsignal(signal.SIGTERM) is handler
            assert ray.cluster_resources()["CPU"] == 1
            assert is_tuned()
            worker = ray.get(ray.remote(describe_worker).remote())
            processes = set(psutil.Process().children(recursive=True)) - others
            sockets = [s for p in [*processes, psutil.Process()] for s in connections_of(p)]
            commands = " ".join(word for process in processes for word in process.cmdline())
            token = os.environ["RAY_AUTH_TOKEN"].encode()
            scratch = Path(worker.pop("scratch"))
            assert not any(token in f.read_bytes() for f in scratch.rglob("*") if f.is_file())
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, previous)

    assert worker == {
        "blas": "1",
        "numba": 1,
        "clarabel": "1",
        "gpus": "1",
        "hides_gpus": "0",
        "home": str(tmp_path),
        "tuned": True,
    }
    assert sum(socket.status == psutil.CONN_LISTEN for socket in sockets) >= 3
    assert not [socket for socket in sockets if not is_loopback(socket.laddr.ip)]
    assert "gcs_server" in commands
    assert "dashboard.py" not in commands  # the process that probes for clouds
    assert not is_tuned()  # a user's next Ray has its own settings
    assert not ray.is_initialized()
    assert not still_running(processes)
    assert not scratch.exists()
    assert dict(os.environ) == environment
    assert [path.name for path in tmp_path.iterdir()] == ["numba.py"]
    assert capfd.readouterr() == ("", "")


def test_a_caller_that_is_connected_keeps_its_ray(closed_port):
    with ray_session(None, 1):  # the second in this process, when the whole file runs
        stored = ray.put("kept")
        said = []
        with ray_session(None, 2, said.append):
            assert ray.get(ray.remote(lambda: 6 * 7).remote()) == 42
        with (
            pytest.raises(InputError, match="already connected"),
            ray_session(f"127.0.0.1:{closed_port}", None),
        ):
            pass
        assert ray.get(stored) == "kept"
        assert "already connected" in said[0]


def test_an_ignored_hang_up_stays_ignored_and_a_killed_host_leaves_nothing(still_running):
    others = set(psutil.Process().children(recursive=True))
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as nohup does
    try:
        with ray_session(None, 1):
            hang_up = ray.remote(lambda: signal.getsignal(signal.SIGHUP))
            assert ray.get(hang_up.remote()) == signal.SIG_IGN
            (host,) = set(psutil.Process().children()) - others
            processes = host.children(recursive=True)
            for process in [host, *processes]:
                process.send_signal(signal.SIGHUP)
            assert ray.get(hang_up.remote()) == signal.SIG_IGN
            assert still_running([host])
            ray.shutdown()
            host.kill()
    finally:
        signal.signal(signal.SIGHUP, previous)
    assert not still_running(processes)


DRIVER = """
import json, os, sys, time
from jtbf_dist.cluster.runtime.session import ray_session

with ray_session(None, 1):
    import ray

    where = ray.remote(lambda: [sys.prefix, os.environ["RAY_TMPDIR"]])
    print(json.dumps(ray.get(where.remote())), flush=True)
    ray.get(ray.remote(lambda: time.sleep(600)).remote())
"""


def test_nothing_outlives_a_killed_driver_in_an_awkward_folder(tmp_path, wait_until, still_running):
    folder = tmp_path / "études de l'été"
    venv.create(folder / "env", symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": folder / "env"}))
    (site / "outer.pth").write_text(
        f"import site; site.addsitedir({sysconfig.get_path('purelib')!a})\n"
    )
    with subprocess.Popen(
        [folder / "env/bin/python", "-c", DRIVER],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder)},
        stdout=subprocess.PIPE,
    ) as driver:
        try:
            prefix, scratch = json.loads(driver.stdout.readline())
            processes = psutil.Process(driver.pid).children(recursive=True)
            assert Path(scratch).is_dir()
        finally:
            driver.kill()

    assert prefix == str(folder / "env")
    assert len(processes) >= 4
    wait_until(lambda: not still_running(processes))
    assert not Path(scratch).exists()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise OSError('no room for Ray')", "OSError: no room for Ray"),
        ("import os; os._exit(3)", "its process ended"),
    ],
)
def test_a_ray_that_cannot_start_says_why(monkeypatch, tmp_path, fault, words):
    (tmp_path / "ray.py").write_text(fault)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with pytest.raises(RunError, match=rf"{words}\n.*--no-ray"), ray_session(None, 1):
        pass


def test_a_ray_that_hangs_as_it_starts_is_given_up(monkeypatch, tmp_path):
    (tmp_path / "ray.py").write_text("import time; time.sleep(600)")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(embedded, "START_LIMIT_S", 0.5)
    others = psutil.Process().children()
    with pytest.raises(RunError, match=r"no answer.*\n.*--no-ray"), ray_session(None, 1):
        pass
    assert psutil.Process().children() == others


@pytest.mark.parametrize("name", ["gcs_server", "raylet"])
def test_a_process_that_dies_as_it_starts_is_quoted(monkeypatch, tmp_path, name):
    (program := tmp_path / name).write_text("#!/bin/sh\necho GLIBC_2.28 not found >&2")
    program.chmod(0o755)
    (tmp_path / "sitecustomize.py").write_text(
        f"import ray._private.services as s; s.{name.upper()}_EXECUTABLE = {str(program)!r}"
    )
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(embedded, "START_LIMIT_S", 25.0)  # Ray itself takes 30 s to notice
    words = rf"{name} has died: GLIBC_2.28 not found\n.*--no-ray"
    with pytest.raises(RunError, match=words), ray_session(None, 1):
        pass


def test_a_ray_that_cannot_be_imported_or_joined_names_the_way_out(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "ray", None)
        with pytest.raises(RunError, match=r"cannot be imported.*\n.*--no-ray"):
            embedded.private_ray(1).__enter__()
    monkeypatch.setattr(embedded, "_host", lambda *_: nullcontext())
    monkeypatch.setattr(embedded, "_await_address", lambda *_: "x:1")
    monkeypatch.setattr(ray, "init", lambda *_, **__: int("a fault of any kind"))
    with pytest.raises(RunError, match=r"any kind.*\n.*--no-ray"), ray_session(None, 1):
        pass


def test_ray_runs_behind_a_launcher_and_without_what_windows_lacks(
    monkeypatch, tmp_path, still_running
):
    """On Windows a venv's python.exe starts the real one as its child."""
    (launcher := tmp_path / "python").write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?')
    launcher.chmod(0o755)
    (tmp_path / "sitecustomize.py").write_text("import os; del os.wait, os.getppid")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(sys, "executable", str(launcher))
    others = set(psutil.Process().children(recursive=True))
    with ray_session(None, 1):
        assert ray.get(ray.remote(lambda: 6 * 7).remote()) == 42
        processes = set(psutil.Process().children(recursive=True)) - others
    assert not still_running(processes)


def test_on_windows_rays_folder_is_the_users_own(monkeypatch, tmp_path):
    monkeypatch.setattr(embedded, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with embedded._scratch_folder() as scratch:
        assert Path(scratch).parent == tmp_path
