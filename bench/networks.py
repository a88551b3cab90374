"""What local scattering costs, and what calling an own network adds to a sweep."""

import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil

from bench.common import show
from jtbf_dist import NetworkDraw, sweep
from jtbf_dist.network.local_scattering import correlation_matrices
from jtbf_dist.settings.config_file import read_config
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems

BOOK = Path(__file__).parents[1] / "examples" / "cell-free-book.toml"
DEFAULT_DROPS, TASK_DROPS, BOOK_DROPS = 20_000, 200, 50


def default_positions(draw: NetworkDraw) -> dict[str, Any]:
    bs_xy_m, ue_xy_m = np.split(draw.rng.uniform(0, 800, (12, 2)), [9])
    return {"bs_xy_m": bs_xy_m, "ue_xy_m": ue_xy_m, "serves": np.eye(3).repeat(3, axis=0)}


def book_positions(draw: NetworkDraw) -> dict[str, Any]:
    bs_xy_m, ue_xy_m = np.split(draw.rng.uniform(0, 1000, (140, 2)), [100])
    return {"bs_xy_m": bs_xy_m, "ue_xy_m": ue_xy_m}


def cpu_s(work: Callable[[], object]) -> float:
    """Return the CPU time that some work takes in this process and its children."""

    def total_s() -> float:
        process = psutil.Process()
        running_s = sum(sum(child.cpu_times()[:2]) for child in process.children(recursive=True))
        return float(time.process_time() + sum(process.cpu_times()[2:4]) + running_s)

    started_s = total_s()
    work()
    return total_s() - started_s


def _drawing_s(**settings: Any) -> float:
    study = make_study(realizations=DEFAULT_DROPS, **settings)
    tasks = [range(start, start + TASK_DROPS) for start in range(0, DEFAULT_DROPS, TASK_DROPS)]
    return cpu_s(lambda: [Problems.drawn(study, (), task) for task in tasks])


def _book_sweep_s(drops: int, **settings: Any) -> float:
    settings |= {"realizations": 200 * drops, "schemes": "lp-mmse,p-mmse"}
    with TemporaryDirectory() as folder:
        return cpu_s(lambda: sweep(out=folder, no_ray=True, progress=False, **settings))


def run() -> None:
    azimuth, elevation = np.random.default_rng(0).uniform(0, 1.5, (2, 1, 4000))
    spreads = (np.radians(15), np.radians(15))
    seconds = cpu_s(
        lambda: [correlation_matrices(azimuth, elevation, spreads, 4) for _ in range(20)]
    )
    show("4,000 matrices of local scattering", f"{seconds / 20:.3f} s")

    draw = NetworkDraw(np.random.default_rng(0))
    own_s = cpu_s(lambda: [default_positions(draw) for _ in range(DEFAULT_DROPS)])
    added_s = _drawing_s(network=default_positions) - own_s - _drawing_s()
    show(
        "an own network of the default size adds", f"{added_s / DEFAULT_DROPS * 1e3:.3f} ms a drop"
    )

    book = read_config(BOOK)
    placed = {name: book[name] for name in book.keys() - {"layout", "bss", "ues", "min_distance_m"}}
    placed["network"] = book_positions
    _book_sweep_s(1, **book)  # loads the kernels
    built_in_s, own_s = (_book_sweep_s(BOOK_DROPS, **settings) for settings in (book, placed))
    show("the book's positions from a function add", f"{own_s / built_in_s - 1:.1%}")
