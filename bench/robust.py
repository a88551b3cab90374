"""The robust schemes, with white and correlated errors, against Clarabel on the CVXPY model."""

from collections import Counter
from typing import Any
from unittest.mock import patch

import cvxpy
import numpy as np

from bench.common import realizations, show
from jtbf_dist import solve
from jtbf_dist.network.error_models import ErrorModel
from jtbf_dist.network.factory import open_network
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.system.clocks import work_cpu_s

COUNT = 2000
MODEL_COUNT = 20  # the first realizations, which the CVXPY model solves too


def with_pilots(count: int, pilots: int = 3) -> dict[str, Any]:
    """`solve`'s arguments for the default scenario with 15° of spread and estimates from pilots."""
    network = open_network(Scenario(angular_spread_deg=15, pilots=pilots))
    channels = network.batch(0, range(count)).draw(4)
    error_cov = ErrorModel().error_cov(channels)
    assert error_cov is not None
    return {"h": channels.h, "serves": network.serves, "error_cov": error_cov.expanded()}


def clarabel_s(drawn: dict[str, Any], scheme: str) -> float:
    """Clarabel's own mean time on the CVXPY model, without CVXPY's time and without any retries."""
    seconds: dict[Any, float] = {}
    usual_solve = cvxpy.Problem.solve

    def recording(model: Any, **options: Any) -> None:
        usual_solve(model, **options)  # type: ignore[no-untyped-call]
        seconds.setdefault(model, model.solver_stats.solve_time)

    few = {name: array[:MODEL_COUNT] for name, array in drawn.items() if name != "serves"}
    with patch.object(cvxpy.Problem, "solve", recording):
        solve(**drawn | few, scheme=scheme, solver="clarabel")
    return float(np.mean(list(seconds.values())))


def compare(name: str, drawn: dict[str, Any], scheme: str) -> None:
    theirs_s = clarabel_s(drawn, scheme)
    solve(**drawn, scheme=scheme)  # loads the code
    started_s = work_cpu_s()
    design = solve(**drawn, scheme=scheme)
    ours_s = (work_cpu_s() - started_s) / len(design.status)
    show(
        name, f"{ours_s * 1e6:.0f} µs, {theirs_s / ours_s:.0f}× Clarabel's {theirs_s * 1e3:.0f} ms"
    )
    counts = ", ".join(f"{n} {status}" for status, n in Counter(design.status.tolist()).items())
    show(
        "",
        f"{counts}; {(design.power > 1.001 * design.power_bound).sum()} over 0.1% above the bound",
    )


def run() -> None:
    compare("R-JTBF, 15° of spread and 3 pilots", with_pilots(COUNT), "r-jtbf")
    for scheme in ("worst-case", "sphere-bounding"):
        compare(scheme, realizations(COUNT), scheme)
