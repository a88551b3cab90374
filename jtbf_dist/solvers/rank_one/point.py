"""The beams in use, with room for the constraints' derivatives there."""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import norm2
from jtbf_dist.solvers.numerics.jit import builder, leaf
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.numerics.shapes import with_shape


class Iterate(NamedTuple):
    """`constraints.linearise` fills the gradients, deviations and peaks.

    A gradient is ∂/∂w̄, which is half the gradient in the real and imaginary parts.
    """

    w: Complexes  # (beam, coordinate)
    tx: Ints  # (beam,): its transmitter
    ue: Ints  # (beam,): its UE
    first: Ints  # (transmitter + 1,): its first beam; a transmitter's beams are neighbours
    mean_gradient: Complexes  # (UE, beam, coordinate): of the margin's mean
    variance_gradient: Complexes  # (UE, beam, coordinate): of half its variance
    constraint_gradient: Complexes  # (UE, beam, coordinate): of f, from `hessian.fill_gradient`
    parts: Reals  # (UE, beam, 3): each beam's part of the mean, the variance and its own peak
    variance: Reals  # (UE,): the deviation squared
    spread: Reals  # (UE,): √(2τ) / deviation, or 0 for a UE without error
    peak: Reals  # (UE, transmitter): the largest eigenvalue of −Q^½ A Q^½, or 0
    peak_vector: Complexes  # (UE, transmitter, coordinate): Q^½ times its eigenvector
    metric: Reals  # (beam,): from `dual.measure_beams`, like the next
    ue_size: Reals  # (UE,): Σ metric · ‖w‖² over its beams
    gains: Reals  # (UE, UE): scratch for power control, like the next
    growth: Reals  # (UE,)
    reals: Reals  # scratch
    matrices: Complexes  # (4, coordinate, coordinate): scratch


MEAN, VARIANCE, PEAK = range(3)


@builder
def new_iterate(problem: Instance) -> Iterate:
    """Room for a beam on every link, for `gather` to fill."""
    transmitters, ues, size = problem.h.shape
    most = transmitters * ues
    gradients = np.empty((3, ues, most, size), np.complex128)
    return Iterate(
        np.empty((most, size), np.complex128),
        np.empty(most, np.int64),
        np.empty(most, np.int64),
        np.empty(transmitters + 1, np.int64),
        gradients[0],
        gradients[1],
        gradients[2],
        np.empty((ues, most, 3)),
        np.empty(ues),
        np.empty(ues),
        np.empty((ues, transmitters)),
        np.empty((ues, transmitters, size), np.complex128),
        np.empty(most),
        np.empty(ues),
        np.empty((ues, ues)),
        np.empty(ues),
        np.empty(max(ues, size)),
        np.empty((4, size, size), np.complex128),
    )


@builder
def gather(beams: Complexes, room: Iterate) -> Iterate:
    """The non-zero ones of `beams`, which is (transmitter, UE, coordinate), in `room`'s memory."""
    transmitters, ues, size = beams.shape
    count = 0
    for g in range(transmitters):
        room.first[g] = count
        for v in range(ues):
            if norm2(beams[g, v]) > 0.0:
                for i in range(size):
                    room.w[count, i] = beams[g, v, i]
                room.tx[count], room.ue[count] = g, v
                count += 1
    room.first[transmitters] = count
    return Iterate(
        with_shape(room.w, (count, size)),
        with_shape(room.tx, (count,)),
        with_shape(room.ue, (count,)),
        with_shape(room.first, (transmitters + 1,)),
        with_shape(room.mean_gradient, (ues, count, size)),
        with_shape(room.variance_gradient, (ues, count, size)),
        with_shape(room.constraint_gradient, (ues, count, size)),
        with_shape(room.parts, (ues, count, 3)),
        with_shape(room.variance, (ues,)),
        with_shape(room.spread, (ues,)),
        with_shape(room.peak, (ues, transmitters)),
        with_shape(room.peak_vector, (ues, transmitters, size)),
        with_shape(room.metric, (count,)),
        with_shape(room.ue_size, (ues,)),
        with_shape(room.gains, (ues, ues)),
        with_shape(room.growth, (ues,)),
        with_shape(room.reals, (max(ues, size),)),
        with_shape(room.matrices, (4, size, size)),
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
def beams_of(point: Iterate, g: int) -> tuple[int, int]:
    """The range of transmitter g's beams."""
    return point.first[g], point.first[g + 1]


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
