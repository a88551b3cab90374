"""Signals at random moments of a real sweep. JTBF_TEST_STOPS=50 makes it thorough."""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from jtbf_dist import open_run

STOPS = int(os.environ.get("JTBF_TEST_STOPS", "3"))
SWEEP = ["sweep", "--gamma", "0:2:20", "--cells", "1,3", "--schemes", "nr-jtbf,zf"]
SWEEP += ["--realizations", "5000"]  # enough for the tables to be built on Ray
STAGES = ("Computed ", "Computing ", "")  # the line that opens the tables, the tasks, start-up


def start(out):
    command = [sys.executable, "-m", "jtbf_cli", *SWEEP, "--out", out]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, start_new_session=True, **pipes)


def wait_for(stage, sweep):
    return not stage or any(line.startswith(stage) for line in sweep.stderr)


def tables(run):
    return {path.name: path.read_bytes() for path in Path(run, "tables").iterdir()}


@pytest.mark.slow
def test_every_stop_resumes_to_the_rows_and_tables_of_an_undisturbed_run(jtbf):
    with start("undisturbed") as sweep:
        began = {stage: wait_for(stage, sweep) and time.monotonic() for stage in reversed(STAGES)}
        sweep.stderr.read()
    ends = [Path("undisturbed/tables/power.csv").stat().st_mtime - time.time() + time.monotonic()]
    ends += began[STAGES[0]], began[STAGES[1]]
    rng, hits = random.Random(0), 0
    for number in range(STOPS):
        stage, out = STAGES[number % 3], f"run-{number}"
        with start(out) as sweep:
            wait_for(stage, sweep)
            time.sleep(rng.uniform(0, 0.9) * (ends[number % 3] - began[stage]))
            stop = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
            os.killpg(sweep.pid, stop)
            said = sweep.stderr.read()
        hits += sweep.returncode != 0
        assert not stage or "Traceback" not in said
        if any(Path(out).glob("results/*")):
            assert not pd.read_parquet(f"{out}/results").iloc[:, :8].duplicated().any()
        assert jtbf(*SWEEP, "--out", out, "--no-ray").code == 0
        assert open_run(out).rows().equals(open_run("undisturbed").rows())
        assert tables(out) == tables("undisturbed")
    print(f"{hits} of {STOPS} signals came before the end")
    assert hits > STOPS / 2
