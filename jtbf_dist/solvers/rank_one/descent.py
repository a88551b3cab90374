"""The local search's main loop: Newton's method on the beams' directions, to a local optimum.

It minimises the power under each UE's outage constraint, which `constraints.py` states. The powers
are refitted after every step, so every point visited meets these constraints. Their multipliers λ
are `dual.uplink`. A constraint has the term max_g peak[u, g], where a *peak* is an eigenvalue for
UE u and transmitter g. Derivatives use Σ_g ν[u, g] · peak[u, g] instead; ν is `dual.peak_weights`.

A BS's *load* is its power divided by its cap, and its *price* is the cap's multiplier. An augmented
Lagrangian sets price = max(0, base_price + penalty · (load − 1)). The *cost* is the power plus that
method's term for the caps, and no step raises it. The *residual* is the relative size of the
Lagrangian's gradient.

The gradient in the beam w of a *link* (g, v), from transmitter g to UE v, is S w. The matrix S is
the link's *slack*. If every slack *holds*, S ⪰ 0, the multipliers prove a lower bound on the power.
An unused link whose slack fails gets a beam, and a beam that fades to nothing is removed.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import norm2, times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import assign
from jtbf_dist.solvers.rank_one.constraints import POWER_TOLERANCE, fit_powers, weigh_highest_peaks
from jtbf_dist.solvers.rank_one.dual import (
    NO_LINK,
    Dual,
    check_slacks,
    dual_value,
    fit_uplink,
    measure_beams,
    penalised_power,
    power_within_caps,
)
from jtbf_dist.solvers.rank_one.hessian import System, fill_gradient, fill_hessian, new_system
from jtbf_dist.solvers.rank_one.iterate import Iterate, gather, scatter
from jtbf_dist.solvers.rank_one.links import change_links, zero_faded_beams
from jtbf_dist.solvers.rank_one.step import newton_step, relative_size

_CERTIFIED_GAP = 2e-7  # beams count as optimal if their power is within this share of the bound

# Residuals and steps are relative to the size of their UE's beams: see `step.relative_size`.
_STATIONARY = 1e-7  # two residuals in a row below this mean that only rounding is left
_NO_MULTIPLIERS = -1.0  # in place of a residual, if no positive λ fits
_JOINING_RESIDUALS = 2.0  # a link joins if its slack has an eigenvalue below −this · residual
_LONGEST_STEP = 0.7
_BACKTRACK = 0.35  # the factor on a length that raised the cost
_SHORTEST_SHARE = 1e-3  # the line search gives up at this share of its first length

# Levenberg-Marquardt damping, which adds damping · `dual.link_metric` to the Hessian's diagonal.
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-9
_MOST_DAMPING = 1e6
_DAMPING_PER_RESIDUAL = 0.1  # damping ≤ this · residual keeps the convergence quadratic
_DAMPING_IF_INDEFINITE = 5.0  # a factor on the damping, like the next two
_DAMPING_AFTER_FULL_STEP = 0.2
_DAMPING_AFTER_SHORT_STEP = 4.0

# The augmented Lagrangian for the caps.
_SETTLED_LOAD = 1e-8  # the prices are final once `_unsettled_load` is below this
_INNER_ACCURACY = 0.01  # prices move once the residual is this share of their pending change
_SLOW_PROGRESS = 0.1  # the penalty grows unless the loads' error falls to this share
_PENALTY_GROWTH = 10.0
_LARGEST_PENALTY = 1e7

_SETTLED_PEAKS = 1e-8  # the weighted peak may lie this share below the highest


@allocating_kernel
def descend(
    problem: Instance,
    beams: Complexes,
    workspace: Iterate,
    dual: Dual,
    penalty: float,
    max_steps: int,
) -> tuple[float, float]:
    """Improve `beams`, which is (transmitter, UE, coordinate), in place.

    Caps are ignored if `penalty` is 0. Return the power, which is infinite if the beams miss a
    constraint, and the lower bound, which is NaN unless the beams attain it.
    `workspace` is overwritten. `dual` brings the base prices, and gets the final multipliers.
    """
    point = gather(beams, workspace)
    if not fit_powers(problem, point, dual.peak_weights, POWER_TOLERANCE):
        return math.inf, math.nan
    system, direction = new_system(problem, point), np.empty(beams.shape[2], np.complex128)
    damping, bound = _FIRST_DAMPING, math.nan
    last_unsettled = residual = math.inf
    stalled = False  # the last line search found no lower cost
    refused = False  # the last link that tried to join did not lower the cost
    for _ in range(max_steps):
        # 1. The multipliers, and how far the point is from stationary.
        cost = penalised_power(problem, point, dual, penalty)
        before, residual = residual, _estimate_multipliers(problem, point, dual, system)
        if residual < 0.0:  # _NO_MULTIPLIERS
            break

        # 2. The certificate of optimality.
        floor = _JOINING_RESIDUALS * residual
        # (g, v) is the best link to add, and `direction` gets its beam.
        holds, g, v = check_slacks(problem, point, dual, floor, direction)
        bound = _attained_bound(problem, point, dual, holds)
        if not math.isnan(bound):
            break

        # 3. The links in use: (g, v) joins or, if no link is to join, faded beams are zeroed and
        # leave. After a refusal no link joins for one step, so that the search moves on.
        g = NO_LINK if refused else g
        refused = False
        faded = g == NO_LINK and zero_faded_beams(point, system.gradient)
        if g != NO_LINK or faded:
            point = change_links(
                problem, point, beams, workspace, g, v, direction, dual, penalty, cost
            )
            system = new_system(problem, point)
            refused = g != NO_LINK and norm2(beams[g, v]) == 0.0
            stalled &= refused  # with other links, the line search may succeed again
            continue

        # 4. The caps' prices, once the beams have settled for the present ones.
        unsettled = _unsettled_load(dual, penalty)  # times the penalty, it is the prices' change
        if stalled or _is_stationary(before, residual, penalty * unsettled):
            if unsettled > _SETTLED_LOAD:
                if penalty > _LARGEST_PENALTY:
                    break
                penalty = _move_prices(dual, penalty, unsettled, last_unsettled)
                last_unsettled, stalled = unsettled, False
                continue
            if stalled or _only_highest_peaks_weigh(point, dual):
                break

        # 5. Newton's step, and the line search along it.
        damping = _damped_step(problem, point, dual, penalty, damping, residual, system)
        length = _line_search(problem, point, dual, penalty, cost, system)
        damping = _next_damping(damping, length)
        stalled = length == 0.0
    return _finish(problem, point, dual, penalty, bound, beams), bound


@kernel
def _finish(
    problem: Instance, point: Iterate, dual: Dual, penalty: float, bound: float, beams: Complexes
) -> float:
    """Write the point into `beams` and return its power, or infinity if it misses a constraint."""
    if math.isnan(bound) and not fit_powers(problem, point, dual.trial_weights, POWER_TOLERANCE):
        return math.inf
    scatter(point, beams)
    penalised_power(problem, point, dual, penalty)  # sets `dual.load`, which the next line reads
    return power_within_caps(point, dual)


@kernel
def _attained_bound(problem: Instance, point: Iterate, dual: Dual, slacks_hold: bool) -> float:
    """Return the lower bound if it is valid and the beams' power attains it, and otherwise NaN."""
    if not slacks_hold:
        return math.nan
    bound = dual_value(problem, dual)
    return bound if power_within_caps(point, dual) <= (1.0 + _CERTIFIED_GAP) * bound else math.nan


