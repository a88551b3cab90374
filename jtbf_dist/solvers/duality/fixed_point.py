"""Compiled kernels for the least power on the estimated channel, by uplink-downlink duality.

    minimise Σ ‖w‖²   over the beams w,   with   SINR_u ≥ γ_u for each UE,   and no caps

A *transmitter* is a BS or several stacked, and its *coordinates* are its antennas or a basis of
them. In the dual uplink, UE v sends with the power λ_v (`uplink`). A *link* is a transmitter g with
a UE u that it may serve, and with the MMSE receiver it has the gain
h_u^H (I + Σ_{v≠u} λ_v h_v h_v^H)⁻¹ h_u. So UE u *requires* the power I_u(λ) = γ_u / (its best
link's gain), which is a standard interference function. Every λ ≤ I(λ) proves that the downlink
power is at least Σ λ. At the fixed point λ = I(λ) the two are equal, and the MMSE receivers are the
optimal directions.
"""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.instance import Instance, realization_of
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale, set_scaled_identity, times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, entry, kernel
from jtbf_dist.solvers.numerics.linear import (
    assign,
    factor_gains,
    fill,
    solve_downlink,
    solve_uplink,
)
from jtbf_dist.status import Status

# A lower bound of this many times the interference-free power counts as proof of infeasibility.
UNBOUNDED = 1e20
_MAX_STEPS = 120
_GAP = 1e-10  # relative, between the power and its bound
_GAP_WHEN_STALLED = 1e-7  # rounding stops Newton's method sooner near infeasibility
_SETTLED = 1e-13  # relative, between λ and I(λ)
_MAX_SUM_RULE_SWEEPS = 24_000
_SUM_RULE_SETTLED = 1e-10  # times 1 + γ, by which the rule magnifies rounding


@kernel
def _add_to_factor(lower: Complexes, x: Complexes) -> None:
    """Update the Cholesky factor `lower` so that L L^H gains x x^H. Destroys `x`.

    Givens rotations keep the noise term's digits beside strong interferers.
    """
    for k in range(len(x)):
        diagonal = lower[k, k].real
        length = math.sqrt(diagonal * diagonal + abs2(x[k]))
        cosine, sine = diagonal / length, times(1.0 / length, x[k])
        lower[k, k] = length
        for i in range(k + 1, len(x)):
            old = lower[i, k]
            lower[i, k] = times(cosine, old) + sine.conjugate() * x[i]
            x[i] = times(cosine, x[i]) - sine * old


@kernel
def mmse_direction(
    h: Complexes, support: Bools, uplink: Reals, u: int, lower: Complexes, w: Complexes
) -> float:
    """Set `w` to UE u's unit MMSE direction at one transmitter, and return that link's gain.

    `h` is (UE, coordinate), and only the coordinates in `support` are used. `lower` comes as the
    noise covariance's Cholesky factor L, and is updated in place to include the interference
    Σ_{v≠u} λ_v h_v h_v^H.
    """
    size = len(w)
    for v in range(len(h)):
        if v != u and uplink[v] > 0.0:
            for i in range(size):
                w[i] = times(math.sqrt(uplink[v]), h[v, i]) if support[i] else 0j
            _add_to_factor(lower, w)  # with `w` as scratch
    for i in range(size):  # w = L⁻¹ h_u
        value = h[u, i] if support[i] else 0j
        for k in range(i):
            value -= lower[i, k] * w[k]
        w[i] = times(1.0 / lower[i, i].real, value)
    gain = norm2(w)
    for i in range(size - 1, -1, -1):  # w = L⁻ᴴ w
        for k in range(i + 1, size):
            w[i] -= lower[k, i].conjugate() * w[k]
        w[i] = times(1.0 / lower[i, i].real, w[i])
    if gain > 0.0:
        scale(w, 1.0 / math.sqrt(norm2(w)))
    return gain


@kernel
def _gain_along(h: Complexes, uplink: Reals, u: int, w: Complexes) -> float:
    """Return UE u's uplink gain with the unit direction `w` as the receiver."""
    noise = 1.0
    for v in range(len(h)):
        if v != u:
            noise += uplink[v] * abs2(dot(h[v], w))
    return abs2(dot(h[u], w)) / noise


@kernel
def _choose_links(
    problem: Instance,
    uplink: Reals,
    free_directions: bool,
    directions: Complexes,
    lower: Complexes,
    best: Ints,
    required: Reals,
) -> None:
    """Fill each UE's `best` transmitter and its `required` power I(λ). `lower` is scratch.

    With `free_directions`, the MMSE directions are written into `directions`. Otherwise it is read.
    """
    for u in range(len(uplink)):
        best_gain = 0.0
        for g in range(len(problem.h)):
            if not problem.serves[g, u]:
                continue
            if free_directions:
                set_scaled_identity(lower, len(lower), 1.0)  # noise of power 1
                support = problem.support[g, u]
                gain = mmse_direction(problem.h[g], support, uplink, u, lower, directions[g, u])
            else:
                gain = _gain_along(problem.h[g], uplink, u, directions[g, u])
            if gain > best_gain:
                best_gain, best[u] = gain, g
        required[u] = problem.gamma[u] / best_gain


@kernel
def _factor_link_gains(problem: Instance, directions: Complexes, best: Ints, gains: Reals) -> bool:
    """Factor into `gains` the matrix F, where F p = 1 says that the powers p meet every target.

    Returns whether a positive p does.
    """
    for u in range(len(best)):
        for v in range(len(best)):
            gain = abs2(dot(problem.h[best[v], u], directions[best[v], v]))
            gains[u, v] = gain / problem.gamma[u] if u == v else -gain
    return factor_gains(gains)


