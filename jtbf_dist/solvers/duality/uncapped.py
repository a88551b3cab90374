"""Finds the least power that meets the SINR targets on the estimated channel, ignoring BS caps.

It runs the compiled solver of `fixed_point` on a batch of realizations. `space` holds that batch in
the solver's coordinates, and converts the result back to beams on antennas.
"""

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.problem import Solution
from jtbf_dist.solvers.duality import fixed_point
from jtbf_dist.solvers.transmitters import Transmitters


def least_power(space: Transmitters, directions: Complexes | None = None) -> Solution:
    """Return the least-power beams that meet every target on the estimate, not yet verified.

    If unit `directions` are given, shaped like `space.batch.h`, only multiples of them are used.
    """
    shape = space.batch.h.shape
    count, free_directions = shape[0], directions is None
    if directions is None:
        directions = np.empty(shape, np.complex128)
    # The kernel writes into these three. `bound` is a lower bound on each realization's power.
    beams = np.zeros(shape, np.complex128)
    status, bound = np.empty(count, np.int64), np.empty(count)
    fixed_point.least_power(space.batch, free_directions, directions, beams, status, bound)
    return Solution.of(status, space.to_beams(beams), bound)