@kernel
def _move_prices(dual: Dual, penalty: float, unsettled: float, last_unsettled: float) -> float:
    """Make the present prices the base prices. Return the penalty, raised if progress is slow."""
    assign(dual.base_price, dual.price)
    return penalty * _PENALTY_GROWTH if unsettled > _SLOW_PROGRESS * last_unsettled else penalty


@kernel
def _next_damping(damping: float, length: float) -> float:
    return damping * (_DAMPING_AFTER_FULL_STEP if length == 1.0 else _DAMPING_AFTER_SHORT_STEP)


@kernel
def _estimate_multipliers(problem: Instance, point: Iterate, dual: Dual, system: System) -> float:
    """Fit λ and fill in the gradient. Return the residual, or _NO_MULTIPLIERS.

    If no positive λ fits the present weights ν, they are reset to the highest peaks.
    """
    if not fit_uplink(problem, point, dual):
        weigh_highest_peaks(point, dual.peak_weights)
        if not fit_uplink(problem, point, dual):
            return _NO_MULTIPLIERS
    measure_beams(problem, point, dual)
    fill_gradient(problem, point, dual, system)
    is_gradient = True
    return relative_size(point, system.gradient, is_gradient)


@kernel
def _is_stationary(before: float, residual: float, price_change: float) -> bool:
    """Return whether more steps at the present prices are pointless.

    They are if this residual and the one `before` are tiny, or if the next update of the prices,
    by `price_change`, will disturb the gradient far more than the residual that is left.
    """
    enough = _INNER_ACCURACY * min(price_change, 1.0)
    return max(before, residual) < _STATIONARY or residual < enough


