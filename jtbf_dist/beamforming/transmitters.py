"""From BSs and antennas to the transmitters and coordinates that the solvers work in."""

from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints
from jtbf_dist.beamforming.kernels.householder import to_antennas, triangularise
from jtbf_dist.beamforming.kernels.instance import Instance
from jtbf_dist.beamforming.problem import Problem

# Designs aim this far above the target, so that rounding never turns into a miss.
TARGET_MARGIN = 1e-10


@dataclass(frozen=True)
class Transmitters:
    """A problem in solver coordinates, with the way back."""

    batch: Instance
    members: Ints  # (transmitter, k): its BSs, padded with −1
    mirrors: Complexes | None  # each BS's basis; None if the coordinates are the antennas
    shape: tuple[int, ...]  # of the problem's h

    def to_beams(self, coordinates: Complexes) -> Complexes:
        """(realization, transmitter, UE, coordinate) → (realization, BS, UE, antenna)."""
        count, bss, ues, antennas = self.shape
        real = self.members >= 0
        split = coordinates.reshape(count, len(real), ues, real.shape[1], -1)
        per_bs = split.swapaxes(2, 3)[:, real]
        if self.mirrors is not None:
            lifted = np.zeros(self.mirrors.shape, np.complex128)
            to_antennas(self.mirrors, per_bs.reshape(len(lifted), ues, -1), lifted)
            per_bs = lifted.reshape(count, -1, ues, antennas)
        if np.array_equal(self.members[real], np.arange(bss)):
            return np.ascontiguousarray(per_bs)
        beams = np.zeros(self.shape, np.complex128)
        beams[:, self.members[real]] = per_bs
        return beams


def reduced(problem: Problem, extra_dimensions: int = 0) -> Transmitters:
    """Coordinates in the span of each BS's channels, so that their number is not Nt's.

    Errors are white, so all directions outside the span are alike, and the solvers treat
    them as one. `extra_dimensions` of them are kept as coordinates.
    """
    count, _, ues, antennas = problem.h.shape
    members = _members(problem.serves, problem.coherent)
    mirrors = problem.h.take(members[members >= 0], axis=1).reshape(-1, ues, antennas)
    size = min(antennas, ues + extra_dimensions)
    coordinates = np.zeros((len(mirrors), ues, size), np.complex128)
    triangularise(mirrors, coordinates)
    batch = _stack(problem, members, coordinates.reshape(count, -1, ues, size))
    return Transmitters(batch, members, mirrors, problem.h.shape)


def full_size(problem: Problem) -> Transmitters:
    members = _members(problem.serves, problem.coherent)
    batch = _stack(problem, members, problem.h[:, members[members >= 0]])
    return Transmitters(batch, members, None, problem.h.shape)


def take(batch: Instance, realizations: Ints | Bools | slice | int) -> Instance:
    return batch._replace(
        h=batch.h[realizations],
        variance=batch.variance[realizations],
        gamma=batch.gamma[realizations],
        tau=batch.tau[realizations],
    )


def _members(serves: Bools, coherent: bool) -> Ints:
    """The BSs that serve anyone: one per row or, if coherent, one cell per row."""
    active = np.flatnonzero(serves.any(axis=1))
    if not coherent:
        return active[:, None]
    first_ue = serves[active].argmax(axis=1)
    cells = [active[first_ue == ue] for ue in np.unique(first_ue)]
    members = np.full((len(cells), max(map(len, cells))), -1)
    for row, cell in zip(members, cells, strict=True):
        row[: len(cell)] = cell
    return members


def _stack(problem: Problem, members: Ints, per_bs: Complexes) -> Instance:
    """Join each transmitter's BSs end to end. Padding has no channel and no error."""
    count, _, ues, size = per_bs.shape
    real = members >= 0
    if not real.all():
        per_bs, unpadded = np.zeros((count, real.size, ues, size), np.complex128), per_bs
        per_bs[:, real.ravel()] = unpadded
    h = per_bs.reshape(count, *members.shape, ues, size).swapaxes(2, 3)
    variance = (problem.error_std[:, members] * real[:, :, None]).swapaxes(2, 3) ** 2
    return Instance(
        h=h.reshape(count, len(members), ues, -1),
        variance=variance.repeat(size, axis=3),
        gamma=problem.gamma * (1 + TARGET_MARGIN),
        tau=-np.log(problem.rho),
        serves=problem.serves[members[:, 0]],
        bs=np.where(real, members, members[:, :1]).repeat(size, axis=1),
        cap=problem.max_bs_power if problem.capped else np.full(len(problem.serves), np.inf),
        spare=problem.h.shape[3] - size,
    )
