"""Finds the largest SINR that all UEs can have within the BSs' caps, with a bound that proves it.

A *link* is a UE u with a cluster of BSs that add in amplitude. The duals θ are the UEs' uplink
powers λ and then the BSs' prices on power. I(θ), in `links.noise`, is the noise and interference
that a link's MMSE receiver lets through at unit gain, and `links.noise_parts` holds θ ∂I/∂θ.
Whenever Σ λ = Σ price · cap = 1, no beams give every UE more than the largest λ_u / I of any link.
So the dual problem is

    maximise log t   over θ and t,   with   I(θ) − t λ_u = slack ≥ 0   for every link

and 1/t is the SINR. A link's multiplier x is the signal power that it brings its UE. A primal-dual
interior-point method solves this: it drives every slack · multiplier towards a value, the
*barrier*, that falls to 0. Prices have a small floor, which picks the optimal beams of least power.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.common_target import LARGEST_LOAD, equalise_sinr, new_common_target
from jtbf_dist.solvers.numerics.hermitian import times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, entry, kernel
from jtbf_dist.solvers.numerics.linear import assign, factor_envelope, fill, solve_envelope
from jtbf_dist.solvers.rates.balanced_uplink import balance_uplink
from jtbf_dist.solvers.rates.beams import fill_received, scatter_beams, set_mmse_beam, zero_beams
from jtbf_dist.solvers.rates.mmse import (
    Links,
    add_curvature,
    dual_index,
    find_links,
    fit_links,
    part_count,
)

_GAP = 3e-7  # relative, between the bound and the SINR reached
_PRICE_FLOOR = 1e-7  # as a share of Σ price · cap, and so the most that it can cost in SINR
_LEAST_POWER_GAP = 1e-4  # the barrier ends below this share of every UE's term in the Lagrangian
_SETTLED = 1e-6  # the relative step of the duals below which the beams no longer change
_STALLED = 1e-15  # with the barrier below this share of every UE's term, the steps are rounding
_FINEST = 1e-9  # no product of a slack and its multiplier aims below this share of its own term
_NEGLIGIBLE_LINK = 1e-8  # a link that brings less to log t, and has slack, gets no beam

_MAX_STEPS = 200
_FASTEST_FALL = 0.1  # the barrier's factor after a full step
_TO_BOUNDARY = 0.95  # the share of the way to the boundary that a step may go
_LARGEST_RISE = 5.0  # of a dual in one step, relative to itself
_REGULARISATION = 1e-14


class _Iterate(NamedTuple):
    """The interior-point method's state. The inequalities are the links, then each dual's floor.

    The unknowns of Newton's system are the relative changes of θ, that of t, and the multipliers of
    Σ λ = 1 and of Σ price · cap = 1.
    """

    duals: Reals  # (UE + BS,): θ
    cap: Reals  # (BS,)
    slack: Reals  # (inequality,), like the next four
    multiplier: Reals  # x, for the links
    target_product: Reals  # what slack · multiplier should be after the step
    slack_step: Reals
    multiplier_step: Reals
    term_size: Reals  # like θ: the size of the terms that it multiplies in the Lagrangian
    matrix: Reals  # (unknown, unknown): Newton's
    step: Reals  # (unknown,): Newton's right side, and then its solution


@entry
def max_min_batch(
    h: Complexes, serves: Bools, coherent: bool, cap: Reals, beams: Complexes, bound: Reals
) -> None:
    """Write the result into the zeroed `beams`, which like `h` is (realization, BS, UE, antenna).

    `bound` (realization,) gets an upper bound on the common SINR: 0 where a UE has no channel.
    """
    for r in range(len(h)):
        bound[r] = _max_min(find_links(h[r], serves[r], coherent), cap, beams[r])


@allocating_kernel
def _max_min(links: Links, cap: Reals, beams: Complexes) -> float:
    """Run the interior-point method on one realization: fill `beams`, and return the bound."""
    bss, ues, _ = links.h.shape
    unknowns, inequalities = ues + bss + 3, len(links.ue) + ues + bss
    # `factor_envelope` keeps entry (i, j) at entries[row_offset[i] + j], from first_column[i] on.
    entries, pivots = np.empty(unknowns * unknowns), np.empty(unknowns)
    first_column, row_offset = np.zeros(unknowns, np.int64), np.empty(unknowns, np.int64)
    for i in range(unknowns):
        row_offset[i] = i * unknowns
    point = _Iterate(
        duals=np.empty(ues + bss),
        cap=cap,
        slack=np.empty(inequalities),
        multiplier=np.empty(inequalities),
        target_product=np.empty(inequalities),
        slack_step=np.empty(inequalities),
        multiplier_step=np.empty(inequalities),
        term_size=np.empty(ues + bss),
        matrix=entries.reshape((unknowns, unknowns)),
        step=np.empty(unknowns),
    )
    no_error, best_link = np.zeros((bss, ues)), np.empty(ues, np.int64)
    if not balance_uplink(links, cap, no_error, point.duals, best_link):  # fills the first duals
        return 0.0
    t, barrier = _centre_start(links, point)
    bound, reached = math.inf, 0.0
    for count in range(_MAX_STEPS + 1):
        bound = min(bound, _sinr_bound(links, point))
        least_term = _set_target_products(links, point, t, barrier)
        if _has_settled(point, barrier, least_term) or count == _MAX_STEPS:
            reached = _keep_better_beams(links, point, t, reached, beams)
            if bound < reached * (1.0 + _GAP):
                break
        _fill_newton_system(links, point, t)
        factor_envelope(entries, first_column, row_offset, pivots)
        solve_envelope(entries, first_column, row_offset, pivots, point.step)
        length = _take_step(links, point, t)
        if length == 0.0:
            _keep_better_beams(links, point, t, reached, beams)
            break
        t *= 1.0 + length * point.step[ues + bss]
        barrier *= max(_FASTEST_FALL, 1.0 - length)
        fit_links(links, point.duals)
    return bound


@kernel
def _centre_start(links: Links, point: _Iterate) -> tuple[float, float]:
    """Fill the first slacks and multipliers, and return the first t and barrier.

    t is half the largest feasible one, and every slack · multiplier equals the barrier.
    """
    bss, ues, _ = links.h.shape
    duals, link_count, total_cap = point.duals, len(links.ue), 0.0
    for b in range(bss):
        total_cap += point.cap[b]
    t, total = 0.5 / _sinr_bound(links, point), 0.0
    for link in range(link_count):
        point.slack[link] = links.noise[link] - t * duals[links.ue[link]]
        total += t * duals[links.ue[link]] / point.slack[link]
    assign(point.slack[link_count:], duals)
    for b in range(bss):
        point.slack[link_count + ues + b] -= _PRICE_FLOOR / total_cap
    for i in range(len(point.slack)):
        point.multiplier[i] = 1.0 / (total * point.slack[i])
    return t, 1.0 / total


@kernel
def _sinr_bound(links: Links, point: _Iterate) -> float:
    """Return the upper bound on the common SINR that the present duals prove.

    Rounding may leave Σ λ short. Raising λ by a factor raises λ / I by no more than that factor.
    """
    ues = links.h.shape[1]
    uplink_sum = priced_caps = highest = 0.0
    for u in range(ues):
        uplink_sum += point.duals[u]
    for b in range(len(point.cap)):
        priced_caps += point.duals[ues + b] * point.cap[b]
    for link in range(len(links.ue)):
        sinr = point.duals[links.ue[link]] / links.noise[link]
        highest = max(highest, sinr) if sinr >= 0.0 else math.inf  # a NaN proves nothing
    return highest * max(priced_caps / uplink_sum, 1.0)


@kernel
def _set_target_products(links: Links, point: _Iterate, t: float, barrier: float) -> float:
    """Fill `term_size` and `target_product`, and return the least term size of any UE."""
    link_count, ues, term_size = len(links.ue), links.h.shape[1], point.term_size
    fill(term_size, 0.0)
    for link in range(link_count):
        u, x = links.ue[link], point.multiplier[link]
        term_size[u] += x * t * point.duals[u]
        for a in range(ues, part_count(links, link)):
            term_size[dual_index(links, link, a)] += x * links.noise_parts[link, a]
    least = math.inf
    for u in range(ues):
        least = min(least, term_size[u])
    for i in range(len(point.target_product)):
        dual = links.ue[i] if i < link_count else i - link_count
        point.target_product[i] = max(barrier, _FINEST * term_size[dual])
    return least


@kernel
def _has_settled(point: _Iterate, barrier: float, least_term: float) -> bool:
    """Tell whether the iterate has converged, so that its beams may be returned.

    An earlier one can have the optimal SINR too, but with other powers for the UEs that do not
    limit it. Among such iterates rounding would choose, and differently on each kind of CPU.
    """
    if barrier >= min(_LEAST_POWER_GAP * least_term, _FINEST):
        return False
    largest_step = 0.0
    for a in range(len(point.duals)):
        largest_step = max(largest_step, abs(point.step[a]))
    return largest_step < _SETTLED or barrier < _STALLED * least_term


@kernel
def _slack_residual(links: Links, point: _Iterate, t: float, link: int) -> float:
    """Return I − t λ_u − slack, which I's curvature moves off zero at each step."""
    return float(links.noise[link] - t * point.duals[links.ue[link]] - point.slack[link])


