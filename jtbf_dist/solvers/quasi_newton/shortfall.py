"""The L-BFGS search for the worst case, which first finds beams that can meet the targets at all.

A ball of errors can be so large that few directions meet the targets with any powers. Power control
fails at all others, so it cannot lead the search there. The cost of `state.Shortfalls` is defined
for all beams: it is a smooth maximum of how far each UE is from its target. Between rounds of steps
on it,

- the targets are multiplied by the θ at which the mean shortfall is 0, since only there does the
  cost have the same minimum as the largest ratio of target to SINR;
- the UEs' weights move to their shares of the cost, which is the method of multipliers;
- the maximum and the constraint are smoothed less and less.

As soon as some powers meet the true targets, `rounds.py` minimises the power with the work left.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.quasi_newton.batch import (
    BOUND_TOLERANCE,
    LOWER_CAP_SHARE,
    LastPoint,
    run_search,
)
from jtbf_dist.solvers.quasi_newton.quantiles import WORST_CASE
from jtbf_dist.solvers.quasi_newton.rounds import FIRST_SHARPNESS
from jtbf_dist.solvers.quasi_newton.state import Shortfalls, new_progress, new_shortfalls


class _Stage(NamedTuple):
    exponent: float  # k in `Shortfalls`
    sharpness: float  # of the constraint; see `quantiles.smooth_worst_case`
    snr: float  # the total power, over what the UEs would need without interference and error
    rounds: int
    steps_per_round: int


_STAGES = (
    _Stage(4, 4, 1e2, rounds=2, steps_per_round=12),
    _Stage(8, 10, 4e2, rounds=2, steps_per_round=16),
    _Stage(16, 25, 2e3, rounds=2, steps_per_round=24),
    _Stage(16, 60, 1e4, rounds=2, steps_per_round=32),
    _Stage(16, 150, 1e5, rounds=4, steps_per_round=32),
    _Stage(16, 400, 1e7, rounds=8, steps_per_round=32),
)
_TOLERANCE = 2e-6  # a round ends when a step would lower the cost by less than this share
_LINKS_PER_UE = 12  # at the start, under non-coherent combining
_LEAST_UNIT = 0.03
_FASTEST_UNIT_FALL = 3.0  # a factor per round
_LEAST_WEIGHT = 0.01  # of an equal share, from which a UE's weight can come back
_LEAST_EXPONENT_FOR_WEIGHTS = 16
_LARGEST_LOG_STRIDE = 1.0  # of θ in a round
# Over the sharpness, about the most that smoothing takes from ln θ. It is twice this under
# non-coherent combining, where the worst error has many more equal choices.
_SMOOTHING_LOSS = 1.0
# The search ends if a stage leaves −ln θ above so many times that, and its last round gained less
# than this share of it.
_HOPELESS_LOSSES, _HOPELESS_GAIN = 2.5, 0.1
_SHARPER_POWER_CONTROL = 4.0  # its sharpness over the stage's, so that it succeeds sooner
# Rounds of so many steps remember more of the curvature, which a sharp constraint needs.
_LONG_ROUND, _SHARPNESS_FOR_LONG_ROUNDS = 48, 100
_PRICED_ROUNDS, _SHORT_ROUND = 4, 6  # caps need so many rounds, of at least so many steps
_WORK_SHARE_FOR_POWER = 0.15  # the least that is kept for minimising the power
_WORK_SHARE_FOR_CAPS = 0.6  # that `resume` gets in addition


def search(problem: Problem, start: Complexes) -> tuple[Solution, LastPoint]:
    """Return the best beams found from `start`, not yet verified, and the last point."""
    evaluations = SolverCosts.of(problem).shortfall_evaluations()
    solution, last = _lower_power(problem, start, FIRST_SHARPNESS, evaluations, is_resumed=False)
    for r in np.flatnonzero(last.target_factor < 1).tolist():
        found, end = _reach_targets(problem.take([r]), start[r : r + 1])
        solution.put([r], found)
        for whole, part in zip(last, end, strict=True):
            whole[r] = part[0]
    return solution, last


def resume(one: Problem, beams: Complexes, sharpness: float) -> LastPoint:
    """Search on from beams that meet the targets at this sharpness, but exceed a cap."""
    evaluations = SolverCosts.of(one).shortfall_evaluations(_WORK_SHARE_FOR_CAPS)
    # Near the edge of feasibility, smoothing is itself a large part of the power.
    sharpness *= _SHARPER_POWER_CONTROL
    lowered = replace(one, max_bs_power=LOWER_CAP_SHARE * one.max_bs_power)
    return _lower_power(lowered, beams, sharpness, evaluations, is_resumed=True)[1]


def _lower_power(
    problem: Problem, start: Complexes, sharpness: float, evaluations: int, *, is_resumed: bool
) -> tuple[Solution, LastPoint]:
    """Minimise the power. Where no powers fit `start`, stop at once with a `target_factor` of 0.

    A search that `is_resumed` has little work left, so it prices the caps from its first round on.
    """
    evaluations = min(evaluations, SolverCosts.of(problem).evaluations())
    progress = new_progress(len(problem), evaluations)
    progress["target_factor"], progress["sharpness"] = 1.0, sharpness
    if sharpness >= _SHARPNESS_FOR_LONG_ROUNDS:
        progress["steps_per_round"] = _LONG_ROUND
    if is_resumed and problem.capped:
        # Prices move only between rounds. A step takes more evaluations under coherent combining.
        steps = evaluations // (_PRICED_ROUNDS * (3 if problem.coherent else 1.5))
        progress["steps_per_round"] = np.clip(steps, _SHORT_ROUND, _LONG_ROUND)
        progress["cap_exponent"] = 1.0
    solution, last = run_search(problem, start, WORST_CASE, progress, BOUND_TOLERANCE)
    last.target_factor[~(last.uplink > 0).all(axis=1)] = 0.0  # only power control fills `uplink`
    return solution, last


def _reach_targets(one: Problem, start: Complexes) -> tuple[Solution, LastPoint]:
    """Do `search` for one realization whose `start` cannot meet the targets."""
    evaluations = SolverCosts.of(one).shortfall_evaluations()
    kept_for_power = int(_WORK_SHARE_FOR_POWER * evaluations)
    progress = new_progress(1, evaluations - kept_for_power)
    shortfalls = new_shortfalls(one.h.shape[2])
    least_power = (one.gamma / (link_power(one.h) * one.serves).max(axis=1)).sum()
    beams = start if one.coherent else _with_more_links(one, start)
    log_theta = balanced = 0.0
    for stage, is_last in ((s, k == s.rounds - 1) for s in _STAGES for k in range(s.rounds)):
        progress["shortfall_exponent"], progress["sharpness"] = stage.exponent, stage.sharpness
        progress["noise_per_power"] = 1 / (stage.snr * least_power)
        progress["steps_per_round"] = stage.steps_per_round
        progress["target_factor"] = np.exp(log_theta)
        nothing, last = run_search(
            one, beams, WORST_CASE, progress, _TOLERANCE, shortfalls=shortfalls
        )
        beams, left = last.beams, int(progress["evaluations_left"][0])
        # `balanced` is about the ln θ at which the mean shortfall would be 0.
        mean_shortfall = float(shortfalls.share @ np.arcsinh(shortfalls.value))
        previous, balanced = balanced, log_theta - mean_shortfall
        loss = _SMOOTHING_LOSS * (1 if one.coherent else 2) / stage.sharpness
        if balanced > -2 * loss:
            sharpness = max(FIRST_SHARPNESS, _SHARPER_POWER_CONTROL * stage.sharpness)
            solution, end = _lower_power(
                one, beams, sharpness, left + kept_for_power, is_resumed=True
            )
            if end.target_factor[0] == 1:
                return solution, end
        has_stalled = is_last and balanced - previous < -_HOPELESS_GAIN * balanced
        is_hopeless = has_stalled and -balanced > _HOPELESS_LOSSES * loss
        if left <= 0 or is_hopeless or not np.isfinite(balanced):
            break
        log_theta = min(max(balanced, log_theta - _LARGEST_LOG_STRIDE), 0.0)
        _move_weights_and_units(shortfalls, stage)
    # The multipliers of the shortfalls say nothing about the least power.
    last.target_factor[:], last.uplink[:], last.price[:] = 0.0, 0.0, 1.0
    return nothing, last


def _move_weights_and_units(shortfalls: Shortfalls, stage: _Stage) -> None:
    """Set each UE's unit to its kept signal, which makes its shortfall about ln(target / SINR)."""
    least_unit = np.maximum(shortfalls.unit / _FASTEST_UNIT_FALL, _LEAST_UNIT)
    shortfalls.unit[:] = shortfalls.kept_signal.clip(least_unit, 1)
    if stage.exponent >= _LEAST_EXPONENT_FOR_WEIGHTS:
        shortfalls.weight[:] = shortfalls.share + _LEAST_WEIGHT / len(shortfalls.share)


def _with_more_links(one: Problem, start: Complexes) -> Complexes:
    """Add maximum-ratio beams on each UE's best unused links.

    One error can cancel a signal that comes from few BSs, and the gradient then shows no way out. A
    link is good if it is strong both among its UE's links and among its BS's channels.
    """
    gain = link_power(one.h)
    for_bs, for_ue = gain / gain.max(axis=2, keepdims=True), gain / gain.max(axis=1, keepdims=True)
    merit = np.where(one.serves & (gain > 0), np.sqrt(for_bs * np.sqrt(for_ue)), 0.0)
    merit[merit < np.sort(merit, axis=1)[:, -_LINKS_PER_UE:][:, :1]] = 0.0
    received = abs((one.h.conj() * start).sum(axis=3)).max(axis=1, keepdims=True)
    added = (received * merit / np.where(gain > 0, gain, 1))[..., None] * one.h
    return np.where(start.any(axis=3, keepdims=True), start, added)
