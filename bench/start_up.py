"""How long a user waits before any work: help, input errors and the first compilation.

The first sweeps are compared with the release whose Python JTBF_BASELINE_PYTHON names, if any.
"""

import os
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from bench.common import show

_OWN_SCHEME = "def matched(problem):\n    return problem.h * problem.serves[..., None]\n"
_FIRST_SWEEPS = {
    "First default sweep, empty cache": [],
    "The same for zf": ["--schemes", "zf"],
    "The same for an own scheme": ["--schemes", "own.py:matched"],
}


def _python_s(*arguments: str, code: int = 0, **environment: str) -> float:
    started_s = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True
    )
    if done.returncode != code:
        raise RuntimeError(done.stderr.decode())
    return time.perf_counter() - started_s


def command_s(*arguments: str, code: int = 0) -> float:
    return _python_s("-m", "jtbf_cli", *arguments, code=code)


def first_sweep_s(python: str, *arguments: str) -> tuple[float, float]:
    """The CPU and wall seconds of a sweep with an empty cache, with all of Ray's processes."""
    cpu_s: dict[psutil.Process, float] = {}
    with TemporaryDirectory() as folder:
        Path(folder, "own.py").write_text(_OWN_SCHEME)
        started_s = time.perf_counter()
        sweep = psutil.Popen(
            [python, "-m", "jtbf_cli", "sweep", *arguments],
            cwd=folder,
            env=os.environ | {"JTBF_CACHE_DIR": str(Path(folder, "cache"))},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        # Ray's workers are killed and not waited for, so their times are read while they live.
        while sweep.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for process in [sweep, *sweep.children(recursive=True)]:
                    times = process.cpu_times()
                    cpu_s[process] = times.user + times.system
            time.sleep(0.1)
    if sweep.returncode:
        raise RuntimeError(f"The sweep ended with exit code {sweep.returncode}.")
    return sum(cpu_s.values()), time.perf_counter() - started_s


def run() -> None:
    for arguments, code in (("--help", 0), ("sweep --rho 1", 2), ("sweep --schemes nope", 2)):
        seconds = statistics.mean(command_s(*arguments.split(), code=code) for _ in range(5))
        show(f"jtbf {arguments}", f"{seconds:.2f} s")
    baseline_cpu_s = None
    if baseline := os.environ.get("JTBF_BASELINE_PYTHON"):
        baseline_cpu_s, wall_s = first_sweep_s(baseline)
        show("The baseline's first default sweep", f"{baseline_cpu_s:.0f} CPU s in {wall_s:.0f} s")
    for what, options in _FIRST_SWEEPS.items():
        cpu_s, wall_s = first_sweep_s(sys.executable, *options)
        share = f", {cpu_s / baseline_cpu_s:.2f} of the baseline's" if baseline_cpu_s else ""
        show(what, f"{cpu_s:.0f} CPU s in {wall_s:.0f} s{share}")
