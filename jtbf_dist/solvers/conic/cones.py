"""Applies the interior-point method's operations to all the cones of a program in turn.

The cones are non-negative scalars, Hermitian semidefinite blocks (`semidefinite.py`) and
second-order cones (`second_order.py`), and `pattern` says which rows each has. The slack s and its
multiplier z must both lie in them. The *scaling* K is the linear map with K s = z by which Newton's
method linearises s·z = μ, as dz + K ds = a centring term.

For a scalar, K is z/s. For a block with the matrices S and Z, K dS is the Hermitian part of
S⁻¹ dS Z. For a second-order cone, K = weight · (diag(0, I) + p pᵀ − q qᵀ), where the *added* vector
p and the *subtracted* q are made from its scaling point v. Vectors have one entry per row of the
program. Numbers are floats, or SIMD *lanes* that hold four programs, hence `where` for `if`.
"""

from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.conic import second_order, semidefinite
from jtbf_dist.solvers.conic.pattern import Pattern
from jtbf_dist.solvers.numerics.hermitian import cholesky
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.lanes import any_lane, complex_dtype, where
from jtbf_dist.solvers.numerics.linear import add_multiple, fill, unrolled_dot
from jtbf_dist.solvers.numerics.shapes import with_shape


class Scaling(NamedTuple):
    """What is stored of K at one iterate."""

    by_row: Reals  # (row,): z/s for a scalar, and the point v for a second-order cone
    weight: Reals  # (second-order cone,): with v, it makes that cone's scaling
    inverse: Complexes  # (block, order, order): S⁻¹. A smaller block uses the start of its memory
    dual: Complexes  # like `inverse`: Z
    work: Complexes  # (3, order, order): scratch


@allocating_kernel
def new_scaling(pattern: Pattern, real: Any) -> Scaling:
    """Allocate a scaling of the dtype `real`, which is float64 or lanes."""
    blocks, order = len(pattern.matrices), pattern.largest_order
    return Scaling(
        np.empty(len(pattern.row_start) - 1, real),
        np.empty(len(pattern.second_order) - 1, real),
        np.empty((blocks, order, order), complex_dtype(real)),
        np.empty((blocks, order, order), complex_dtype(real)),
        np.empty((3, order, order), complex_dtype(real)),
    )


@kernel
def set_to_centre(pattern: Pattern, x: Reals) -> None:
    """Set x to the identity element of every cone, where the method starts."""
    fill(x, 0.0)
    for row in pattern.scalars:
        x[row] = 1.0
    for k in range(len(pattern.matrices)):
        for i in range(pattern.orders[k]):
            x[pattern.matrices[k] + i * pattern.orders[k] + i] = 1.0
    for k in range(len(pattern.second_order) - 1):
        x[pattern.second_order[k]] = 1.0


@kernel
def degree(pattern: Pattern) -> int:
    """Return the degree of the cones' barrier, which is s·z divided by μ on the central path."""
    total = len(pattern.scalars) + len(pattern.second_order) - 1
    for order in pattern.orders:
        total += order
    return total


@kernel
def update_scaling(pattern: Pattern, s: Reals, z: Reals, scaling: Scaling) -> bool:
    """Compute K at s and z. Return false if rounding has pushed either out of a cone."""
    inside = True
    for row in pattern.scalars:
        scaling.by_row[row] = z[row] / s[row]
    for k in range(len(pattern.matrices)):
        square = pattern.orders[k], pattern.orders[k]
        block = with_shape(scaling.work, square)
        semidefinite.unpack(z, pattern.matrices[k], with_shape(scaling.dual[k], square))
        semidefinite.unpack(s, pattern.matrices[k], block)
        inside &= semidefinite.invert(block, with_shape(scaling.inverse[k], square))
    for k in range(len(scaling.weight)):
        start, end = pattern.second_order[k], pattern.second_order[k + 1]
        scaling.weight[k] = second_order.scaling_point(
            s[start:end], z[start:end], scaling.by_row[start:end]
        )
        inside &= scaling.weight[k] > 0.0
    return inside


@kernel
def added_term(pattern: Pattern, scaling: Scaling, k: int, x: Reals) -> float:
    """Return √weight · pᵀx for second-order cone k, where p is that cone's added vector."""
    start, end = pattern.second_order[k], pattern.second_order[k + 1]
    head, added, _ = second_order.rank_one_terms(scaling.by_row[start:end], scaling.weight[k])
    return float(
        head * x[start] + added * unrolled_dot(scaling.by_row[start + 1 : end], x[start + 1 : end])
    )


