"""Where the search starts."""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.duality.fixed_point import mmse_direction
from jtbf_dist.solvers.instance import Instance, one_of
from jtbf_dist.solvers.numerics.hermitian import norm2, set_identity, times
from jtbf_dist.solvers.numerics.jit import leaf, short_entry
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.rank_one.constraints import fit_powers
from jtbf_dist.solvers.rank_one.dual import CAP_PENALTY, new_dual, priced_power
from jtbf_dist.solvers.rank_one.point import gather, new_iterate, scatter

_UPLINK_ROUNDS = 4
_POWER_PER_TAU = 0.3  # a robust UE needs roughly 1 + this · τ times the non-robust power
_DRAW_FIT = 1e-6  # power control's tolerance when draws are compared


@leaf
def _error_weight(tau: float) -> float:
    """Roughly what Bernstein's bound charges per unit of interference through the error."""
    return 1.0 + math.sqrt(tau) + 0.5 * tau


@short_entry
def mmse_start(batch: Instance, beams: Complexes) -> None:
    """One beam per UE, from a few uplink rounds in which the others' errors count as noise."""
    _, transmitters, ues, size = beams.shape
    lower, w = np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    uplink, ceilings = np.empty(ues), np.empty((ues, transmitters))
    for r in range(len(beams)):
        problem = one_of(batch, r)
        fill(uplink, 0.0)
        for u in range(ues):
            for g in range(transmitters):
                ceilings[u, g] = norm2(problem.h[g, u]) if problem.serves[g, u] else 0.0
        for round_ in range(_UPLINK_ROUNDS):
            for u in range(ues):
                # Gains only fall as λ rises, so a link is the best once it tops the others' last.
                best, highest, gain = -1, _highest(ceilings[u]), 0.0
                while highest != best:
                    best = highest
                    gain = min(ceilings[u, best], _direction(problem, uplink, best, u, lower, w))
                    ceilings[u, best] = gain
                    highest = _highest(ceilings[u])
                if gain > 0.0:
                    uplink[u] = (1.0 + _POWER_PER_TAU * problem.tau[u]) * problem.gamma[u] / gain
                    for i in range(size if round_ == _UPLINK_ROUNDS - 1 else 0):
                        beams[r, best, u, i] = times(math.sqrt(uplink[u]), w[i])


@leaf
def _highest(values: Reals) -> int:
    best = 0
    for i in range(len(values)):
        best = i if values[i] > values[best] else best
    return best


@leaf
def _direction(
    problem: Instance, uplink: Reals, g: int, u: int, lower: Complexes, w: Complexes
) -> float:
    """w ← the MMSE direction of link (g, u). Returns its gain."""
    set_identity(lower, len(w), 1.0)
    for i in range(len(w)):
        noise = 1.0
        for v in range(len(uplink)):
            weight = _error_weight(problem.tau[v]) if v != u else 0.0
            noise += uplink[v] * weight * problem.variance[g, v, i]
        lower[i, i] = math.sqrt(noise)
    return mmse_direction(problem.h[g], problem.support[g, u], uplink, u, lower, w)


@short_entry
def cheapest_draw(problem: Instance, draws: Complexes, best: Complexes) -> bool:
    """Of (draw, transmitter, UE, coordinate), the one that needs least power, into `best`.

    Returns whether any can meet the targets.
    """
    room, dual, least = new_iterate(problem), new_dual(problem), math.inf
    for k in range(len(draws)):
        point = gather(draws[k], room)
        if fit_powers(problem, point, dual.peak_weights, _DRAW_FIT):
            cost = priced_power(problem, point, dual, CAP_PENALTY)
            if cost < least:
                least = cost
                scatter(point, best)
    return least < math.inf
