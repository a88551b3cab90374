"""Proves that R-JTBF is infeasible, by a gradient method on its relaxation.

The relaxation gives each *link*, a BS g with a UE v that it may serve, a matrix W ⪰ 0 in place of
its beam's w w^H. Towards UE u, let A = W[g, u]/γ − Σ_{v≠u} W[g, v], and let the channel h have a
white error of variance q. The constraint f_u ≥ 1 of `constraints.py` is concave, so any beams have
f_u ≤ Σ_g tr(G A). The *tangent* G may be taken at any other A, and with any *peak weights* Z ⪰ 0
whose traces sum to at most 1 over the BSs:

    G[g, u] = R + τ q Z − √(2τ) q (q A + A h h^H + h h^H A) / deviation,      R = h h^H + q I

If multipliers λ ≥ 0 make every link's *slack* S = Σ_{u≠v} λ_u G[g, u] − λ_v G[g, v]/γ positive
definite, then any beams have Σ λ_u f_u ≤ −Σ tr(S W) ≤ 0, and so miss a constraint.

To find such a proof, λ moves towards the UEs that fall short, while each W moves against its slack.
The search on beams often finds none, since it takes its tangents at matrices of rank one.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.conic.semidefinite import invert, product
from jtbf_dist.solvers.numerics.hermitian import (
    add_complex_multiple,
    add_outer,
    cholesky,
    dot,
    norm2,
    set_scaled_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import (
    inlined_kernel,
    kernel,
    shared_kernel,
    short_loops_entry,
    unrolled_entry,
)
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.numerics.shapes import with_shape
from jtbf_dist.solvers.rank_one.iterate import sign_of

_ROUNDING = 1e-12  # a slack's eigenvalues must exceed this share of the size of its terms
_NO_PEAK = 1e-200  # new peak weights below this may have lost their digits to underflow

# These decide only whether, and how soon, a proof is found.
_MAX_STEPS = 60
_STEP = 0.5
_MOMENTUM = 0.6
_PEAK_MEMORY = 0.7  # the share of Z that a step keeps
_REGROWTH = 2e-3  # see `_move_link`
_ERROR_WEIGHT = _OWN_WEIGHT = 2.5  # see `_invert_preconditioner`
_NET_SIGNAL = 0.5  # roughly the share of a mean signal that its own deviation leaves
_BALANCING_ROUNDS = 3
_AMPLE_SURPLUS = 0.1  # a share of the signals, at which the method gives up
_LEAST_RATIO = 0.1  # see `_balance`


class WhiteInstance(NamedTuple):
    """One realization with white errors. A batch adds a first axis to all but `dimensions`."""

    h: Complexes  # (BS, UE, coordinate)
    q: Reals  # (BS, UE)
    gamma: Reals  # (UE,)
    tau: Reals  # (UE,)
    serves: Bools  # (BS, UE)
    dimensions: Reals  # (coordinate,): how many of a BS's dimensions it stands for


class _State(NamedTuple):
    """The iterate, with its scratch memory."""

    # (BS, UE, coordinate, coordinate)
    relaxed: Complexes  # W
    momentum: Complexes
    mean: Complexes  # R
    tangent: Complexes  # G
    peak_weights: Complexes  # Z
    new_peak_weights: Complexes  # what Z moves towards, up to a factor for each UE
    # (UE,)
    uplink: Reals  # λ
    signal: Reals  # _NET_SIGNAL · Σ_g tr(R W) / γ
    power_factor: Reals  # that the next step puts on its W
    per_ue: Reals  # (2, UE): scratch
    gains: Reals  # (UE, other UE): the other's term in Σ_g tr(G A)
    # (coordinate, coordinate)
    received: Complexes  # Σ_u λ_u (h h^H + _ERROR_WEIGHT · q I), at one BS
    inverse: Complexes  # P⁻¹, of one link
    work: Complexes  # (5, coordinate, coordinate): scratch


@short_loops_entry
def prove(batch: WhiteInstance, uplink: Reals, proved: Bools) -> None:
    """Set `proved` (realization,), which comes all false, where a proof is found.

    `uplink` (realization, UE) is a guess at λ.
    """
    _prove(batch, uplink, proved, batch.h.shape[3])


@unrolled_entry
def prove_4_coordinates(batch: WhiteInstance, uplink: Reals, proved: Bools) -> None:
    """Do `prove` nearly twice as fast, with the default four antennas."""
    _prove(batch, uplink, proved, 4)


@shared_kernel
def _prove(batch: WhiteInstance, uplink: Reals, proved: Bools, size: int) -> None:
    """Do `prove` with `size` coordinates, which the compiler may know as a constant."""
    for r in range(len(proved)):
        h = with_shape(batch.h[r], (*batch.q[r].shape, size))
        q, gamma, tau, serves = batch.q[r], batch.gamma[r], batch.tau[r], batch.serves[r]
        problem = WhiteInstance(h, q, gamma, tau, serves, batch.dimensions)
        state = _new_state(problem)
        _start(problem, uplink[r], state)
        for step in range(_MAX_STEPS):
            _fill_tangents(problem, state, _PEAK_MEMORY if step else 0.0)
            _fill_gains(problem, state)
            shortfall = _balance(state)
            if shortfall < -_AMPLE_SURPLUS or not _any_falls_short(state.gains):
                break  # the relaxation seems to be feasible
            proved[r] = _move_links(problem, state, shortfall)
            if proved[r]:
                break


@inlined_kernel
def _new_state(problem: WhiteInstance) -> _State:
    bss, ues, size = problem.h.shape
    links = np.zeros((6, bss, ues, size, size), np.complex128)
    reals, squares = np.zeros((5 + ues, ues)), np.zeros((7, size, size), np.complex128)
    return _State(
        relaxed=links[0],
        momentum=links[1],
        mean=links[2],
        tangent=links[3],
        peak_weights=links[4],
        new_peak_weights=links[5],
        uplink=reals[0],
        signal=reals[1],
        power_factor=reals[2],
        per_ue=reals[3:5],
        gains=reals[5:],
        received=squares[0],
        inverse=squares[1],
        work=squares[2:],
    )


@kernel
def _start(problem: WhiteInstance, uplink: Reals, state: _State) -> None:
    """Fill in λ and R, and set each W to λ² P⁻¹ R P⁻¹, the counterpart of an MMSE beam."""
    bss, ues, size = problem.h.shape
    for g in range(bss):
        for u in range(ues):
            state.uplink[u] = uplink[u]
            set_scaled_identity(state.mean[g, u], size, problem.q[g, u])
            add_outer(state.mean[g, u], 1.0, problem.h[g, u], problem.h[g, u])
        _fill_received(problem, state, g)
        for v in range(ues):
            if problem.serves[g, v]:
                _invert_preconditioner(problem, state, g, v)
                product(state.inverse, state.mean[g, v], state.work[0])
                weight = uplink[v] * uplink[v]
                _hermitian_product(weight, state.work[0], state.inverse, state.relaxed[g, v])


@kernel
def _fill_tangents(problem: WhiteInstance, state: _State, peak_memory: float) -> None:
    """Move Z, of which the share `peak_memory` is kept, and fill in every G at the present W."""
    bss, ues, _ = problem.h.shape
    variance, peak_trace = state.per_ue[0], state.per_ue[1]
    fill(variance, 0.0)
    fill(peak_trace, 0.0)
    for g in range(bss):
        _add_terms_of_bs(problem, state, g, variance, peak_trace)
    for u in range(ues):
        spread = math.sqrt(2.0 * problem.tau[u] / variance[u]) if variance[u] > 0.0 else 0.0
        share = (1.0 - peak_memory) / peak_trace[u] if peak_trace[u] > _NO_PEAK else 0.0
        for g in range(bss):
            q, z, tangent = problem.q[g, u], state.peak_weights[g, u], state.tangent[g, u]
            _set(z, peak_memory, z)
            _add(z, share, state.new_peak_weights[g, u])
            _set(tangent, -spread * q, tangent)
            _add(tangent, 1.0, state.mean[g, u])
            _add(tangent, problem.tau[u] * q, z)


@kernel
def _add_terms_of_bs(
    problem: WhiteInstance, state: _State, g: int, variance: Reals, peak_trace: Reals
) -> None:
    """Add BS g's part to each UE's deviation² and to the trace of its new peak weights.

    Those are (q Σ_{v≠u} W)⁴, which favours the largest eigenvalues of the interference.
    `state.tangent[g]` gets q A + A h h^H + h h^H A.
    """
    _, ues, size = problem.h.shape
    a, fourth, work = state.work[0], state.work[1], state.work[2]
    unserved_a, unserved_fourth = state.work[3], state.work[4]  # for any UE that g does not serve
    set_scaled_identity(unserved_a, size, 0.0)
    for v in range(ues):
        if problem.serves[g, v]:
            _add(unserved_a, -1.0, state.relaxed[g, v])
    unserved_size = _fourth_power(unserved_a, work, unserved_fourth)
    for u in range(ues):
        h, q, new_z = problem.h[g, u], problem.q[g, u], state.new_peak_weights[g, u]
        _set(a, 1.0, unserved_a)
        if problem.serves[g, u]:
            _add(a, 1.0, state.relaxed[g, u])
            peak = q * _fourth_power(a, work, fourth)
            _set(new_z, peak**4, fourth)
            _add(a, 1.0 / problem.gamma[u], state.relaxed[g, u])
        else:
            _set(new_z, (q * unserved_size) ** 4, unserved_fourth)
        a_h, term = work[0], state.tangent[g, u]
        for i in range(size):
            peak_trace[u] += problem.dimensions[i] * new_z[i, i].real
            a_h[i] = 0.0
            for k in range(size):
                a_h[i] += a[i, k] * h[k]
            for k in range(i + 1):
                value = times(q, a[i, k]) + a_h[i] * h[k].conjugate() + h[i] * a_h[k].conjugate()
                term[i, k], term[k, i] = value, value.conjugate()
        variance[u] += q * (q * _trace_of_product(problem, a, a) + 2.0 * norm2(a_h))


@kernel
def _fill_gains(problem: WhiteInstance, state: _State) -> None:
    """Fill in `state.gains`, whose row u sums to about f_u, and `state.signal`."""
    bss, ues, _ = problem.h.shape
    for v in range(ues):
        state.signal[v] = 0.0
        for u in range(ues):
            state.gains[u, v] = 0.0
        for g in range(bss):
            if problem.serves[g, v]:
                w = state.relaxed[g, v]
                mean = _trace_of_product(problem, state.mean[g, v], w)
                state.signal[v] += _NET_SIGNAL * mean / problem.gamma[v]
                for u in range(ues):
                    term = _trace_of_product(problem, state.tangent[g, u], w)
                    state.gains[u, v] += sign_of(problem.gamma, u, v) * term


@kernel
def _any_falls_short(gains: Reals) -> bool:
    """Return whether some f_u is negative, which no common factor on the powers can mend."""
    for u in range(len(gains)):
        value = 0.0
        for v in range(len(gains)):
            value += gains[u, v]
        if value < 0.0:
            return True
    return False


@kernel
def _balance(state: _State) -> float:
    """Move λ and `state.power_factor` towards where all UEs fall short by one share. Return it.

    A UE's *ratio* is 1 + its shortfall / its signal, in the downlink or in the dual uplink. Its
    power and its λ are multiplied by a root of that ratio over the mean ratio.
    """
    uplink, power, gains, signal = state.uplink, state.power_factor, state.gains, state.signal
    downlink_ratio, uplink_ratio, mean_ratio = state.per_ue[0], state.per_ue[1], 1.0
    fill(power, 1.0)
    for _ in range(_BALANCING_ROUNDS):
        total = total_signal = 0.0
        for u in range(len(uplink)):
            row = column = 0.0
            for v in range(len(uplink)):
                row += gains[u, v] * power[v]
                column += uplink[v] * gains[v, u]
            downlink_ratio[u] = 1.0 - row / (signal[u] * power[u])
            uplink_ratio[u] = 1.0 - column / (signal[u] * uplink[u])
            total += uplink[u] * row
            total_signal += uplink[u] * signal[u] * power[u]
        mean_ratio = 1.0 - total / total_signal
        for u in range(len(uplink)):
            power[u] *= math.sqrt(math.sqrt(max(downlink_ratio[u] / mean_ratio, _LEAST_RATIO)))
            uplink[u] *= math.sqrt(max(uplink_ratio[u] / mean_ratio, _LEAST_RATIO))
    return mean_ratio - 1.0


@kernel
def _move_links(problem: WhiteInstance, state: _State, shortfall: float) -> bool:
    """Take a step on every W. Return whether the slacks, before it, were all positive definite."""
    bss, ues, size = problem.h.shape
    uplink, holds = state.uplink, True
    total, slack, work = state.work[4], state.work[3], state.work[0]
    for g in range(bss):
        _fill_received(problem, state, g)
        set_scaled_identity(total, size, 0.0)
        for u in range(ues):
            _add(total, uplink[u], state.tangent[g, u])
        rounding = 0.0
        for i in range(size):
            rounding += _ROUNDING * state.received[i, i].real
        for v in range(ues):
            if problem.serves[g, v]:
                sign = 1.0 / problem.gamma[v]
                _set(slack, 1.0, total)
                _add(slack, -(1.0 + sign) * uplink[v], state.tangent[g, v])
                holds = holds and cholesky(slack, size, -(1.0 + sign) * rounding, work)
                # Raise the signal by the shortfall, or every W would merely shrink.
                _add(slack, -shortfall * _NET_SIGNAL * sign * uplink[v], state.mean[g, v])
                _move_link(problem, state, g, v, slack)
    return holds


@kernel
def _move_link(problem: WhiteInstance, state: _State, g: int, v: int, slack: Complexes) -> None:
    """Replace W by T W T^H, with T = I − _STEP · P⁻¹ S and momentum. That keeps W ⪰ 0.

    A little of P⁻¹ is added, so that a direction that has died out can grow again.
    """
    w, momentum = state.relaxed[g, v], state.momentum[g, v]
    work, transform = state.work[0], state.work[1]
    _invert_preconditioner(problem, state, g, v)
    product(state.inverse, slack, work)
    _set(momentum, _MOMENTUM, momentum)
    _add(momentum, -_STEP, work)
    set_scaled_identity(transform, len(w), 1.0)
    _add(transform, 1.0, momentum)
    product(transform, w, work)
    _hermitian_product(state.power_factor[v], work, transform, w)
    _add(w, _REGROWTH * state.uplink[v] * state.signal[v], state.inverse)


@kernel
def _fill_received(problem: WhiteInstance, state: _State, g: int) -> None:
    error = 0.0
    for u in range(len(state.uplink)):
        error += state.uplink[u] * problem.q[g, u]
    set_scaled_identity(state.received, len(state.received), (_ERROR_WEIGHT - 1.0) * error)
    for u in range(len(state.uplink)):
        _add(state.received, state.uplink[u], state.mean[g, u])


@kernel
def _invert_preconditioner(problem: WhiteInstance, state: _State, g: int, v: int) -> None:
    """Fill in `state.inverse`. P is `state.received`, with UE v's term times _OWN_WEIGHT / γ."""
    matrix, change = state.work[0], state.uplink[v] * (_OWN_WEIGHT / problem.gamma[v] - 1.0)
    set_scaled_identity(matrix, len(matrix), change * (_ERROR_WEIGHT - 1.0) * problem.q[g, v])
    _add(matrix, change, state.mean[g, v])
    _add(matrix, 1.0, state.received)
    invert(matrix, state.inverse)