@kernel
def _fill_newton_system(links: Links, point: _Iterate, t: float) -> None:
    """Fill the lower triangle of `point.matrix`, and the right side into `point.step`.

    The rows are θ's, then `t_row`, then the two sums'. The steps of the slacks and multipliers are
    eliminated, so each inequality c ≥ 0 adds x (−∇²c) + (x / slack) ∇c ∇cᵀ. For a link, ∇c is its
    `noise_parts`, less `own` = t λ_u in the rows of λ_u and t. ∇²c's cross term of t and λ is left
    out.
    """
    first_part = 0  # all duals have rows, the UEs' too
    link_count, ues, t_row = len(links.ue), links.h.shape[1], len(point.duals)
    matrix, right = point.matrix, point.step
    for i in range(len(matrix)):
        fill(matrix[i], 0.0)
    fill(right, 0.0)
    for a in range(t_row):
        dual, slack = point.duals[a], point.slack[link_count + a]
        matrix[a, a] = point.multiplier[link_count + a] / slack * dual * dual
        right[a] = point.target_product[link_count + a] / slack * dual
    matrix[t_row, t_row] = right[t_row] = 1.0
    for link in range(link_count):
        u, x, slack = links.ue[link], point.multiplier[link], point.slack[link]
        ratio, own = x / slack, t * point.duals[u]
        residual = _slack_residual(links, point, t, link)
        centred = point.target_product[link] / slack - ratio * residual
        add_curvature(links, link, point.duals, x, ratio, first_part, matrix)
        for a in range(part_count(links, link)):
            i, part = dual_index(links, link, a), links.noise_parts[link, a]
            matrix[max(i, u), min(i, u)] -= ratio * own * part
            matrix[t_row, i] -= ratio * own * part
            right[i] += centred * part
        for i in (u, t_row):
            matrix[i, i] += ratio * own * own
            right[i] -= centred * own
        matrix[t_row, u] += ratio * own * own
    # The last two rows keep Σ λ and Σ price · cap at 1. Adding each row's outer product to θ's
    # block makes that definite, and changes no step, since steps are orthogonal to both rows.
    for a in range(t_row):
        if a < ues:
            row, coefficient = t_row + 1, 1.0
        else:
            row, coefficient = t_row + 2, point.cap[a - ues]
        matrix[row, a] = point.duals[a] * coefficient
        for b in range(a + 1):
            matrix[a, b] += matrix[t_row, t_row] * matrix[row, a] * matrix[row, b]
        matrix[a, a] *= 1.0 + _REGULARISATION


