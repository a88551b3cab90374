"""Primal-dual path following with Mehrotra's corrector, on the homogeneous self-dual embedding

    Aᵀz = c τ,    s = A x − b τ,    κ = bᵀz − cᵀx,    s, z in the cones,    τ, κ ≥ 0.

In the limit either τ > 0 and x/τ is optimal, or κ > 0 and z proves that no x is feasible.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.beamforming.kernels.conic import cones, normal_equations
from jtbf_dist.beamforming.kernels.conic.cones import Scaling
from jtbf_dist.beamforming.kernels.conic.normal_equations import Normal
from jtbf_dist.beamforming.kernels.conic.pattern import Pattern, multiply, multiply_transposed
from jtbf_dist.beamforming.kernels.jit import entry, inner, leaf
from jtbf_dist.beamforming.kernels.linear import (
    add_multiple,
    assign,
    fill,
    real_dot,
    solve_envelope,
)
from jtbf_dist.status import Status

# Bounds on the optimum's relative error: the one aimed for, and the worst that counts as solved.
_AIM = 3e-8
ACCEPTED = 5e-7
_ROUGH = 1e-2  # up to here a failed run still gives a bound: its value, less its error
# On the edge of feasibility no ray is exact. One this good proves ‖x‖ > 1e10, where 1 is typical.
RAY_TOLERANCE = 1e-10
_MAX_PASSES = 4
_MAX_STEPS = 100
# The share of the way to the cones' edge that a step takes: long, short and careful ones.
_TO_BOUNDARY = 0.985
_SHORT_TO_BOUNDARY = 0.9
_CAREFUL_TO_BOUNDARY = 0.75
_SHORTEST_STEP = 1e-6
_BORDER_TOLERANCE = 1e-8  # times μ: the squared error that a solve may leave in the border


class Vector(NamedTuple):
    """An iterate, a step or the residuals."""

    x: Reals
    s: Reals
    z: Reals
    scalars: Reals  # τ, κ


@inner
def _new_vector(variables: int, rows: int) -> Vector:
    return Vector(np.zeros(variables), np.zeros(rows), np.zeros(rows), np.zeros(2))


@leaf
def _residuals(pattern: Pattern, a: Reals, b: Reals, c: Reals, at: Vector, out: Vector) -> float:
    """Aᵀz − cτ into out.x and A x − bτ − s into out.s.

    Returns how far the optimum may be from bᵀz/τ: the gap, plus each residual times its partner.
    """
    tau = at.scalars[0]
    multiply_transposed(pattern, a, at.z, out.x)
    multiply(pattern, a, at.x, out.s)
    error = real_dot(at.s, at.z)
    for i in range(len(c)):
        out.x[i] -= tau * c[i]
        error += abs(out.x[i] * at.x[i])
    for i in range(len(b)):
        out.s[i] -= tau * b[i] + at.s[i]
        error += abs(out.s[i] * at.z[i])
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
    value = real_dot(b, at.z)
    return value > 0.0 and cones.variables_inside(pattern, scaling, work, RAY_TOLERANCE * value)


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
    for _ in range(_MAX_PASSES):
        multiply_transposed(pattern, a, step.z, change)
        add_multiple(change, 1.0, work.x)
        solve_envelope(normal.matrix, pattern.first, pattern.offset, normal.reciprocals, unknowns)
        multiply(pattern, a, change, work.s)
        cones.add_scaled(pattern, scaling, -1.0, work.s, border, step.z)
        add_multiple(step.x, 1.0, change)
        add_multiple(step.s, 1.0, work.s)
        add_multiple(solved_border, 1.0, border)
        fill(unknowns, 0.0)
        for k in range(count):
            border[k] = solved_border[k] - cones.along_added(pattern, scaling, k, step.s)
        if real_dot(border, border) < tolerance:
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
    b: Reals, c: Reals, at: Vector, per_tau: Vector, sigma: float, target: float, step: Vector
) -> None:
    """Add the multiple of `per_tau` that leaves σ of κ's residual and takes τκ to `target`."""
    tau, kappa = at.scalars[0], at.scalars[1]
    residual = real_dot(b, at.z) - real_dot(c, at.x) - kappa
    step.scalars[0], step.scalars[1] = 0.0, target / tau - kappa
    shortfall = step.scalars[1] - real_dot(b, step.z) + real_dot(c, step.x) - (1 - sigma) * residual
    slope = kappa / tau - real_dot(per_tau.s, per_tau.z)  # bᵀdz − cᵀdx, without its cancellation
    _add(step, shortfall / slope, per_tau)


@leaf
def _longest_step(pattern: Pattern, scaling: Scaling, at: Vector, step: Vector) -> float:
    length = 1.0 / _TO_BOUNDARY
    for i in range(2):
        if at.scalars[i] + length * step.scalars[i] < 0.0:
            length = -at.scalars[i] / step.scalars[i]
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
def _new_newton(pattern: Pattern, variables: int, rows: int) -> Newton:
    return Newton(
        cones.new_scaling(pattern),
        normal_equations.new_normal(pattern),
        _new_vector(variables, rows),
        _new_vector(variables, rows),
        np.empty(rows),
        _new_vector(variables, rows),
    )


