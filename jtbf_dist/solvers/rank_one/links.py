"""The active set: which links carry a beam."""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import dot, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import builder, leaf
from jtbf_dist.solvers.rank_one.constraints import TIGHT, fit_powers
from jtbf_dist.solvers.rank_one.dual import Dual, link_metric, priced_power
from jtbf_dist.solvers.rank_one.point import Iterate, gather, scatter

# Shares of a UE's size, in the links' metrics.
_FADED = 1e-5  # a beam this small leaves if it is still shrinking
_VANISHED = 1e-13  # and one this small in any case
_FIRST_SHARE = 0.15  # of a joining beam
_LEAST_SHARE = 1e-7

_FACTOR_RANGE = 0.05, 4.0  # by which a joining beam's share is corrected
_CLOSE_ENOUGH = 0.3  # in the logarithm of that factor
_SHRINKING = 0.005  # the slack along a beam, over its link's metric


@leaf
def silence_faded(point: Iterate, gradient: Complexes) -> bool:
    """Zero the beams that are nearly gone and still shrinking. Returns whether there were any."""
    found = False
    for j in range(len(point.w)):
        size = point.metric[j] * norm2(point.w[j])
        shrinking = dot(point.w[j], gradient[j]).real > _SHRINKING * size
        if size < (_FADED if shrinking else _VANISHED) * point.ue_size[point.ue[j]]:
            scale(point.w[j], 0.0)
            found = True
    return found


@builder
def change_links(
    problem: Instance,
    point: Iterate,
    beams: Complexes,
    room: Iterate,
    g: int,
    v: int,
    direction: Complexes,
    dual: Dual,
    penalty: float,
    cost: float,
) -> Iterate:
    """The point without its zero beams, and with as much of `direction` on link (g, v) as
    lowers the cost. No link joins if g is −1."""
    scatter(point, beams)
    share, slope, first = 0.0, 0.0, True
    if g >= 0:
        share, slope = _FIRST_SHARE, -norm2(direction) * point.ue_size[v]
        scale(
            direction,
            math.sqrt(point.ue_size[v] / (link_metric(problem, dual, g, v) * norm2(direction))),
        )
    while True:
        for i in range(len(direction) if g >= 0 else 0):
            beams[g, v, i] = times(math.sqrt(share), direction[i])
        point = gather(beams, room)
        fits = fit_powers(problem, point, dual.trial_weights, TIGHT)
        rise = priced_power(problem, point, dual, penalty) - cost if fits else math.inf
        if share == 0.0:
            return point
        # The least of the parabola with that rise, and the slack as its slope at 0.
        factor = slope * share / (2.0 * min(slope * share - rise, 0.1 * slope * share))
        if rise < 0.0 and (not first or abs(math.log(factor)) < _CLOSE_ENOUGH):
            return point
        share *= min(max(factor, _FACTOR_RANGE[0]), _FACTOR_RANGE[1])
        share, first = share if share > _LEAST_SHARE else 0.0, False
