"""How long a user waits before any work: help, input errors and the first compilation."""

import os
import statistics
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from bench.common import show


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


def run() -> None:
    for arguments, code in (("--help", 0), ("sweep --rho 1", 2), ("sweep --schemes nope", 2)):
        seconds = statistics.mean(command_s(*arguments.split(), code=code) for _ in range(5))
        show(f"jtbf {arguments}", f"{seconds:.2f} s")
    with TemporaryDirectory() as cache:
        for what, nt in (
            ("First solve, with an empty cache", 4),
            ("Next process, with a new Nt", 9),
        ):
            script = f"import jtbf_dist; jtbf_dist.solve([[[1] * {nt}]], [[1]], error_std=0.1)"
            show(what, f"{_python_s('-c', script, JTBF_CACHE_DIR=cache):.1f} s")
