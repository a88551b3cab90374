"""An own scheme in CVXPY: the textbook second-order cone program for least power.

jtbf sweep --combining coherent --csi-error 0 --schemes nr-jtbf,SOCP=examples/socp.py:least_power

It solves the same problem as the built-in nr-jtbf with coherent combining.
"""

import cvxpy as cp
import numpy as np

import jtbf_dist


@jtbf_dist.scheme(ignores=["rho", "csi_error"])
def least_power(problem):
    """Return the beams of least total power that meet every target, and the solver's iterations."""
    if not problem.coherent:
        raise ValueError("this model adds the BSs' amplitudes: give --combining coherent")
    bs_count, ue_count, antenna_count = problem.h.shape
    # One array of all antennas, in a unit of power that keeps the solver's numbers near 1.
    h = problem.h.transpose(1, 0, 2).reshape(ue_count, -1)
    allowed = np.repeat(problem.serves, antenna_count, axis=0)
    unit_mw = (problem.gamma / (abs(h * allowed.T) ** 2).sum(axis=1)).sum()
    w = cp.multiply(allowed, cp.Variable(allowed.shape, complex=True))

    received = np.sqrt(unit_mw) * h.conj() @ w
    constraints = []
    for ue in range(ue_count):
        others = [received[ue, other] for other in range(ue_count) if other != ue]
        disturbance = cp.norm(cp.hstack([*others, 1]))
        constraints.append(cp.real(received[ue, ue]) >= np.sqrt(problem.gamma[ue]) * disturbance)
    for bs in range(bs_count) if problem.capped else ():
        antennas = w[bs * antenna_count : (bs + 1) * antenna_count]
        constraints.append(cp.norm(antennas, "fro") <= np.sqrt(problem.max_bs_power[bs] / unit_mw))

    model = cp.Problem(cp.Minimize(cp.norm(w, "fro")), constraints)
    model.solve(solver=cp.CLARABEL)
    metrics = {"iterations": model.solver_stats.num_iters}
    if model.status == cp.INFEASIBLE:
        return "infeasible", metrics
    if w.value is None:
        return None, metrics
    beams = np.sqrt(unit_mw) * w.value.reshape(bs_count, antenna_count, ue_count)
    return beams.transpose(0, 2, 1), metrics
