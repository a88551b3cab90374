"""Solves for one damped Newton step of the local search.

UE u's constraint has the term −τ max_g peak[u, g], where a *peak* is an eigenvalue that depends on
transmitter g's beams (see `constraints.py`). So it has a kink where two peaks tie. In the
Lagrangian the term is λ_u τ Σ_g ν[u, g] peak[u, g], with the multiplier λ = `dual.uplink` and
weights ν = `dual.peak_weights` that sum to 1. The step also moves ν, so as not to cross a kink.

Steps and gradients are (beam, coordinate). A beam's *metric* is a weight on its power that makes
the beams of near and far BSs comparable.
"""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import add_complex_multiple, dot, norm2, times
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.rank_one.dual import Dual
from jtbf_dist.solvers.rank_one.factors import factorise, solve_factored
from jtbf_dist.solvers.rank_one.hessian import System
from jtbf_dist.solvers.rank_one.iterate import Iterate, beams_of, sign_of

_MAX_WEIGHT_SWEEPS = 20
_SETTLED_SWEEP = 1e-4  # sweeps end once ν moves by this share of its largest move so far
_TIED = 1e-13  # the relative difference between peaks that is rounding


@kernel
def newton_step(
    problem: Instance, point: Iterate, dual: Dual, damping: float, system: System
) -> bool:
    """Fill in `system.step` and move ν. Return false if the damped Hessian is indefinite."""
    shifts, size = system.factors.shift, point.w.shape[1]
    for j in range(len(point.w)):
        for i in range(size):
            # The shift is added to the diagonal. Infinity holds a forbidden coordinate at zero.
            free, at = problem.support[point.tx[j], point.ue[j], i], 2 * (j * size + i)
            shifts[at] = shifts[at + 1] = damping * point.metric[j] if free else math.inf
            system.step[j, i] = -system.gradient[j, i]
    if not factorise(system.factors):
        return False
    solve_factored(system.factors, system.step)
    largest = 0.0
    for _ in range(_MAX_WEIGHT_SWEEPS):
        moved = 0.0
        for u in range(len(dual.uplink)):
            moved = max(moved, _shift_peak_weight(problem, point, dual, u, system))
        largest = max(largest, moved)
        if moved <= _SETTLED_SWEEP * largest:
            break
    return True


@kernel
def _shift_peak_weight(
    problem: Instance, point: Iterate, dual: Dual, u: int, system: System
) -> float:
    """Move UE u's weight from its lowest weighted peak to its highest, and return how much.

    The step is adjusted with it, until the two tie after the step. This is coordinate ascent on the
    dual of the step's minimax problem.
    """
    peak_weights = dual.peak_weights[u]
    high, low, highest, lowest = 0, 0, -math.inf, math.inf
    for g in range(len(peak_weights)):
        peak = _peak_after_step(problem, point, u, g, system.step)
        if peak > highest:
            high, highest = g, peak
        if peak < lowest and peak_weights[g] > 0.0:
            low, lowest = g, peak
    if highest - lowest <= _TIED * highest:
        return 0.0
    curvature = _respond_to_weight(problem, point, u, high, low, system)
    weight = dual.uplink[u] * problem.tau[u]
    # Moving `amount` changes the step by −amount · weight · H⁻¹ e (see `_respond_to_weight`), which
    # narrows the gap between the two peaks by 2 · amount · weight · curvature.
    amount = (highest - lowest) / (2.0 * weight * curvature)
    if not amount < peak_weights[low]:  # also if it is NaN
        amount = peak_weights[low]
    peak_weights[high] += amount
    peak_weights[low] -= amount
    for j in range(len(point.w)):
        add_complex_multiple(
            system.step[j], complex(-amount * weight), system.other_scratch[j], point.w.shape[1]
        )
    return float(amount)


@kernel
def _respond_to_weight(
    problem: Instance, point: Iterate, u: int, high: int, low: int, system: System
) -> float:
    """Write H⁻¹ e into `system.other_scratch` and return eᵀ H⁻¹ e, for the damped Hessian H.

    e is the gradient of UE u's peak on transmitter `high`, less that of its peak on `low`.
    """
    slope, response = system.scratch, system.other_scratch
    for j in range(len(point.w)):
        g, along = point.tx[j], 0j
        if g in (high, low) and point.peak[u, g] > 0.0:
            along = times(1.0 if g == high else -1.0, _peak_slope(problem, point, u, j))
        for i in range(slope.shape[1]):
            slope[j, i] = response[j, i] = along * point.peak_vector[u, g, i]
    solve_factored(system.factors, response)
    curvature = 0.0
    for j in range(len(point.w)):
        curvature += dot(slope[j], response[j]).real
    return curvature


@kernel
def _peak_slope(problem: Instance, point: Iterate, u: int, j: int) -> complex:
    """Return c = −sign · z^H w_j. UE u's peak, whose vector is z, has the gradient c z in w_j."""
    vector = point.peak_vector[u, point.tx[j]]
    return times(-sign_of(problem.gamma, u, point.ue[j]), dot(vector, point.w[j]))


@kernel
def _peak_after_step(problem: Instance, point: Iterate, u: int, g: int, step: Complexes) -> float:
    """Predict UE u's peak on transmitter g after the step, to first order."""
    peak: float = point.peak[u, g]
    if peak > 0.0:
        start, end = beams_of(point, g)
        for j in range(start, end):
            along = _peak_slope(problem, point, u, j)
            peak += 2.0 * (along * dot(step[j], point.peak_vector[u, g])).real
    return peak


@kernel
def relative_size(point: Iterate, vector: Complexes, is_gradient: bool) -> float:
    """Return the size of a step or a gradient, relative to the beams.

    That is the largest √(weight · ‖vector_j‖² / Σ metric ‖w‖²) of any beam j, with the sum over its
    UE's beams. The weight is the metric for a step, and its reciprocal for a gradient.
    """
    largest = 0.0
    for j in range(len(point.w)):
        weight = 1.0 / point.metric[j] if is_gradient else point.metric[j]
        largest = max(largest, weight * norm2(vector[j]) / point.ue_size[point.ue[j]])
    return math.sqrt(largest)
