"""The multipliers at a point of the local search, and the lower bound on the power that they prove.

UE u's constraint is f_u = mean − √(2τ) · deviation − τ · max_g peak[u, g] ≥ 1, with τ = −ln ρ for
the outage probability ρ. Its terms, written out in `constraints.py`, depend on the channel h, the
error's covariance Q, and A[g, u] = Σ_v sign · w_v w_v^H over transmitter g's beams.

The constraint has the multiplier λ_u, and that of a BS's power cap is its *price*. f_u is concave,
so f_u ≤ Σ_g tr(G[u, g] A[g, u]) for any beams, where G is its gradient in A at the point. The
*slack* of the *link* from transmitter g to UE v is the matrix

    S = (1 + price) I − Σ_u λ_u · sign · G[u, g],    with sign = 1/γ for u = v, and otherwise −1.

A slack *holds* if S ⪰ −δ I. If all do, no beams need less than (Σ λ − Σ price · cap) / (1 + δ). If
one does not, a faint beam along its negative eigenvector would save power.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.error_covariance import add_covariance, variance_at, variance_range
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.eigen import eigh
from jtbf_dist.solvers.numerics.hermitian import abs2, cholesky, dot, norm2, times
from jtbf_dist.solvers.numerics.jit import inlined_kernel, kernel
from jtbf_dist.solvers.numerics.linear import factor_gains, fill, solve_uplink
from jtbf_dist.solvers.rank_one.constraints import fill_gains
from jtbf_dist.solvers.rank_one.iterate import Iterate, beams_of, sign_of

NO_LINK = -1  # in place of a link's transmitter or UE
SLACK_TOLERANCE = 3e-8  # δ
CAP_PENALTY = 10.0  # the first weight of the augmented Lagrangian's penalty for the caps
# Loads aim this far below their caps, which they reach only in the limit.
_CAP_MARGIN = 2e-8
# With a `floor` this high, the point is too far from optimal for `check_slacks` to try a proof.
_FAR_FROM_STATIONARY = 1e-2
_FULL_LOAD = 1.0 - 1e-12  # leaves room for rounding on the way back to the antennas


class Dual(NamedTuple):
    """The multipliers of the UEs' constraints, of their peaks and of the BSs' caps."""

    uplink: Reals  # (UE,): λ, which is also its power in the dual uplink
    signal_cost: Reals  # (UE,): λ_u times the term of f_u that its own beams give
    peak_weights: Reals  # (UE, transmitter): ν, convex weights that stand in for max_g
    trial_weights: Reals  # scratch, like `peak_weights`
    load: Reals  # (BS,): its power divided by its cap
    price: Reals  # (BS,): μ, the caps' multipliers
    base_price: Reals  # (BS,): the prices before the penalty for the present loads is added


@inlined_kernel
def new_dual(problem: Instance) -> Dual:
    """Return multipliers that are all zero. They share memory, since allocations take time."""
    transmitters, ues = problem.serves.shape
    per_ue, weights = np.zeros((2, ues)), np.zeros((2 * ues, transmitters))
    per_bs = np.zeros((3, len(problem.cap)))
    return Dual(
        uplink=per_ue[0],
        signal_cost=per_ue[1],
        peak_weights=weights[:ues],
        trial_weights=weights[ues:],
        load=per_bs[0],
        price=per_bs[1],
        base_price=per_bs[2],
    )


@kernel
def penalised_power(problem: Instance, point: Iterate, dual: Dual, penalty: float) -> float:
    """Set `dual.load` and `dual.price`, and return the augmented Lagrangian of the caps.

    That is power + Σ_b cap · price² / (2 · penalty), up to a constant.
    """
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


@kernel
def fit_uplink(problem: Instance, point: Iterate, dual: Dual) -> bool:
    """Set λ so that the Lagrangian is stationary in every UE's power. Return whether λ > 0.

    That is gainsᵀ λ = p, with gains[u, v] = ∂f_u / ∂ ln(UE v's power) and p each UE's power,
    weighted by 1 + price. `dual.uplink` holds p until λ replaces it. `signal_cost` is set too.
    """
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


@kernel
def link_metric(problem: Instance, dual: Dual, g: int, v: int) -> float:
    """Return a link's *metric*: the size of its slack's terms, as a weight on its beam's power.

    It is 1 + λ_v ‖h‖² / γ + Σ_u λ_u |sign| · (the mean Q[i, i]), on the coordinates it may use.
    Watts would mislead: a faint beam from a nearby BS can matter as much as a strong one from afar.
    """
    signal = error = size = 0.0
    for i in range(problem.h.shape[2]):
        if problem.support[g, v, i]:
            signal += abs2(problem.h[g, v, i])
            size += 1.0
            for u in range(len(dual.uplink)):
                weight = dual.uplink[u] * abs(sign_of(problem.gamma, u, v))
                error += weight * variance_at(problem.error_cov[g, u], i)
    return float(1.0 + dual.uplink[v] * signal / problem.gamma[v] + error / size)


@kernel
def measure_beams(problem: Instance, point: Iterate, dual: Dual) -> None:
    """Fill in each beam's `point.metric`, and each UE's `point.ue_size` = Σ metric · ‖w‖²."""
    fill(point.ue_size, 0.0)
    for j in range(len(point.w)):
        point.metric[j] = link_metric(problem, dual, point.tx[j], point.ue[j])
        point.ue_size[point.ue[j]] += point.metric[j] * norm2(point.w[j])


@kernel
def link_slack(
    problem: Instance, point: Iterate, dual: Dual, g: int, v: int, slack: Complexes
) -> None:
    """Write the lower triangle of the slack S of link (g, v) into `slack`.

    On coordinates that the link may not use, it is the identity. With z = `point.peak_vector`,

        G = h h^H + Q + τ ν z z^H − √(2τ) (Q A Q + Q A h h^H + h h^H A Q) / deviation
    """
    start, end = beams_of(point, g)
    for i in range(len(slack)):
        for k in range(i):
            slack[i, k] = 0.0
        slack[i, i] = 1.0 + dual.price[problem.bs[g, i]]
    for u in range(len(dual.uplink)):
        h, weight = problem.h[g, u], -dual.uplink[u] * sign_of(problem.gamma, u, v)
        add_covariance(slack, weight, problem.error_cov[g, u])
        if start == end:
            _add_square(slack, weight, h)
        if dual.peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
            peak_weight = weight * problem.tau[u] * dual.peak_weights[u, g]
            _add_square(slack, peak_weight, point.peak_vector[u, g])
        for j in range(start, end):  # h h^H costs nothing along with the first beam's term
            factor = -weight * sign_of(problem.gamma, u, point.ue[j]) * point.spread[u]
            on_channel = weight if j == start else 0.0
            _add_beam_term(slack, factor, on_channel, h, point.w[j], point.q_w[u, j])
    _keep_to_support(slack, problem.support[g, v])


@kernel
def _add_square(slack: Complexes, weight: float, x: Complexes) -> None:
    """Add weight · x x^H to the lower triangle."""
    for i in range(len(slack)):
        left = times(weight, x[i])
        for k in range(i + 1):
            slack[i, k] += left * x[k].conjugate()


@kernel
def _add_beam_term(
    slack: Complexes, factor: float, on_channel: float, h: Complexes, w: Complexes, q_w: Complexes
) -> None:
    """Add factor · (Q W Q + Q W h h^H + h h^H W Q) + on_channel · h h^H, for W = w w^H.

    Only the lower triangle is written.
    """
    received = dot(h, w)
    for i in range(len(slack)):
        beam = times(factor, q_w[i])
        both = beam + times(factor, h[i] * received)
        beam = beam * received.conjugate() + times(on_channel, h[i])
        for k in range(i + 1):
            slack[i, k] += both * q_w[k].conjugate() + beam * h[k].conjugate()


@kernel
def _keep_to_support(slack: Complexes, support: Bools) -> None:
    """Make the rows and columns outside the support those of the identity."""
    for i in range(len(slack)):
        if not support[i]:
            for k in range(len(slack)):
                slack[i, k] = slack[k, i] = 0.0
            slack[i, i] = 1.0


@kernel
def _spare_slack_holds(problem: Instance, dual: Dual, g: int, v: int) -> bool:
    """Return whether a link's slack holds in the antenna dimensions left out of the coordinates.

    Only white errors leave any out. No channel or beam has a component there, so G is Q and the
    slack is diagonal.
    """
    if not problem.spare:
        return True
    for i in range(problem.h.shape[2]):
        slack = 1.0 + dual.price[problem.bs[g, i]]
        for u in range(len(dual.uplink)):
            weight = dual.uplink[u] * sign_of(problem.gamma, u, v)
            slack -= weight * variance_at(problem.error_cov[g, u], i)
        if problem.support[g, v, i] and not slack >= -SLACK_TOLERANCE:
            return False
    return True


@kernel
def _plainly_holds(problem: Instance, dual: Dual, g: int, v: int) -> bool:
    """Return whether a link of a transmitter without beams passes a quick test for S ⪰ 0.

    There G = h h^H + Q. Without the other UEs' terms h h^H, which can only help, S is at least a
    diagonal minus λ_v h h^H / γ. That is positive definite if the diagonal exceeds λ_v ‖h‖² / γ.
    """
    own_weight = dual.uplink[v] / problem.gamma[v]
    signal = own_weight * norm2(problem.h[g, v])
    for i in range(problem.h.shape[2]):
        diagonal = 1.0 + dual.price[problem.bs[g, i]]
        for u in range(len(dual.uplink)):
            low, high = variance_range(problem.error_cov[g, u], i)
            diagonal += -own_weight * high if u == v else dual.uplink[u] * low
        if not diagonal > signal:
            return False
    return True


@kernel
def slacks_hold_for(problem: Instance, point: Iterate, dual: Dual, v: int) -> bool:
    """Return whether the slacks of all UE v's links hold."""
    slack = point.matrix
    for g in range(len(problem.serves)):
        start, end = beams_of(point, g)
        if problem.serves[g, v] and not (start == end and _plainly_holds(problem, dual, g, v)):
            link_slack(problem, point, dual, g, v, slack)
            if not _slack_holds(problem, point, dual, g, v):
                return False
    return True


@kernel
def _slack_holds(problem: Instance, point: Iterate, dual: Dual, g: int, v: int) -> bool:
    """Return whether link (g, v)'s slack holds, given in `point.matrix`, which stays as it is."""
    if not _spare_slack_holds(problem, dual, g, v):
        return False
    return cholesky(point.matrix, len(point.matrix), SLACK_TOLERANCE, point.eigenvectors)


@kernel
def check_slacks(
    problem: Instance, point: Iterate, dual: Dual, floor: float, direction: Complexes
) -> tuple[bool, int, int]:
    """Return whether every slack holds, and the link (g, v) whose slack is the most negative.

    Links are ranked by e = (the slack's lowest eigenvalue) / `link_metric`. A link counts only if
    e < −floor and it has no beam. If none counts, g and v are NO_LINK.
    `direction` (coordinate,) gets that link's eigenvector, with the squared length |e|.
    """
    slack, work, size = point.matrix, point.eigenvectors, len(direction)
    holds = floor < _FAR_FROM_STATIONARY
    best_g, best_v, lowest = NO_LINK, NO_LINK, -floor
    for g in range(len(problem.serves)):
        start, end = beams_of(point, g)
        for v in range(len(dual.uplink)):
            if not problem.serves[g, v] or (start == end and _plainly_holds(problem, dual, g, v)):
                continue
            counts = not _is_among(v, point.ue[start:end])
            if not (counts or holds):
                continue
            link_slack(problem, point, dual, g, v, slack)
            holds = holds and _slack_holds(problem, point, dual, g, v)
            metric = link_metric(problem, dual, g, v)
            # Cholesky of S + shift · I fails only if an eigenvalue is below −shift, so the costly
            # eigenproblem is solved only for a link that beats the lowest so far.
            if counts and not cholesky(slack, size, max(-lowest * metric, SLACK_TOLERANCE), work):
                best_g, best_v, lowest = g, v, _lowest_eigenpair(point, metric, direction)
    return holds, best_g, best_v


@kernel
def _is_among(value: int, values: Ints) -> bool:
    found = False
    for i in range(len(values)):
        found |= values[i] == value
    return found


@kernel
def _lowest_eigenpair(point: Iterate, metric: float, direction: Complexes) -> float:
    """Return the lowest eigenvalue of the slack in `point.matrix`, over `metric`.

    `direction` gets its eigenvector, scaled as `check_slacks` says. The matrix is destroyed: it is
    negated, because `eigh` points out the largest eigenvalue.
    """
    slack = point.matrix
    for i in range(len(slack)):
        for k in range(i + 1):
            slack[i, k] = -slack[i, k]
            slack[k, i] = slack[i, k].conjugate()
    top = eigh(slack, point.eigenvalues, point.eigenvectors, point.eigen_work)
    lowest: float = -point.eigenvalues[top] / metric
    for i in range(len(slack)):
        direction[i] = times(math.sqrt(abs(lowest)), point.eigenvectors[top, i])
    return lowest


@kernel
def dual_value(problem: Instance, dual: Dual) -> float:
    """Return the multipliers' lower bound on the power, which is valid if every slack holds."""
    value = 0.0
    for u in range(len(dual.uplink)):
        value += dual.uplink[u]
    for b in range(len(dual.price)):
        if dual.price[b] > 0.0:
            value -= dual.price[b] * problem.cap[b]
    return value / (1.0 + SLACK_TOLERANCE)


@kernel
def power_within_caps(point: Iterate, dual: Dual) -> float:
    """Return the total power, or infinity if `penalised_power` last found a BS over its cap."""
    power = 0.0
    for j in range(len(point.w)):
        power += norm2(point.w[j])
    for b in range(len(dual.load)):
        if dual.load[b] > _FULL_LOAD:
            return math.inf
    return power