@kernel
def _dual_bound(uplink: Reals, required: Reals, interference_free: Reals) -> float:
    """Return the lower bound α Σ λ on the power, for an α that makes αλ ≤ I(αλ).

    I is concave, so I(αλ) ≥ α I(λ) + (1 − α) I(0), where I(0) is `interference_free`.
    """
    total = excess = 0.0
    for u in range(len(uplink)):
        total += uplink[u]
        excess = max(excess, (uplink[u] - required[u]) / interference_free[u])
    return total / (1.0 + excess)


@allocating_kernel
def _least_power(
    problem: Instance, free_directions: bool, directions: Complexes, beams: Complexes
) -> tuple[int, float]:
    """Fill one realization's `beams`, and return its status and the bound on its power.

    λ is raised until its directions can meet the targets, and then lowered by Newton's method.
    """
    _, ues, size = problem.h.shape
    lower, gains = np.empty((size, size), np.complex128), np.empty((ues, ues))
    best, vectors = np.zeros(ues, np.int64), np.zeros((4, ues))
    uplink, required, interference_free, power = vectors[0], vectors[1], vectors[2], vectors[3]
    _choose_links(problem, uplink, free_directions, directions, lower, best, interference_free)
    # `uplink` was 0, so that gave I(0). With three equal arguments, the bound is simply Σ I(0).
    least_total = _dual_bound(interference_free, interference_free, interference_free)
    if least_total == math.inf:  # a UE has no channel
        return Status.INFEASIBLE.value, math.nan
    assign(uplink, interference_free)
    last_change = math.inf
    for _ in range(_MAX_STEPS):
        _choose_links(problem, uplink, free_directions, directions, lower, best, required)
        bound = _dual_bound(uplink, required, interference_free)
        if bound > UNBOUNDED * least_total:
            return Status.INFEASIBLE.value, math.nan
        fill(power, 1.0)  # the right side of F p = 1, which `solve_downlink` overwrites with p
        if _factor_link_gains(problem, directions, best, gains) and solve_downlink(gains, power):
            total = change = 0.0
            for u in range(ues):
                total += power[u]
                change = max(change, abs(required[u] / uplink[u] - 1.0))
            gap = _GAP_WHEN_STALLED if change > 0.5 * last_change else _GAP
            last_change = change
            if change < _SETTLED or (total - bound <= gap * total and change < gap):
                for u in range(ues):
                    for i in range(size):
                        beams[best[u], u, i] = math.sqrt(power[u]) * directions[best[u], u, i]
                return Status.OK.value, bound
            fill(uplink, 1.0)  # Newton's step on λ = I(λ) is to solve Fᵀ λ = 1, also in place
            solve_uplink(gains, uplink)
        else:  # no powers meet the targets along these directions
            for u in range(ues):
                uplink[u] += required[u]
    return Status.FAILED.value, math.nan


@entry
def least_power(
    batch: Instance,
    free_directions: bool,
    directions: Complexes,
    beams: Complexes,
    status: Ints,
    bound: Reals,
) -> None:
    """Fill the zeroed `beams`, and each realization's `status` and lower `bound` on the power.

    `beams` and `directions` are shaped like `batch.h`. With `free_directions` the latter is
    scratch. Otherwise it holds unit vectors, and the beams are multiples of them.
    """
    for r in range(len(beams)):
        problem = realization_of(batch, r)
        status[r], bound[r] = _least_power(problem, free_directions, directions[r], beams[r])


@entry
def summed_rule_directions(batch: Instance, directions: Complexes, settled: Bools) -> None:
    """Fill the MMSE `directions` at the fixed point of the JTBF paper's Algorithm 1.

    That rule sums over a UE's transmitters g, where I(λ) takes the best one:

        λ_u Σ_g h_u^H Θ_g⁻¹ h_u = γ_u / (1 + γ_u),      Θ_g = I + Σ_v λ_v h_v h_v^H

    With e_g the link's gain, h_u^H Θ_g⁻¹ h_u = e_g / (1 + λ_u e_g). Each UE in turn takes a Newton
    step on its own equation, which is far quicker than the printed iteration at high γ. `settled`
    (realization,) is filled with whether that converged.
    """
    _, transmitters, ues, size = directions.shape
    lower, uplink = np.empty((size, size), np.complex128), np.empty(ues)
    for r in range(len(directions)):
        fill(uplink, 0.0)
        for _ in range(_MAX_SUM_RULE_SWEEPS):
            change = 0.0
            for u in range(ues):
                shortfall, slope = batch.gamma[r, u] / (1.0 + batch.gamma[r, u]), 0.0
                for g in range(transmitters):
                    if batch.serves[r, g, u]:
                        set_scaled_identity(lower, size, 1.0)
                        support, w = batch.support[r, g, u], directions[r, g, u]
                        gain = mmse_direction(batch.h[r, g], support, uplink, u, lower, w)
                        damping = 1.0 / (1.0 + uplink[u] * gain)
                        shortfall -= uplink[u] * gain * damping
                        slope += gain * damping * damping
                uplink[u] += shortfall / slope
                change += abs(shortfall / slope / uplink[u])
            settled[r] = change < _SUM_RULE_SETTLED * (1.0 + batch.gamma[r, 0])
            if settled[r] or not change < math.inf:
                break
