"""The largest SINR that all UEs can have within the caps, with a bound that proves it.

Whenever Σ λ = Σ price · cap = 1, no beams give every UE more than the largest λ_u / I of any
link. So the dual is

    maximise log t   over θ and t,   with   I(θ) − t λ_u = slack ≥ 0   for every link

and a link's multiplier x is the signal power that it brings its UE. A primal-dual interior-point
method solves it. Prices have a small floor, which picks the optimal beams of least power.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.common_target import HARD, balance, new_balance
from jtbf_dist.solvers.numerics.hermitian import times
from jtbf_dist.solvers.numerics.jit import entry, inner, leaf
from jtbf_dist.solvers.numerics.linear import (
    assign,
    factor_envelope,
    fill,
    solve_envelope,
)
from jtbf_dist.solvers.rates.balanced_uplink import balance_uplink
from jtbf_dist.solvers.rates.beams import new_beams, place, receive, set_beam
from jtbf_dist.solvers.rates.mmse import (
    Links,
    add_curvature,
    find_links,
    fit_links,
    part_count,
    weight_index,
)

_GAP = 3e-7  # between the bound and the SINR reached
_PRICE_FLOOR = 1e-7  # of Σ price · cap, and so the most that it can cost in SINR
_LEAST_POWER_GAP = 1e-4  # the barrier ends below this share of every UE's term
_FINEST = 1e-9  # no product of a slack and its multiplier aims below this share of its own term
_SPECK = 1e-8  # of log t: a link that brings less, and has slack, gets no beam

_MAX_STEPS = 200
_FASTEST_FALL = 0.1  # of the barrier, after a full step
_TO_BOUNDARY = 0.95
_MOST_RISE = 5.0  # of a weight in one step, relative to itself
_REGULARISATION = 1e-14


class _Iterate(NamedTuple):
    """Inequalities are the links, followed by each weight's floor."""

    weights: Reals  # θ
    cap: Reals
    slack: Reals  # (inequality,)
    multiplier: Reals  # (inequality,): x for the links
    aim: Reals  # (inequality,): for their product
    slack_step: Reals
    multiplier_step: Reals
    term: Reals  # like θ: the size of the terms that it multiplies in the Lagrangian
    matrix: Reals  # Newton's, for the relative changes of θ and t and the two sums' multipliers
    step: Reals


@entry
def max_min_batch(
    h: Complexes, serves: Bools, coherent: bool, cap: Reals, beams: Complexes, bound: Reals
) -> None:
    """Fill the zeroed `beams`. The bound is 0 where a UE has no channel."""
    for r in range(len(h)):
        bound[r] = _max_min(find_links(h[r], serves[r], coherent), cap, beams[r])


@inner
def _max_min(links: Links, cap: Reals, beams: Complexes) -> float:
    bss, ues, _ = links.h.shape
    size, per_inequality = ues + bss + 3, np.empty((5, len(links.ue) + ues + bss))
    vectors, envelope = np.empty((4, size)), np.zeros((2, size), np.int64)
    flat = np.empty(size * size)
    for i in range(size):
        envelope[1, i] = i * size
    slack, multiplier, aim = per_inequality[0], per_inequality[1], per_inequality[2]
    at = _Iterate(
        vectors[0, :-3],
        cap,
        slack,
        multiplier,
        aim,
        per_inequality[3],
        per_inequality[4],
        vectors[1, :-3],
        flat.reshape((size, size)),
        vectors[2],
    )
    if not balance_uplink(links, cap, np.zeros((bss, ues)), at.weights, np.empty(ues, np.int64)):
        return 0.0
    t, barrier = _start(links, at)
    bound, reached = math.inf, 0.0
    for count in range(_MAX_STEPS + 1):
        bound = min(bound, _bound(links, at))
        least_term = _set_aims(links, at, t, barrier)
        if barrier < min(_LEAST_POWER_GAP * least_term, _FINEST) or count == _MAX_STEPS:
            reached = _keep_better_beams(links, at, t, reached, beams)
            if bound < reached * (1.0 + _GAP):
                break
        _fill_newton_system(links, at, t)
        factor_envelope(flat, envelope[0], envelope[1], vectors[3])
        solve_envelope(flat, envelope[0], envelope[1], vectors[3], at.step)
        length = _take_step(links, at, t)
        if length == 0.0:
            _keep_better_beams(links, at, t, reached, beams)
            break
        t *= 1.0 + length * at.step[ues + bss]
        barrier *= max(_FASTEST_FALL, 1.0 - length)
        fit_links(links, at.weights)
    return bound


@leaf
def _start(links: Links, at: _Iterate) -> tuple[float, float]:
    """Centre every inequality at half the uplink's t. Returns that t, and the barrier."""
    bss, ues, _ = links.h.shape
    weights, total_cap = at.weights, 0.0
    for b in range(bss):
        total_cap += at.cap[b]
    t, count, total = 0.5 / _bound(links, at), len(links.ue), 0.0
    for link in range(count):
        at.slack[link] = links.need[link] - t * weights[links.ue[link]]
        total += t * weights[links.ue[link]] / at.slack[link]
    assign(at.slack[count:], weights)
    for b in range(bss):
        at.slack[count + ues + b] -= _PRICE_FLOOR / total_cap
    for i in range(len(at.slack)):
        at.multiplier[i] = 1.0 / (total * at.slack[i])
    return t, 1.0 / total


@leaf
def _bound(links: Links, at: _Iterate) -> float:
    """Rounding may leave Σ λ short. Raising λ by a factor raises λ / I by no more than it."""
    ues, uplink, charge, highest = links.h.shape[1], 0.0, 0.0, 0.0
    for u in range(ues):
        uplink += at.weights[u]
    for b in range(len(at.cap)):
        charge += at.weights[ues + b] * at.cap[b]
    for link in range(len(links.ue)):
        sinr = at.weights[links.ue[link]] / links.need[link]
        highest = max(highest, sinr) if sinr >= 0.0 else math.inf
    return highest * max(charge / uplink, 1.0)


