"""Least power on the estimated channel, without caps, by uplink-downlink duality."""

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.problem import Solution
from jtbf_dist.solvers.duality import fixed_point as duality
from jtbf_dist.solvers.transmitters import Transmitters


def least_power(space: Transmitters, directions: Complexes | None = None) -> Solution:
    """Over all beams, or over multiples of the given unit directions. Not yet verified."""
    shape = space.batch.h.shape
    beams, status, bound = (
        np.zeros(shape, np.complex128),
        np.empty(shape[0], np.int64),
        np.empty(shape[0]),
    )
    steer = directions is None
    work = np.empty(shape, np.complex128) if directions is None else directions
    duality.least_power(space.batch, steer, work, beams, status, bound)
    return Solution(status, space.to_beams(beams), bound, np.zeros(shape[0], np.bool_))
