"""One step of the primal-dual interior-point method, with Mehrotra's predictor and corrector.

The program is to minimise cᵀx with s = A x − b in a product of cones, and z is the multiplier of s.
`a` holds A's values, and `pattern` their places and the cones. The method follows the central path
of the homogeneous self-dual embedding

    Aᵀz = c τ,    s = A x − b τ,    κ = bᵀz − cᵀx,    s, z in the cones,    τ, κ ≥ 0.

In the limit either τ > 0 and x/τ is optimal, or κ > 0 and z is a *ray*, which proves that no x is
feasible. μ is the mean of the products s·z and τκ, and a step aims to multiply it by σ. `at` is the
iterate. The *scaling* K is the linear map with K s = z, from `cones.py`. A step solves the *normal
equations* Aᵀ K A dx = r, whose *border* is the extra unknowns for the second-order cones' rank-one
terms in K.

Every number here is a float, or the four lanes of `numerics/lanes.py` for four programs at once.
"""

from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.conic import cones, normal_equations
from jtbf_dist.solvers.conic.cones import Scaling
from jtbf_dist.solvers.conic.normal_equations import Normal
from jtbf_dist.solvers.conic.pattern import Pattern, dot_heads, multiply, multiply_transposed
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.lanes import any_lane, where
from jtbf_dist.solvers.numerics.linear import (
    add_multiple,
    assign,
    fill,
    solve_envelope,
    unrolled_dot,
)

# On the edge of feasibility no ray is exact. One this good proves ‖x‖ > 1e10, where 1 is typical.
RAY_TOLERANCE = 1e-10
_MAX_REFINEMENTS = 4
# The share of the way to the cones' edge that is taken by a long, a short and a careful step.
_TO_BOUNDARY = 0.985
_SHORT_TO_BOUNDARY = 0.9
_CAREFUL_TO_BOUNDARY = 0.75
_BORDER_TOLERANCE = 1e-8  # times μ: the squared error that a solve may leave in the border


class Vector(NamedTuple):
    """A value for each unknown of the embedding: an iterate, a step or the residuals."""

    x: Reals
    s: Reals
    z: Reals
    tau: Reals  # (1,)
    kappa: Reals  # (1,)


@allocating_kernel
def new_vector(variables: int, rows: int, real: Any) -> Vector:
    """Allocate a vector of the dtype `real`, which is float64 or lanes."""
    x, s, z = np.empty(variables, real), np.empty(rows, real), np.empty(rows, real)
    return Vector(x, s, z, np.empty(1, real), np.empty(1, real))


@kernel
def _residuals(pattern: Pattern, a: Reals, b: Reals, c: Reals, at: Vector, out: Vector) -> float:
    """Write Aᵀz − cτ into out.x and A x − bτ − s into out.s, and return the error of bᵀz/τ.

    That is how far the optimum may be from it: the gap, plus each residual times its multiplier.
    """
    tau = at.tau[0]
    multiply_transposed(pattern, a, at.z, out.x)
    multiply(pattern, a, at.x, out.s)
    error = 0.0
    for i in range(len(c)):
        out.x[i] -= tau * c[i]
        error += abs(out.x[i] * at.x[i])
    for i in range(len(b)):
        out.s[i] -= tau * b[i] + at.s[i]
        error += at.s[i] * at.z[i] + abs(out.s[i] * at.z[i])
    return float(error / (tau * tau))


@kernel
def _is_ray(
    pattern: Pattern, scaling: Scaling, b: Reals, c: Reals, at: Vector, residual: Reals, work: Reals
) -> bool:
    """Return whether z proves infeasibility by Farkas's lemma: bᵀz > 0 and Aᵀz = 0.

    A's first rows are the identity, so Aᵀz = `residual` + cτ becomes zero if it is subtracted from
    z in those rows. The result, in `work`, must still be in its cones. It gets a tolerance, since
    it is 0, on their edge, for a variable that plays no part in the proof.
    """
    for i in range(len(c)):
        work[i] = at.z[i] - residual[i] - at.tau[0] * c[i]
    value = dot_heads(pattern, b, at.z)
    return (value > 0.0) & cones.variables_inside(pattern, scaling, work, RAY_TOLERANCE * value)


