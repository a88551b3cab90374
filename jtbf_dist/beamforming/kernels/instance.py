"""A design problem as the kernels see it."""

from typing import NamedTuple

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.kernels.jit import inner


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


@inner
def one_of(batch: Instance, r: int) -> Instance:
    h, variance, gamma, tau, serves, support, bs, cap, spare = batch
    return Instance(h[r], variance[r], gamma[r], tau[r], serves[r], support[r], bs[r], cap, spare)
