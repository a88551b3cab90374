"""Computes the least value of a UE's margin X over a ball of channel errors.

`quadratic_form.py` writes X = constant + Σ_i (weight_i |ξ_i|² + 2 Re(β_i* ξ_i)). By the S-lemma,
its least value over ‖ξ‖ ≤ d is the maximum, over x ≥ max(0, −min weight), of the concave function

    constant − x d² − Σ_i |β_i|² / (weight_i + x)

Every such x gives a lower bound, so rounding in x cannot make a UE look safer than it is.
"""

import math

from jtbf_dist.beamforming.quadratic_form import Terms
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.linear import fill

_MAX_STEPS = 100
_ON_THE_SPHERE = 1e-12  # how far ‖ξ‖² / d² may exceed 1 at the end


@kernel
def least_margin(constant: float, terms: Terms, radius: float) -> float:
    """Return the least X over ‖ξ‖ ≤ `radius`, and fill `terms.shift` with −1 / (weight_i + x).

    The worst error is ξ_i = shift_i β_i. The best x puts that on the sphere, or is the least x
    allowed. Newton's method on 1/‖ξ‖ rises to it without overshooting, as in a trust-region step.
    """
    weight, beta_squared, shift = terms.weight, terms.beta_squared, terms.shift
    if radius == 0.0:
        fill(shift, 0.0)
        return constant
    # x = floor + excess. They are kept apart, since the excess may be below the floor's rounding.
    floor = excess = 0.0
    for i in range(len(weight)):
        floor = max(floor, -weight[i])
    for i in range(len(weight)):  # with less, term i alone would lie outside the ball
        excess = max(excess, math.sqrt(beta_squared[i]) / radius - max(weight[i] + floor, 0.0))
    margin = math.nan
    for _ in range(_MAX_STEPS):
        margin = constant - (floor + excess) * radius * radius
        squared_norm = fall = 0.0  # ‖ξ‖², and −½ of its derivative in x
        for i in range(len(weight)):
            shifted = max(weight[i] + floor, 0.0) + excess  # `max` fixes the order of the sum
            shift[i] = -1.0 / shifted if shifted > 0.0 else 0.0
            margin += beta_squared[i] * shift[i]
            squared_norm += beta_squared[i] * shift[i] ** 2
            fall -= beta_squared[i] * shift[i] ** 3
        if not squared_norm > (1.0 + _ON_THE_SPHERE) * radius * radius:
            break
        excess += (math.sqrt(squared_norm) / radius - 1.0) * squared_norm / fall
    return margin
