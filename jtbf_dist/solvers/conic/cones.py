"""The product of all cones: its scaling K, with dz + K ds = the centring term, and step lengths."""

from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.conic import second_order, semidefinite
from jtbf_dist.solvers.conic.pattern import Pattern
from jtbf_dist.solvers.numerics.hermitian import cholesky
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.lanes import any_lane, complex_dtype, where
from jtbf_dist.solvers.numerics.linear import add_multiple, fill, lanes_dot
from jtbf_dist.solvers.numerics.shapes import with_shape


class Scaling(NamedTuple):
    by_row: Reals  # z/s for a scalar, and the point v for a second-order cone
    weight: Reals  # of each second-order cone
    inverse: Complexes  # S⁻¹ of each block, at the start of room for the largest
    dual: Complexes  # Z of each block
    work: Complexes  # (3, order, order)


@inner
def new_scaling(pattern: Pattern, real: Any) -> Scaling:
    blocks, order = len(pattern.matrices), pattern.largest_order
    return Scaling(
        np.empty(len(pattern.row_start) - 1, real),
        np.empty(len(pattern.second_order) - 1, real),
        np.empty((blocks, order, order), complex_dtype(real)),
        np.empty((blocks, order, order), complex_dtype(real)),
        np.empty((3, order, order), complex_dtype(real)),
    )


@leaf
def set_to_centre(pattern: Pattern, x: Reals) -> None:
    """x ← the cones' identity."""
    fill(x, 0.0)
    for row in pattern.scalars:
        x[row] = 1.0
    for k in range(len(pattern.matrices)):
        for i in range(pattern.orders[k]):
            x[pattern.matrices[k] + i * pattern.orders[k] + i] = 1.0
    for k in range(len(pattern.second_order) - 1):
        x[pattern.second_order[k]] = 1.0


@leaf
def degree(pattern: Pattern) -> int:
    total = len(pattern.scalars) + len(pattern.second_order) - 1
    for order in pattern.orders:
        total += order
    return total


@leaf
def update_scaling(pattern: Pattern, s: Reals, z: Reals, scaling: Scaling) -> bool:
    """False if rounding has pushed s or z out of a cone."""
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
        a, b = pattern.second_order[k], pattern.second_order[k + 1]
        scaling.weight[k] = second_order.scaling_point(s[a:b], z[a:b], scaling.by_row[a:b])
        inside &= scaling.weight[k] > 0.0
    return inside


@leaf
def along_added(pattern: Pattern, scaling: Scaling, k: int, x: Reals) -> float:
    """√weight · pᵀx for second-order cone k."""
    a, b = pattern.second_order[k], pattern.second_order[k + 1]
    head, added, _ = second_order.rank_one_terms(scaling.by_row[a:b], scaling.weight[k])
    return float(head * x[a] + added * lanes_dot(scaling.by_row[a + 1 : b], x[a + 1 : b]))


@leaf
def add_scaled(
    pattern: Pattern, scaling: Scaling, factor: float, x: Reals, border: Reals, out: Reals
) -> None:
    """out += factor · K x.

    `border` is empty, or holds `along_added` for each second-order cone as the normal equations
    solved for it. Working that out from x would magnify the rounding of x by 1/μ.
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
        a, b = pattern.second_order[k], pattern.second_order[k + 1]
        head, added, subtracted = second_order.rank_one_terms(
            scaling.by_row[a:b], scaling.weight[k]
        )
        tail = scaling.by_row[a + 1 : b]
        along_tail = lanes_dot(tail, x[a + 1 : b])
        along = border[k] if len(border) else along_added(pattern, scaling, k, x)
        out[a] += factor * head * along
        add_multiple(out[a + 1 : b], factor * scaling.weight[k], x[a + 1 : b])
        along_v = added * along - subtracted * subtracted * along_tail
        add_multiple(out[a + 1 : b], factor * along_v, tail)


@leaf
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
    """Mehrotra's term, out += s⁻¹ (target − ds dz), from the predictor's ds and dz."""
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
        a, b = pattern.second_order[k], pattern.second_order[k + 1]
        v = scaling.by_row[a:b]
        second_order.add_correction(v, s[a:b], ds[a:b], dz[a:b], target, work[a:b], out[a:b])


@leaf
def longest_positive_step(x: float, dx: float, length: float) -> float:
    return where(x + length * dx < 0.0, -x / dx, length)


@leaf
def longest_step(pattern: Pattern, scaling: Scaling, x: Reals, dx: Reals, length: float) -> float:
    """The longest step up to `length` that keeps x inside every cone."""
    for row in pattern.scalars:
        length = longest_positive_step(x[row], dx[row], length)
    for k in range(len(scaling.weight)):
        a, b = pattern.second_order[k], pattern.second_order[k + 1]
        length = second_order.longest_step(x[a:b], dx[a:b], length)
    for k in range(len(pattern.matrices)):
        block = with_shape(scaling.work, (pattern.orders[k], pattern.orders[k]))
        length = semidefinite.longest_step(x, dx, pattern.matrices[k], length, block)
    return length


@leaf
def variables_inside(pattern: Pattern, scaling: Scaling, x: Reals, shift: float) -> bool:
    """Whether x + shift · identity, one entry per variable, is inside the variables' own cones."""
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
