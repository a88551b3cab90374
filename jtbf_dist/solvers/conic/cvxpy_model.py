"""The reference: R-JTBF's relaxation as a plain CVXPY model at full size."""

import warnings
from typing import Any

import cvxpy
import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.conic.relaxation import Relaxation
from jtbf_dist.solvers.conic.scaling import natural_units
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.transmitters import take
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


def relax(batch: Instance, solver: str) -> Relaxation:
    count, _, _, order = batch.h.shape
    result = Relaxation(
        np.full(count, Status.FAILED, np.int64),
        np.full(count, np.nan),
        np.zeros((count, batch.serves[0].sum(), order, order), np.complex128),
        np.zeros((count, len(batch.cap))),
        np.zeros(count, np.bool_),
    )
    for r, (power, level, _) in enumerate(zip(*natural_units(batch), strict=True)):
        cost_unit = power[batch.serves[0]].max()
        model, matrices, caps = _model(take(batch, r), power, level, cost_unit)
        result.status[r] = _verdict(model, solver)
        if result.status[r] == Status.OK:
            result.bound[r] = np.real(model.value) * cost_unit
            result.matrices[r] = [matrix.value for matrix in matrices]
            for b, cap in caps.items():
                result.cap_prices[r, b] = cap.dual_value * cost_unit / batch.cap[b]
    return result


def _model(
    one: Instance, power: Reals, level: Reals, cost_unit: float
) -> tuple[Any, list[Any], dict[int, Any]]:
    """`power`, `level` and `cost_unit` only change the units of the unknowns and the rows."""
    transmitters, ues, order = one.h.shape
    links = list(zip(*np.nonzero(one.serves), strict=True))
    w, constraints = {}, []
    for link in links:
        size, place = int(one.support[link].sum()), np.eye(order)[:, one.support[link]]
        unknown = cp.Variable((size, size), hermitian=size > 1)
        w[link] = power[link] * (unknown if size == order else place @ unknown @ place.T)
        constraints.append(unknown >> 0)
    for u in range(ues):
        x, mean, deviation = cp.Variable(nonneg=True), 0, []
        for g in range(transmitters):
            signs = {v: 1 / one.gamma[u] if v == u else -1 for v in np.flatnonzero(one.serves[g])}
            a = sum(sign * w[g, v] for v, sign in signs.items()) / level[u]
            h, root = one.h[g, u], np.diag(np.sqrt(one.variance[g, u]))
            mean += _real(h.conj() @ a @ h + cp.trace(root @ a @ root))
            deviation += [cp.vec(root @ a @ root, order="F"), np.sqrt(2) * root @ a @ h]
            if list(signs) != [u]:
                constraints.append(x * np.eye(order) + root @ a @ root >> 0)
        terms = cp.hstack(deviation)
        spread = np.sqrt(2 * one.tau[u]) * cp.norm(cp.hstack([cp.real(terms), cp.imag(terms)]))
        constraints.append(mean - spread - one.tau[u] * x >= 1 / level[u])
    caps = {}
    for b in np.intersect1d(np.flatnonzero(np.isfinite(one.cap)), one.bs):
        load = sum(_real(cp.trace(np.diag(1.0 * (one.bs[g] == b)) @ w[g, v])) for g, v in links)
        caps[b] = load / one.cap[b] <= 1
    total = sum(_real(cp.trace(matrix)) for matrix in w.values())
    model = cp.Problem(cp.Minimize(total / cost_unit), [*constraints, *caps.values()])
    return model, list(w.values()), caps


def _real(expression: Any) -> Any:
    return cp.real(expression) if expression.is_complex() else expression


def _verdict(model: Any, solver: str) -> Status:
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
