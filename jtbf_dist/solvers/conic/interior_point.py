"""Primal-dual path following with Mehrotra's corrector, on the homogeneous self-dual embedding

    Aᵀz = c τ,    s = A x − b τ,    κ = bᵀz − cᵀx,    s, z in the cones,    τ, κ ≥ 0.

In the limit either τ > 0 and x/τ is optimal, or κ > 0 and z proves that no x is feasible.
"""

from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.conic import cones, normal_equations
from jtbf_dist.solvers.conic.cones import Scaling
from jtbf_dist.solvers.conic.normal_equations import Normal
from jtbf_dist.solvers.conic.pattern import (
    Pattern,
    dot_heads,
    multiply,
    multiply_transposed,
)
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.lanes import any_lane, where
from jtbf_dist.solvers.numerics.linear import (
    add_multiple,
    assign,
    fill,
    lanes_dot,
    solve_envelope,
)

# On the edge of feasibility no ray is exact. One this good proves ‖x‖ > 1e10, where 1 is typical.
RAY_TOLERANCE = 1e-10
_MAX_PASSES = 4
# The share of the way to the cones' edge that a step takes: long, short and careful ones.
_TO_BOUNDARY = 0.985
_SHORT_TO_BOUNDARY = 0.9
_CAREFUL_TO_BOUNDARY = 0.75
_BORDER_TOLERANCE = 1e-8  # times μ: the squared error that a solve may leave in the border


class Vector(NamedTuple):
    """An iterate, a step or the residuals."""

    x: Reals
    s: Reals
    z: Reals
    scalars: Reals  # τ, κ


@inner
def new_vector(variables: int, rows: int, real: Any) -> Vector:
    x, s, z = np.empty(variables, real), np.empty(rows, real), np.empty(rows, real)
    return Vector(x, s, z, np.empty(2, real))


@leaf
def _residuals(pattern: Pattern, a: Reals, b: Reals, c: Reals, at: Vector, out: Vector) -> float:
    """Aᵀz − cτ into out.x and A x − bτ − s into out.s.

    Returns how far the optimum may be from bᵀz/τ: the gap, plus each residual times its partner.
    """
    tau = at.scalars[0]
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


@leaf
def _is_ray(
    pattern: Pattern, scaling: Scaling, b: Reals, c: Reals, at: Vector, residual: Reals, work: Reals
) -> bool:
    """Farkas's proof: bᵀz > 0, and other multipliers for the variables' cones give Aᵀz = 0.

    Those may lie a little outside: a variable that no constraint of the ray holds has exactly 0.
    """
    for i in range(len(c)):
        work[i] = at.z[i] - residual[i] - at.scalars[0] * c[i]
    value = dot_heads(pattern, b, at.z)
    return (value > 0.0) & cones.variables_inside(pattern, scaling, work, RAY_TOLERANCE * value)


@leaf
def _solve_scaled(
    pattern: Pattern,
    a: Reals,
    scaling: Scaling,
    normal: Normal,
    tolerance: float,
    step: Vector,
    work: Vector,
) -> None:
    """With p in step.x and q in step.z, solve Aᵀdz = −p and dz + K A dx = q. step.s gets A dx.

    With little or no channel error the blocks are nearly singular, and the border's equations lose
    their digits. The solution is refined until their squared error is below `tolerance`.
    """
    variables, count = len(step.x), len(scaling.weight)
    unknowns, solved_border = normal.unknowns, normal.solved_border
    change, border = unknowns[:variables], unknowns[variables : variables + count]
    assign(work.x, step.x)
    fill(step.x, 0.0)
    fill(step.s, 0.0)
    fill(solved_border, 0.0)
    fill(unknowns, 0.0)
    rough = True
    for _ in range(_MAX_PASSES):
        multiply_transposed(pattern, a, step.z, change)
        add_multiple(change, 1.0, work.x)
        solve_envelope(normal.matrix, pattern.first, pattern.offset, normal.reciprocals, unknowns)
        for i in range(len(unknowns)):
            unknowns[i] = where(rough, unknowns[i], 0.0)
        multiply(pattern, a, change, work.s)
        cones.add_scaled(pattern, scaling, -1.0, work.s, border, step.z)
        add_multiple(step.x, 1.0, change)
        add_multiple(step.s, 1.0, work.s)
        add_multiple(solved_border, 1.0, border)
        fill(unknowns, 0.0)
        for k in range(count):
            border[k] = solved_border[k] - cones.along_added(pattern, scaling, k, step.s)
        rough &= not lanes_dot(border, border) < tolerance
        if not any_lane(rough):
            break


@leaf
def _set(out: Reals, factor: float, a: Reals) -> None:
    for i in range(len(a)):
        out[i] = factor * a[i]


@leaf
def _add(out: Vector, factor: float, step: Vector) -> None:
    add_multiple(out.x, factor, step.x)
    add_multiple(out.s, factor, step.s)
    add_multiple(out.z, factor, step.z)
    add_multiple(out.scalars, factor, step.scalars)


@leaf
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
    """Add the multiple of `per_tau` that leaves σ of κ's residual and takes τκ to `target`."""
    tau, kappa = at.scalars[0], at.scalars[1]
    residual = dot_heads(pattern, b, at.z) - lanes_dot(c, at.x) - kappa
    step.scalars[0], step.scalars[1] = 0.0, target / tau - kappa
    gained = dot_heads(pattern, b, step.z) - lanes_dot(c, step.x)
    shortfall = step.scalars[1] - gained - (1.0 - sigma) * residual
    slope = kappa / tau - lanes_dot(per_tau.s, per_tau.z)  # bᵀdz − cᵀdx, without its cancellation
    _add(step, shortfall / slope, per_tau)


