"""The point that the local search is at: the beams in use, and the constraints' terms there.

Most links of a transmitter and a UE carry no beam, so only the non-zero beams are listed.

A UE's constraint is f = mean − √(2τ) · deviation − τ · (its largest peak) ≥ 1, with τ = −ln ρ for
the outage probability ρ. The mean and deviation are those of signal / γ − interference under the
channel error, whose covariance is Q = E E^H. It has a *peak* for each transmitter, from the matrix
A = w_u w_u^H / γ − Σ_{v≠u} w_v w_v^H of that transmitter's beams. See `constraints.py`.
"""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.error_covariance import Covariance
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import norm2
from jtbf_dist.solvers.numerics.jit import inlined_kernel, kernel
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.numerics.shapes import with_shape


class Iterate(NamedTuple):
    """The beams in use. `constraints.linearise` fills in the gradients, parts and peaks.

    A gradient is ∂/∂w̄, which is half the gradient in the real and imaginary parts. A beam's *part*
    of a quantity is Re(w^H gradient), and the beams' parts add up to the quantity.
    """

    w: Complexes  # (beam, coordinate)
    tx: Ints  # (beam,): its transmitter
    ue: Ints  # (beam,): its UE
    first: Ints  # (transmitter + 1,): its first beam; a transmitter's beams are neighbours
    q_w: Complexes  # (UE, beam, coordinate): Q w, with that UE's Q
    mean_gradient: Complexes  # (UE, beam, coordinate): of the mean
    variance_gradient: Complexes  # (UE, beam, coordinate): of half the variance
    constraint_gradient: Complexes  # (UE, beam, coordinate): of f, from `hessian.fill_gradient`
    mean_part: Reals  # (UE, beam): the beam's part of the mean
    variance_part: Reals  # (UE, beam): its part of the variance
    peak_part: Reals  # (UE, beam): its part of its transmitter's peak
    variance: Reals  # (UE,): the deviation squared
    spread: Reals  # (UE,): √(2τ) / deviation, or 0 for a UE without error
    peak: Reals  # (UE, transmitter): the largest eigenvalue of −E^H A E, or 0
    peak_vector: Complexes  # (UE, transmitter, coordinate): E times its eigenvector
    metric: Reals  # (beam,): makes near and far BSs' powers comparable, see `dual.link_metric`
    ue_size: Reals  # (UE,): Σ metric · ‖w‖² over its beams
    # The rest is scratch memory.
    gains: Reals  # (UE, UE): ∂f_u / ∂ ln(UE v's power), or its LU factors
    growth: Reals  # (UE,): a factor on its power that power control has yet to apply to `w`
    per_ue: Reals  # (UE,)
    error_factor: Covariance  # E, for one transmitter and UE
    matrix: Complexes  # (coordinate, coordinate): for an eigenproblem, like the next three
    eigenvalues: Reals  # (coordinate,)
    eigenvectors: Complexes  # (coordinate, coordinate): one in each row
    eigen_work: Complexes  # (coordinate,)


@inlined_kernel
def new_iterate(problem: Instance) -> Iterate:
    """Allocate a workspace for `gather`, which has space for a beam on every link."""
    transmitters, ues, size = problem.h.shape
    most = transmitters * ues
    return Iterate(
        w=np.empty((most, size), np.complex128),
        tx=np.empty(most, np.int64),
        ue=np.empty(most, np.int64),
        first=np.empty(transmitters + 1, np.int64),
        q_w=np.empty((ues, most, size), np.complex128),
        mean_gradient=np.empty((ues, most, size), np.complex128),
        variance_gradient=np.empty((ues, most, size), np.complex128),
        constraint_gradient=np.empty((ues, most, size), np.complex128),
        mean_part=np.empty((ues, most)),
        variance_part=np.empty((ues, most)),
        peak_part=np.empty((ues, most)),
        variance=np.empty(ues),
        spread=np.empty(ues),
        peak=np.empty((ues, transmitters)),
        peak_vector=np.empty((ues, transmitters, size), np.complex128),
        metric=np.empty(most),
        ue_size=np.empty(ues),
        gains=np.empty((ues, ues)),
        growth=np.empty(ues),
        per_ue=np.empty(ues),
        error_factor=np.empty(problem.error_cov.shape[2:], problem.error_cov.dtype),
        matrix=np.empty((size, size), np.complex128),
        eigenvalues=np.empty(size),
        eigenvectors=np.empty((size, size), np.complex128),
        eigen_work=np.empty(size, np.complex128),
    )


