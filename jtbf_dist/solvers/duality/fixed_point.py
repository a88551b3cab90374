"""Least power on the estimated channel, by uplink-downlink duality.

With uplink powers λ, link (g, u) has the gain h^H (I + Σ_{v≠u} λ_v h_v h_v^H)⁻¹ h. UE u needs
I_u(λ) = γ_u / (its best link's gain), and every λ ≤ I(λ) proves that the power is at least Σλ.
"""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.instance import Instance, one_of
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale, set_identity, times
from jtbf_dist.solvers.numerics.jit import entry, inner, leaf
from jtbf_dist.solvers.numerics.linear import (
    assign,
    factor_gains,
    fill,
    solve_downlink,
    solve_uplink,
)
from jtbf_dist.status import Status

_MAX_STEPS = 120
_GAP = 1e-10
_GAP_WHEN_STALLED = 1e-7  # rounding stops Newton's method sooner near infeasibility
_SETTLED = 1e-13
# A proved need for this many times the interference-free power counts as infeasibility.
_UNBOUNDED = 1e20


@leaf
def _add_to_factor(lower: Complexes, x: Complexes) -> None:
    """L L^H += x x^H by Givens rotations, which keep the noise term beside strong interferers."""
    for k in range(len(x)):
        diagonal = lower[k, k].real
        length = math.sqrt(diagonal * diagonal + abs2(x[k]))
        cosine, sine = diagonal / length, times(1.0 / length, x[k])
        lower[k, k] = length
        for i in range(k + 1, len(x)):
            old = lower[i, k]
            lower[i, k] = times(cosine, old) + sine.conjugate() * x[i]
            x[i] = times(cosine, x[i]) - sine * old


@leaf
def mmse_direction(
    h: Complexes, support: Bools, uplink: Reals, u: int, lower: Complexes, w: Complexes
) -> float:
    """Add Σ_{v≠u} λ_v h_v h_v^H to the noise factor `lower`; w ← the unit MMSE direction of UE u.

    Every vector is cut down to `support`. Returns the link's gain.
    """
    size = len(w)
    for v in range(len(h)):
        if v != u and uplink[v] > 0.0:
            for i in range(size):
                w[i] = times(math.sqrt(uplink[v]), h[v, i]) if support[i] else 0j
            _add_to_factor(lower, w)
    for i in range(size):
        value = h[u, i] if support[i] else 0j
        for k in range(i):
            value -= lower[i, k] * w[k]
        w[i] = times(1.0 / lower[i, i].real, value)
    gain = norm2(w)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            w[i] -= lower[k, i].conjugate() * w[k]
        w[i] = times(1.0 / lower[i, i].real, w[i])
    if gain > 0.0:
        scale(w, 1.0 / math.sqrt(norm2(w)))
    return gain


@leaf
def _fixed_gain(h: Complexes, uplink: Reals, u: int, w: Complexes) -> float:
    """The uplink gain of a given unit direction."""
    noise = 1.0
    for v in range(len(h)):
        if v != u:
            noise += uplink[v] * abs2(dot(h[v], w))
    return abs2(dot(h[u], w)) / noise


@leaf
def _choose_links(
    problem: Instance,
    uplink: Reals,
    steer: bool,
    directions: Complexes,
    lower: Complexes,
    best: Ints,
    need: Reals,
) -> None:
    """Each UE's best transmitter, and I(λ). If `steer`, the directions become the MMSE ones."""
    for u in range(len(uplink)):
        best_gain = 0.0
        for g in range(len(problem.h)):
            if not problem.serves[g, u]:
                continue
            if steer:
                set_identity(lower, len(lower), 1.0)
                support = problem.support[g, u]
                gain = mmse_direction(problem.h[g], support, uplink, u, lower, directions[g, u])
            else:
                gain = _fixed_gain(problem.h[g], uplink, u, directions[g, u])
            if gain > best_gain:
                best_gain, best[u] = gain, g
        need[u] = problem.gamma[u] / best_gain


@leaf
def _factor_link_gains(problem: Instance, directions: Complexes, best: Ints, gains: Reals) -> bool:
    """Factor F, where F p = 1 says that every SINR is on target. False if no p > 0 does that."""
    for u in range(len(best)):
        for v in range(len(best)):
            gain = abs2(dot(problem.h[best[v], u], directions[best[v], v]))
            gains[u, v] = gain / problem.gamma[u] if u == v else -gain
    return factor_gains(gains)


