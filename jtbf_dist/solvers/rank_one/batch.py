"""Runs the local search for R-JTBF's beams on a batch, from a given or a guessed start.

R-JTBF asks for the least-power beams whose outage, by Bernstein's bound, is within the limit. A
*transmitter* is a BS or a stack of BSs, and its *coordinates* are its antennas in some basis.
Where the search proves that its beams are optimal, it also gives a *bound*: a lower limit on the
power of any beams, which theirs attains.
"""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.rank_one.search import (
    search,
    search_four_coordinates,
    search_three_coordinates,
)
from jtbf_dist.solvers.rank_one.starts import mmse_start

MAX_STEPS = 250
# Copies of `search` that are compiled for a fixed number of coordinates, and so are faster.
_SEARCH_BY_COORDINATES = {3: search_three_coordinates, 4: search_four_coordinates}


class Found(NamedTuple):
    """The beams that a search ends with, and what it has proved."""

    beams: Complexes  # (realization, transmitter, UE, coordinate)
    power: Reals  # (realization,): infinite where there are no beams
    bound: Reals  # (realization,): infinite if proved infeasible, and NaN if nothing was proved


def search_from(
    batch: Instance, start: Complexes, cap_prices: Reals, steps: int = MAX_STEPS
) -> Found:
    """Search from the beams `start`, which are left unchanged, for at most `steps` Newton steps.

    `start` is shaped like `Found.beams`. `cap_prices` is (realization, BS): a guess at the
    multipliers of the BSs' power caps.
    """
    found = Found(start.copy(), np.empty(len(start)), np.empty(len(start)))
    kernel = _SEARCH_BY_COORDINATES.get(start.shape[3], search)
    if len(start):  # the kernel sizes its workspace by the first realization
        kernel(batch, found.beams, cap_prices, steps, found.power, found.bound)
    return found


def guessed_beams(batch: Instance) -> Complexes:
    """Return one MMSE beam for each UE, which avoids the other UEs' channels and errors."""
    beams = np.zeros(batch.h.shape, np.complex128)
    mmse_start(batch, beams)
    return beams


def search_from_guess(batch: Instance) -> Found:
    """Search from `guessed_beams`."""
    return search_from(batch, guessed_beams(batch), np.zeros((len(batch.h), len(batch.cap))))
