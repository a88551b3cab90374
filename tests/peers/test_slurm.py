"""slurm.sbatch on a real Slurm, whose two nodes share this machine."""

import re
import sys
from pathlib import Path

import pytest

# It waits for as long as the file `hold` exists, from realization 100 on.
GATED_SCHEME = """
import os, time
def beams(problem):
    while problem.realization >= 100 and os.path.exists({hold!r}):
        time.sleep(0.1)
    return problem.h * problem.serves[..., None]
"""
SWEEP = ["sweep", "--schemes", "gated.py:beams", "--realizations", "300", "--out"]


class Job:
    def __init__(self, slurm, **variables):
        self._slurm = slurm
        self.id = slurm("sbatch", "--parsable", "slurm.sbatch", *SWEEP, "run", **variables)

    def __getitem__(self, field):
        return re.search(rf"\b{field}=(\S+)", self._slurm("scontrol", "show", "job", self.id))[1]

    def has_ended(self):
        return self["JobState"] not in ("PENDING", "RUNNING", "COMPLETING")

    @property
    def log(self):
        file = Path(f"jtbf-{self.id}.log")
        return file.read_text() if file.exists() else ""

    def folders(self):
        return list(Path("/tmp").glob(f"jtbf-{self.id}.*"))


@pytest.fixture(autouse=True)
def _launch_files(jtbf, tmp_path):
    config = ["cluster", "config", "slurm", "--workers", "2", "--cpus", "1", "--out", "."]
    assert jtbf(*config).code == 0
    Path("gated.py").write_text(GATED_SCHEME.format(hold=str(tmp_path / "hold")))


def venv_whose_ray(line):
    """An environment in which `ray` first runs a line of shell."""
    (folder := Path("venv/bin")).mkdir(parents=True)
    for name, first in {"ray": line, "jtbf": "", "python": ""}.items():
        (folder / name).write_text(f'#!/bin/sh\n{first}\nexec {sys.prefix}/bin/{name} "$@"\n')
        (folder / name).chmod(0o755)
    return str(folder.parent.absolute())


def test_a_requeued_job_resumes_on_both_nodes(slurm, jtbf, stored_rows, wait_until):
    def both_have_joined(attempt):
        log = Path(f"jtbf-{job.id}-ray/{attempt}/second.log")
        assert not job.has_ended(), job.log
        assert not (log.exists() and "Error" in log.read_text()), log.read_text()
        return log.exists() and "Ray runtime started" in log.read_text()

    Path("hold").touch()
    job = Job(slurm)
    wait_until(lambda: both_have_joined(0) and any(Path().glob("run/results/*")))
    slurm("scontrol", "requeue", job.id)
    wait_until(lambda: job["JobState"] == "PENDING")
    slurm("scontrol", "update", f"JobId={job.id}", "StartTime=now")
    wait_until(lambda: both_have_joined(1) and job.log.count("Computing") == 2)
    Path("hold").unlink()
    wait_until(job.has_ended)

    assert job["JobState"] == "COMPLETED", job.log
    first, second = map(int, re.findall(r"Computing (\d+) of", job.log))
    assert first == 300 > second
    assert "Warning" not in job.log
    assert "Traceback" not in job.log
    assert not job.folders()
    jtbf(*SWEEP, "undisturbed", "--no-ray")
    assert stored_rows("run").equals(stored_rows("undisturbed"))


def test_a_head_that_does_not_start_says_why(slurm, wait_until):
    job = Job(slurm, JTBF_VENV=venv_whose_ray("echo GLIBC_2.28 not found >&2; exit 1"))
    wait_until(job.has_ended)
    assert job["ExitCode"] == "1:0"
    assert re.search(r"Ray did not start on first.*\n +GLIBC_2.28 not found", job.log)
    assert not job.folders()


def test_a_node_that_never_joins_is_named_while_the_sweep_runs(slurm, wait_until):
    venv = venv_whose_ray('[ "$2" = --head ] || { echo No route to the head; exec sleep 600; }')
    Path("hold").touch()
    job = Job(slurm, JTBF_VENV=venv, JTBF_START_LIMIT_S="30")
    wait_until(lambda: re.search(r"node second has not joined.*\n +No route", job.log))
    wait_until(lambda: any(Path().glob("run/results/*")))
    slurm("scancel", "--batch", "--signal=TERM", job.id)  # as before the time limit
    wait_until(job.has_ended)
    assert job["ExitCode"] == "130:0", job.log
    assert "Finished work is kept" in job.log
    assert not job.folders()
