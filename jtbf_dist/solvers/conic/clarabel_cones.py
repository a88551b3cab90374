"""Solves jtbf's cone programs with Clarabel, where jtbf's own interior-point method has failed.

A program minimises cᵀx with s = A x − b in a product of cones, and z is the multiplier of s.
Clarabel's verdict counts only if it passes the same tests as that of jtbf's method.

A `Pattern` says which rows of s form which cone: `scalars` are non-negative rows, a Hermitian
semidefinite block takes order² rows from each of `matrices`, and `second_order` holds the first
row, or *head*, of each second-order cone, and then the number of all rows.
"""

import math
from functools import cache
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.conic.interior_point import RAY_TOLERANCE
from jtbf_dist.solvers.conic.packing import unpack
from jtbf_dist.solvers.conic.pattern import Pattern
from jtbf_dist.solvers.conic.relaxation import ACCEPTED_ERROR
from jtbf_dist.solvers.conic.sparse_layout import Programs
from jtbf_dist.status import Status

# Tried in turn. The programs are already scaled, and Clarabel's own scaling sometimes hurts.
_ATTEMPTS: tuple[dict[str, object], ...] = (
    {},
    {"equilibrate_enable": False, "tol_gap_abs": 1e-11, "tol_feas": 1e-10, "tol_infeas_rel": 1e-12},
    {"static_regularization_constant": 1e-12, "tol_gap_abs": 1e-11, "max_step_fraction": 0.9},
)


def solve_program(programs: Programs, r: int) -> tuple[Status, float, Reals, Reals]:
    """Solve program number r. Return its status, its dual value bᵀz, x, and z at the heads."""
    # The second-order cones come last in both solvers, so their rows agree if counted from the end.
    heads, row_count = programs.pattern.second_order[:-1], programs.pattern.second_order[-1]
    from_end = heads - row_count
    for options in _ATTEMPTS:
        result, a, b = run_clarabel(programs, r, options)
        c, x, s, z = programs.c[r], np.array(result.x), np.array(result.s), np.array(result.z)
        value = float(b @ z)
        # How far the optimum may be from `value`: the gap, plus each residual times its multiplier.
        error = s @ z + np.abs(a.T @ z - c) @ np.abs(x) + np.abs(a @ x - b - s) @ np.abs(z)
        if "Solved" in str(result.status) and error < ACCEPTED_ERROR * value:
            return Status.OK, value, x, z[from_end]
        if "PrimalInfeasible" in str(result.status) and _is_ray(programs.pattern, a, z, value):
            return Status.INFEASIBLE, math.nan, x, z[from_end]
    return Status.FAILED, math.nan, x, z[from_end]


def run_clarabel(programs: Programs, r: int, options: dict[str, object]) -> tuple[Any, Any, Reals]:
    """Run Clarabel once on program r. Return its result, and A and b in its own real rows."""
    pattern, variables = programs.pattern, programs.c.shape[1]
    to_real, cones = _real_cones(pattern)
    shape = (len(pattern.row_start) - 1, variables)
    a = to_real @ sparse.csr_array((programs.a[r], pattern.column, pattern.row_start), shape)
    b = to_real @ programs.b[r]
    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, **options}.items():
        setattr(settings, name, value)
    no_quadratic = sparse.csc_matrix((variables, variables))
    # Clarabel's form is A x + s = b, so both change sign.
    solver = clarabel.DefaultSolver(
        no_quadratic, programs.c[r], sparse.csc_matrix(-a), -b, cones, settings
    )
    return solver.solve(), a, b


def _is_ray(pattern: Pattern, a: Any, z: Reals, value: float) -> bool:
    """Return whether z, with `value` = bᵀz, proves infeasibility by Farkas's lemma.

    That needs bᵀz > 0, Aᵀz = 0 and z in the cones. A's first rows are the identity, one for each
    variable, so subtracting Aᵀz from z in those rows makes Aᵀz zero. It remains to test that they
    are still in their cones, to a tolerance. `interior_point._is_ray` does the same.
    """
    excess = a.T @ z
    if not value > 0:
        return False
    to_real, _ = _real_cones(pattern)
    variables = len(excess)
    corrected = (to_real.T @ z)[:variables] - excess  # z in jtbf's identity rows, minus Aᵀz
    # The lowest scalar or eigenvalue of the cones in those rows.
    lowest = corrected[pattern.scalars[pattern.scalars < variables]].min()
    for at, order in zip(pattern.matrices, pattern.orders, strict=True):
        if at < variables:
            lowest = min(lowest, np.linalg.eigvalsh(unpack(corrected[at : at + order**2])).min())
    return bool(lowest > -RAY_TOLERANCE * value)


def _real_cones(pattern: Pattern) -> tuple[Any, list[Any]]:
    """Return the matrix that maps jtbf's rows to Clarabel's, and Clarabel's cones.

    Clarabel has only real cones, so a Hermitian X becomes [[Re X, −Im X], [Im X, Re X]]. Its rows
    are the scalars, then the semidefinite blocks, then the second-order cones.
    """
    orders, heads = pattern.orders.tolist(), pattern.second_order
    rows = sparse.eye_array(heads[-1], format="csr")  # rows[i] is the map that picks jtbf's row i
    block_rows = [at + np.arange(n**2) for at, n in zip(pattern.matrices, orders, strict=True)]
    blocks = sparse.block_diag(list(map(_embedding, orders))) @ rows[np.concatenate(block_rows)]
    to_real = sparse.vstack([rows[pattern.scalars], blocks, rows[heads[0] :]], format="csr")
    cones = [
        clarabel.NonnegativeConeT(len(pattern.scalars)),
        *(clarabel.PSDTriangleConeT(2 * order) for order in orders),
        *(
            clarabel.SecondOrderConeT(size) if size > 1 else clarabel.NonnegativeConeT(1)
            for size in np.diff(heads).tolist()
        ),
    ]
    return to_real, cones


@cache
def _embedding(order: int) -> Any:
    """Return the matrix that maps a packed Hermitian block to the triangle of its real form."""
    # A packed block is order² reals. Unpacking each unit vector gives one column of the map.
    basis = unpack(np.eye(order**2))
    doubled = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
    # Clarabel takes one triangle, with the entries off the diagonal times √2.
    i, j = np.tril_indices(2 * order)
    return sparse.csr_array((doubled[:, i, j] * np.where(i == j, 1, math.sqrt(2))).T)
