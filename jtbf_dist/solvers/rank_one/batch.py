"""Runs the local search for R-JTBF's beams on a batch, from a given or a guessed start.

R-JTBF asks for the least-power beams whose outage, by Bernstein's bound, is within the limit. A
*transmitter* is a BS or a stack of BSs, and its *coordinates* are its antennas in some basis.
Where the search proves that its beams are optimal, it also gives a *bound*: a lower limit on the
power of any beams, which theirs attains.
"""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.rank_one.infeasibility import WhiteInstance, prove, prove_4_coordinates
from jtbf_dist.solvers.rank_one.search import (
    Limits,
    search,
    search_3_ues_3_coordinates,
    search_3_ues_4_coordinates,
    search_4_coordinates,
)
from jtbf_dist.solvers.rank_one.starts import mmse_start
from jtbf_dist.solvers.transmitters import is_white, take

MAX_STEPS = 250
# Copies of `search` that are compiled for fixed numbers of UEs and coordinates, and so are faster.
_SEARCH_BY_SHAPE = {(3, 3): search_3_ues_3_coordinates, (3, 4): search_3_ues_4_coordinates}


class Found(NamedTuple):
    """The beams that a search ends with, and what it has proved."""

    beams: Complexes  # (realization, transmitter, UE, coordinate)
    power: Reals  # (realization,): infinite where there are no beams
    bound: Reals  # (realization,): infinite if proved infeasible, and NaN if nothing was proved

    def put(self, realizations: Ints | Bools, part: "Found") -> None:
        """Overwrite these realizations with `part`."""
        for field, of_part in zip(self, part, strict=True):
            field[realizations] = of_part


def search_from(
    batch: Instance, start: Complexes, cap_prices: Reals, steps: int = MAX_STEPS
) -> Found:
    """Search from the beams `start`, which are left unchanged, for at most `steps` Newton steps.

    `start` is shaped like `Found.beams`. `cap_prices` is (realization, BS): a guess at the
    multipliers of the BSs' power caps.
    """
    return _search_in_place(batch, start.copy(), cap_prices, Limits(rounds=steps, steps=steps))


def _search_in_place(batch: Instance, beams: Complexes, cap_prices: Reals, limits: Limits) -> Found:
    count, _, ues, size = beams.shape
    found = Found(beams, np.empty(count), np.empty(count))
    kernel = _SEARCH_BY_SHAPE.get((ues, size), search_4_coordinates if size == 4 else search)
    if count:  # the kernel sizes its workspace by the first realization
        kernel(batch, beams, cap_prices, limits, found.power, found.bound)
    return found


def guessed_beams(batch: Instance) -> Complexes:
    """Return one MMSE beam for each UE, which avoids the other UEs' channels and errors."""
    beams = np.zeros(batch.h.shape, np.complex128)
    mmse_start(batch, beams)
    return beams


def search_from_guess(batch: Instance) -> Found:
    """Search from `guessed_beams`.

    Where their directions miss the targets, a proof of infeasibility is sought before continuation.
    """
    guess, no_prices = guessed_beams(batch), np.zeros((len(batch.h), len(batch.cap)))
    found = _search_in_place(batch, guess.copy(), no_prices, Limits(rounds=0, steps=MAX_STEPS))
    without_beams = np.flatnonzero(np.isinf(found.power))
    # Beams that have moved did meet the targets, and have missed only a cap.
    missed = without_beams[(found.beams[without_beams] == guess[without_beams]).all(axis=(1, 2, 3))]
    if missed.size:
        # A guessed beam has its UE's power in the dual uplink.
        proved = proves_infeasible(take(batch, missed), link_power(guess[missed]).sum(axis=1))
        found.bound[missed[proved]] = np.inf
        rest = missed[~proved]
        found.put(rest, search_from(take(batch, rest), guess[rest], no_prices[rest]))
    return found


def proves_infeasible(batch: Instance, uplink: Reals) -> Bools:
    """Return where `infeasibility.py` finds a proof, from the multipliers `uplink`.

    They are (realization, UE). No proof is sought if errors are correlated, or if BSs are stacked.
    """
    h, proved = batch.h, np.zeros(len(batch.h), np.bool_)
    has_single_bss = (batch.bs == batch.bs[..., :1]).all()
    if is_white(batch) and has_single_bss:
        dimensions = np.ones(h.shape[3])
        if batch.spare:  # outside the channels' span, every matrix is a multiple of the identity
            h = np.concatenate([h, np.zeros_like(h[..., :1])], axis=3)
            dimensions = np.append(dimensions, batch.spare)
        variance = batch.error_cov[..., 0]
        white = WhiteInstance(h, variance, batch.gamma, batch.tau, batch.serves, dimensions)
        (prove_4_coordinates if h.shape[3] == 4 else prove)(white, uplink, proved)
    return proved
