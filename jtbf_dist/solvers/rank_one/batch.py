"""Rank-one beams by local search, from a given or a guessed start."""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.rank_one.search import search, search_in_four, search_in_three
from jtbf_dist.solvers.rank_one.starts import mmse_start

MAX_STEPS = 250
_FIXED_SIZES = {3: search_in_three, 4: search_in_four}  # by the number of coordinates


class Found(NamedTuple):
    beams: Complexes  # (realization, transmitter, UE, coordinate)
    power: Reals  # infinite where there are no beams
    bound: Reals  # the relaxation's optimum where it was proved (infinite: infeasible), else NaN


def search_from(
    batch: Instance, start: Complexes, cap_prices: Reals, steps: int = MAX_STEPS
) -> Found:
    found = Found(start.copy(), np.empty(len(start)), np.empty(len(start)))
    kernel = _FIXED_SIZES.get(start.shape[3], search)
    if len(start):  # the kernel sizes its room by the first realization
        kernel(batch, found.beams, cap_prices, steps, found.power, found.bound)
    return found


def search_from_guess(batch: Instance) -> Found:
    start = np.zeros(batch.h.shape, np.complex128)
    mmse_start(batch, start)
    return search_from(batch, start, np.zeros((len(start), len(batch.cap))))
