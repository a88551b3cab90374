"""The data that the L-BFGS kernels share: the problem, the search's state and the streams in use.

    f_u ≥ 1   UE u's constraint. f_u − 1 is the ρ-quantile of signal / θγ − interference − 1, or
              a lower bound on it: see `quantiles.py`. Doubling all powers doubles f
    θ         a factor on every target γ. It rises to 1, or in the max-min form as far as it can
    λ_u       the multiplier of UE u's constraint, which is its power in the dual uplink
    price_b   1 + the multiplier of BS b's cap
    F[u, v]   the derivative of f_u in the logarithm of UE v's power

A *stream* is the beam that one transmitter sends for one UE. A transmitter is one BS or, under
coherent combining, all BSs stacked. Only non-zero streams are searched. A *group* is all the
streams of one transmitter. *Power control* scales each UE's beams until every f_u = 1.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.error_kernel import ChannelError
from jtbf_dist.beamforming.quadratic_form import StreamStatistics, stream_statistics
from jtbf_dist.solvers.numerics.common_target import CommonTarget
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import fill

_STEPS_PER_ROUND = 16


class ProblemArrays(NamedTuple):
    """A problem as kernels take it. In a batch, `error` to `rho` have one more axis."""

    error: ChannelError
    variance: Reals  # (BS, UE): the error's mean over the antennas, which only guides the search
    h: Complexes  # (BS, UE, antenna)
    serves: Bools  # (BS, UE)
    gamma: Reals  # (UE,): the SINR target
    rho: Reals  # (UE,): the outage allowed
    cap: Reals  # (BS,): the most power, or infinity
    coherent: bool
    constraint: int  # one of the kinds in `quantiles.py`
    max_min: bool  # the targets rise together as far as the caps allow


class Progress(Protocol):
    """The numbers that change during one search. It is a NumPy record, which kernels can set."""

    target_factor: float  # θ
    sharpness: float  # how closely a smooth function follows a constraint that has kinks
    cap_exponent: float  # how steeply a price rises with its BS's power; 0 until caps are priced
    steps_per_round: float  # of L-BFGS, which remembers all of them
    step_scale: float  # a factor on the preconditioner. Only the worst case adapts it
    shortfall_exponent: float  # k in `Shortfalls`; 0 where power control meets the targets instead
    noise_per_power: float  # ν in `Shortfalls`
    evaluations_left: float  # the work budget: each step of power control uses one
    best_cost: float  # of the best beams so far; infinite while there are none


def new_progress(count: int, evaluations: int) -> np.recarray[Any, Any]:
    """Return a `Progress` for each of `count` searches, each allowed so many evaluations."""
    fields = np.dtype([(name, np.float64) for name in Progress.__annotations__], align=True)
    progress = np.zeros(count, fields)
    progress["evaluations_left"], progress["best_cost"] = evaluations, np.inf
    progress["steps_per_round"], progress["step_scale"] = _STEPS_PER_ROUND, 1.0
    return progress.view(np.recarray)


class Shortfalls(NamedTuple):
    """A cost for beams that no powers can bring to their targets. Each array is (UE,).

        cost = (Σ_u weight_u · exp(k asinh z_u))^(1/k)
        z_u = (ν · the total power − f_u) / (unit_u · signal_u)

    signal_u is UE u's signal on the estimates, over its target. The *shortfall* z_u is negative if
    the UE meets its target against a noise of ν times the power, so the beams' scale is free.
    """

    weight: Reals
    unit: Reals
    # The rest is filled by each evaluation.
    value: Reals  # z
    slope: Reals  # −∂ asinh z / ∂f
    share: Reals  # of the UE in the sum
    kept_signal: Reals  # F[u, u] / signal_u: the share of the signal that the worst error leaves


def new_shortfalls(ues: int) -> Shortfalls:
    """Return `Shortfalls` with weights and units of 1."""
    return Shortfalls(*np.ones((len(Shortfalls._fields), ues)))


class SearchState(NamedTuple):
    """The part of a search that outlasts a change of the streams in use."""

    beams: Complexes  # (BS, UE, antenna): the latest point
    best_beams: Complexes  # the best point so far that meets the targets and caps
    uplink: Reals  # (UE,): λ
    price: Reals  # (BS,)
    progress: Progress
    shortfalls: Shortfalls
    power: Reals  # (BS,)
    price_threshold: Reals  # (BS,): the power above which the price exceeds 1
    gains: Reals  # (UE, UE): F, or its LU factors
    # (UE,): the p of F p = 1, which multiplies each UE's power next. It is solved for in place, so
    # it first holds the right side.
    power_factor: Reals
    interference_weight: Reals  # (UE,): what f loses per unit of mean interference
    # (UE,): a factor of at most 1 on the curvature that the preconditioner expects of f. It is
    # small where the signal at the exact quantile, or at the worst error, is far below its mean.
    fading_weight: Reals
    loads: CommonTarget  # the BSs' power over their caps, in the max-min form only


class Streams(NamedTuple):
    """The non-zero beams. A vector over them is (stream, BS of the stream, antenna)."""

    statistics: StreamStatistics
    bs: Ints  # (stream, k): its BSs, padded with −1
    extra_variance: Reals  # (stream,): scratch that `quantiles` passes between its functions
    # ∂f_u/∂w̄_j is a multiple of along_channel[j, u] h_u + Σ_k along_beams[j, k, u] Q w_k,
    # where Q is the error's covariance and w_k are the beams of j's group.
    along_channel: Complexes  # (stream, UE)
    along_beams: Complexes  # (stream, stream of its group, UE)
    # (stream, UE): for the worst case, what f loses per unit of the variance w^H Q w. It is 0 until
    # the streams are evaluated.
    variance_weight: Reals
    gradient: Complexes  # ∂cost/∂w̄, a vector over the streams


@allocating_kernel
def find_streams(problem: ProblemArrays, beams: Complexes) -> Streams:
    """Return the streams that are non-zero in `beams`, with room for their gradient."""
    statistics = stream_statistics(problem.h, problem.error, beams, problem.coherent)
    count, largest_group, ues = statistics.covariance.shape
    most_bss = 1
    if problem.coherent:
        for v in range(ues):
            serving = 0
            for b in range(len(beams)):
                serving += problem.serves[b, v]
            most_bss = max(most_bss, serving)
    bs = np.empty((count, most_bss), np.int64)
    gradient = np.empty((count, most_bss, beams.shape[2]), np.complex128)
    for j in range(count):
        k, first = 0, statistics.first_bs[j]
        for b in range(first, first + statistics.bss_per_transmitter):
            if problem.serves[b, statistics.owner[j]]:
                bs[j, k] = b
                k += 1
        for padding in range(k, most_bss):
            bs[j, padding] = -1
            for i in range(beams.shape[2]):
                gradient[j, padding, i] = 0.0
    variance_weight = np.empty((count, ues))
    fill(variance_weight.reshape(count * ues), 0.0)
    return Streams(
        statistics=statistics,
        bs=bs,
        extra_variance=np.empty(count),
        along_channel=np.empty((count, ues), np.complex128),
        along_beams=np.empty((count, largest_group, ues), np.complex128),
        variance_weight=variance_weight,
        gradient=gradient,
    )


@kernel
def read_beams(streams: Streams, beams: Complexes, vector: Complexes) -> None:
    """Gather `beams` (BS, UE, antenna) into a `vector` over the streams."""
    for j in range(len(vector)):
        for k in range(vector.shape[1]):
            b, v = streams.bs[j, k], streams.statistics.owner[j]
            for i in range(vector.shape[2]):
                vector[j, k, i] = beams[b, v, i] if b >= 0 else 0j


@kernel
def write_beams(streams: Streams, vector: Complexes, beams: Complexes) -> None:
    """Scatter a `vector` over the streams into `beams` (BS, UE, antenna)."""
    for j in range(len(vector)):
        for k in range(vector.shape[1]):
            b, v = streams.bs[j, k], streams.statistics.owner[j]
            if b >= 0:
                for i in range(vector.shape[2]):
                    beams[b, v, i] = vector[j, k, i]


@kernel
def copy_beams(source: Complexes, target: Complexes) -> None:
    """Do `target[:] = source` for three axes, which numba takes seconds to compile."""
    for b in range(len(source)):
        for v in range(source.shape[1]):
            for i in range(source.shape[2]):
                target[b, v, i] = source[b, v, i]
