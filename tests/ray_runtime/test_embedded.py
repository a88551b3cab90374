import ipaddress
import json
import os
import signal
import subprocess
import sys
import sysconfig
import venv
from contextlib import suppress
from pathlib import Path

import pytest
import ray

# isort: split
import psutil  # comes with Ray

from jtbf_dist import InputError, RunError
from jtbf_dist.ray_runtime.session import ray_session

pytestmark = pytest.mark.slow


def still_running(processes):
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_is_loopback_only_and_quiet_and_leaves_nothing(monkeypatch, tmp_path, capfd, closed_port):
    def describe_worker():
        import numba

        return {
            "blas": os.environ["OPENBLAS_NUM_THREADS"],
            "numba": numba.config.NUMBA_NUM_THREADS,
            "clarabel": os.environ["RAYON_NUM_THREADS"],
            "home": str(Path.home()),
            "scratch": os.environ["RAY_TMPDIR"],
        }

    def handler(*_):
        raise AssertionError("no signal was sent")

    (tmp_path / "numba.py").write_text("raise RuntimeError('a file of the user was imported')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{closed_port}")
    environment = dict(os.environ)
    others = set(psutil.Process().children(recursive=True))
    previous = signal.signal(signal.SIGTERM, handler)
    try:
        with ray_session(None, 1):
            assert signal.getsignal(signal.SIGTERM) is handler
            assert ray.cluster_resources()["CPU"] == 1
            worker = ray.get(ray.remote(describe_worker).remote())
            processes = set(psutil.Process().children(recursive=True)) - others
            sockets = [s for p in [*processes, psutil.Process()] for s in p.net_connections()]
            commands = " ".join(word for process in processes for word in process.cmdline())
            token = os.environ["RAY_AUTH_TOKEN"].encode()
            scratch = Path(worker.pop("scratch"))
            assert not any(token in f.read_bytes() for f in scratch.rglob("*") if f.is_file())
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, previous)

    assert worker == {"blas": "1", "numba": 1, "clarabel": "1", "home": str(tmp_path)}
    assert sum(socket.status == psutil.CONN_LISTEN for socket in sockets) >= 3
    assert all(is_loopback(socket.laddr.ip) for socket in sockets)
    assert "gcs_server" in commands
    assert "dashboard.py" not in commands  # the process that probes for clouds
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


DRIVER = """
import json, os, sys, time
from jtbf_dist.ray_runtime.session import ray_session

with ray_session(None, 1):
    import ray

    where = ray.remote(lambda: [sys.prefix, os.environ["RAY_TMPDIR"]])
    print(json.dumps(ray.get(where.remote())), flush=True)
    ray.get(ray.remote(lambda: time.sleep(600)).remote())
"""


def test_nothing_outlives_a_killed_driver_in_an_awkward_folder(tmp_path, wait_until):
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


def test_a_ray_that_cannot_start_says_why(monkeypatch, tmp_path):
    (tmp_path / "ray.py").write_text("raise OSError('no room for Ray')")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with pytest.raises(RunError, match=r"no room for Ray\n.*--no-ray"), ray_session(None, 1):
        pass
