"""A UE's margin, X = signal/γ − interference − 1, as a quadratic form in Gaussians.

    X = constant + Σ_i (weight_i |ξ_i|² + 2 Re(β_i* ξ_i)),    ξ ~ CN(0, I)

The form has one term per beam in use, so its size does not depend on the antenna count.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.kernels.hermitian import abs2, dot, eigh, norm2, times
from jtbf_dist.beamforming.kernels.jit import inner, leaf


class Reception(NamedTuple):
    """What the UEs receive of each stream. A stream is one transmitter's beam for one UE.

    Streams of one transmitter are neighbours, and their amplitudes are correlated.
    """

    owner: Ints  # (stream,): the UE it is meant for
    group_end: Ints  # (stream,): one past its transmitter's last stream
    mean: Complexes  # (UE, stream): w^H h
    factor: Complexes  # (UE, stream, k): lower Cholesky factor of its group's covariance
    terms: Reals  # (2, stream): the weights and |β|² of the latest form
    scratch: Complexes  # (2, k, k)


@inner
def receive(h: Complexes, error_std: Reals, beams: Complexes, coherent: bool) -> Reception:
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
        np.zeros((ues, count), np.complex128),
        np.zeros((ues, count, widest), np.complex128),
        np.empty((2, count)),
        np.empty((2, widest, widest), np.complex128),
    )
    start = 0
    while start < count:
        for b in range(first_bs[start], first_bs[start] + stacked):
            _add_bs(reception, start, h[b], error_std[b], beams[b])
        for u in range(ues):
            _factor_semidefinite(reception.factor[u, start : group_end[start]])
        start = group_end[start]
    return reception


@leaf
def _add_bs(into: Reception, start: int, h: Complexes, error_std: Reals, beams: Complexes) -> None:
    """One BS's share of its group's means w_j^H h and covariances ε² w_j^H w_k."""
    for j in range(start, into.group_end[start]):
        beam = beams[into.owner[j]]
        for u in range(len(h)):
            into.mean[u, j] += dot(beam, h[u])
        for k in range(start, j + 1):
            overlap = dot(beam, beams[into.owner[k]])
            for u in range(len(h)):
                into.factor[u, j, k - start] += times(error_std[u] * error_std[u], overlap)


@leaf
def _factor_semidefinite(a: Complexes) -> None:
    """Cholesky in place. A stream that depends on earlier ones gets a zero column."""
    for j in range(len(a)):
        pivot = a[j, j].real
        for k in range(j):
            pivot -= abs2(a[j, k])
        root = math.sqrt(pivot) if pivot > 1e-14 * a[j, j].real else 0.0
        a[j, j] = root
        for i in range(j + 1, len(a)):
            for k in range(j):
                a[i, j] -= a[i, k] * a[j, k].conjugate()
            a[i, j] = times(1.0 / root, a[i, j]) if root > 0.0 else 0j


@leaf
def margin_form(reception: Reception, u: int, gamma: float, power_factor: Reals) -> float:
    """Put UE u's form into `reception.terms` and return its constant.

    UE v's power is multiplied by power_factor[v]. With C = diag(1/γ for own streams, else −1), each
    group's weights are the eigenvalues of L^H C L, and β is L^H C·mean in its eigenvectors.
    """
    owner, group_end, mean, factor, terms, scratch = reception
    weights, offsets, matrix, vectors = terms[0], terms[1], scratch[0], scratch[1]
    constant, start = -1.0, 0
    while start < len(owner):
        size = group_end[start] - start
        for i in range(size):
            for k in range(size):
                matrix[i, k] = 0.0
        for j in range(start, start + size):
            gain = _signed_gain(owner[j], u, gamma, power_factor)
            constant += gain * abs2(mean[u, j])
            for i in range(size):
                for k in range(size):
                    matrix[i, k] += times(gain, factor[u, j, i].conjugate() * factor[u, j, k])
        eigh(matrix, size, weights[start:], vectors)
        for i in range(size):
            beta = 0j
            for j in range(start, start + size):
                along = 0j
                for k in range(size):
                    along += factor[u, j, k] * vectors[i, k]
                gain = _signed_gain(owner[j], u, gamma, power_factor)
                beta += times(gain, along.conjugate() * mean[u, j])
            offsets[start + i] = abs2(beta)
        start += size
    return constant


@leaf
def _signed_gain(owner: int, u: int, gamma: float, power_factor: Reals) -> float:
    gain: float = power_factor[owner]
    return gain / gamma if owner == u else -gain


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