@kernel
def _solve_scaled(
    pattern: Pattern,
    a: Reals,
    scaling: Scaling,
    normal: Normal,
    tolerance: float,
    step: Vector,
    work: Vector,
) -> None:
    """Solve Aᵀdz = −p and dz + K A dx = q, given p in step.x and q in step.z.

    step.x gets dx, step.z gets dz and step.s gets A dx. With little or no channel error the blocks
    are nearly singular, and the border's equations lose their digits. So the solution is refined
    until their squared error is below `tolerance`.
    """
    variables, count = len(step.x), len(scaling.weight)
    unknowns, solved_border = normal.unknowns, normal.solved_border
    # Views of `unknowns`, which holds each pass's right side and then its solution.
    change, border = unknowns[:variables], unknowns[variables : variables + count]
    assign(work.x, step.x)  # keeps p
    fill(step.x, 0.0)
    fill(step.s, 0.0)
    fill(solved_border, 0.0)
    fill(unknowns, 0.0)
    inaccurate = True
    for _ in range(_MAX_REFINEMENTS):
        # Solve Aᵀ K A change = p + Aᵀdz, which is what the first equation still misses by.
        multiply_transposed(pattern, a, step.z, change)
        add_multiple(change, 1.0, work.x)
        solve_envelope(normal.matrix, pattern.first, pattern.offset, normal.reciprocals, unknowns)
        for i in range(len(unknowns)):  # a lane that is accurate already stays as it is
            unknowns[i] = where(inaccurate, unknowns[i], 0.0)
        multiply(pattern, a, change, work.s)
        cones.add_scaled(pattern, scaling, -1.0, work.s, border, step.z)
        add_multiple(step.x, 1.0, change)
        add_multiple(step.s, 1.0, work.s)
        add_multiple(solved_border, 1.0, border)
        fill(unknowns, 0.0)
        # The border's error, which is also its right side in the next pass.
        for k in range(count):
            border[k] = solved_border[k] - cones.added_term(pattern, scaling, k, step.s)
        inaccurate &= not unrolled_dot(border, border) < tolerance
        if not any_lane(inaccurate):
            break


@kernel
def _set_multiple(out: Reals, factor: float, a: Reals) -> None:
    for i in range(len(a)):
        out[i] = factor * a[i]


@kernel
def _add_step(out: Vector, factor: float, step: Vector) -> None:
    add_multiple(out.x, factor, step.x)
    add_multiple(out.s, factor, step.s)
    add_multiple(out.z, factor, step.z)
    out.tau[0] += factor * step.tau[0]
    out.kappa[0] += factor * step.kappa[0]


@kernel
def _complete_step(
    pattern: Pattern,
    b: Reals,
    c: Reals,
    at: Vector,
    per_tau: Vector,
    sigma: float,
    target: float,
    step: Vector,
) -> None:
    """Complete a step that was found at fixed τ, by adding dτ times `per_tau` to it.

    dτ and dκ solve  κ dτ + τ dκ = target − τκ  and  dκ − (bᵀdz − cᵀdx) = (1 − σ)(bᵀz − cᵀx − κ).
    """
    tau, kappa = at.tau[0], at.kappa[0]
    residual = dot_heads(pattern, b, at.z) - unrolled_dot(c, at.x) - kappa
    step.tau[0], step.kappa[0] = 0.0, target / tau - kappa
    gained = dot_heads(pattern, b, step.z) - unrolled_dot(c, step.x)
    shortfall = step.kappa[0] - gained - (1.0 - sigma) * residual
    # For `per_tau`, −ds·dz equals bᵀdz − cᵀdx, and has no cancellation.
    slope = kappa / tau - unrolled_dot(per_tau.s, per_tau.z)
    _add_step(step, shortfall / slope, per_tau)


@kernel
def _longest_step(pattern: Pattern, scaling: Scaling, at: Vector, step: Vector) -> float:
    """Return how far the iterate can move along the step, up to just over 1, inside the cones."""
    length = 1.0 / _TO_BOUNDARY
    length = cones.longest_positive_step(at.tau[0], step.tau[0], length)
    length = cones.longest_positive_step(at.kappa[0], step.kappa[0], length)
    length = cones.longest_step(pattern, scaling, at.s, step.s, length)
    return cones.longest_step(pattern, scaling, at.z, step.z, length)


class Newton(NamedTuple):
    """The linearised equations at an iterate, and scratch memory for solving them."""

    scaling: Scaling
    normal: Normal
    residual: Vector  # x is Aᵀz − cτ, s is A x − bτ − s, and z is K times that s
    per_tau: Vector  # the step that goes with a unit change of τ
    corrector: Reals  # Mehrotra's term, with one entry per row
    work: Vector  # scratch


@allocating_kernel
def new_newton(pattern: Pattern, variables: int, rows: int, real: Any) -> Newton:
    """Allocate the equations with the dtype `real`, which is float64 or lanes."""
    return Newton(
        cones.new_scaling(pattern, real),
        normal_equations.new_normal(pattern, real),
        new_vector(variables, rows, real),
        new_vector(variables, rows, real),
        np.empty(rows, real),
        new_vector(variables, rows, real),
    )


