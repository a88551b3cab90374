"""A beamforming problem in the form that the compiled solvers take: a tuple of plain arrays.

A *transmitter* is a BS or, under coherent combining, several BSs stacked into one array. The powers
from different transmitters add at a UE. A *link* is a transmitter with a UE that it may serve.
*Coordinates* are antennas, or the fewer axes of a basis that `transmitters.py` chooses.
"""

from typing import NamedTuple

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.error_covariance import Covariance
from jtbf_dist.solvers.numerics.jit import inlined_kernel
from jtbf_dist.solvers.numerics.shapes import with_shape


class Instance(NamedTuple):
    """One realization or a batch of them, with a noise power of 1.

    In a batch, all fields but `cap` and `spare` have the realization as an added first axis.
    """

    h: Complexes  # (transmitter, UE, coordinate): the estimated channels
    error_cov: Covariance  # (transmitter, UE, …): Q, in a form of `error_covariance.py`
    gamma: Reals  # (UE,): the SINR target γ
    tau: Reals  # (UE,): τ = −ln ρ, where ρ is the outage probability allowed
    serves: Bools  # (transmitter, UE): the links
    support: Bools  # like h: the coordinates that a link's beam may use
    bs: Ints  # (transmitter, coordinate): the BS that a coordinate belongs to
    cap: Reals  # (BS,): the most power allowed, or infinity
    spare: int  # a BS's antennas minus its coordinates; every channel is zero in those dimensions


@inlined_kernel
def realization_of(batch: Instance, r: int) -> Instance:
    """Return realization r of a batch, inside a kernel."""
    h, q, gamma, tau, serves, support, bs, cap, spare = batch
    return Instance(h[r], q[r], gamma[r], tau[r], serves[r], support[r], bs[r], cap, spare)


@inlined_kernel
def with_size(one: Instance, ues: int, size: int) -> Instance:
    """Return the same realization, with its numbers of UEs and coordinates written into its shapes.

    Where the caller passes a constant, the compiler can unroll the loops of that length.
    """
    h, q, gamma, tau, serves, support, bs, cap, spare = one
    h_shape = len(h), ues, size
    return Instance(
        with_shape(h, h_shape),
        _sized_covariances(q, h_shape),
        with_shape(gamma, (ues,)),
        with_shape(tau, (ues,)),
        with_shape(serves, (len(h), ues)),
        with_shape(support, h_shape),
        with_shape(bs, (len(h), size)),
        cap,
        spare,
    )


@inlined_kernel
def _sized_covariances(q: Covariance, h_shape: tuple[int, int, int]) -> Covariance:
    if q.ndim == len(h_shape):  # white errors
        return with_shape(q, h_shape)
    return with_shape(q, q.shape)
