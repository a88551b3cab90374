"""Turns a problem whose UEs have several antennas into one whose UEs have a single antenna.

Such a problem's `h` is (realization, BS, UE, UE antenna, antenna), and its beams are (realization,
BS, UE, stream, antenna). A *combiner* is a unit vector c by which a UE weighs its antennas. Behind
it the UE has the one channel Σ_i c[i] h[b, u, i], and noise of power 1. The antennas' errors are
independent and alike, so that channel's error has their covariance too.

A UE's combiners are the singular directions of its estimated channel from the BSs that serve it.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.registry import Scheme, Streams


def run_scheme(problem: Problem, scheme: Scheme, solver: str) -> Solution:
    """Return the scheme's solution, by way of a single-antenna problem if it needs one."""
    if problem.ue_antennas == 1 or scheme.streams is Streams.JOINTLY:
        return scheme.design(problem, solver)
    reduce = _behind_best_combiner if scheme.streams is Streams.ONE else streams_as_ues
    solution = scheme.design(reduce(_as_served_by(scheme, problem)), solver)
    return replace(solution, beams=with_all_streams(problem, solution.beams))


def design_outage(problem: Problem, beams: Complexes, scheme: Scheme | None) -> Reals:
    """Return the exact outage (realization, UE) of a built-in scheme's beams, or an own one's.

    With several antennas it is that behind the best combiner, and NaN for several streams.
    """
    problem = _as_served_by(scheme, problem)
    if problem.ue_antennas > 1:
        if problem.streams > 1 and not (scheme and scheme.streams is Streams.ONE):
            return np.full(problem.rho.shape, np.nan)
        problem, beams = _behind_best_combiner(problem), beams[:, :, :, 0]
    return exact_outage(problem, beams, coherent=problem.coherent)


def _as_served_by(scheme: Scheme | None, problem: Problem) -> Problem:
    """Return the problem with the BSs and the combining that the scheme uses."""
    if scheme and scheme.uses_all_bss_coherently:
        return replace(problem, serves=np.ones_like(problem.serves), coherent=True)
    return problem


def _combined_channels(problem: Problem, count: int) -> Complexes:
    """Return the channels behind each UE's `count` strongest combiners, on the UE antennas' axis.

    They are zero beyond the rank of the UE's channel from its BSs.
    """
    from jtbf_dist.beamforming.ue_antennas_kernel import combine_antennas  # which loads numba

    combined = np.zeros((*problem.h.shape[:3], count, problem.h.shape[4]), np.complex128)
    combine_antennas(problem.h, problem.serves, combined)
    return combined


def _behind_best_combiner(problem: Problem) -> Problem:
    """Return the single-antenna problem in which each UE listens through its strongest combiner."""
    return replace(problem, h=_combined_channels(problem, 1)[:, :, :, 0], streams=1)


def streams_as_ues(problem: Problem) -> Problem:
    """Return a single-antenna problem, without errors, that has a UE for each stream of each UE.

    No BS serves a stream that has no channel.
    """
    count, bss, _, _, antennas = problem.h.shape
    streams = min(problem.streams, bss * antennas)
    combined = _combined_channels(problem, streams)
    serves = (
        problem.serves[..., None] & np.asarray(combined.any(axis=(1, 4), keepdims=True))[..., 0]
    )
    return Problem(
        h=combined.reshape(count, bss, -1, antennas),
        serves=serves.reshape(count, bss, -1),
        error_std=np.zeros(serves.shape).reshape(count, bss, -1),
        gamma=problem.gamma.repeat(streams, axis=1),
        rho=problem.rho.repeat(streams, axis=1),
        max_bs_power=problem.max_bs_power,
        capped=problem.capped,
        coherent=problem.coherent,
    )


def with_all_streams(problem: Problem, beams: Complexes) -> Complexes:
    """Return the beams of each UE's first streams in the problem's shape, with zero for the rest.

    `beams` is (realization, BS, UE, stream, antenna), or has the UEs and streams on one axis.
    """
    count, bss, ues, *_, antennas = problem.h.shape
    sent = beams.reshape(count, bss, ues, -1, antennas)
    padded = np.zeros((count, bss, ues, problem.streams, antennas), np.complex128)
    padded[:, :, :, : sent.shape[3]] = sent
    return padded.reshape(problem.beam_shape)
