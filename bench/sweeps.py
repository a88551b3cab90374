"""Whole sweeps on Ray: wall time, scaling, memory, and the most that one driver can take."""

import json
import subprocess
import sys
from tempfile import TemporaryDirectory
from typing import Any

from bench.common import show
from bench.start_up import command_s

_UES = 3
_TASK_S = 2.0  # what the planner aims for in a short sweep


def _sweep(**settings: Any) -> dict[str, float]:
    command = [
        sys.executable,
        "-m",
        "bench.one_sweep",
        json.dumps({"gamma_db": "0:2:20"} | settings),
    ]
    figures: dict[str, float] = json.loads(subprocess.check_output(command))
    return figures | {"rate": figures["designs"] / figures["wall_s"]}


def run() -> None:
    with TemporaryDirectory() as folder:
        seconds = command_s(
            "sweep", "--gamma", "0:2:20", "--realizations", "10000", "--out", folder
        )
    show("sweep --gamma 0:2:20 --realizations 10000", f"{seconds:.0f} s")

    one, two = (_sweep(workers=workers, realizations=10_000) for workers in (1, 2))
    large = _sweep(workers=2, realizations=100_000)
    shares = (run["solving_cpu_s"] / run["cpu_s"] for run in (two, large))
    show(
        "Share of all CPU time spent solving",
        "{:.1%} ({:.1%} at 10 times the size)".format(*shares),
    )
    rates = f"{two['rate']:,.0f} and {one['rate']:,.0f} designs/s"
    show("Two workers against one", f"{two['rate'] / one['rate']:.2f}×: {rates}")
    peaks = f"{large['peak_mb']:.0f} and {two['peak_mb']:.0f} MB"
    show(
        "Peak memory, 10 times the size against 1",
        f"{large['peak_mb'] / two['peak_mb']:.2f}×: {peaks}",
    )

    tiny = _sweep(workers=2, realizations=3000, schemes="mrt", gamma_db=12, task_rows=_UES)
    tasks_per_s = tiny["tasks"] / tiny["driver_cpu_s"]
    # Cheap rows keep the driver busy, so that its idle polling does not count against them.
    cheap = _sweep(workers=2, realizations=200_000, schemes="mrt")
    designs_per_s = cheap["designs"] / cheap["driver_cpu_s"]
    show(
        "Driver, per second of its CPU time",
        f"{tasks_per_s:,.0f} tasks, or {designs_per_s * _UES:,.0f} rows",
    )
    cores = min(tasks_per_s * _TASK_S, designs_per_s / one["rate"])
    show("Cores of the default sweep that would fill it", f"{cores:,.0f}")
