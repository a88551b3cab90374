"""The beams in use, with room for the constraints' derivatives there."""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.kernels.hermitian import norm2
from jtbf_dist.beamforming.kernels.jit import inner, leaf
from jtbf_dist.beamforming.kernels.linear import fill


class Iterate(NamedTuple):
    """`constraints.linearise` fills the gradients, deviations and peaks.

    A gradient is ∂/∂w̄, which is half the gradient in the real and imaginary parts.
    """

    w: Complexes  # (beam, coordinate)
    tx: Ints  # (beam,): its transmitter
    ue: Ints  # (beam,): its UE
    mean_gradient: Complexes  # (UE, beam, coordinate): of the margin's mean
    deviation_gradient: Complexes  # (UE, beam, coordinate): of the margin's standard deviation
    deviation: Reals  # (UE,)
    peak: Reals  # (UE, transmitter): the largest eigenvalue of −Q^½ A Q^½, or 0
    peak_vector: Complexes  # (UE, transmitter, coordinate): Q^½ times its eigenvector
    metric: Reals  # (beam,): from `dual.measure_beams`, like the next
    ue_size: Reals  # (UE,): Σ metric · ‖w‖² over its beams
    gains: Reals  # (UE, UE): scratch for power control
    reals: Reals  # scratch
    matrices: Complexes  # (4, coordinate, coordinate): scratch


@inner
def gather(beams: Complexes) -> Iterate:
    """The non-zero ones of `beams`, which is (transmitter, UE, coordinate)."""
    transmitters, ues, size = beams.shape
    w = np.empty((transmitters * ues, size), np.complex128)
    tx, ue = np.empty(len(w), np.int64), np.empty(len(w), np.int64)
    count = 0
    for g in range(transmitters):
        for v in range(ues):
            if norm2(beams[g, v]) > 0.0:
                for i in range(size):
                    w[count, i] = beams[g, v, i]
                tx[count], ue[count] = g, v
                count += 1
    return Iterate(
        w[:count],
        tx[:count],
        ue[:count],
        np.empty((ues, count, size), np.complex128),
        np.empty((ues, count, size), np.complex128),
        np.empty(ues),
        np.empty((ues, transmitters)),
        np.empty((ues, transmitters, size), np.complex128),
        np.empty(count),
        np.empty(ues),
        np.empty((ues, ues)),
        np.empty(max(ues, size)),
        np.empty((4, size, size), np.complex128),
    )


@leaf
def scatter(point: Iterate, beams: Complexes) -> None:
    """The reverse of `gather`."""
    transmitters, ues, size = beams.shape
    for g in range(transmitters):
        for v in range(ues):
            for i in range(size):
                beams[g, v, i] = 0.0
    for j in range(len(point.w)):
        for i in range(size):
            beams[point.tx[j], point.ue[j], i] = point.w[j, i]


@leaf
def beams_of(tx: Ints, g: int) -> tuple[int, int]:
    """The range of transmitter g's beams, which are neighbours."""
    start = 0
    while start < len(tx) and tx[start] < g:
        start += 1
    end = start
    while end < len(tx) and tx[end] == g:
        end += 1
    return start, end


@leaf
def ue_powers(point: Iterate, powers: Reals) -> None:
    fill(powers, 0.0)
    for j in range(len(point.w)):
        powers[point.ue[j]] += norm2(point.w[j])


@leaf
def sign_of(gamma: Reals, u: int, owner: int) -> float:
    """The coefficient of a beam of UE `owner` in A[g, u] = W[g, u]/γ − Σ_{v≠u} W[g, v]."""
    target: float = gamma[u]
    return 1.0 / target if owner == u else -1.0