@kernel
def _take_step(links: Links, point: _Iterate, t: float) -> float:
    """Take the share of Newton's step that keeps slacks and multipliers positive, and return it."""
    link_count, t_row, step = len(links.ue), len(point.duals), point.step
    fall = max(-step[t_row], 0.0)  # the largest relative fall of anything that must stay positive
    for link in range(link_count):
        u = links.ue[link]
        change = _slack_residual(links, point, t, link)
        change -= t * point.duals[u] * (step[u] + step[t_row])
        for a in range(part_count(links, link)):
            change += links.noise_parts[link, a] * step[dual_index(links, link, a)]
        point.slack_step[link] = change
    for a in range(t_row):
        point.slack_step[link_count + a] = point.duals[a] * step[a]
        fall = max(fall, step[a] / _LARGEST_RISE)
    for i in range(len(point.slack)):
        x, relative = point.multiplier[i], point.slack_step[i] / point.slack[i]
        point.multiplier_step[i] = point.target_product[i] / point.slack[i] - x * (1.0 + relative)
        if not math.isfinite(point.multiplier_step[i]):
            return 0.0
        fall = max(fall, -relative, -point.multiplier_step[i] / x)
    length = min(1.0, _TO_BOUNDARY / fall)
    for i in range(len(point.slack)):
        point.slack[i] += length * point.slack_step[i]
        point.multiplier[i] += length * point.multiplier_step[i]
    for a in range(t_row):
        point.duals[a] *= 1.0 + length * step[a]
    return float(length)


@allocating_kernel
def _keep_better_beams(
    links: Links, point: _Iterate, t: float, reached: float, best: Complexes
) -> float:
    """Write the present point's beams into `best` if they beat `reached`, and return the best SINR.

    They are the MMSE beams at the signal powers x, after exact power control.
    """
    bss, ues, _ = links.h.shape
    w, gains = zero_beams(links), np.empty((ues, ues))
    for link in range(len(w)):
        x, u = point.multiplier[link], links.ue[link]
        # A link gets no beam if its share of log t, x t λ_u, is negligible both in itself and
        # beside its relative slack.
        threshold = min(
            _NEGLIGIBLE_LINK, point.term_size[u] * point.slack[link] / links.noise[link]
        )
        amplitude = 0.0 if x * t * point.duals[u] < threshold else math.sqrt(x)
        set_mmse_beam(links, link, point.duals, complex(amplitude), w)
    beams = np.zeros(best.shape, np.complex128)
    scatter_beams(links, w, beams)
    fill_received(links, w, np.empty(len(w), np.complex128), gains)
    power_factor, uplink, price = np.empty(ues), np.empty(ues), np.empty(bss)
    loads = new_common_target(point.cap, ues)
    # This fills `power_factor`, which scales each UE's power so that the busiest BS is at its cap.
    sinr = 1.0 / equalise_sinr(loads, gains, beams, LARGEST_LOAD, power_factor, uplink, price)
    if not sinr > reached:
        return reached
    for b in range(bss):
        for u in range(ues):
            for i in range(best.shape[2]):
                best[b, u, i] = times(math.sqrt(power_factor[u]), beams[b, u, i])
    return float(sinr)
