"""Signals to a real `jtbf sweep` on its own Ray, held part of the way through.

test_signals.py has SIGHUP.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import pandas as pd
import pytest

from jtbf_dist import sweep

pytestmark = pytest.mark.slow

# Past 60 calls in all, it waits for as long as the file `hold` exists.
GATED_SCHEME = """
import pathlib, time
def beams(problem):
    folder = pathlib.Path({folder!r})
    with (folder / "calls").open("a") as calls:
        calls.write(".")
    while (folder / "calls").stat().st_size > 60 and (folder / "hold").exists():
        (folder / "held").touch()
        time.sleep(0.05)
    return problem.h * problem.serves[..., None]
"""
SWEEP = ["sweep", "--schemes", "gated.py:beams,zf", "--realizations", "200"]
RAY_PROCESSES = {
    "raylet": b"/raylet\0",
    "head": b"/gcs_server\0",
    "host": b"cluster.runtime.host\0",
}


def processes_marked(mark):
    """The id and command line of every process that inherited the mark in its environment."""
    found = {}
    for environ in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if mark.encode() in environ.read_bytes():
                found[int(environ.parent.name)] = environ.with_name("cmdline").read_bytes()
    return found


@pytest.fixture(scope="module")
def undisturbed_rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "gated.py").write_text(GATED_SCHEME.format(folder=str(folder)))
    schemes = [f"{folder / 'gated.py'}:beams", "zf"]
    return sweep(schemes=schemes, realizations=200, out=folder / "run", no_ray=True).rows()


@pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL", *RAY_PROCESSES])
def test_a_stopped_sweep_keeps_its_work_and_goes_on(
    stop, tmp_path, jtbf, stored_rows, wait_until, undisturbed_rows
):
    (tmp_path / "gated.py").write_text(GATED_SCHEME.format(folder=str(tmp_path)))
    (tmp_path / "hold").touch()
    mark, log = uuid4().hex, tmp_path / "log"
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as temporary,
        log.open("w") as stderr,
        subprocess.Popen(
            [sys.executable, "-m", "jtbf_cli", *SWEEP, "--out", "run", "--workers", "2"],
            env=os.environ | {"JTBF_TEST_MARK": mark, "TMPDIR": temporary},
            stderr=stderr,
            start_new_session=True,
        ) as driver,
    ):
        try:
            wait_until((tmp_path / "held").exists)
            assert len(processes_marked(mark)) > 2
            if stop == "SIGKILL":
                wait_until(lambda: any(tmp_path.glob("run/results/*")))
                assert "running" in jtbf("status", "run").out
                rival = jtbf(*SWEEP, "--out", "run", "--no-ray", "--schemes", "zf")
                assert (rival.code, "Another sweep" in rival.err) == (2, True)
                driver.kill()
            elif stop in RAY_PROCESSES:
                marked = processes_marked(mark)
                (victim,) = (pid for pid in marked if RAY_PROCESSES[stop] in marked[pid])
                os.kill(victim, signal.SIGKILL)
            else:
                os.killpg(driver.pid, signal.Signals[stop])  # as a terminal and a batch system do
            driver.wait(45)  # after 60 s without its head, Ray would end the driver itself
        finally:
            driver.kill()
        wait_until(lambda: not processes_marked(mark), 60)
        assert os.listdir(temporary) == []  # noqa: PTH208
    if stop != "SIGKILL":
        assert driver.returncode == (1 if stop in RAY_PROCESSES else 130)
        assert ("has died" in log.read_text()) == (stop in RAY_PROCESSES)
        assert not any(tmp_path.glob("run/.writer/*/*"))
        assert re.search("kept in run.*same command", log.read_text())
    assert "Traceback" not in log.read_text()
    kept = len(pd.read_parquet(tmp_path / "run" / "results")) // 3
    assert 0 < kept < 400
    assert "stopped, unfinished" in jtbf("status", "run").out

    (tmp_path / "hold").unlink()
    assert f"Computed {400 - kept} designs" in jtbf(*SWEEP, "--out", "run", "--no-ray").err
    assert stored_rows("run").equals(undisturbed_rows)