@inlined_kernel
def gather(beams: Complexes, workspace: Iterate) -> Iterate:
    """Return the point that lists the non-zero ones of `beams`, (transmitter, UE, coordinate).

    It uses the workspace's memory, so it replaces any point that was gathered there before.
    """
    transmitters, ues, size = beams.shape
    count = 0
    for g in range(transmitters):
        workspace.first[g] = count
        for v in range(ues):
            if norm2(beams[g, v]) > 0.0:
                for i in range(size):
                    workspace.w[count, i] = beams[g, v, i]
                workspace.tx[count], workspace.ue[count] = g, v
                count += 1
    workspace.first[transmitters] = count
    # Every field in Iterate's order, as a view that is cut down to `count` beams.
    return Iterate(
        with_shape(workspace.w, (count, size)),
        with_shape(workspace.tx, (count,)),
        with_shape(workspace.ue, (count,)),
        with_shape(workspace.first, (transmitters + 1,)),
        with_shape(workspace.q_w, (ues, count, size)),
        with_shape(workspace.mean_gradient, (ues, count, size)),
        with_shape(workspace.variance_gradient, (ues, count, size)),
        with_shape(workspace.constraint_gradient, (ues, count, size)),
        with_shape(workspace.mean_part, (ues, count)),
        with_shape(workspace.variance_part, (ues, count)),
        with_shape(workspace.peak_part, (ues, count)),
        with_shape(workspace.variance, (ues,)),
        with_shape(workspace.spread, (ues,)),
        with_shape(workspace.peak, (ues, transmitters)),
        with_shape(workspace.peak_vector, (ues, transmitters, size)),
        with_shape(workspace.metric, (count,)),
        with_shape(workspace.ue_size, (ues,)),
        with_shape(workspace.gains, (ues, ues)),
        with_shape(workspace.growth, (ues,)),
        with_shape(workspace.per_ue, (ues,)),
        with_shape(workspace.error_factor, workspace.error_factor.shape),
        with_shape(workspace.matrix, (size, size)),
        with_shape(workspace.eigenvalues, (size,)),
        with_shape(workspace.eigenvectors, (size, size)),
        with_shape(workspace.eigen_work, (size,)),
    )


@kernel
def scatter(point: Iterate, beams: Complexes) -> None:
    """Write the point's beams into `beams`, (transmitter, UE, coordinate), and zero the others."""
    transmitters, ues, size = beams.shape
    for g in range(transmitters):
        for v in range(ues):
            for i in range(size):
                beams[g, v, i] = 0.0
    for j in range(len(point.w)):
        for i in range(size):
            beams[point.tx[j], point.ue[j], i] = point.w[j, i]


@kernel
def beams_of(point: Iterate, g: int) -> tuple[int, int]:
    """Return the start and the end of transmitter g's beams in the list."""
    return point.first[g], point.first[g + 1]


@kernel
def ue_powers(point: Iterate, powers: Reals) -> None:
    """Write the total power of each UE's beams into `powers`."""
    fill(powers, 0.0)
    for j in range(len(point.w)):
        powers[point.ue[j]] += norm2(point.w[j])


@kernel
def sign_of(gamma: Reals, u: int, owner: int) -> float:
    """Return the factor on w w^H in UE u's matrix A, for a beam w that is meant for UE `owner`."""
    target: float = gamma[u]
    return 1.0 / target if owner == u else -1.0
