"""A design problem as the kernels see it."""

from typing import NamedTuple

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.jit import builder
from jtbf_dist.solvers.numerics.shapes import with_shape


class Instance(NamedTuple):
    """Channels from transmitters whose powers add at a UE, with noise power 1.

    A transmitter is a BS or, under coherent combining, several BSs stacked. In a batch, all but
    `cap` and `spare` have the realization as their first axis.
    """

    h: Complexes  # (transmitter, UE, coordinate)
    variance: Reals  # like h: the diagonal of the error's covariance Q
    gamma: Reals  # (UE,)
    tau: Reals  # (UE,): −ln ρ
    serves: Bools  # (transmitter, UE)
    support: Bools  # like h: the coordinates that a link's beam may use
    bs: Ints  # (transmitter, coordinate): the BS that a coordinate belongs to
    cap: Reals  # (BS,): infinite where there is none
    spare: int  # dimensions of each BS that were left out, because no channel has them


@builder
def one_of(batch: Instance, r: int) -> Instance:
    h, variance, gamma, tau, serves, support, bs, cap, spare = batch
    return Instance(h[r], variance[r], gamma[r], tau[r], serves[r], support[r], bs[r], cap, spare)


@builder
def sized(one: Instance, size: int) -> Instance:
    """The same, where `size` is its number of coordinates, which may be a constant."""
    h, variance, gamma, tau, serves, support, bs, cap, spare = one
    links = len(h), len(gamma), size
    return Instance(
        with_shape(h, links),
        with_shape(variance, links),
        with_shape(gamma, gamma.shape),
        with_shape(tau, gamma.shape),
        with_shape(serves, serves.shape),
        with_shape(support, links),
        with_shape(bs, (len(h), size)),
        cap,
        spare,
    )
