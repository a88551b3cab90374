"""`r-jtbf-tight` on the cell-free example, with white errors and with 15° of angular spread."""

from pathlib import Path
from typing import Any

import numpy as np

from bench.common import show
from jtbf_dist.beamforming.design import design_beams
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.status import Status
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems
from jtbf_dist.system.clocks import work_cpu_s

COUNT = 10  # realizations for each figure
_EXAMPLE = Path(__file__).parents[1] / "examples" / "cell-free.toml"


def _timed(**settings: Any) -> tuple[float, float]:
    """Return the mean CPU seconds per design, and the share that is solved."""
    study = make_study(_EXAMPLE, **settings)
    problem = Problems.drawn(study, (), range(COUNT)).at(study.settings)
    design_beams(problem.take([0]), SCHEMES["r-jtbf-tight"], "auto")  # loads the code
    started_s = work_cpu_s()
    solution = design_beams(problem, SCHEMES["r-jtbf-tight"], "auto")
    return (work_cpu_s() - started_s) / COUNT, float(np.mean(solution.status == Status.OK))


def run() -> None:
    for gamma_db in (0, 5):
        white_s, white_solved = _timed(gamma_db=gamma_db)
        spread_s, spread_solved = _timed(gamma_db=gamma_db, angular_spread_deg=15)
        show(f"{gamma_db} dB, white errors", f"{white_s * 1e3:.0f} ms, {white_solved:.0%} ok")
        figures = f"{spread_s * 1e3:.0f} ms, {spread_solved:.0%} ok"
        show(f"{gamma_db} dB, 15°", f"{figures}: {spread_s / white_s:.2f} times the time")