@leaf
def _longest_step(pattern: Pattern, scaling: Scaling, at: Vector, step: Vector) -> float:
    length = 1.0 / _TO_BOUNDARY
    for i in range(2):
        length = cones.longest_positive_step(at.scalars[i], step.scalars[i], length)
    length = cones.longest_step(pattern, scaling, at.s, step.s, length)
    return cones.longest_step(pattern, scaling, at.z, step.z, length)


class Newton(NamedTuple):
    """The linearised equations at an iterate, and room for solving them."""

    scaling: Scaling
    normal: Normal
    residual: Vector  # its z is K times its s
    per_tau: Vector  # the step that goes with a unit change of τ
    corrector: Reals
    work: Vector


@inner
def new_newton(pattern: Pattern, variables: int, rows: int, real: Any) -> Newton:
    return Newton(
        cones.new_scaling(pattern, real),
        normal_equations.new_normal(pattern, real),
        new_vector(variables, rows, real),
        new_vector(variables, rows, real),
        np.empty(rows, real),
        new_vector(variables, rows, real),
    )


@leaf
def _factor_newton(
    pattern: Pattern, a: Reals, c: Reals, at: Vector, tolerance: float, newton: Newton
) -> None:
    """Factor the normal equations, and solve them for the response to τ.

    That is taken relative to x/τ, where K s = z spares a large cancellation.
    """
    scaling, normal, residual, per_tau, _, work = newton
    unit = 1.0 / at.scalars[0]
    normal_equations.factor(pattern, a, scaling, normal)
    fill(residual.z, 0.0)
    cones.add_scaled(pattern, scaling, 1.0, residual.s, work.x[:0], residual.z)
    _set(per_tau.x, -1.0, c)
    for i in range(len(at.z)):
        per_tau.z[i] = -unit * (at.z[i] + residual.z[i])
    _solve_scaled(pattern, a, scaling, normal, tolerance, per_tau, work)
    add_multiple(per_tau.x, unit, at.x)
    for i in range(len(at.s)):
        per_tau.s[i] += unit * (at.s[i] + residual.s[i])
    per_tau.scalars[0], per_tau.scalars[1] = 1.0, -unit * at.scalars[1]


@leaf
def _direction(
    pattern: Pattern,
    a: Reals,
    at: Vector,
    sigma: float,
    tolerance: float,
    newton: Newton,
    step: Vector,
) -> None:
    """The step at fixed τ that leaves σ of the residuals, with `newton.corrector` added."""
    scaling, normal, residual, _, corrector, work = newton
    _set(step.x, 1.0 - sigma, residual.x)
    for i in range(len(corrector)):
        step.z[i] = corrector[i] - at.z[i] - (1.0 - sigma) * residual.z[i]
    _solve_scaled(pattern, a, scaling, normal, tolerance, step, work)
    add_multiple(step.s, 1.0 - sigma, residual.s)


@leaf
def examine(
    pattern: Pattern, a: Reals, b: Reals, c: Reals, at: Vector, newton: Newton
) -> tuple[float, float, bool, bool]:
    """Linearise at an iterate. Returns the dual's value and a bound on its error, whether the
    iterate is still inside the cones, and whether it proves infeasibility."""
    error = _residuals(pattern, a, b, c, at, newton.residual)
    inside = cones.update_scaling(pattern, at.s, at.z, newton.scaling)
    ray = _is_ray(pattern, newton.scaling, b, c, at, newton.residual.x, newton.work.x)
    return dot_heads(pattern, b, at.z) / at.scalars[0], error, inside, ray


@leaf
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
    """Take one step from an examined iterate, and return its length.

    If `careful`, it stays further from the cones' edges and every solve is fully refined.
    """
    scaling, _, _, per_tau, corrector, work = newton

    # 1. One factorisation for both directions.
    mu = (lanes_dot(at.s, at.z) + at.scalars[0] * at.scalars[1]) / (1 + cones.degree(pattern))
    tolerance = mu * (0.0 if careful else _BORDER_TOLERANCE)
    _factor_newton(pattern, a, c, at, tolerance, newton)

    # 2. The predictor, which aims at μ = 0.
    zero = 0.0 * mu  # in every lane
    fill(corrector, 0.0)
    _direction(pattern, a, at, zero, tolerance, newton, step)
    _complete_step(pattern, b, c, at, per_tau, zero, zero, step)

    # 3. The corrector, which aims at σμ, with Mehrotra's σ.
    left = 1.0 - min(_longest_step(pattern, scaling, at, step), 1.0)
    sigma = left * left * left
    target = sigma * mu - step.scalars[0] * step.scalars[1]
    cones.add_correction(pattern, scaling, at.s, step.s, step.z, sigma * mu, work.z, corrector)
    _direction(pattern, a, at, sigma, tolerance, newton, step)
    _complete_step(pattern, b, c, at, per_tau, sigma, target, step)

    # 4. The step, which stops short of the cones' edge.
    length = _longest_step(pattern, scaling, at, step)
    share = _SHORT_TO_BOUNDARY + (_TO_BOUNDARY - _SHORT_TO_BOUNDARY) * min(length, 1.0)
    _add(at, (_CAREFUL_TO_BOUNDARY if careful else share) * length, step)
    return length
