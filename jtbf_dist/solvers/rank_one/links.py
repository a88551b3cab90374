"""Adds and removes beams during the local search, which keeps only a few links in use.

A *link* is a transmitter g with a UE v that it may serve. Its *slack* is the matrix S for which a
faint beam w on it changes the cost (the power plus a penalty for the caps) by w^H S w. A link joins
when S has a negative eigenvalue, and leaves when its beam has faded.

A link's *metric* is the scale of the terms in S, and a beam's *size* is metric · ‖w‖². Unlike
powers, sizes can be compared between near and far BSs. A beam's *share* is its size divided by
`point.ue_size`, the total size of its UE's beams.
"""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import dot, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import inlined_kernel, kernel
from jtbf_dist.solvers.rank_one.constraints import POWER_TOLERANCE, fit_powers
from jtbf_dist.solvers.rank_one.dual import NO_LINK, Dual, link_metric, penalised_power
from jtbf_dist.solvers.rank_one.iterate import Iterate, gather, scatter

# Shares of a beam.
_FADED = 1e-5  # a beam this small leaves if it is still shrinking
_VANISHED = 1e-13  # and one this small in any case
_FIRST_SHARE = 0.15  # the first that is tried for a joining beam
_LEAST_SHARE = 1e-7  # below this, it does not join

# A joining beam's share is corrected by a factor in this range.
_LEAST_FACTOR = 0.05
_LARGEST_FACTOR = 4.0
_CLOSE_ENOUGH = 0.3  # the first share is kept if it saves cost and |ln factor| is below this

_SHRINKING = 0.005  # a beam is shrinking if w^H S w is above this times its size


@kernel
def zero_faded_beams(point: Iterate, gradient: Complexes) -> bool:
    """Zero the beams that are nearly gone and still shrinking. Return whether there were any.

    `gradient` is (beam, coordinate), and holds S w for each beam.
    """
    found = False
    for j in range(len(point.w)):
        size = point.metric[j] * norm2(point.w[j])
        shrinking = dot(point.w[j], gradient[j]).real > _SHRINKING * size
        if size < (_FADED if shrinking else _VANISHED) * point.ue_size[point.ue[j]]:
            scale(point.w[j], 0.0)
            found = True
    return found


@inlined_kernel
def change_links(
    problem: Instance,
    point: Iterate,
    beams: Complexes,
    workspace: Iterate,
    g: int,
    v: int,
    direction: Complexes,
    dual: Dual,
    penalty: float,
    cost: float,
) -> Iterate:
    """Return the point without its zero beams, and with a new beam on link (g, v).

    `direction` is S's eigenvector, with the squared length −eigenvalue / metric. The new beam lies
    along it, with a share that brings the cost below `cost`. None is added if no share does, or if
    g is NO_LINK. `beams` (transmitter, UE, coordinate), `direction` and `workspace` are changed.
    """
    scatter(point, beams)
    share = slope = 0.0
    if g != NO_LINK:
        # `slope` is d cost / d share at share 0. `direction` is rescaled to a beam of share 1.
        share, slope = _FIRST_SHARE, -norm2(direction) * point.ue_size[v]
        size = link_metric(problem, dual, g, v) * norm2(direction)
        scale(direction, math.sqrt(point.ue_size[v] / size))
    is_first_try = True
    while True:
        if g != NO_LINK:
            for i in range(len(direction)):
                beams[g, v, i] = times(math.sqrt(share), direction[i])
        point = gather(beams, workspace)
        fits = fit_powers(problem, point, dual.trial_weights, POWER_TOLERANCE)
        rise = penalised_power(problem, point, dual, penalty) - cost if fits else math.inf
        if share == 0.0:
            return point
        # Fit rise = slope · share + c · share², whose minimum is at factor · share. The `min`
        # keeps the factor positive, and at most 5, where c is small or negative.
        factor = slope * share / (2.0 * min(slope * share - rise, 0.1 * slope * share))
        if rise < 0.0 and (not is_first_try or abs(math.log(factor)) < _CLOSE_ENOUGH):
            return point
        share *= min(max(factor, _LEAST_FACTOR), _LARGEST_FACTOR)
        if not share > _LEAST_SHARE:
            share = 0.0
        is_first_try = False