@kernel
def add_scaled(
    pattern: Pattern, scaling: Scaling, factor: float, x: Reals, border: Reals, out: Reals
) -> None:
    """Add factor · K x to `out`.

    `border` is empty, or holds `added_term` for each second-order cone which the normal equations
    have as extra unknowns. Working that out from x would magnify the rounding of x by 1/μ.
    """
    for row in pattern.scalars:
        out[row] += factor * scaling.by_row[row] * x[row]
    for k in range(len(pattern.matrices)):
        square = pattern.orders[k], pattern.orders[k]
        block, half = with_shape(scaling.work[0], square), with_shape(scaling.work[1], square)
        semidefinite.unpack(x, pattern.matrices[k], block)
        semidefinite.product(with_shape(scaling.inverse[k], square), block, half)
        semidefinite.product(half, with_shape(scaling.dual[k], square), block)
        semidefinite.add_packed(out, pattern.matrices[k], factor, block)
    for k in range(len(scaling.weight)):
        start, end = pattern.second_order[k], pattern.second_order[k + 1]
        # Times √weight, p is (head, added · tail) and q is (0, subtracted · tail).
        head, added, subtracted = second_order.rank_one_terms(
            scaling.by_row[start:end], scaling.weight[k]
        )
        tail = scaling.by_row[start + 1 : end]
        along_tail = unrolled_dot(tail, x[start + 1 : end])
        along = border[k] if len(border) else added_term(pattern, scaling, k, x)
        out[start] += factor * head * along
        add_multiple(out[start + 1 : end], factor * scaling.weight[k], x[start + 1 : end])
        along_v = added * along - subtracted * subtracted * along_tail
        add_multiple(out[start + 1 : end], factor * along_v, tail)


@kernel
def add_correction(
    pattern: Pattern,
    scaling: Scaling,
    s: Reals,
    ds: Reals,
    dz: Reals,
    target: float,
    work: Reals,
    out: Reals,
) -> None:
    """Add Mehrotra's term s⁻¹ (target − ds dz) to `out`. This destroys ds, dz and `work`."""
    for row in pattern.scalars:
        out[row] += (target - ds[row] * dz[row]) / s[row]
    for k in range(len(pattern.matrices)):
        square = pattern.orders[k], pattern.orders[k]
        left, right = with_shape(scaling.work[0], square), with_shape(scaling.work[1], square)
        both = with_shape(scaling.work[2], square)
        semidefinite.unpack(ds, pattern.matrices[k], left)
        semidefinite.unpack(dz, pattern.matrices[k], right)
        semidefinite.product(left, right, both)
        for i in range(len(both)):
            both[i, i] -= target
        semidefinite.product(with_shape(scaling.inverse[k], square), both, left)
        semidefinite.add_packed(out, pattern.matrices[k], -1.0, left)
    for k in range(len(scaling.weight)):
        start, end = pattern.second_order[k], pattern.second_order[k + 1]
        v = scaling.by_row[start:end]
        second_order.add_correction(
            v, s[start:end], ds[start:end], dz[start:end], target, work[start:end], out[start:end]
        )


@kernel
def longest_positive_step(x: float, dx: float, length: float) -> float:
    """Return the longest step along dx, up to `length`, that keeps the scalar x non-negative."""
    return where(x + length * dx < 0.0, -x / dx, length)


@kernel
def longest_step(pattern: Pattern, scaling: Scaling, x: Reals, dx: Reals, length: float) -> float:
    """Return the longest step along dx, up to `length`, that keeps x inside every cone."""
    for row in pattern.scalars:
        length = longest_positive_step(x[row], dx[row], length)
    for k in range(len(scaling.weight)):
        start, end = pattern.second_order[k], pattern.second_order[k + 1]
        length = second_order.longest_step(x[start:end], dx[start:end], length)
    for k in range(len(pattern.matrices)):
        block = with_shape(scaling.work, (pattern.orders[k], pattern.orders[k]))
        length = semidefinite.longest_step(x, dx, pattern.matrices[k], length, block)
    return length


@kernel
def variables_inside(pattern: Pattern, scaling: Scaling, x: Reals, shift: float) -> bool:
    """Return whether x + shift · identity is inside the cones of the first len(x) rows.

    Those rows are the variables themselves. `scaling` only lends its scratch memory.
    """
    inside = True
    for row in pattern.scalars:
        if row < len(x):
            inside &= x[row] + shift > 0.0
    for k in range(len(pattern.matrices)):
        if any_lane(inside) and pattern.matrices[k] < len(x):
            block = with_shape(scaling.work, (pattern.orders[k], pattern.orders[k]))
            semidefinite.unpack(x, pattern.matrices[k], block)
            inside &= cholesky(block, len(block), shift, block)
    return inside
