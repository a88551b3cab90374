"""Converts a problem from BSs and antennas to the solvers' transmitters and coordinates, and back.

A *transmitter* is a BS or, under coherent combining, several BSs stacked into one array. These are
its *members*. A BS's *coordinates* are its antennas, or a basis of the span of its channels. That
basis is stored as Householder *reflectors*, (realization · transmitter · member, UE, antenna).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming import clusters
from jtbf_dist.beamforming.covariance import hermitian_transpose
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.householder import from_antennas, to_antennas, triangularise

# Beams aim this far above the target, so that rounding never turns into a miss.
TARGET_MARGIN = 1e-10


@dataclass(frozen=True)
class Transmitters:
    """A batch in the solvers' coordinates, with what is needed to convert beams back.

    Its realizations must agree in `clusters.layout_sizes`: the number of transmitters, and the
    most members of any. Otherwise the padding, and so a result, would depend on the batch.
    """

    batch: Instance
    members: Ints  # (realization or 1, transmitter, member): its BSs, padded with −1
    reflectors: Complexes | None  # each BS's basis, or None if the coordinates are the antennas
    shape: tuple[int, ...]  # of the problem's h

    def to_beams(self, coordinates: Complexes) -> Complexes:
        """Convert (realization, transmitter, UE, coordinate) to (realization, BS, UE, antenna)."""
        count, bss, ues, antennas = self.shape
        _, transmitters, width = self.members.shape
        # Cut each transmitter's coordinates into those of its `width` members.
        per_bs = coordinates.reshape(count, transmitters, ues, width, -1).swapaxes(2, 3)
        if self.reflectors is not None:
            on_antennas = np.zeros(self.reflectors.shape, np.complex128)
            to_antennas(self.reflectors, per_bs.reshape(len(on_antennas), ues, -1), on_antennas)
            per_bs = on_antennas
        per_bs = per_bs.reshape(count, -1, ues, antennas)
        if len(self.members) == 1 and np.array_equal(self.members.ravel(), np.arange(bss)):
            return np.ascontiguousarray(per_bs)  # the members are already the BSs, in order
        # per_bs[r, m] belongs to the BS bs[r, m]. A single row of members serves every r.
        bs = np.broadcast_to(self.members.reshape(len(self.members), -1), per_bs.shape[:2])
        is_member = bs >= 0
        beams = np.zeros(self.shape, np.complex128)
        realization, _ = np.nonzero(is_member)
        beams[realization, bs[is_member]] = per_bs[is_member]
        return beams

    def to_coordinates(self, beams: Complexes) -> Complexes:
        """Undo `to_beams`. Any part of a beam that the coordinates do not span is dropped."""
        per_bs = _of_members(beams, self.members)
        if self.reflectors is not None:
            from_antennas(self.reflectors, per_bs.reshape(self.reflectors.shape))
        size = self.batch.h.shape[3] // self.members.shape[2]
        return per_bs[..., :size].swapaxes(2, 3).reshape(self.batch.h.shape)


def in_channel_span(problem: Problem, extra_dimensions: int = 0) -> Transmitters:
    """Express the problem in the span of each BS's channels, of at most one dimension per UE.

    If errors are white, all directions outside the span are alike, and the solvers treat them as
    one. `extra_dimensions` of them are kept as coordinates. Other errors allow no such reduction,
    and every antenna is kept.
    """
    if problem.error_cov is not None:
        return full_size(problem)
    count, _, ues, antennas = problem.h.shape
    members = clusters.members(problem)
    reflectors = _of_members(problem.h, members).reshape(-1, ues, antennas)
    size = min(antennas, ues + extra_dimensions)
    coordinates = np.zeros((len(reflectors), ues, size), np.complex128)
    triangularise(reflectors, coordinates)  # fills `coordinates`, and turns channels to reflectors
    batch = _stack(problem, members, coordinates.reshape(count, *members.shape[1:], ues, size))
    return Transmitters(batch, members, reflectors, problem.h.shape)


def full_size(problem: Problem) -> Transmitters:
    """Express the problem with every antenna as a coordinate."""
    members = clusters.members(problem)
    batch = _stack(problem, members, _of_members(problem.h, members))
    return Transmitters(batch, members, None, problem.h.shape)


def take(batch: Instance, realizations: Ints | Bools | slice | int) -> Instance:
    """Select realizations of a batch. A single index drops the realization axis."""
    shared = ("cap", "spare")  # the fields without a realization axis
    varying = {name: array for name, array in batch._asdict().items() if name not in shared}
    selected = {name: np.asarray(array)[realizations] for name, array in varying.items()}
    return Instance(**(batch._asdict() | selected))


def is_white(batch: Instance) -> bool:
    """Return whether the errors' covariances Q are stored as diagonals."""
    return batch.error_cov.ndim == batch.h.ndim


