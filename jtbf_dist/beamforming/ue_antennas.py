"""Turns a problem whose UEs have several antennas into one whose UEs have a single antenna.

Such a problem's `h` is (realization, BS, UE, UE antenna, antenna), and its beams are (realization,
BS, UE, stream, antenna). A *combiner* is a unit vector c by which a UE weighs its antennas. Behind
it the UE has the one channel Σ_i c[i] h[b, u, i], and noise of power 1. The antennas' errors are
independent and alike, so that channel's error has their covariance too.

A UE's combiners are the singular directions of its estimated channel from the BSs that serve it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.problem import Problem, Solution


def combined_channels(problem: Problem, count: int) -> Complexes:
    """Return the channels behind each UE's `count` strongest combiners, on the UE antennas' axis.

    They are zero beyond the rank of the UE's channel from its BSs.
    """
    from jtbf_dist.beamforming.ue_antennas_kernel import combine_antennas  # which loads numba

    combined = np.zeros((*problem.h.shape[:3], count, problem.h.shape[4]), np.complex128)
    combine_antennas(problem.h, problem.serves, combined)
    return combined


def behind_best_combiner(problem: Problem) -> Problem:
    """Return the single-antenna problem in which each UE listens through its strongest combiner."""
    return replace(problem, h=combined_channels(problem, 1)[:, :, :, 0], streams=1)


def streams_as_ues(problem: Problem) -> Problem:
    """Return a single-antenna problem, without errors, that has a UE for each stream of each UE.

    No BS serves a stream that has no channel.
    """
    count, bss, _, _, antennas = problem.h.shape
    streams = min(problem.streams, bss * antennas)
    combined = combined_channels(problem, streams)
    serves = problem.serves[..., None] & combined.any(axis=(1, 4))[:, None]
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


def design_through(
    reduce: Callable[[Problem], Problem], design: Callable[[Problem], Solution], problem: Problem
) -> Solution:
    """Solve the single-antenna problem that `reduce` makes, and give the beams their streams."""
    solution = design(reduce(problem))
    return replace(solution, beams=with_all_streams(problem, solution.beams))


def with_all_streams(problem: Problem, beams: Complexes) -> Complexes:
    """Return the beams of each UE's first streams in the problem's shape, with zero for the rest.

    `beams` is (realization, BS, UE, stream, antenna), or has the UEs and streams on one axis.
    """
    count, bss, ues, *_, antennas = problem.h.shape
    sent = beams.reshape(count, bss, ues, -1, antennas)
    padded = np.zeros((count, bss, ues, problem.streams, antennas), np.complex128)
    padded[:, :, :, : sent.shape[3]] = sent
    return padded.reshape(problem.beam_shape)
