"""Stops real sweeps at random moments, and resumes them. JTBF_TEST_STOPS=50 is thorough."""

import os
import random
import signal
import subprocess
import sys
import time
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jtbf_dist import open_run

STOPS = int(os.environ.get("JTBF_TEST_STOPS", "3"))
SWEEP = ["sweep", "--gamma", "0:2:20", "--cells", "1,3", "--schemes", "nr-jtbf,zf"]
SWEEP += ["--realizations", "5000"]  # enough for the tables to be built on Ray
# The stages of a sweep, each with the start of the line that is printed when it begins.
STAGES = {"start-up": "", "tasks": "Computing ", "tables": "Computed "}


def start(out):
    command = [sys.executable, "-m", "jtbf_cli", *SWEEP, "--out", out]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, start_new_session=True, **pipes)


def wait_for(stage, sweep):
    """Read the sweep's messages until the stage begins."""
    if STAGES[stage]:
        for line in sweep.stderr:
            if line.startswith(STAGES[stage]):
                return


def time_stages(out):
    """Run a sweep undisturbed, and return the seconds that each stage took."""
    moments = []
    with start(out) as sweep:
        for stage in STAGES:
            wait_for(stage, sweep)
            moments.append(time.time())
        sweep.stderr.read()
    moments.append(Path(out, "tables/power.csv").stat().st_mtime)
    return dict(zip(STAGES, np.diff(moments), strict=True))


def tables(run):
    return {path.name: path.read_bytes() for path in Path(run, "tables").iterdir()}


@pytest.mark.slow
def test_every_stop_resumes_to_the_rows_and_tables_of_an_undisturbed_run(jtbf):
    stage_s = time_stages("undisturbed")
    rng = random.Random(0)
    hits = 0
    for number, stage in zip(range(STOPS), cycle(reversed(STAGES))):
        out = f"run-{number}"
        with start(out) as sweep:
            wait_for(stage, sweep)
            time.sleep(rng.uniform(0, 0.9) * stage_s[stage])
            stop = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
            os.killpg(sweep.pid, stop)
            said = sweep.stderr.read()
        hits += sweep.returncode != 0
        assert stage == "start-up" or "Traceback" not in said
        if any(Path(out).glob("results/*")):
            assert not pd.read_parquet(f"{out}/results").iloc[:, :8].duplicated().any()
        assert jtbf(*SWEEP, "--out", out, "--no-ray").code == 0
        assert open_run(out).rows().equals(open_run("undisturbed").rows())
        assert tables(out) == tables("undisturbed")
    print(f"{hits} of {STOPS} signals came before the end")
    assert hits > STOPS / 2