@leaf
def _dual_bound(uplink: Reals, need: Reals, alone: Reals) -> float:
    """αΣλ, for an α that makes αλ ≤ I(αλ): I is concave, so I(αλ) ≥ α I(λ) + (1 − α) I(0)."""
    total = excess = 0.0
    for u in range(len(uplink)):
        total += uplink[u]
        excess = max(excess, (uplink[u] - need[u]) / alone[u])
    return total / (1.0 + excess)


@inner
def _least_power(
    problem: Instance, steer: bool, directions: Complexes, beams: Complexes
) -> tuple[int, float]:
    """Raise λ until its directions can meet the targets, then descend by Newton's method."""
    _, ues, size = problem.h.shape
    lower, gains = np.empty((size, size), np.complex128), np.empty((ues, ues))
    best, vectors = np.zeros(ues, np.int64), np.zeros((4, ues))
    uplink, need, alone, power = vectors[0], vectors[1], vectors[2], vectors[3]
    _choose_links(problem, uplink, steer, directions, lower, best, alone)
    alone_total = _dual_bound(alone, alone, alone)
    if alone_total == math.inf:
        return Status.INFEASIBLE.value, math.nan
    assign(uplink, alone)
    before = math.inf
    for _ in range(_MAX_STEPS):
        _choose_links(problem, uplink, steer, directions, lower, best, need)
        bound = _dual_bound(uplink, need, alone)
        if bound > _UNBOUNDED * alone_total:
            return Status.INFEASIBLE.value, math.nan
        fill(power, 1.0)
        if _factor_link_gains(problem, directions, best, gains) and solve_downlink(gains, power):
            total = change = 0.0
            for u in range(ues):
                total += power[u]
                change = max(change, abs(need[u] / uplink[u] - 1.0))
            stalled, before = change > 0.5 * before, change
            gap = _GAP_WHEN_STALLED if stalled else _GAP
            if change < _SETTLED or (total - bound <= gap * total and change < gap):
                for u in range(ues):
                    for i in range(size):
                        beams[best[u], u, i] = math.sqrt(power[u]) * directions[best[u], u, i]
                return Status.OK.value, bound
            fill(uplink, 1.0)
            solve_uplink(gains, uplink)
        else:
            for u in range(ues):
                uplink[u] += need[u]
    return Status.FAILED.value, math.nan


@entry
def least_power(
    batch: Instance,
    steer: bool,
    directions: Complexes,
    beams: Complexes,
    status: Ints,
    bound: Reals,
) -> None:
    """Fill the zeroed `beams`. Unless `steer`, only multiples of `directions` may be used."""
    for r in range(len(beams)):
        status[r], bound[r] = _least_power(one_of(batch, r), steer, directions[r], beams[r])


@entry
def summed_rule_directions(batch: Instance, directions: Complexes, settled: Bools) -> None:
    """MMSE directions at the paper's fixed point, λ_u Σ_g h^H Θ_g⁻¹ h = γ_u / (1 + γ_u).

    With e_g the link's gain, h^H Θ_g⁻¹ h = e_g / (1 + λ_u e_g). Each UE in turn takes a Newton
    step on its own equation, which is far quicker than the printed iteration at high γ.
    """
    _, transmitters, ues, size = directions.shape
    lower, uplink = np.empty((size, size), np.complex128), np.empty(ues)
    for r in range(len(directions)):
        fill(uplink, 0.0)
        for _ in range(200 * _MAX_STEPS):
            change = 0.0
            for u in range(ues):
                shortfall, slope = batch.gamma[r, u] / (1.0 + batch.gamma[r, u]), 0.0
                for g in range(transmitters):
                    if batch.serves[r, g, u]:
                        set_identity(lower, size, 1.0)
                        support, w = batch.support[r, g, u], directions[r, g, u]
                        gain = mmse_direction(batch.h[r, g], support, uplink, u, lower, w)
                        damping = 1.0 / (1.0 + uplink[u] * gain)
                        shortfall -= uplink[u] * gain * damping
                        slope += gain * damping * damping
                uplink[u] += shortfall / slope
                change += abs(shortfall / slope / uplink[u])
            settled[r] = change < 1e-10 * (1.0 + batch.gamma[r, 0])
            if settled[r] or not change < math.inf:
                break
