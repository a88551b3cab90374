"""A UE's margin, X = signal/γ − interference − 1, as a quadratic form in Gaussians.

    X = constant + Σ_i (weight_i |ξ_i|² + 2 Re(β_i* ξ_i)),    ξ ~ CN(0, I)

The form has one term per beam in use, so its size does not depend on the antenna count.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.eigen import diagonalise
from jtbf_dist.solvers.numerics.hermitian import abs2, add_times, dot, norm2, times
from jtbf_dist.solvers.numerics.jit import inner, leaf

_DEPENDENT = 1e-14  # a stream's variance given the earlier ones, over its own


class Reception(NamedTuple):
    """What the UEs receive of each stream. A stream is one transmitter's beam for one UE.

    The streams of one transmitter form a group. They are neighbours, and their amplitudes
    y = mean + T ξ are correlated.
    """

    owner: Ints  # (stream,): the UE it is meant for
    group_end: Ints  # (stream,): one past its group's last stream
    first_bs: Ints  # (stream,): its transmitter is `stacked` BSs from this one
    stacked: int
    mean: Complexes  # (stream, UE): w^H h
    covariance: Complexes  # (stream, k, UE): w^H Q w′ with its group's stream k, up to itself
    terms: Reals  # (6, stream): the weights and |β|² of the latest form, then `inversion`'s rows
    bases: Complexes  # (term, 1 + 2k): β, and if asked for, its rows of T^H and T⁻¹
    scratch: Complexes  # (2, k, k)
    work: Complexes


@inner
def receive(h: Complexes, variance: Reals, beams: Complexes, coherent: bool) -> Reception:
    """Room for the non-zero beams, filled. `variance` is the error's, as (BS, UE)."""
    bss, ues, _ = h.shape
    stacked = bss if coherent else 1
    slots = np.empty((3, bss * ues), np.int64)
    owner, group_end, first_bs = slots[0], slots[1], slots[2]
    count = widest = 0
    for first in range(0, bss, stacked):
        start = count
        for v in range(ues):
            power = 0.0
            for b in range(first, first + stacked):
                power += norm2(beams[b, v])
            if power > 0.0:
                owner[count], first_bs[count] = v, first
                count += 1
        for j in range(start, count):
            group_end[j] = count
        widest = max(widest, count - start)
    reception = Reception(
        owner[:count],
        group_end[:count],
        first_bs[:count],
        stacked,
        np.empty((count, ues), np.complex128),
        np.empty((count, widest, ues), np.complex128),
        np.empty((6, count)),
        np.empty((count, 1 + 2 * widest), np.complex128),
        np.empty((2, widest, widest), np.complex128),
        np.empty(max(1 + 2 * widest, ues), np.complex128),
    )
    refill(reception, h, variance, beams)
    return reception


@leaf
def refill(into: Reception, h: Complexes, variance: Reals, beams: Complexes) -> None:
    """The means and covariances of the same streams, with other beams."""
    start, ues = 0, h.shape[1]
    for j in range(len(into.owner)):
        start = j if j == into.group_end[start] else start
        for u in range(ues):
            into.mean[j, u] = 0.0
        for k in range(j + 1 - start):
            for u in range(ues):
                into.covariance[j, k, u] = 0.0
        for b in range(into.first_bs[j], into.first_bs[j] + into.stacked):
            beam = beams[b, into.owner[j]]
            if norm2(beam) == 0.0:
                continue
            for u in range(ues):
                into.mean[j, u] += dot(beam, h[b, u])
                into.work[u] = variance[b, u]
            for k in range(j + 1 - start):
                overlap = dot(beam, beams[b, into.owner[start + k]])
                add_times(into.covariance[j, k], overlap, into.work, ues if overlap != 0.0 else 0)


