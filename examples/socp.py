"""An own scheme in CVXPY: the textbook second-order cone program for least power.

jtbf sweep --combining coherent --csi-error 0 --schemes nr-jtbf,SOCP=examples/socp.py:least_power

It solves the same problem as the built-in nr-jtbf with coherent combining. CVXPY takes far longer
to compile a model than to solve it. So the model is built once for each size of network, with
parameters for all that changes between calls.
"""

from functools import cache

import cvxpy as cp
import numpy as np

import jtbf_dist


@cache
def model_for(bs_count, ue_count, antenna_count, capped):
    """Return the model. Its beams `w` are (antenna of any BS, UE): real parts, then imaginary.

    CVXPY reuses its work only if no parameter is complex, and none multiplies another.
    """
    size = bs_count * antenna_count
    w = cp.Variable((2 * size, ue_count), name="w")
    # With h^H w in real numbers, `received` is (UE that receives, UE that the beam is for).
    received = [cp.Parameter((ue_count, 2 * size), name=part) @ w for part in ("real", "imag")]
    signal = cp.Parameter((ue_count, 2 * size), name="signal") @ w
    constraints = [cp.multiply(cp.Parameter(w.shape, name="unserved"), w) == 0]
    for ue in range(ue_count):
        others = [part[ue, other] for part in received for other in range(ue_count) if other != ue]
        constraints.append(signal[ue, ue] >= cp.norm(cp.hstack([*others, 1])))
    if capped:
        limit = cp.Parameter(bs_count, name="limit")
        bs_of_row = np.arange(2 * size) % size // antenna_count
        constraints += [cp.norm(w[bs_of_row == bs], "fro") <= limit[bs] for bs in range(bs_count)]
    return cp.Problem(cp.Minimize(cp.norm(w, "fro")), constraints)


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
    h = np.sqrt(unit_mw) * h

    model = model_for(bs_count, ue_count, antenna_count, problem.capped)
    values = {
        "real": np.hstack([h.real, h.imag]),
        "imag": np.hstack([-h.imag, h.real]),
        "signal": np.hstack([h.real, h.imag]) / np.sqrt(problem.gamma)[:, None],
        "unserved": np.vstack([~allowed, ~allowed]),
        "limit": np.sqrt(problem.max_bs_power / unit_mw),
    }
    for name, parameter in model.param_dict.items():
        parameter.value = values[name]
    # A warm start would make a result depend on the calls before it.
    model.solve(solver=cp.CLARABEL, warm_start=False, enforce_dpp=True)

    metrics = {"iterations": model.solver_stats.num_iters}
    if model.status == cp.INFEASIBLE:
        return "infeasible", metrics
    if model.var_dict["w"].value is None:
        return None, metrics
    real, imag = np.split(model.var_dict["w"].value, 2)
    beams = np.sqrt(unit_mw) * allowed * (real + 1j * imag)
    return beams.reshape(bs_count, antenna_count, ue_count).transpose(0, 2, 1), metrics
