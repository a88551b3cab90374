"""A sweep compiles only what it reaches, says so once, and charges no design for it."""

import subprocess
import sys
from pathlib import Path

import pytest

import jtbf_dist
from jtbf_dist.system.compile_reports import NOTICE

pytestmark = pytest.mark.slow

LIST_KERNELS = """
import jtbf_dist
from jtbf_dist.solvers.numerics import machine_code

real = machine_code.read_or_compile
machine_code.read_or_compile = lambda name, code: print(name.split(".")[0]) or real(name, code)
jtbf_dist.sweep(schemes="zf,own.py:matched", realizations=2, no_ray=True, out="run")
"""
# A compilation of 3 s, on a realization that the driver does not try for itself.
LATE_COMPILER = """
import time
from jtbf_dist.system import cache, clocks

def late(problem):
    if problem.realization == 9:
        with clocks.paused():
            cache.read_or_compile("slow", lambda: time.sleep(3) or b"code")
    return problem.h * problem.serves[..., None]
"""


def test_zf_and_an_own_scheme_need_only_the_kernels_that_score_them(tmp_path):
    (tmp_path / "own.py").write_text("def matched(p):\n    return p.h * p.serves[..., None]\n")
    command = [sys.executable, "-c", LIST_KERNELS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert set(done.stdout.split()) <= {"outage_kernel", "sinr_kernel"} and done.stdout


def test_compiling_under_a_worker_is_announced_and_is_no_part_of_the_design(jtbf, tmp_path):
    Path("own.py").write_text(LATE_COMPILER.replace('"slow"', repr(str(tmp_path / "slow"))))
    words = "sweep --schemes own.py:late --realizations 10 --time-limit 2 --workers 1 --out run"
    outcome = jtbf(*words.split())
    assert (outcome.code, outcome.err.count(NOTICE)) == (0, 1)
    assert (tmp_path / "slow.bin").exists()
    run = jtbf_dist.open_run("run")
    assert set(run.rows()["status"].to_pylist()) == {"ok"}
    assert max(run.metrics()["seconds"].to_pylist()) < 3
