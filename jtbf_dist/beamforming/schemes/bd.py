"""Block diagonalisation over all antennas of the network (Spencer, Swindlehurst and Haardt, 2004).

Each UE's beams lie in the null space of all antennas of the other UEs, along the strongest singular
directions of its own channel there. The BSs' summed power is water-filled over all streams, and the
beams are then scaled until the busiest BS is at its maximum. Every BS sends to every UE, whatever
`serves` says, and combining must be coherent.
"""

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem, Solution, beam_power
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.beamforming.ue_antennas import with_all_streams
from jtbf_dist.status import Status

_DEPENDENT = 1e-12  # a singular value of unit-norm channels counts as zero below this


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams, or INFEASIBLE where some UE cannot be reached without reaching another."""
    max_power, (count, bss, ues, *_, antennas) = problem.power_to_spend(), problem.h.shape
    h = np.moveaxis(problem.h, 1, -2).reshape(count, ues, problem.ue_antennas, bss * antennas)
    gains, directions = _null_space_streams(h, problem.streams)
    power = _water_filled(gains.reshape(count, -1), max_power.sum()).reshape(gains.shape)
    stacked = (np.sqrt(power)[..., None] * directions).reshape(count, ues, -1, bss, antennas)
    beams = with_all_streams(problem, np.moveaxis(stacked, 3, 1))
    load = (beam_power(beams).sum(axis=2) / max_power).max(axis=1)
    beams /= np.sqrt(load).reshape(count, *[1] * (beams.ndim - 1))
    status = np.where((gains[:, :, 0] > 0).all(axis=1), Status.OK, Status.INFEASIBLE)
    return Solution.of(status, beams, power_bound=np.full(count, np.nan))


def _null_space_streams(h: Complexes, streams: int) -> tuple[Reals, Complexes]:
    """Return the gains of each UE's strongest streams that reach no other UE, and their unit beams.

    `h` is (realization, UE, UE antenna, antenna). The results have the streams as their third axis,
    and a stream that does not exist has the gain 0.
    """
    count, ues, ue_antennas, antennas = h.shape
    # In a basis of the channels' span, and scaled so that a weak UE is nulled as well as any.
    basis, spanned = np.linalg.qr(h.reshape(count, -1, antennas).swapaxes(1, 2))
    size = np.sqrt(link_power(h).sum(axis=2))[..., None, None]
    unit = spanned.swapaxes(1, 2).reshape(count, ues, ue_antennas, -1) / np.where(size, size, 1)
    gains, beams = [], []
    for ue in range(ues):
        others = np.where(np.arange(ues)[:, None, None] == ue, 0, unit)
        _, values, rows = np.linalg.svd(
            others.reshape(count, ues * ue_antennas, -1), full_matrices=False
        )
        null_space = rows * (values <= _DEPENDENT)[..., None]  # its other rows are zero
        projected = unit[:, ue] @ null_space.conj().swapaxes(1, 2)
        _, values, rows = np.linalg.svd(projected, full_matrices=False)
        gains.append((np.where(values > _DEPENDENT, values, 0) * size[:, ue, 0])[:, :streams] ** 2)
        beams.append(rows[:, :streams] @ null_space @ basis.swapaxes(1, 2))
    return np.stack(gains, axis=1), np.stack(beams, axis=1)


def _water_filled(gains: Reals, budget: float) -> Reals:
    """Return the powers max(0, level − 1 / gain) that sum to `budget` in each row."""
    floor = 1 / gains
    floor -= floor.min(axis=1, keepdims=True)  # or a low SNR's powers would be lost to rounding
    # If the k best streams shared the budget, they would reach the k-th level. The least is right.
    levels = (budget + np.sort(floor).cumsum(axis=1)) / np.arange(1, floor.shape[1] + 1)
    return np.asarray(np.maximum(levels.min(axis=1, keepdims=True) - floor, 0))