@leaf
def _factor_newton(
    pattern: Pattern, a: Reals, c: Reals, at: Vector, tolerance: float, newton: Newton
) -> None:
    """Factor the normal equations, and solve them for the response to τ.

    That is taken relative to x/τ, where K s = z spares a large cancellation.
    """
    scaling, normal, residual, per_tau, _, work = newton
    tau, kappa = at.scalars[0], at.scalars[1]
    normal_equations.factor(pattern, a, scaling, normal)
    fill(residual.z, 0.0)
    cones.add_scaled(pattern, scaling, 1.0, residual.s, work.x[:0], residual.z)
    _set(per_tau.x, -1.0, c)
    _set(per_tau.z, -1.0 / tau, at.z)
    add_multiple(per_tau.z, -1.0 / tau, residual.z)
    _solve_scaled(pattern, a, scaling, normal, tolerance, per_tau, work)
    add_multiple(per_tau.x, 1.0 / tau, at.x)
    add_multiple(per_tau.s, 1.0 / tau, at.s)
    add_multiple(per_tau.s, 1.0 / tau, residual.s)
    per_tau.scalars[0], per_tau.scalars[1] = 1.0, -kappa / tau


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
    _set(step.z, sigma - 1.0, residual.z)
    add_multiple(step.z, -1.0, at.z)
    add_multiple(step.z, 1.0, corrector)
    _solve_scaled(pattern, a, scaling, normal, tolerance, step, work)
    add_multiple(step.s, 1.0 - sigma, residual.s)


@inner
def _solve(
    pattern: Pattern, a: Reals, b: Reals, c: Reals, careful: bool, x: Reals, heads: Reals
) -> tuple[int, float]:
    """If `careful`, steps stay further from the cones' edges and every solve is fully refined."""
    at, step = _new_vector(len(c), len(b)), _new_vector(len(c), len(b))
    newton = _new_newton(pattern, len(c), len(b))
    scaling, _, residual, per_tau, corrector, work = newton
    degree = 1 + cones.set_to_centre(pattern, at.s)
    assign(at.z, at.s)
    assign(at.x, at.s[: len(c)])
    fill(at.scalars, 1.0)
    least_error, bound = math.inf, math.nan
    for _step in range(_MAX_STEPS):
        # 1. The residuals. The best iterate is kept, since rounding spoils the last ones.
        tau, kappa = at.scalars[0], at.scalars[1]
        error, value = _residuals(pattern, a, b, c, at, residual), real_dot(b, at.z) / tau
        if 0.0 <= error < least_error * value:
            least_error, bound = error / value, value
            _set(x, 1.0 / tau, at.x)
            for k in range(len(heads)):
                heads[k] = at.z[pattern.second_order[k]] / tau

        # 2. The scaling, and the tests for optimality and infeasibility.
        if least_error < _AIM or not cones.update_scaling(pattern, at.s, at.z, scaling):
            break
        if _is_ray(pattern, scaling, b, c, at, residual.x, work.x):
            return Status.INFEASIBLE.value, math.nan

        # 3. One factorisation for both directions.
        mu = (real_dot(at.s, at.z) + tau * kappa) / degree
        tolerance = 0.0 if careful else _BORDER_TOLERANCE * mu
        _factor_newton(pattern, a, c, at, tolerance, newton)

        # 4. The predictor, which aims at μ = 0.
        fill(corrector, 0.0)
        _direction(pattern, a, at, 0.0, tolerance, newton, step)
        _complete_step(b, c, at, per_tau, 0.0, 0.0, step)

        # 5. The corrector, which aims at σμ, with Mehrotra's σ.
        sigma = (1.0 - min(_longest_step(pattern, scaling, at, step), 1.0)) ** 3
        target = sigma * mu - step.scalars[0] * step.scalars[1]
        cones.add_correction(pattern, scaling, at.s, step.s, step.z, sigma * mu, work.z, corrector)
        _direction(pattern, a, at, sigma, tolerance, newton, step)
        _complete_step(b, c, at, per_tau, sigma, target, step)

        # 6. The step, which stops short of the cones' edge.
        length = _longest_step(pattern, scaling, at, step)
        if not length > _SHORTEST_STEP:
            break
        share = _SHORT_TO_BOUNDARY + (_TO_BOUNDARY - _SHORT_TO_BOUNDARY) * min(length, 1.0)
        _add(at, (_CAREFUL_TO_BOUNDARY if careful else share) * length, step)
    if least_error < ACCEPTED:
        return Status.OK.value, bound
    return Status.FAILED.value, bound * (1.0 - least_error) if least_error < _ROUGH else math.nan


@entry
def solve_programs(
    pattern: Pattern,
    a: Reals,
    b: Reals,
    c: Reals,
    x: Reals,
    heads: Reals,
    status: Ints,
    bound: Reals,
) -> None:
    """One program per row of a, b and c.

    `heads` gets the multiplier of each second-order cone's first row, and `bound` the dual's value.
    A FAILED program leaves its best iterate in `x`.
    """
    for r in range(len(a)):
        for careful in (False, True):
            status[r], bound[r] = _solve(pattern, a[r], b[r], c[r], careful, x[r], heads[r])
            if status[r] != Status.FAILED.value:
                break
