"""Chooses which links carry a stream, under non-coherent combining. Many may change at once.

A *link* is a BS b with a UE v that it may serve, and a *stream* is a link's non-zero beam. The
gradient at a zero beam is zero, so L-BFGS never starts to use a link. An unused link is therefore
given a faint beam w, a *probe*. If Re w^H gradient is negative there, more of that beam would lower
the cost, and the link *joins*: its beam is made strong enough for L-BFGS to carry on from.

Stream j belongs to the BS `streams.bs[j, 0]` and the UE `streams.statistics.owner[j]`.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.quasi_newton.cost import evaluate
from jtbf_dist.solvers.quasi_newton.preconditioner import (
    OWN_ERROR_WEIGHT,
    diagonal_term,
    new_preconditioner,
    precondition,
)
from jtbf_dist.solvers.quasi_newton.quantiles import WORST_CASE
from jtbf_dist.solvers.quasi_newton.state import (
    ProblemArrays,
    SearchState,
    Streams,
    copy_beams,
    find_streams,
)

_PROBES_PER_UE = 4
# A link is probed if the cost that its signal saves, over the cost of its power, exceeds this. Of
# its interference, only that through the channel errors is counted.
_LEAST_VALUE_RATIO = 0.7
# A link's signal, as a share of its UE's whole mean signal, or of what the worst error leaves.
_PROBE_SHARE = 1e-6  # for a probe
_FADED_SHARE = 1e-3  # below this, a link that is still shrinking is dropped
_JOINING_SHARES = (0.1, 0.01)  # for a link that joins, tried in turn
# What a probe saves, as a share of its signal's value.
_LEAST_SAVING = 0.01  # for it to join
_FULL_SAVING = 0.3  # one that saves less joins with a smaller share


@allocating_kernel
def change_links(problem: ProblemArrays, state: SearchState, streams: Streams, cost: float) -> bool:
    """Drop faded links, add those that lower the `cost`, and return whether any were added.

    Changes `state.beams`, which must have just been evaluated. `streams` is out of date afterwards.
    """
    beams, ues = state.beams, len(problem.gamma)
    ue_signal, unprobed = np.empty(ues), np.empty(beams.shape, np.complex128)
    fill(ue_signal, 0.0)
    for j in range(len(streams.bs)):
        b, v = streams.bs[j, 0], streams.statistics.owner[j]
        ue_signal[v] += _mean_signal(problem, beams, b, v)
    copy_beams(beams, unprobed)  # from here on, a probe is a stream that is zero in `unprobed`
    probes = 0
    for v in range(ues):
        probes += _mark_probes(problem, state, v)
        ue_signal[v] *= state.fading_weight[v] if problem.constraint == WORST_CASE else 1.0
    # Dropping comes after marking, so that a dropped link is not probed at once.
    for j in range(len(streams.bs)):
        b, v = streams.bs[j, 0], streams.statistics.owner[j]
        shrinking = dot(beams[b, v], streams.gradient[j, 0]).real > 0.0
        if shrinking and _mean_signal(problem, beams, b, v) < _FADED_SHARE * ue_signal[v]:
            scale(beams[b, v], 0.0)
            scale(unprobed[b, v], 0.0)
    if probes == 0:
        return False

    probed = find_streams(problem, beams)
    preconditioner = new_preconditioner(problem, state, probed)
    for j in range(len(probed.bs)):
        b, v = probed.bs[j, 0], probed.statistics.owner[j]
        if norm2(unprobed[b, v]) == 0.0:
            precondition(preconditioner, j, beams[b, v])  # which gives the MMSE direction
            signal = _mean_signal(problem, beams, b, v)
            scale(beams[b, v], math.sqrt(_PROBE_SHARE * ue_signal[v] / signal))
    if _join_saving_probes(problem, state, probed, unprobed, cost):
        return True
    copy_beams(unprobed, beams)
    return False


@allocating_kernel
def _join_saving_probes(
    problem: ProblemArrays, state: SearchState, probed: Streams, unprobed: Complexes, cost: float
) -> bool:
    """Strengthen the probes that save power, and return whether that ends below `cost`."""
    beams, bs, owner = state.beams, probed.bs, probed.statistics.owner
    growth = np.empty(len(bs))  # of each probe's power, per unit of the joining share
    probe_beams = np.empty(beams.shape, np.complex128)
    if not evaluate(problem, state, probed) < math.inf:
        return False
    if not _choose_probes(problem, state, probed, unprobed, growth):
        return False
    copy_beams(beams, probe_beams)
    for share in _JOINING_SHARES:
        copy_beams(unprobed, beams)
        for j in range(len(bs)):
            if growth[j] > 0.0:
                b, v = bs[j, 0], owner[j]
                for i in range(beams.shape[2]):
                    beams[b, v, i] = math.sqrt(share * growth[j]) * probe_beams[b, v, i]
        if evaluate(problem, state, find_streams(problem, beams)) < cost:
            return True
    return False


@kernel
def _choose_probes(
    problem: ProblemArrays, state: SearchState, probed: Streams, unprobed: Complexes, growth: Reals
) -> bool:
    """Fill `growth` (stream,), and return whether any probe saves enough to join.

    Such a probe's power is to be multiplied by growth · joining share. Other streams get 0.
    """
    beams, found = state.beams, False
    for j in range(len(growth)):
        b, v = probed.bs[j, 0], probed.statistics.owner[j]
        growth[j] = 0.0
        if norm2(unprobed[b, v]) == 0.0:
            value = _signal_value(problem, state, v) * _mean_signal(problem, beams, b, v)
            saving = -dot(beams[b, v], probed.gradient[j, 0]).real / value
            if saving > _LEAST_SAVING:
                growth[j], found = min(saving / _FULL_SAVING, 1.0) / _PROBE_SHARE, True
    return found


@kernel
def _mean_signal(problem: ProblemArrays, beams: Complexes, b: int, v: int) -> float:
    """Return the mean power that UE v gets of its own beam from BS b."""
    w = beams[b, v]
    return float(abs2(dot(problem.h[b, v], w)) + problem.variance[b, v] * norm2(w))


@kernel
def _signal_value(problem: ProblemArrays, state: SearchState, v: int) -> float:
    """Return the cost that a unit of signal at UE v saves: its multiplier over its SINR target."""
    return float(state.uplink[v] / (state.progress.target_factor * problem.gamma[v]))


@kernel
def _mark_probes(problem: ProblemArrays, state: SearchState, v: int) -> int:
    """Set the beams of UE v's most promising unused links to their channels, and count them."""
    signal_value = _signal_value(problem, state, v)
    for count in range(_PROBES_PER_UE):
        best, highest = -1, _LEAST_VALUE_RATIO  # −1 until a BS qualifies
        for b in range(len(problem.h)):
            gain = norm2(problem.h[b, v])
            # The error's variance is added back, since the diagonal term charges for it.
            value = signal_value * (
                gain + (1.0 + state.fading_weight[v] * OWN_ERROR_WEIGHT) * problem.variance[b, v]
            )
            unused = problem.serves[b, v] and norm2(state.beams[b, v]) == 0.0
            # `diagonal_term` is the cost of a unit of power. The price is a quick bound below it.
            if unused and gain > 0.0 and value > highest * state.price[b]:
                ratio = value / diagonal_term(problem, state, b, v)
                if ratio > highest:
                    best, highest = b, ratio
        if best < 0:
            return count
        for i in range(problem.h.shape[2]):
            state.beams[best, v, i] = problem.h[best, v, i]
    return _PROBES_PER_UE
