"""The semidefinite relaxation as a plain CVXPY model, the reference for jtbf's own solvers.

Each link (g, v) of a transmitter g and a UE v has a matrix W ⪰ 0 in place of its beam's w w^H. The
total trace is minimised. Each UE u has one robust constraint (see `constraints/`), which is built
from every transmitter's

    Ω = Q^½ A Q^½,    r = Q^½ A h,    s = h^H A h,    where A = W[g, u]/γ − Σ_{v≠u} W[g, v]

Here h is the estimated channel from g to u, Q its error's covariance and γ u's SINR target, and the
noise power is 1. A transmitter is a BS, or several that send coherently. Its *coordinates* are its
antennas, and their number is W's `order`.
"""

import warnings
from typing import Any

import cvxpy
import numpy as np
from scipy.linalg import block_diag

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.conic.relaxation import Relaxation
from jtbf_dist.solvers.conic.units import natural_units
from jtbf_dist.solvers.constraints.constraint import Constraint, Expressions
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.transmitters import error_factors, take
from jtbf_dist.status import Status

cp: Any = cvxpy  # its atoms are not typed

# Each solver's settings, tried in turn. Clarabel calls a result inaccurate when it meets only
# the reduced tolerances, so those are set to what a published figure needs.
_CLARABEL = {
    "max_threads": 1,
    "reduced_tol_gap_abs": 1e-7,
    "reduced_tol_gap_rel": 1e-6,
    "reduced_tol_feas": 1e-6,
    "reduced_tol_infeas_rel": 1e-7,
}
_CAREFUL = {**_CLARABEL, "static_regularization_constant": 1e-7, "max_step_fraction": 0.9}
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [
        {**_CLARABEL, "reduced_tol_gap_rel": 1e-7, "reduced_tol_feas": 1e-7},
        {**_CLARABEL, "equilibrate_enable": False},
        _CAREFUL,
        {**_CAREFUL, "dynamic_regularization_enable": False},  # often needed from 8 antennas on
    ],
    "scs": [{"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 200_000}],
    "mosek": [{"mosek_params": {"MSK_IPAR_NUM_THREADS": 1}}],
}
_VERDICTS = {
    ("clarabel", cvxpy.OPTIMAL_INACCURATE): Status.OK,
    ("clarabel", cvxpy.INFEASIBLE_INACCURATE): Status.INFEASIBLE,
    **{(solver, cvxpy.OPTIMAL): Status.OK for solver in _ATTEMPTS},
    **{(solver, cvxpy.INFEASIBLE): Status.INFEASIBLE for solver in _ATTEMPTS},
}


def relax(batch: Instance, constraint: Constraint, solver: str) -> Relaxation:
    """Solve each realization with the CVXPY solver of that name. They must share `serves`."""
    count, _, _, order = batch.h.shape
    result = Relaxation(
        status=np.full(count, Status.FAILED, np.int64),
        bound=np.full(count, np.nan),
        matrices=np.zeros((count, batch.serves[0].sum(), order, order), np.complex128),
        cap_prices=np.zeros((count, len(batch.cap))),
        used_fallback=np.zeros(count, np.bool_),
    )
    units = natural_units(batch)
    for r in range(count):
        power, level = units.power[r], units.level[r]
        cost_unit = power[batch.serves[0]].max()
        model, matrices, caps = _model(take(batch, r), constraint, power, level, cost_unit)
        result.status[r] = _verdict(model, solver)
        if result.status[r] == Status.OK:
            result.bound[r] = np.real(model.value) * cost_unit
            result.matrices[r] = [matrix.value for matrix in matrices]
            for b, cap in caps.items():
                result.cap_prices[r, b] = cap.dual_value * cost_unit / batch.cap[b]
    return result


def _model(
    one: Instance, constraint: Constraint, power: Reals, level: Reals, cost_unit: float
) -> tuple[Any, list[Any], dict[int, Any]]:
    """Return one realization's CVXPY problem, its links' matrices, and its caps by BS.

    `power` (transmitter, UE) is the unit of each W, `level` (UE,) that of each UE's constraint, and
    `cost_unit` that of the objective. They keep the numbers near 1, and change no solution.
    """
    transmitters, ues, order = one.h.shape
    links = list(zip(*np.nonzero(one.serves), strict=True))
    w, constraints = {}, []
    for link in links:
        # W is zero outside the coordinates that the link may use. `place` puts the unknown there.
        size, place = int(one.support[link].sum()), np.eye(order)[:, one.support[link]]
        unknown = cp.Variable((size, size), hermitian=size > 1)
        w[link] = power[link] * (unknown if size == order else place @ unknown @ place.T)
        constraints.append(unknown >> 0)
    roots = error_factors(one)
    for u in range(ues):
        terms = []
        for g in range(transmitters):
            signs = {v: 1 / one.gamma[u] if v == u else -1 for v in np.flatnonzero(one.serves[g])}
            a = sum(sign * w[g, v] for v, sign in signs.items()) / level[u]
            h, root = one.h[g, u], block_diag(*roots[g, u])
            omega, r, s = root @ a @ root, root @ a @ h, h.conj() @ a @ h
            terms.append(Expressions(omega, r, s, interferes=list(signs) != [u]))
        constraints += constraint.in_cvxpy(cp, terms, one.tau[u], noise=1 / level[u])
    caps = {}
    for b in np.intersect1d(np.flatnonzero(np.isfinite(one.cap)), one.bs):
        on_bs = (one.bs == b).astype(float)  # (transmitter, coordinate): 1 on those of BS b
        load = sum(_real(cp.trace(np.diag(on_bs[g]) @ w[g, v])) for g, v in links)
        caps[b] = load / one.cap[b] <= 1
    total = sum(_real(cp.trace(matrix)) for matrix in w.values())
    model = cp.Problem(cp.Minimize(total / cost_unit), [*constraints, *caps.values()])
    return model, list(w.values()), caps


def _real(expression: Any) -> Any:
    """Return the real part. CVXPY refuses to take that of an expression that is real already."""
    return cp.real(expression) if expression.is_complex() else expression


def _verdict(model: Any, solver: str) -> Status:
    """Solve the model with each of the solver's settings in turn, until one gives a verdict."""
    for options in _ATTEMPTS[solver]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about inaccuracy, which the status reports
                model.solve(solver=solver.upper(), warm_start=False, **options)
        except cvxpy.SolverError:
            continue
        if (solver, model.status) in _VERDICTS:
            return _VERDICTS[solver, model.status]
    return Status.FAILED
