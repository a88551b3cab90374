"""Repeats a local search from random beams, where the exact outage has many local optima.

Beams that are made from the estimates lie in the span of those, and so does every gradient there.
If UEs share a pilot, their estimates are parallel, and the search ends on a saddle point at which
their beams are parallel too. Where errors outweigh estimates, it also matters greatly which BS
serves which UE. Random beams on all links leave the saddle, and let the search choose the links.

Draw number k depends only on k and the network's shape, so the batch changes no result.
"""

from collections.abc import Callable

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.outage import kernel_errors
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.costs import SolverCosts

SAME_OPTIMUM = 10 ** (0.05 / 10)  # two results within this factor are taken to be the same

_PARALLEL = 0.999  # the squared cosine of the angle between two estimates
_UNCERTAIN_LINKS = 0.05  # the share of links with more error than estimate that is still harmless
_SINGULAR = 1e-4  # about the ratio of a covariance's least eigenvalue to its largest
_RESTARTS_COST = 2e6  # the most operations for one evaluation in each restart
_LINKS_PER_UE = 8  # the most streams that a UE starts with, under non-coherent combining
_LINK_SPREAD = 1.5  # the standard deviation of the logarithm of a random beam's amplitude
_OWN_PART = 0.01  # of a beam that all UEs share: enough to leave a saddle point


def has_many_optima(problem: Problem) -> Bools:
    """Return, for each realization, whether its search is likely to have many local optima.

    The signs are parallel estimates, many links with more error than estimate, and a covariance
    that is nearly singular, since a beam may then put a null on the error or not.
    """
    _, _, ues, antennas = problem.h.shape
    gain = link_power(problem.h)
    is_uncertain = antennas * problem.error_std**2 > gain
    many = is_uncertain.mean(axis=(1, 2)) > _UNCERTAIN_LINKS
    for u in range(1, ues):
        overlap = np.einsum("rbn,rbvn->rbv", problem.h[:, :, u].conj(), problem.h[:, :, :u])
        is_parallel = abs(overlap) ** 2 > _PARALLEL * gain[:, :, u, None] * gain[:, :, :u]
        many |= is_parallel.any(axis=(1, 2))
    if problem.error_cov is not None:
        adjoints, row = kernel_errors(problem)
        # A factor's first column is its largest, and its last is its least.
        size = (abs(adjoints[:, :, [0, -1]]) ** 2).sum(axis=3)  # (drop, BS, 2, UE)
        many |= (size[:, :, 1] < _SINGULAR * size[:, :, 0]).any(axis=(1, 2))[row]
    return np.asarray(many)


def affordable_restarts(problem: Problem, wanted: int) -> int:
    """Return how many of the `wanted` restarts the work budget allows."""
    return min(wanted, int(_RESTARTS_COST / SolverCosts.of(problem).evaluation_cost()))


def restart(
    problem: Problem,
    best: Solution,
    search: Callable[[Problem, int], Solution],
    loss: Callable[[Solution], Reals],
    chosen: Bools,
    draws: range,
) -> Reals:
    """Call `search(part, draw)` on the `chosen` realizations, and keep the least `loss` in `best`.

    Returns each realization's greatest loss over the `draws`, which is infinite after a miss.
    """
    worst, rows = np.zeros(len(problem)), np.flatnonzero(chosen)
    for draw in draws if rows.size else ():
        found = search(problem.take(rows), draw)
        keep_better(best, rows, found, loss)
        worst[rows] = np.maximum(worst[rows], loss(found))
    return worst


def keep_better(
    best: Solution, rows: Ints, found: Solution, loss: Callable[[Solution], Reals]
) -> None:
    """Put `found`, a solution of these `rows`, into `best` wherever its `loss` is less."""
    better = loss(found) < loss(best)[rows]
    best.put(rows[better], found.take(better))


def random_channels(problem: Problem, draw: int) -> Complexes:
    """Return the estimates plus one draw of their errors."""
    unit_error = _complex_normal(problem, draw)
    if problem.error_cov is None:
        return problem.h + problem.error_std[..., None] * unit_error
    adjoints, row = kernel_errors(problem)
    error: Complexes = np.einsum("dbcnu,buc->dbun", adjoints, unit_error.conj()).conj()
    return problem.h + error[row]


def nonzero_channels(problem: Problem) -> Complexes:
    """Return the estimates, with a draw of the error for each UE that has none from its BSs."""
    lacks_estimate = np.asarray(~(problem.h.any(axis=3) & problem.serves).any(axis=1))
    if not lacks_estimate.any():
        return problem.h
    return np.where(lacks_estimate[:, None, :, None], random_channels(problem, draw=0), problem.h)


def random_beams(problem: Problem, draw: int) -> Complexes:
    """Return beams on each UE's strongest links. The draws take turns at three kinds.

    Even draws point along `random_channels`, with powers that differ widely. Draws 1, 5, … are
    white. Draws 3, 7, … give all UEs nearly the same beam, mostly from BSs that serve many of them.
    A UE's signal and interference then fade together, which can be best when ρ is small.
    """
    gain = link_power(problem.h) + problem.h.shape[3] * problem.error_std**2
    in_use = problem.serves & (gain > 0)
    if not problem.coherent:
        rank = np.argsort(np.argsort(-gain * in_use, axis=1, kind="stable"), axis=1)
        in_use &= rank < _LINKS_PER_UE
    white = _complex_normal(problem, draw)
    amplitude = np.random.default_rng([draw, 1]).lognormal(0, _LINK_SPREAD, (*gain.shape[1:], 1))
    if draw % 2 == 0:
        root_gain = np.sqrt(np.where(in_use, gain, 1))[..., None]
        beams = amplitude * random_channels(problem, draw) / root_gain
    elif draw % 4 == 1:
        beams = white
    else:
        served = in_use.sum(axis=2)[..., None, None]
        beams = served**3 * amplitude[:, :1] * (white[:, :1] + _OWN_PART * white)
    return np.asarray(beams * in_use[..., None])


def _complex_normal(problem: Problem, draw: int) -> Complexes:
    """Return CN(0, 1) numbers as (BS, UE, antenna)."""
    real, imaginary = np.random.default_rng([draw, 0]).standard_normal((2, *problem.h.shape[1:]))
    return np.asarray((real + 1j * imaginary) / np.sqrt(2))
