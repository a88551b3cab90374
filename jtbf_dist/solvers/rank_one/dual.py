"""Multipliers at a point, and the lower bound that they prove for the relaxation.

Concavity gives f_u(W) ≤ Σ_g tr(G[u, g] A[g, u]) for every W, where G is the gradient at the point.
So if every link's slack S = (1 + price) I − Σ_u λ_u · sign · G[u, g] is at least −δ I, no W
needs less power than (Σλ − Σ price · cap) / (1 + δ).
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.eigen import eigh
from jtbf_dist.solvers.numerics.hermitian import abs2, cholesky, dot, norm2, times
from jtbf_dist.solvers.numerics.jit import builder, leaf
from jtbf_dist.solvers.numerics.linear import factor_gains, fill, solve_uplink
from jtbf_dist.solvers.rank_one.constraints import fill_gains
from jtbf_dist.solvers.rank_one.point import Iterate, beams_of, sign_of

SLACK_TOLERANCE = 3e-8  # δ
CAP_PENALTY = 10.0  # the augmented Lagrangian's, at first
# Loads aim this far below their caps, which they reach only in the limit.
_CAP_MARGIN = 2e-8
_FAR_FROM_STATIONARY = 1e-2  # with such a floor the slacks in use cannot hold, and are not tried
_FULL_LOAD = 1.0 - 1e-12  # leaves room for rounding on the way back to the antennas


class Dual(NamedTuple):
    uplink: Reals  # (UE,): λ
    signal_cost: Reals  # (UE,): λ_u times its signal term, the scale of its part of the Hessian
    peak_weights: Reals  # (UE, transmitter): ν, convex weights that stand in for max_g
    trial_weights: Reals  # scratch, like `peak_weights`
    load: Reals  # (BS,): power over the cap
    price: Reals  # (BS,): μ, the caps' multipliers
    base_price: Reals  # (BS,): the augmented Lagrangian's estimate of them


@builder
def new_dual(problem: Instance) -> Dual:
    transmitters, ues = problem.serves.shape
    per_ue, weights = np.zeros((2, ues)), np.zeros((2 * ues, transmitters))
    per_bs = np.zeros((3, len(problem.cap)))
    return Dual(per_ue[0], per_ue[1], weights[:ues], weights[ues:], per_bs[0], per_bs[1], per_bs[2])


@leaf
def priced_power(problem: Instance, point: Iterate, dual: Dual, penalty: float) -> float:
    """The total power plus the augmented Lagrangian's charge for the caps. Sets load and price."""
    fill(dual.load, 0.0)
    cost = 0.0
    for j in range(len(point.w)):
        for i in range(point.w.shape[1]):
            b = problem.bs[point.tx[j], i]
            cost += abs2(point.w[j, i])
            dual.load[b] += abs2(point.w[j, i]) / problem.cap[b]
    for b in range(len(dual.load)):
        dual.price[b] = max(dual.base_price[b] + penalty * (dual.load[b] - 1.0 + _CAP_MARGIN), 0.0)
        if dual.price[b] > 0.0:
            cost += problem.cap[b] * dual.price[b] * dual.price[b] / (2.0 * penalty)
    return cost


@leaf
def fit_uplink(problem: Instance, point: Iterate, dual: Dual) -> bool:
    """The λ at which the Lagrangian is stationary in every UE's power."""
    fill_gains(problem, point, dual.peak_weights)
    for u in range(len(dual.uplink)):
        dual.signal_cost[u], dual.uplink[u] = point.gains[u, u], 0.0
    for j in range(len(point.w)):
        for i in range(point.w.shape[1]):
            weight = 1.0 + dual.price[problem.bs[point.tx[j], i]]
            dual.uplink[point.ue[j]] += weight * abs2(point.w[j, i])
    if not (factor_gains(point.gains) and solve_uplink(point.gains, dual.uplink)):
        return False
    for u in range(len(dual.uplink)):
        dual.signal_cost[u] *= dual.uplink[u]
    return True


@leaf
def link_metric(problem: Instance, dual: Dual, g: int, v: int) -> float:
    """The size of the terms in a link's slack. Beams are measured in it, not in watts: a faint
    beam from a nearby BS can matter as much as a strong one from afar."""
    signal = error = size = 0.0
    for i in range(problem.h.shape[2]):
        if problem.support[g, v, i]:
            signal += abs2(problem.h[g, v, i])
            size += 1.0
            for u in range(len(dual.uplink)):
                weight = dual.uplink[u] * abs(sign_of(problem.gamma, u, v))
                error += weight * problem.variance[g, u, i]
    return float(1.0 + dual.uplink[v] * signal / problem.gamma[v] + error / size)


@leaf
def measure_beams(problem: Instance, point: Iterate, dual: Dual) -> None:
    fill(point.ue_size, 0.0)
    for j in range(len(point.w)):
        point.metric[j] = link_metric(problem, dual, point.tx[j], point.ue[j])
        point.ue_size[point.ue[j]] += point.metric[j] * norm2(point.w[j])


