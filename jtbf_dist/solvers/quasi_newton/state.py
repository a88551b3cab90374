"""The problem, the multipliers and the streams in use."""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.quadratic_form import Reception, receive
from jtbf_dist.solvers.numerics.common_target import Balance
from jtbf_dist.solvers.numerics.jit import inner, leaf


class Goal(NamedTuple):
    """A problem at full size. In a batch, the first five have the realization as an axis."""

    h: Complexes  # (BS, UE, antenna)
    variance: Reals  # (BS, UE): of the error
    serves: Bools  # (BS, UE)
    gamma: Reals  # (UE,)
    rho: Reals  # (UE,)
    cap: Reals  # (BS,)
    coherent: bool
    exact: bool  # the constraint is the exact outage, and not Bernstein's bound
    max_min: bool  # the targets rise together as far as the caps allow


class Descent(NamedTuple):
    """What lasts from one set of streams to the next."""

    beams: Complexes  # like h: the latest point
    uplink: Reals  # (UE,): λ
    price: Reals  # (BS,): 1 + μ
    scalars: Reals  # see the names below
    power: Reals  # (BS,)
    knee: Reals  # (BS,): the power above which the price rises
    gains: Reals  # (UE, UE): F, factored
    power_factor: Reals  # (UE,): what power control asks for next
    interference_weight: Reals  # (UE,): what f loses per unit of mean interference
    loads: Balance  # for `Goal.max_min`


# θ; the p of Bernstein's peak; the exponent in price = (power / knee)^exponent; the work left.
FRACTION, SHARPNESS, EXPONENT, EVALUATIONS = range(4)


class Streams(NamedTuple):
    """The non-zero beams. A vector over them is (stream, BS of the stream, antenna)."""

    reception: Reception
    bs: Ints  # (stream, k): its BSs, padded with −1
    along_channel: Complexes  # (stream, UE), and
    along_beams: Complexes  # (stream, k, UE): see `quantiles.fill_slopes`
    gradient: Complexes  # of the cost, a vector over the streams


@inner
def find_streams(goal: Goal, beams: Complexes) -> Streams:
    reception = receive(goal.h, goal.variance, beams, goal.coherent)
    count, widest, ues = reception.covariance.shape
    width = 1
    for v in range(ues if goal.coherent else 0):
        served = 0
        for b in range(len(beams)):
            served += goal.serves[b, v]
        width = max(width, served)
    bs = np.empty((count, width), np.int64)
    for j in range(count):
        k = 0
        for b in range(reception.first_bs[j], reception.first_bs[j] + reception.stacked):
            if goal.serves[b, reception.owner[j]]:
                bs[j, k], k = b, k + 1
        for rest in range(k, width):
            bs[j, rest] = -1
    return Streams(
        reception,
        bs,
        np.empty((count, ues), np.complex128),
        np.empty((count, widest, ues), np.complex128),
        np.empty((count, width, beams.shape[2]), np.complex128),
    )


@leaf
def read_beams(streams: Streams, beams: Complexes, vector: Complexes) -> None:
    for j in range(len(vector)):
        for k in range(vector.shape[1]):
            b, v = streams.bs[j, k], streams.reception.owner[j]
            for i in range(vector.shape[2]):
                vector[j, k, i] = beams[b, v, i] if b >= 0 else 0j


@leaf
def write_beams(streams: Streams, vector: Complexes, beams: Complexes) -> None:
    for j in range(len(vector)):
        for k in range(vector.shape[1]):
            b, v = streams.bs[j, k], streams.reception.owner[j]
            for i in range(vector.shape[2] if b >= 0 else 0):
                beams[b, v, i] = vector[j, k, i]


@leaf
def copy_beams(source: Complexes, target: Complexes) -> None:
    for b in range(len(source)):
        for v in range(source.shape[1]):
            for i in range(source.shape[2]):
                target[b, v, i] = source[b, v, i]
