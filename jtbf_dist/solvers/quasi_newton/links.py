"""Which links carry a stream under non-coherent combining. Many may join or leave at once.

A link is probed with a faint beam, whose gradient says whether more of it would save power.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.quasi_newton.cost import evaluate
from jtbf_dist.solvers.quasi_newton.preconditioner import (
    OWN_ERROR_WEIGHT,
    diagonal_term,
    new_preconditioner,
    precondition,
)
from jtbf_dist.solvers.quasi_newton.state import (
    FRACTION,
    Descent,
    Goal,
    Streams,
    copy_beams,
    find_streams,
)

_PROBES_PER_UE = 4
_PROMISING = 0.7  # a link's worth over its cost, if it disturbed nobody but through the errors
# Shares of a UE's mean signal.
_PROBE = 1e-6
_FADED = 1e-3
_JOINING = (0.1, 0.01)  # tried in turn
_SAVING = 0.01  # a probe joins if its slack is this far below zero, relative to its worth
_FULL_SAVING = 0.3  # one that saves less joins with a smaller share


@inner
def change_links(goal: Goal, state: Descent, streams: Streams, cost: float) -> bool:
    """From an evaluated point. Returns whether links joined. The streams are then out of date."""
    beams, ues = state.beams, len(goal.gamma)
    signal, before = np.empty(ues), np.empty(beams.shape, np.complex128)
    fill(signal, 0.0)
    for j in range(len(streams.bs)):
        b, v = streams.bs[j, 0], streams.reception.owner[j]
        signal[v] += _signal(goal, beams, b, v)
    copy_beams(beams, before)
    probes = 0
    for v in range(ues):
        probes += _mark_probes(goal, state, v)
    for j in range(len(streams.bs)):
        b, v = streams.bs[j, 0], streams.reception.owner[j]
        shrinking = dot(beams[b, v], streams.gradient[j, 0]).real > 0.0
        if shrinking and _signal(goal, beams, b, v) < _FADED * signal[v]:
            scale(beams[b, v], 0.0)
            scale(before[b, v], 0.0)
    if probes == 0:
        return False

    probed = find_streams(goal, beams)
    inverse, bs, owner = (
        new_preconditioner(goal, state, probed),
        probed.bs,
        probed.reception.owner,
    )
    for j in range(len(bs)):
        b, v = bs[j, 0], owner[j]
        if norm2(before[b, v]) == 0.0:
            precondition(inverse, j, beams[b, v])
            scale(beams[b, v], math.sqrt(_PROBE * signal[v] / _signal(goal, beams, b, v)))
    joining = np.empty(len(bs))
    fits, count = evaluate(goal, state, probed) < math.inf, 0
    for j in range(len(bs)):
        b, v, joining[j] = bs[j, 0], owner[j], 0.0
        if fits and norm2(before[b, v]) == 0.0:
            worth = state.uplink[v] / (state.scalars[FRACTION] * goal.gamma[v])
            slack = dot(beams[b, v], probed.gradient[j, 0]).real
            saving = -slack / (worth * _signal(goal, beams, b, v))
            if saving > _SAVING:
                joining[j], count = min(saving / _FULL_SAVING, 1.0) / _PROBE, count + 1
                for i in range(beams.shape[2]):
                    probed.gradient[j, 0, i] = beams[b, v, i]

    for share in _JOINING:
        copy_beams(before, beams)
        for j in range(len(bs)):
            for i in range(beams.shape[2] if joining[j] else 0):
                beams[bs[j, 0], owner[j], i] = (
                    math.sqrt(share * joining[j]) * probed.gradient[j, 0, i]
                )
        if count and evaluate(goal, state, find_streams(goal, beams)) < cost:
            return True
    copy_beams(before, beams)
    return False


@leaf
def _signal(goal: Goal, beams: Complexes, b: int, v: int) -> float:
    return float(abs2(dot(goal.h[b, v], beams[b, v])) + goal.variance[b, v] * norm2(beams[b, v]))


@leaf
def _mark_probes(goal: Goal, state: Descent, v: int) -> int:
    """Put the channel on UE v's most promising unused links. Returns their number."""
    worth = state.uplink[v] / (state.scalars[FRACTION] * goal.gamma[v])
    for count in range(_PROBES_PER_UE):
        best, highest = -1, _PROMISING
        for b in range(len(goal.h)):
            gain = norm2(goal.h[b, v])
            # The error's variance is added back, since the diagonal term charges for it.
            value = (
                worth * (gain + (1.0 + OWN_ERROR_WEIGHT) * goal.variance[b, v])
                if gain > 0.0
                else 0.0
            )
            unused = goal.serves[b, v] and norm2(state.beams[b, v]) == 0.0
            if unused and value > highest * state.price[b]:
                ratio = value / diagonal_term(goal, state, b, v)
                best, highest = (b, ratio) if ratio > highest else (best, highest)
        if best < 0:
            return count
        for i in range(goal.h.shape[2]):
            state.beams[best, v, i] = goal.h[best, v, i]
    return _PROBES_PER_UE
