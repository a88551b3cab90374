"""The result of solving a robust design's semidefinite relaxation, whichever solver did it.

The relaxation allows any positive semidefinite matrix W in place of a beam's w w^H, so its optimum
is a lower bound on the power. A *link* is a transmitter with a UE that it may serve.
"""

from typing import NamedTuple

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals

ACCEPTED_ERROR = 5e-7  # the worst relative error of the optimum that counts as solved


class Relaxation(NamedTuple):
    """The verdict and the solution for each realization of a batch."""

    status: Ints  # (realization,): OK, INFEASIBLE or FAILED
    bound: Reals  # (realization,): the optimum, or NaN
    matrices: Complexes  # (realization, link, coordinate, coordinate), in np.nonzero(serves) order
    cap_prices: Reals  # (realization, BS): the power saved per unit of cap
    used_fallback: Bools  # (realization,): whether Clarabel had to take over