@kernel
def _unsettled_load(dual: Dual, penalty: float) -> float:
    """Return the largest |load − 1| of a BS that is over its cap, or under a cap that has a price.

    It is read from the price's rule, price − base_price = penalty · (load − 1).
    """
    if penalty == 0.0:
        return 0.0
    largest = 0.0
    for b in range(len(dual.price)):
        largest = max(largest, abs(dual.price[b] - dual.base_price[b]) / penalty)
    return largest


@kernel
def _only_highest_peaks_weigh(point: Iterate, dual: Dual) -> bool:
    """Return whether each UE's weights ν lie only on its highest peaks, as at an optimum."""
    for u in range(len(dual.peak_weights)):
        highest = weighted = 0.0
        for g in range(dual.peak_weights.shape[1]):
            highest = max(highest, point.peak[u, g])
            weighted += dual.peak_weights[u, g] * point.peak[u, g]
        if weighted < (1.0 - _SETTLED_PEAKS) * highest:
            return False
    return True


@kernel
def _damped_step(
    problem: Instance,
    point: Iterate,
    dual: Dual,
    penalty: float,
    damping: float,
    residual: float,
    system: System,
) -> float:
    """Fill in `system.step`, and return the damping that made the Hessian positive definite."""
    fill_hessian(problem, point, dual, penalty, system)
    damping = max(min(damping, _DAMPING_PER_RESIDUAL * residual), _LEAST_DAMPING)
    while damping < _MOST_DAMPING and not newton_step(problem, point, dual, damping, system):
        damping = max(_DAMPING_IF_INDEFINITE * damping, _FIRST_DAMPING * min(residual, 1.0))
    return damping


@kernel
def _line_search(
    problem: Instance, point: Iterate, dual: Dual, penalty: float, cost: float, system: System
) -> float:
    """Move the beams along the step, shortened until the cost does not rise.

    Return the share of the step that was taken. If that is 0, the beams are back where they were.
    """
    saved, step = system.scratch, system.step
    for u in range(len(dual.uplink)):
        # Both costs are off by up to power control's tolerance, so allow a rise of that size.
        cost += 2.0 * POWER_TOLERANCE * dual.signal_cost[u]
    for j in range(len(point.w)):
        for i in range(point.w.shape[1]):
            saved[j, i] = point.w[j, i]
    is_gradient = False
    length = min(1.0, _LONGEST_STEP / relative_size(point, step, is_gradient))
    shortest = _SHORTEST_SHARE * length
    while True:  # a last pass with length 0 restores the beams, even if the step holds NaN
        for j in range(len(point.w)):
            for i in range(point.w.shape[1]):
                point.w[j, i] = saved[j, i] + times(length, step[j, i]) if length else saved[j, i]
        fits = fit_powers(problem, point, dual.trial_weights, POWER_TOLERANCE)
        if length == 0.0 or (fits and penalised_power(problem, point, dual, penalty) <= cost):
            return length
        length = _BACKTRACK * length if length > shortest else 0.0