@leaf
def link_slack(
    problem: Instance, point: Iterate, dual: Dual, g: int, v: int, slack: Complexes
) -> None:
    """The lower triangle of S for link (g, v), with z the peak's vector and

    G = h h^H + Q − √(2τ) (Q A Q + Q A h h^H + h h^H A Q) / deviation + τ ν z z^H.

    Outside the link's support it is the identity.
    """
    size = len(slack)
    start, end = beams_of(point, g)
    for i in range(size):
        for k in range(i):
            slack[i, k] = 0.0
        slack[i, i] = 1.0 + dual.price[problem.bs[g, i]]
    for u in range(len(dual.uplink)):
        h, q, z = problem.h[g, u], problem.variance[g, u], point.peak_vector[u, g]
        weight = -dual.uplink[u] * sign_of(problem.gamma, u, v)
        for i in range(size):
            slack[i, i] += weight * q[i]
            for k in range(i + 1):
                slack[i, k] += times(weight, h[i]) * h[k].conjugate()
        if dual.peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
            for i in range(size):
                left = times(weight * problem.tau[u] * dual.peak_weights[u, g], z[i])
                for k in range(i + 1):
                    slack[i, k] += left * z[k].conjugate()
        for j in range(start, end if point.spread[u] > 0.0 else start):
            factor = -weight * sign_of(problem.gamma, u, point.ue[j])
            factor *= point.spread[u]
            received = dot(h, point.w[j])
            for i in range(size):
                beam = times(factor * q[i], point.w[j, i])
                both = beam + times(factor, h[i] * received)
                beam *= received.conjugate()
                for k in range(i + 1):
                    slack[i, k] += both * times(q[k], point.w[j, k].conjugate())
                    slack[i, k] += beam * h[k].conjugate()
    for i in range(size):
        if not problem.support[g, v, i]:
            for k in range(size):
                slack[i, k] = slack[k, i] = 1.0 if i == k else 0.0


@leaf
def _spare_slack_holds(problem: Instance, dual: Dual, g: int, v: int) -> bool:
    """S ≥ −δ in the dimensions left out, where G is just Q."""
    for i in range(problem.h.shape[2] if problem.spare else 0):
        slack = 1.0 + dual.price[problem.bs[g, i]]
        for u in range(len(dual.uplink)):
            slack -= dual.uplink[u] * sign_of(problem.gamma, u, v) * problem.variance[g, u, i]
        if problem.support[g, v, i] and not slack >= -SLACK_TOLERANCE:
            return False
    return True


@leaf
def _is_too_weak(problem: Instance, dual: Dual, g: int, v: int) -> bool:
    """On an idle transmitter: whether S ⪰ 0 even without the other UEs' terms h h^H."""
    worth = dual.uplink[v] / problem.gamma[v]
    signal = worth * norm2(problem.h[g, v])
    for i in range(problem.h.shape[2]):
        diagonal = 1.0 + dual.price[problem.bs[g, i]]
        for u in range(len(dual.uplink)):
            diagonal += (-worth if u == v else dual.uplink[u]) * problem.variance[g, u, i]
        if not diagonal > signal:
            return False
    return True


@leaf
def price_links(
    problem: Instance,
    point: Iterate,
    dual: Dual,
    used_too: bool,
    floor: float,
    direction: Complexes,
) -> tuple[bool, int, int]:
    """Whether every slack holds, and the link (g, v) whose slack has the lowest eigenvalue.

    Eigenvalues are relative to the link's metric, and only those below −floor count. Links in use
    count only if `used_too`; g is −1 if none counts. `direction` gets the eigenvector,
    with the relative eigenvalue's size as its squared length.
    """
    slack, work, size = point.matrices[0], point.matrices[1], len(direction)
    holds, best_g, best_v, lowest = floor < _FAR_FROM_STATIONARY, -1, -1, -floor
    for g in range(len(problem.serves)):
        start, end = beams_of(point, g)
        for v in range(len(dual.uplink)):
            if not problem.serves[g, v] or (start == end and _is_too_weak(problem, dual, g, v)):
                continue
            barred = False
            for j in range(start, start if used_too else end):
                barred = barred or point.ue[j] == v
            if barred and not holds:
                continue
            link_slack(problem, point, dual, g, v, slack)
            holds = holds and _spare_slack_holds(problem, dual, g, v)
            holds = holds and cholesky(slack, size, SLACK_TOLERANCE, work)
            metric = link_metric(problem, dual, g, v)
            if barred or cholesky(slack, size, max(-lowest * metric, SLACK_TOLERANCE), work):
                continue
            for i in range(size):
                for k in range(i + 1):
                    slack[i, k] = -slack[i, k]
                    slack[k, i] = slack[i, k].conjugate()
            top = eigh(slack, point.reals, work, point.matrices[2, 0])
            best_g, best_v, lowest = g, v, -point.reals[top] / metric
            for i in range(size):
                direction[i] = times(math.sqrt(abs(lowest)), work[top, i])
    return holds, best_g, best_v


@leaf
def dual_value(problem: Instance, dual: Dual) -> float:
    """A lower bound on the power, if every slack holds."""
    value = 0.0
    for u in range(len(dual.uplink)):
        value += dual.uplink[u]
    for b in range(len(dual.price)):
        if dual.price[b] > 0.0:
            value -= dual.price[b] * problem.cap[b]
    return value / (1.0 + SLACK_TOLERANCE)


@leaf
def power_within_caps(point: Iterate, dual: Dual) -> float:
    """The total power, or infinity if a BS is over its cap."""
    power = 0.0
    for j in range(len(point.w)):
        power += norm2(point.w[j])
    for b in range(len(dual.load)):
        if dual.load[b] > _FULL_LOAD:
            return math.inf
    return power
