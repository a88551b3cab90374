"""WMMSE: a local maximum of the weighted sum rate on the estimate, within each BS's power.

maximise Σ_u weight_u log2(1 + SINR_u)   over the beams,   with   power_b ≤ max_bs_power_b

If UEs have several antennas, the rate is log2 det(I + S N⁻¹). `solvers/streams` handles that, and
any change to the iterations or their start. The rest goes to `solvers/rates`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import rzf
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.beamforming.ue_antennas import streams_as_ues, with_all_streams
from jtbf_dist.beamforming.verification import verified_max_power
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
    start: str = "rzf",
) -> Solution:
    """Return the best of `starts` local maxima. `weights` has one entry per UE, by default 1.

    `iterations` ends each ascent early. Without `accelerate`, the iterations are the textbook's.
    With `start` "matched", they begin at the matched filter in place of RZF.
    """
    max_power, ues = problem.power_to_spend(), problem.h.shape[2]
    ue_weight = np.ones(ues) if weights is None else np.array(weights) / max(weights)
    problem = replace(problem, serves=problem.serves & (ue_weight > 0))
    has_default_iterations = iterations is None and accelerate and start == "rzf"
    if problem.ue_antennas > 1 or not has_default_iterations:
        ascend = partial(
            _in_matrix_form,
            ue_weight=ue_weight,
            first_beams=_rzf_beams if start == "rzf" else _matched_beams,
            starts=starts,
            iterations=iterations,
            accelerate=accelerate,
        )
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
    problem: Problem,
    ue_weight: Reals,
    first_beams: Callable[[Problem], Complexes],
    starts: int,
    iterations: int | None,
    accelerate: bool,
) -> Solution:
    """Return the solution from `solvers/streams`, for realizations that have the same `serves`.

    `first_beams` gives a start for a problem whose UEs have one antenna.
    """
    count, bss, ues, *_, antennas = problem.h.shape
    shape = (count, bss, ues, -1, antennas)  # with an axis of streams even if there is only one
    by_stream = streams_as_ues(problem) if problem.ue_antennas > 1 else problem

    def start(share: Reals) -> Complexes:
        amplitude = np.sqrt(share)[:, None]  # a stream's share weighs its channel and its power
        weighted = replace(by_stream, h=amplitude * by_stream.h)
        return (first_beams(weighted) * amplitude).reshape(shape)

    h = problem.h.reshape(shape)
    ascents = Ascents(h, problem.serves[0], problem.coherent, problem.power_to_spend(), ue_weight)
    shares = _shares(starts, by_stream.h.shape[2])
    beams = with_all_streams(problem, ascents.best(map(start, shares), accelerate, iterations))
    # The check of the powers takes one beam for each link, so a link's streams are joined for it.
    joined = replace(Solution.blank(problem), beams=beams.reshape(count, bss, ues, -1))
    return replace(verified_max_power(problem, joined), beams=beams)


def _rzf_beams(problem: Problem) -> Complexes:
    return rzf.design(problem, "auto").beams


def _matched_beams(problem: Problem) -> Complexes:
    """Return each BS's channels to its UEs, scaled together to its maximum power."""
    beams = problem.h * problem.serves[..., None]
    load = link_power(beams).sum(axis=2) / problem.power_to_spend()
    return np.asarray(beams / np.sqrt(np.where(load > 0, load, 1))[..., None, None])