@kernel
def _factor_newton(
    pattern: Pattern, a: Reals, c: Reals, at: Vector, tolerance: float, newton: Newton
) -> None:
    """Factor the normal equations, and solve them for `newton.per_tau`.

    That step has dτ = 1, Aᵀdz = c, ds = A dx − b and dz + K ds = 0. The unknown solved for is
    dx − x/τ, since K s = z then spares a large cancellation in the right side.
    """
    scaling, normal, work = newton.scaling, newton.normal, newton.work
    residual, per_tau = newton.residual, newton.per_tau
    unit = 1.0 / at.tau[0]
    normal_equations.factor(pattern, a, scaling, normal)
    fill(residual.z, 0.0)
    no_border = work.x[:0]
    cones.add_scaled(pattern, scaling, 1.0, residual.s, no_border, residual.z)
    _set_multiple(per_tau.x, -1.0, c)
    for i in range(len(at.z)):
        per_tau.z[i] = -unit * (at.z[i] + residual.z[i])
    _solve_scaled(pattern, a, scaling, normal, tolerance, per_tau, work)
    add_multiple(per_tau.x, unit, at.x)
    for i in range(len(at.s)):
        per_tau.s[i] += unit * (at.s[i] + residual.s[i])
    per_tau.tau[0], per_tau.kappa[0] = 1.0, -unit * at.kappa[0]


@kernel
def _direction(
    pattern: Pattern,
    a: Reals,
    at: Vector,
    sigma: float,
    tolerance: float,
    newton: Newton,
    step: Vector,
) -> None:
    """Fill in the step at fixed τ that multiplies the residuals by σ: dz + K ds = corrector − z."""
    residual, corrector = newton.residual, newton.corrector
    _set_multiple(step.x, 1.0 - sigma, residual.x)
    for i in range(len(corrector)):
        step.z[i] = corrector[i] - at.z[i] - (1.0 - sigma) * residual.z[i]
    _solve_scaled(pattern, a, newton.scaling, newton.normal, tolerance, step, newton.work)
    add_multiple(step.s, 1.0 - sigma, residual.s)


@kernel
def examine(
    pattern: Pattern, a: Reals, b: Reals, c: Reals, at: Vector, newton: Newton
) -> tuple[float, float, bool, bool]:
    """Compute the residuals and the scaling at an iterate, for `advance` to use.

    Return the dual's value, a bound on its error, whether the iterate is still inside the cones,
    and whether it proves infeasibility.
    """
    error = _residuals(pattern, a, b, c, at, newton.residual)
    inside = cones.update_scaling(pattern, at.s, at.z, newton.scaling)
    ray = _is_ray(pattern, newton.scaling, b, c, at, newton.residual.x, newton.work.x)
    return dot_heads(pattern, b, at.z) / at.tau[0], error, inside, ray


@kernel
def advance(
    pattern: Pattern,
    a: Reals,
    b: Reals,
    c: Reals,
    careful: bool,
    at: Vector,
    newton: Newton,
    step: Vector,
) -> float:
    """Move `at` by one step, after `examine`, and return the step's length. `step` is scratch.

    If `careful`, it stays further from the cones' edges and every solve is fully refined.
    """
    scaling, per_tau = newton.scaling, newton.per_tau
    corrector, work = newton.corrector, newton.work

    # 1. One factorisation for both directions.
    mu = (unrolled_dot(at.s, at.z) + at.tau[0] * at.kappa[0]) / (1 + cones.degree(pattern))
    tolerance = mu * (0.0 if careful else _BORDER_TOLERANCE)
    _factor_newton(pattern, a, c, at, tolerance, newton)

    # 2. The predictor, which aims at μ = 0.
    zero = 0.0 * mu  # in every lane
    fill(corrector, 0.0)
    _direction(pattern, a, at, zero, tolerance, newton, step)
    _complete_step(pattern, b, c, at, per_tau, zero, zero, step)

    # 3. The corrector, which aims at σμ, with Mehrotra's σ.
    remaining = 1.0 - min(_longest_step(pattern, scaling, at, step), 1.0)
    sigma = remaining * remaining * remaining
    target = sigma * mu - step.tau[0] * step.kappa[0]
    cones.add_correction(pattern, scaling, at.s, step.s, step.z, sigma * mu, work.z, corrector)
    _direction(pattern, a, at, sigma, tolerance, newton, step)
    _complete_step(pattern, b, c, at, per_tau, sigma, target, step)

    # 4. The step, which stops short of the cones' edge.
    length = _longest_step(pattern, scaling, at, step)
    share = _SHORT_TO_BOUNDARY + (_TO_BOUNDARY - _SHORT_TO_BOUNDARY) * min(length, 1.0)
    _add_step(at, (_CAREFUL_TO_BOUNDARY if careful else share) * length, step)
    return length
