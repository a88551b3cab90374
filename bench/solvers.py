"""The native path, the baseline and the CVXPY model, side by side on one core."""

from typing import Any

import numpy as np

from bench.common import first, realizations, show, timed
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.solvers.conic.clarabel_cones import run_clarabel
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.constraints.bernstein import Bernstein
from jtbf_dist.solvers.transmitters import in_channel_span

# The fastest peer found, at a lower accuracy than jtbf's.
_HASTY = {
    "tol_gap_abs": 1e-6,
    "tol_gap_rel": 1e-6,
    "tol_feas": 1e-6,
    "iterative_refinement_enable": False,
}


def baseline_s(drawn: dict[str, Any], gamma_db: float = 12, **options: object) -> float:
    """Clarabel's own mean time on the reduced relaxation's cone data."""
    problem = make_problem(
        **drawn,
        gamma_db=gamma_db,
        rho=0.1,
        max_bs_power=np.inf,
        capped=False,
        combining="noncoherent",
    )
    programs = ConeForm(
        in_channel_span(problem).batch, 1, Bernstein(share_peaks=False).add_cones
    ).programs
    return float(
        np.mean([run_clarabel(programs, r, options)[0].solve_time for r in range(len(problem))])
    )


def run() -> None:
    drawn = realizations(10_000)
    baseline, (robust_s, _) = baseline_s(first(300, drawn)), timed(drawn)
    show("Baseline", f"{baseline * 1e3:.1f} ms")
    show("CVXPY model, Clarabel", f"{timed(first(10, drawn), 1, solver='clarabel')[0]:.2f} s")
    show("R-JTBF", f"{robust_s * 1e6:.0f} µs, {baseline / robust_s:.0f}× the baseline")
    hasty_s = baseline_s(first(300, drawn), 12, **_HASTY)
    show(
        "Clarabel at 1e-6, no refinement",
        f"{hasty_s * 1e3:.1f} ms, {hasty_s / robust_s:.0f}× R-JTBF's time",
    )
    wide_s, _ = timed(realizations(10_000, nt=64))
    show("R-JTBF, Nt = 64", f"{wide_s * 1e6:.0f} µs, {wide_s / robust_s:.2f} of Nt = 4")
    plain_s, _ = timed(drawn, scheme="nr-jtbf")
    show("NR-JTBF", f"{plain_s * 1e6:.1f} µs, 1/{baseline / plain_s:.0f} of the baseline")

    for name, gamma_db, scenario in (
        ("7 cells", 12, {"cells": 7}),
        ("2 UEs per cell", 12, {"ues_per_cell": 2}),
        ("2 UEs per cell, 0 dB", 0, {"ues_per_cell": 2}),
    ):
        larger = realizations(500, nt=4, **scenario)
        theirs_s = baseline_s(first(25, larger), gamma_db)
        ours_s, _ = timed(larger, 1, gamma_db=gamma_db)
        ratio = f"{theirs_s / ours_s:.0f}× the baseline's {theirs_s * 1e3:.0f} ms"
        show(f"R-JTBF, {name}", f"{ours_s * 1e3:.1f} ms, {ratio}")

    for gamma_db in (0, 12, 20):
        seconds, design = timed(drawn, 1, gamma_db=gamma_db)
        statuses = ("infeasible", "no_rank_one", "failed")
        counts = ", ".join(f"{(design.status == name).sum()} {name}" for name in statuses)
        above = (design.power > 1.001 * design.power_bound).sum()
        show(f"R-JTBF, 10,000 at {gamma_db} dB", f"{seconds * 1e6:.0f} µs; {counts}")
        show("", f"{above} over 0.1% above the bound, {design.used_fallback.sum()} to Clarabel")