@kernel
def _set(out: Complexes, factor: float, a: Complexes) -> None:
    """Write factor · a into the matrix `out`."""
    for i in range(len(out)):
        for k in range(len(out)):
            out[i, k] = times(factor, a[i, k])


@kernel
def _add(out: Complexes, factor: float, a: Complexes) -> None:
    """Add factor · a to the matrix `out`."""
    flat = (len(out) * len(out),)
    add_complex_multiple(with_shape(out, flat), complex(factor), with_shape(a, flat), flat[0])


@kernel
def _trace_of_product(problem: WhiteInstance, a: Complexes, b: Complexes) -> float:
    """Return tr(a b) for Hermitian matrices, over all of a BS's dimensions."""
    total = 0.0
    for i in range(len(a)):
        total += problem.dimensions[i] * dot(a[i], b[i]).real
    return total


@kernel
def _hermitian_product(factor: float, a: Complexes, b: Complexes, out: Complexes) -> None:
    """Write factor · a b^H, which must be Hermitian, into `out`."""
    for i in range(len(out)):
        for k in range(i):
            value = times(factor, dot(b[k], a[i]))
            out[i, k], out[k, i] = value, value.conjugate()
        out[i, i] = factor * dot(b[i], a[i]).real


@kernel
def _fourth_power(a: Complexes, work: Complexes, out: Complexes) -> float:
    """Write (a / ‖a‖)⁴ into `out`, which cannot underflow, and return the Frobenius norm ‖a‖."""
    squared = norm2(with_shape(a, (len(a) * len(a),)))
    _hermitian_product(1.0 / squared if squared > 0.0 else 0.0, a, a, work)
    _hermitian_product(1.0, work, work, out)
    return math.sqrt(squared)
