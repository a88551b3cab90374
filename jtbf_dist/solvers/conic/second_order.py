"""The interior-point method's operations on one second-order cone, x₀ ≥ ‖x₁‖.

With s the cone's slack and z its multiplier, Nesterov and Todd's scaling is the W with W z = W⁻¹ s.
For J = diag(1, −I) and a *scaling point* v with vᵀJv = 1, it has W⁻² = weight · (2 v vᵀ − J). That
is the identity on x₁ plus two rank-one terms:

    W⁻² / weight = diag(0, I) + p pᵀ − q qᵀ,    p = (√β, 2 v₀ v₁ / √β),    q = (0, √(2/β) v₁)

with β = 2 v₀² − 1. Unlike v and the first axis, p and q are never nearly parallel.
"""

import math

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.lanes import where
from jtbf_dist.solvers.numerics.linear import add_multiple, assign, unrolled_dot


@kernel
def hyperbolic_dot(a: Reals, b: Reals) -> float:
    """Return aᵀ J b."""
    return float(a[0] * b[0] - unrolled_dot(a[1:], b[1:]))


@kernel
def scaling_point(s: Reals, z: Reals, v: Reals) -> float:
    """Fill in v and return the weight, which is NaN if s or z is outside the cone."""
    s_norm, z_norm = math.sqrt(hyperbolic_dot(s, s)), math.sqrt(hyperbolic_dot(z, z))
    normaliser = 1.0 / math.sqrt(2.0 + 2.0 * unrolled_dot(s, z) / (s_norm * z_norm))
    of_z, of_s = normaliser / z_norm, normaliser / s_norm
    for i in range(len(v)):
        v[i] = of_z * z[i] - of_s * s[i]
    v[0] = of_z * z[0] + of_s * s[0]
    return z_norm / s_norm


@kernel
def rank_one_terms(v: Reals, weight: float) -> tuple[float, float, float]:
    """Return p₀, the factor on v₁ in p, and the factor on v₁ in q, each times √weight."""
    beta = 2.0 * v[0] * v[0] - 1.0
    root = math.sqrt(weight / beta)
    return beta * root, 2.0 * v[0] * root, math.sqrt(2.0) * root


@kernel
def _boost(v: Reals, sign: float, x: Reals) -> None:
    """Replace x by W⁻¹ x for sign 1, or by W x for sign −1, both as if the weight were 1."""
    head, along = x[0], sign * unrolled_dot(v[1:], x[1:])
    add_multiple(x[1:], sign * (head + along / (1.0 + v[0])), v[1:])
    x[0] = v[0] * head + along


@kernel
def add_correction(
    v: Reals, s: Reals, ds: Reals, dz: Reals, target: float, work: Reals, out: Reals
) -> None:
    """Add Mehrotra's term for the predictor's ds and dz to `out`. This destroys ds and dz.

    The term is target · s⁻¹ − W⁻¹ y, where λ ∘ y = W⁻¹ ds ∘ W dz, λ = W⁻¹ s, and ∘ is the cone's
    Jordan product.
    """
    determinant, scaled = hyperbolic_dot(s, s), work
    # The inverse of s is J s / sᵀJs.
    add_multiple(out, -target / determinant, s)
    out[0] += 2.0 * target * s[0] / determinant
    # `scaled` becomes λ, ds becomes W⁻¹ ds, and dz becomes W dz. The weight cancels in the end.
    assign(scaled, s)
    _boost(v, 1.0, scaled)
    _boost(v, 1.0, ds)
    _boost(v, -1.0, dz)
    # ds becomes r = ds ∘ dz = (dsᵀdz, ds₀ dz₁ + dz₀ ds₁).
    head, ds_head, dz_head = unrolled_dot(ds, dz), ds[0], dz[0]
    for i in range(len(ds)):
        ds[i] = ds_head * dz[i] + dz_head * ds[i]
    ds[0] = head
    # ds becomes y, with y₀ = λᵀJr / sᵀJs and y₁ = (r₁ − y₀ λ₁) / λ₀.
    head = hyperbolic_dot(scaled, ds) / determinant
    reciprocal = 1.0 / scaled[0]
    for i in range(len(ds)):
        ds[i] = (ds[i] - head * scaled[i]) * reciprocal
    ds[0] = head
    _boost(v, 1.0, ds)
    add_multiple(out, -1.0, ds)


@kernel
def longest_step(x: Reals, dx: Reals, length: float) -> float:
    """Return the longest step along dx, up to `length`, that keeps x inside the cone."""
    # The edge is at the least α > 0 with (x + α dx)ᵀ J (x + α dx) = 0: α = at_start / closing.
    at_start, slope = hyperbolic_dot(x, x), hyperbolic_dot(x, dx)
    closing = math.sqrt(max(slope * slope - at_start * hyperbolic_dot(dx, dx), 0.0)) - slope
    return where(closing * length > at_start, at_start / closing, length)
