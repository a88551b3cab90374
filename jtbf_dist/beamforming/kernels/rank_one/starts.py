"""Where the search starts."""

import math

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.kernels.duality import mmse_direction
from jtbf_dist.beamforming.kernels.hermitian import set_identity
from jtbf_dist.beamforming.kernels.instance import Instance, one_of
from jtbf_dist.beamforming.kernels.jit import entry, leaf
from jtbf_dist.beamforming.kernels.linear import fill
from jtbf_dist.beamforming.kernels.rank_one.constraints import fit_powers
from jtbf_dist.beamforming.kernels.rank_one.dual import CAP_PENALTY, new_dual, priced_power
from jtbf_dist.beamforming.kernels.rank_one.point import gather, scatter

_UPLINK_ROUNDS = 4
_POWER_PER_TAU = 0.3  # a robust UE needs roughly 1 + this · τ times the non-robust power
_DRAW_FIT = 1e-6  # power control's tolerance when draws are compared


@leaf
def _error_weight(tau: float) -> float:
    """Roughly what Bernstein's bound charges per unit of interference through the error."""
    return 1.0 + math.sqrt(tau) + 0.5 * tau


@entry
def mmse_start(batch: Instance, beams: Complexes) -> None:
    """One beam per UE, from a few uplink rounds in which the others' errors count as noise."""
    _, transmitters, ues, size = beams.shape
    lower, uplink = np.empty((size, size), np.complex128), np.empty(ues)
    w = np.empty((transmitters, size), np.complex128)
    for r in range(len(beams)):
        h, variance, gamma, tau, serves, support, _, _, _ = one_of(batch, r)
        fill(uplink, 0.0)
        for round_ in range(_UPLINK_ROUNDS):
            for u in range(ues):
                best, best_gain = 0, 0.0
                for g in range(transmitters):
                    if not serves[g, u]:
                        continue
                    set_identity(lower, size, 1.0)
                    for i in range(size):
                        noise = 1.0
                        for v in range(ues):
                            weight = _error_weight(tau[v]) if v != u else 0.0
                            noise += uplink[v] * weight * variance[g, v, i]
                        lower[i, i] = math.sqrt(noise)
                    gain = mmse_direction(h[g], support[g, u], uplink, u, lower, w[g])
                    if gain > best_gain:
                        best, best_gain = g, gain
                if best_gain > 0.0:
                    uplink[u] = (1.0 + _POWER_PER_TAU * tau[u]) * gamma[u] / best_gain
                    for i in range(size if round_ == _UPLINK_ROUNDS - 1 else 0):
                        beams[r, best, u, i] = math.sqrt(uplink[u]) * w[best, i]


@entry
def cheapest_draw(problem: Instance, draws: Complexes, best: Complexes) -> bool:
    """Of (draw, transmitter, UE, coordinate), the one that needs least power, into `best`.

    Returns whether any can meet the targets.
    """
    dual, least = new_dual(problem), math.inf
    for k in range(len(draws)):
        point = gather(draws[k])
        if fit_powers(problem, point, dual.peak_weights, _DRAW_FIT):
            cost = priced_power(problem, point, dual, CAP_PENALTY)
            if cost < least:
                least = cost
                scatter(point, best)
    return least < math.inf