def error_variances(batch: Instance) -> Reals:
    """Return the diagonal of each Q, shaped like h."""
    if is_white(batch):
        return batch.error_cov
    return np.diagonal(batch.error_cov, axis1=-2, axis2=-1).real.reshape(batch.h.shape)


def error_blocks(batch: Instance) -> NDArray[Any]:
    """Return each Q's diagonal blocks, as (…, UE, block, n, n). For white errors, n is 1."""
    return batch.error_cov[..., None, None] if is_white(batch) else batch.error_cov


def error_factors(batch: Instance) -> NDArray[Any]:
    """Return the blocks of a matrix E with E E^H = Q, like `error_blocks`. It is Q^½."""
    if is_white(batch):
        return np.asarray(np.sqrt(error_blocks(batch)))
    values, vectors = np.linalg.eigh(batch.error_cov)
    roots = np.sqrt(values.clip(0))[..., None, :]
    return np.asarray(vectors * roots @ hermitian_transpose(vectors))


def block_product(blocks: NDArray[Any], matrices: NDArray[Any]) -> NDArray[Any]:
    """Multiply `matrices` (…, coordinate, k) from the left by block diagonal matrices."""
    rows = matrices.reshape(*matrices.shape[:-2], *blocks.shape[-3:-1], -1)
    product = blocks * rows if blocks.shape[-1] == 1 else blocks @ rows
    return np.asarray(product.reshape(*product.shape[:-3], *matrices.shape[-2:]))


def _of_members(values: NDArray[Any], members: Ints) -> NDArray[Any]:
    """Copy (realization, BS, …) into (realization, transmitter, member, …), padded with zeros."""
    if len(members) == 1:  # all realizations have the same members
        taken = values.take(members[0], axis=1)
    else:
        taken = values[np.arange(len(values))[:, None, None], members]
    if members.min() < 0:  # the padding −1 has picked the last BS
        taken[np.broadcast_to(members < 0, taken.shape[:3])] = 0
    return np.asarray(taken)


def _stack(problem: Problem, members: Ints, per_bs: Complexes) -> Instance:
    """Build the batch by joining the members' coordinates end to end.

    `per_bs` is the channels, as (realization, transmitter, member, UE, coordinate).
    """
    count, transmitters, _, ues, size = per_bs.shape
    serves = _of_members(problem.serves, members).swapaxes(2, 3)
    # A padding member's coordinates, which no beam may use, count as the first member's.
    bs = np.where(members >= 0, members, members[..., :1]).repeat(size, axis=2)
    if len(bs) == 1:  # all realizations have the same members
        bs = bs.repeat(count, axis=0)
    if problem.error_cov is None:
        error_cov = (_of_members(problem.error_std, members).swapaxes(2, 3) ** 2).repeat(size, 3)
    else:
        error_cov = _of_members(problem.error_cov.expanded(), members).swapaxes(2, 3)
    return Instance(
        h=per_bs.swapaxes(2, 3).reshape(count, transmitters, ues, -1),
        error_cov=error_cov,
        gamma=problem.gamma * (1 + TARGET_MARGIN),
        tau=-np.log(problem.rho),  # rho is the outage probability allowed
        serves=np.asarray(serves.any(axis=3)),
        support=serves.repeat(size, axis=3),
        bs=bs,
        cap=problem.caps(),
        spare=problem.h.shape[3] - size,  # a BS's antennas minus its coordinates
    )
