"""WMMSE: a local maximum of the weighted sum rate on the estimate, within each BS's power.

maximise Σ_u weight_u log2(1 + SINR_u)   over the beams,   with   power_b ≤ max_bs_power_b

If UEs have several antennas, the rate is log2 det(I + S N⁻¹). That, a given number of iterations
and the textbook's iteration are the work of `solvers/streams`. The rest goes to `solvers/rates`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import rzf
from jtbf_dist.beamforming.ue_antennas import streams_as_ues, with_all_streams
from jtbf_dist.beamforming.verification import verified_max_power
from jtbf_dist.solvers.numerics.lanes import LANES
from jtbf_dist.solvers.rates.wmmse import wmmse_batch
from jtbf_dist.solvers.streams.batch import Ascents

# Each start is regularised zero-forcing (RZF) with random shares of power, up to this far apart,
# because local maxima differ mostly in which UEs they switch off.
_SPREAD_DB = 30.0
_NEGLIGIBLE_WEIGHT = 1e-60  # stands in for 0, by which the kernel would divide


def design(
    problem: Problem,
    solver: str,
    weights: Sequence[float] | None = None,
    starts: int = 12,
    iterations: int | None = None,
    accelerate: bool = True,
) -> Solution:
    """Return the best of `starts` local maxima. `weights` has one entry per UE, by default 1.

    `iterations` ends each ascent early. Without `accelerate`, the iterations are the textbook's.
    """
    max_power, ues = problem.power_to_spend(), problem.h.shape[2]
    ue_weight = np.ones(ues) if weights is None else np.array(weights) / max(weights)
    problem = replace(problem, serves=problem.serves & (ue_weight > 0))
    if problem.ue_antennas > 1 or iterations is not None or not accelerate:
        ascend = partial(_in_matrix_form, ue_weight, starts, iterations, accelerate)
        return in_groups(problem, problem.serves, ascend)
    solution, shares = Solution.blank(problem), _shares(starts, ues)
    solution.beams[:] = 0
    ue_weight = ue_weight.clip(_NEGLIGIBLE_WEIGHT)
    h, serves = problem.h, problem.serves
    wmmse_batch(h, serves, problem.coherent, max_power, ue_weight, shares, solution.beams)
    return verified_max_power(problem, solution)


def _shares(starts: int, count: int) -> Reals:
    """Return how each start divides the power among `count` beams, with 1 as each row's largest."""
    # Every realization has the same draws, so its result does not depend on its batch.
    shares: Reals = 10 ** (-_SPREAD_DB / 10 * np.random.default_rng(count).random((starts, count)))
    shares[0] = 1.0  # the first start has equal shares
    return np.asarray(shares / shares.max(axis=1, keepdims=True))


def _in_matrix_form(
    ue_weight: Reals, starts: int, iterations: int | None, accelerate: bool, problem: Problem
) -> Solution:
    """Return the solution for realizations that have the same `serves`."""
    count, bss, ues, *_, antennas = problem.h.shape
    by_stream = streams_as_ues(problem) if problem.ue_antennas > 1 else problem
    h, shape = problem.h.reshape(count, bss, ues, -1, antennas), (count, bss, ues, -1, antennas)
    ascents = Ascents(h, problem.serves[0], problem.coherent, problem.power_to_spend(), ue_weight)
    shares = _shares(starts, by_stream.h.shape[2])
    blocks = (
        [_start(by_stream, share).reshape(shape) for share in shares[first : first + LANES]]
        for first in range(0, starts, LANES)
    )
    beams = with_all_streams(problem, ascents.best(blocks, accelerate, iterations))
    joined = replace(Solution.blank(problem), beams=beams.reshape(count, bss, ues, -1))
    return replace(verified_max_power(problem, joined), beams=beams)


def _start(problem: Problem, share: Reals) -> Complexes:
    """Return RZF's beams for single-antenna UEs, with each UE's power multiplied by its share."""
    amplitude = np.sqrt(share)[:, None]
    return rzf.design(replace(problem, h=amplitude * problem.h), "auto").beams * amplitude
