"""A solved semidefinite relaxation."""

from typing import NamedTuple

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals

ACCEPTED = 5e-7  # the worst relative error of the optimum that counts as solved


class Relaxation(NamedTuple):
    status: Ints  # (realization,): OK, INFEASIBLE or FAILED
    bound: Reals  # (realization,): the optimum, or NaN
    matrices: Complexes  # (realization, link, coordinate, coordinate), in np.nonzero(serves) order
    cap_prices: Reals  # (realization, BS): the power saved per unit of cap
    used_fallback: Bools  # (realization,)
