"""Signals to a real `jtbf sweep` on its own Ray, held part of the way through."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import pandas as pd
import pytest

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


def processes_marked(mark):
    """The id and name of every process that inherited the mark in its environment."""
    found = {}
    for environ in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if mark.encode() in environ.read_bytes():
                found[int(environ.parent.name)] = environ.with_name("comm").read_text().strip()
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL", "Ray dies"])
def test_a_stopped_sweep_keeps_its_work_and_goes_on(stop, tmp_path, jtbf, stored_rows, wait_until):
    (tmp_path / "gated.py").write_text(GATED_SCHEME.format(folder=str(tmp_path)))
    (tmp_path / "hold").touch()
    mark, log = uuid4().hex, tmp_path / "log"
    with (
        log.open("w") as stderr,
        subprocess.Popen(
            [sys.executable, "-m", "jtbf_cli", *SWEEP, "--out", "run", "--workers", "2"],
            env=os.environ | {"JTBF_TEST_MARK": mark},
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
                assert (rival.code, "Another sweep is writing" in rival.err) == (2, True)
                driver.kill()
            elif stop == "Ray dies":
                (raylet,) = (
                    pid for pid, name in processes_marked(mark).items() if name == "raylet"
                )
                os.kill(raylet, signal.SIGKILL)
            else:
                os.killpg(driver.pid, signal.Signals[stop])  # as a terminal and a batch system do
            driver.wait(120)
        finally:
            driver.kill()
    wait_until(lambda: not processes_marked(mark), 60)
    if stop != "SIGKILL":
        assert driver.returncode == (1 if stop == "Ray dies" else 130)
        assert "Finished work is kept in run. Run the same command again" in log.read_text()
    assert "Traceback" not in log.read_text()
    kept = len(pd.read_parquet(tmp_path / "run" / "results")) // 3
    assert 0 < kept < 400
    assert "stopped, unfinished" in jtbf("status", "run").out

    (tmp_path / "hold").unlink()
    assert f"Computed {400 - kept} designs" in jtbf(*SWEEP, "--out", "run", "--no-ray").err
    jtbf(*SWEEP, "--out", "undisturbed", "--no-ray")
    assert stored_rows("run").equals(stored_rows("undisturbed"))
