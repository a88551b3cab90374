"""Measures whole sweeps on Ray: wall time, scaling, memory, the serial part, and the tables.

The *serial part* is what no cluster can share: the driver's CPU time, plus the longest step of the
tables. docs/reference/performance.md has the results.
"""

import json
import subprocess
import sys
import time
from tempfile import TemporaryDirectory
from typing import Any

from bench.book_sweep import DROP_LENGTH, DROPS, TIMED_DROPS
from bench.common import show
from bench.start_up import command_s
from jtbf_dist import sweep
from jtbf_dist.analysis.stored_tables import discard_tables, update_tables
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.inventory import valid_parts

_UES = 3


def _sweep(**settings: Any) -> dict[str, float]:
    """Run one sweep in a process of its own, and return its figures and its designs per second."""
    command = [
        sys.executable,
        "-m",
        "bench.one_sweep",
        json.dumps({"gamma_db": "0:2:20"} | settings),
    ]
    figures: dict[str, float] = json.loads(subprocess.check_output(command))
    return figures | {"rate": figures["designs"] / figures["wall_s"]}


def run() -> None:
    """Measure the speed, the serial part and the memory of sweeps of two sizes."""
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
    for size, figures in ((10_000, two), (100_000, large)):
        show(f"CPU time over its serial part, {size:,}", "")
        _show_serial_part("  the workers write", figures)
        unshared = _sweep(workers=2, realizations=size, shared_disk=False)
        _show_serial_part("  the parts pass through the driver", unshared)
    show("Largest process, at the two sizes", f"{two['peak_mb']:.0f} and {large['peak_mb']:.0f} MB")

    tiny = _sweep(workers=2, realizations=3000, schemes="mrt", gamma_db=12, task_rows=_UES)
    show("Driver, per second of its CPU time", f"{tiny['tasks'] / tiny['driver_cpu_s']:,.0f} tasks")
    _run_book()


def _run_book() -> None:
    """Estimate the serial part of the cell-free book's study, as bench/book_sweep.py describes."""
    figures = json.loads(subprocess.check_output([sys.executable, "-m", "bench.book_sweep"]))
    tasks, tables = figures["tasks"], figures["tables"]
    whole_s, step_s = tasks["cpu_s"] + tables["cpu_s"], tables["longest_step_s"]
    driver_s = tasks["driver_cpu_s"] + tables["driver_cpu_s"]
    wall_s = tasks["wall_s"] + tables["wall_s"]
    show(
        f"The book's study, {DROPS} drops of {DROP_LENGTH:,}",
        f"tasks scaled up from {TIMED_DROPS} drops; tables at full size, on altered copies of one",
    )
    _show_ratio("  CPU time over its serial part", whole_s, driver_s, step_s)
    waiting_s = tasks["waiting_share"] * wall_s
    show("  of the driver's time, only waiting", f"{waiting_s:.3f} s in {wall_s:,.0f} s")
    _show_ratio("  without that, which more cores shorten", whole_s, driver_s - waiting_s, step_s)


def run_tables() -> None:
    """Measure the tables of one very long point, and of very many short ones."""
    huge = _sweep(workers=2, realizations=10**7, gamma_db=12, schemes="nr-jtbf")
    show("Largest process, 10 million at one point", f"{huge['peak_mb']:.0f} MB")
    _show_serial_part("  CPU time over its serial part", huge)

    grid: dict[str, Any] = {"gamma_db": "0:0.2:19.8", "schemes": "nr-jtbf,zf", "realizations": 20}
    with TemporaryDirectory() as out:

        def sweep_s(**settings: Any) -> float:
            started_s = time.process_time()
            sweep(out=out, no_ray=True, progress=False, **grid | settings)
            return time.process_time() - started_s

        sweep_s(rho="0.01:0.01:0.5")
        folder = RunFolder.open(out)
        discard_tables(folder)
        parts = valid_parts(folder)
        started_s = time.process_time()
        points = len(update_tables(folder, parts)["power"])
        tables_s = time.process_time() - started_s
        show(
            f"Tables of {points:,} points, built and stored",
            f"{1e3 * tables_s / points:.2f} ms a point",
        )
        show("  the whole command again", f"{sweep_s(rho='0.01:0.01:0.5'):.1f} s")
        show("  a command for one more point", f"{sweep_s(gamma_db=30):.1f} s")


def _show_serial_part(what: str, figures: dict[str, float]) -> None:
    driver_s, step_s = figures["whole_driver_cpu_s"], figures["longest_step_s"]
    _show_ratio(what, figures["whole_cpu_s"], driver_s, step_s)


def _show_ratio(what: str, whole_s: float, driver_s: float, step_s: float) -> None:
    ratio = whole_s / (driver_s + step_s)
    show(what, f"{ratio:,.0f}×: {whole_s:,.1f} s over {driver_s:.3f} + {step_s:.3f}")