@leaf
def margin_form(reception: Reception, u: int, gamma: float, with_bases: bool) -> float:
    """Put UE u's form into `reception.terms` and return its constant."""
    terms, bases, constant, start = reception.terms, reception.bases, -1.0, 0
    while start < len(reception.owner):
        end = reception.group_end[start]
        if end == start + 1:
            sign = stream_sign(reception, start, u, gamma)
            root = math.sqrt(reception.covariance[start, 0, u].real)
            terms[0, start] = sign * root * root
            bases[start, 0] = times(sign * root, reception.mean[start, u])
            bases[start, 1], bases[start, 2] = root, 1.0 / root if root > 0.0 else 0.0
        else:
            _diagonalise_group(reception, u, gamma, start, with_bases)
        for j in range(start, end):
            constant += stream_sign(reception, j, u, gamma) * abs2(reception.mean[j, u])
            terms[1, j] = abs2(bases[j, 0])
        start = end
    return constant


@leaf
def _diagonalise_group(
    reception: Reception, u: int, gamma: float, start: int, with_bases: bool
) -> None:
    """With the covariance L L^H and the signs S, L^H S L = V diag(weights) V^H and T = L V."""
    size = reception.group_end[start] - start
    lower, matrix, rows = reception.scratch[0], reception.scratch[1], reception.bases[start:]
    for j in range(size):
        rows[j, 0] = 0.0
        for k in range(size):
            lower[j, k] = reception.covariance[start + j, k, u] if k <= j else 0j
            matrix[j, k] = 0.0
    _factor_semidefinite(lower, size)
    for j in range(size):
        sign = stream_sign(reception, start + j, u, gamma)
        for i in range(j + 1):
            left = times(sign, lower[j, i].conjugate())
            rows[i, 0] += left * reception.mean[start + j, u]
            add_times(matrix[i], left, lower[j], i + 1)
    for j in range(size):
        for k in range(j):
            matrix[k, j] = matrix[j, k].conjugate()
    for j in range(size if with_bases else 0):
        reciprocal = 1.0 / lower[j, j].real if lower[j, j].real > 0.0 else 0.0
        inverse = rows[j, 1 + size :]
        for k in range(size):
            rows[j, 1 + k], inverse[k] = lower[k, j].conjugate(), reciprocal if k == j else 0.0
        for i in range(j):
            add_times(inverse, times(-reciprocal, lower[j, i]), rows[i, 1 + size :], i + 1)
    width = 1 + 2 * size if with_bases else 1
    diagonalise(matrix, size, reception.terms[0, start:], rows, width, reception.work)


@leaf
def _factor_semidefinite(a: Complexes, size: int) -> None:
    """Cholesky in place. A stream that depends on earlier ones gets a zero column."""
    for j in range(size):
        pivot = a[j, j].real - norm2(a[j, :j])
        root = math.sqrt(pivot) if pivot > _DEPENDENT * a[j, j].real else 0.0
        a[j, j] = root
        for i in range(j + 1, size):
            a[i, j] = times(1.0 / root, a[i, j] - dot(a[j, :j], a[i, :j])) if root > 0.0 else 0j


@leaf
def stream_sign(reception: Reception, j: int, u: int, gamma: float) -> float:
    return 1.0 / gamma if reception.owner[j] == u else -1.0


@leaf
def moments(constant: float, terms: Reals) -> tuple[float, float]:
    """X's mean and standard deviation."""
    mean, variance = constant, 0.0
    for i in range(terms.shape[1]):
        mean += terms[0, i]
        variance += terms[0, i] * terms[0, i] + 2.0 * terms[1, i]
    return mean, math.sqrt(variance)


@leaf
def bernstein_quantile(constant: float, terms: Reals, tau: float) -> float:
    """X is at least this with probability 1 − exp(−τ) or more."""
    mean, deviation = moments(constant, terms)
    most_negative = 0.0
    for i in range(terms.shape[1]):
        most_negative = min(most_negative, terms[0, i])
    return mean - math.sqrt(2.0 * tau) * deviation + tau * most_negative