@leaf
def _set_aims(links: Links, at: _Iterate, t: float, barrier: float) -> float:
    """Fills the terms too, and returns the least of the UEs'."""
    count, ues = len(links.ue), links.h.shape[1]
    fill(at.term, 0.0)
    for link in range(count):
        at.term[links.ue[link]] += at.multiplier[link] * t * at.weights[links.ue[link]]
        for a in range(ues, part_count(links, link)):
            at.term[weight_index(links, link, a)] += at.multiplier[link] * links.part[link, a]
    least = math.inf
    for u in range(ues):
        least = min(least, at.term[u])
    for i in range(len(at.aim)):
        at.aim[i] = max(barrier, _FINEST * at.term[links.ue[i] if i < count else i - count])
    return least


@leaf
def _residual(links: Links, at: _Iterate, t: float, link: int) -> float:
    """What the needs' curvature has left between a slack and its definition."""
    return float(links.need[link] - t * at.weights[links.ue[link]] - at.slack[link])


@leaf
def _fill_newton_system(links: Links, at: _Iterate, t: float) -> None:
    """The lower triangle and the right side. The product of t's and λ's changes is left out."""
    count, ues, last = len(links.ue), links.h.shape[1], len(at.weights)
    matrix, right = at.matrix, at.step
    for i in range(len(matrix)):
        fill(matrix[i], 0.0)
    fill(right, 0.0)
    for a in range(last):
        weight, slack = at.weights[a], at.slack[count + a]
        matrix[a, a] = at.multiplier[count + a] / slack * weight * weight
        right[a] = at.aim[count + a] / slack * weight
    matrix[last, last] = right[last] = 1.0
    for link in range(count):
        u, x, slack = links.ue[link], at.multiplier[link], at.slack[link]
        ratio, own = x / slack, t * at.weights[u]
        centred = at.aim[link] / slack - ratio * _residual(links, at, t, link)
        add_curvature(links, link, at.weights, x, ratio, 0, matrix)
        for a in range(part_count(links, link)):
            i, part = weight_index(links, link, a), links.part[link, a]
            matrix[max(i, u), min(i, u)] -= ratio * own * part
            matrix[last, i] -= ratio * own * part
            right[i] += centred * part
        for i in (u, last):
            matrix[i, i] += ratio * own * own
            right[i] -= centred * own
        matrix[last, u] += ratio * own * own
    # The two sums stay 1. Their squares make the leading block definite, and change no step.
    for a in range(last):
        row = last + 1 + (a >= ues)
        matrix[row, a] = at.weights[a] * (at.cap[a - ues] if a >= ues else 1.0)
        for b in range(a + 1):
            matrix[a, b] += matrix[last, last] * matrix[row, a] * matrix[row, b]
        matrix[a, a] *= 1.0 + _REGULARISATION


@leaf
def _take_step(links: Links, at: _Iterate, t: float) -> float:
    """As much of Newton's step as keeps every slack and multiplier positive. Returns that share."""
    count, last = len(links.ue), len(at.weights)
    fall = max(-at.step[last], 0.0)
    for link in range(count):
        u = links.ue[link]
        change = _residual(links, at, t, link) - t * at.weights[u] * (at.step[u] + at.step[last])
        for a in range(part_count(links, link)):
            change += links.part[link, a] * at.step[weight_index(links, link, a)]
        at.slack_step[link] = change
    for a in range(last):
        at.slack_step[count + a] = at.weights[a] * at.step[a]
        fall = max(fall, at.step[a] / _MOST_RISE)
    for i in range(len(at.slack)):
        x, relative = at.multiplier[i], at.slack_step[i] / at.slack[i]
        at.multiplier_step[i] = at.aim[i] / at.slack[i] - x * (1.0 + relative)
        if not math.isfinite(at.multiplier_step[i]):
            return 0.0
        fall = max(fall, -relative, -at.multiplier_step[i] / x)
    length = min(1.0, _TO_BOUNDARY / fall)
    for i in range(len(at.slack)):
        at.slack[i] += length * at.slack_step[i]
        at.multiplier[i] += length * at.multiplier_step[i]
    for a in range(last):
        at.weights[a] *= 1.0 + length * at.step[a]
    return float(length)


@inner
def _keep_better_beams(
    links: Links, at: _Iterate, t: float, reached: float, best: Complexes
) -> float:
    """The MMSE beams at the signal powers x, after exact power control. Returns the best SINR."""
    bss, ues, _ = links.h.shape
    w, gains = new_beams(links, 1)[0], np.empty((ues, ues))
    for link in range(len(w)):
        x, u = at.multiplier[link], links.ue[link]
        worth = x * t * at.weights[u]
        is_speck = worth < min(_SPECK, at.term[u] * at.slack[link] / links.need[link])
        set_beam(links, link, at.weights, complex(0.0 if is_speck else math.sqrt(x)), w)
    beams = np.zeros(best.shape, np.complex128)
    place(links, w, beams)
    receive(links, w, np.empty(len(w), np.complex128), gains)
    factor, unused = np.empty(ues), np.empty(ues + bss)
    state = new_balance(at.cap, ues)
    sinr = 1.0 / balance(state, gains, beams, HARD, factor, unused[:ues], unused[ues:])
    if not sinr > reached:
        return reached
    for b in range(bss):
        for u in range(ues):
            for i in range(best.shape[2]):
                best[b, u, i] = times(math.sqrt(factor[u]), beams[b, u, i])
    return float(sinr)
