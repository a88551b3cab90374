"""Estimates each solver's cost from a problem's shape, and so decides which solvers are tried.

Cost is counted in operations, never in seconds, so that a result does not depend on the machine.
A *transmitter* is a set of BSs whose signals add in amplitude, and a *link* is a transmitter with a
UE that it may serve. `serves` is one realization's (BS, UE) mask of which BS may send to which UE.

The robust problem has three solvers: Newton's method on the beams, L-BFGS for large networks, and
the semidefinite *relaxation*, in which each link has a matrix instead of a beam. *Recovery* turns
those matrices into beams, and the *bound from tangents* limits the power from below without them.
*Coherent* combining joins BSs that share a UE into a transmitter; otherwise each BS is its own.
The formulas' factors are rough. docs/internals/solvers.md describes the solvers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.beamforming.clusters import layout_sizes, transmitter_of_bs
from jtbf_dist.beamforming.problem import Problem

# The most that each solver may cost, in multiply-adds. One core does about 10⁹ a second.
_DUALITY_KERNEL = 4e5  # per sweep over the links; beyond it, LAPACK is quicker
_NEWTON_STEP = 2e6  # per step of the search from a guess, which may take hundreds of steps
_NEWTON_POLISH = 6e8  # in all, from beams that are nearly optimal
_QUASI_NEWTON = 3.5e9  # in all
_SHORTFALLS = 7e9  # in all, for the worst case from a start that cannot meet the targets
_RELAXATION_STEP = 4e8  # per step of the interior-point method, which takes about 30
_QUICK_RELAXATION_STEP = 1e6  # beyond it, L-BFGS and the bound from tangents are quicker
_CLARABEL_STEP = 5e6  # counted like _RELAXATION_STEP, but Clarabel is about 100 times slower
_ADVERSARY = 5.5e9  # in all, for the errors that prove a worst-case design infeasible
_BOUND_PASS = 4e7  # per pass of the lower bound from tangents

# The most array entries that may be held.
CHUNK_ENTRIES = 1 << 19  # of the channels that are solved at once
BATCH_ENTRIES = 1 << 20  # of the constraint matrices that are built at once
LANE_ENTRIES = 1 << 16  # of a cone program that shares SIMD registers with three others
_RELAXATION_ENTRIES = 1 << 23  # each takes about 100 bytes while the program is built
_BOUND_ENTRIES = 1 << 23

_TINY_UNKNOWNS = 60  # the most real unknowns for `is_tiny`, with one beam per UE
_ADVERSARY_STEPS_RANGE = 40, 800  # with fewer steps than that, it is not tried
_AMPLE_ADVERSARY_STEPS = 200  # with fewer, it takes fewer signals per UE
_EVALUATIONS_RANGE = 60, 2500  # the fewest and most evaluations of L-BFGS, whatever they cost


class AdversaryPlan(NamedTuple):
    """How `duality/adversary.py` searches. With 0 steps, it does not."""

    signals_per_ue: int
    by_antennas: bool  # whether it solves the uplink on the antennas, and not on the signals
    steps: int


@dataclass(frozen=True)
class SolverCosts:
    """A problem's sizes, and the costs that follow from them."""

    transmitters: int
    bss_per_transmitter: int  # the most BSs in a transmitter
    bss: int
    ues: int
    antennas: int
    coherent: bool
    white: bool  # whether the errors are, which lets the solvers reduce a BS's dimensions

    @classmethod
    def of(cls, problem: Problem) -> SolverCosts:
        """Return the first realization's sizes. They hold for all with the same `layout_sizes`."""
        transmitters, width = layout_sizes(problem.take(slice(1)))[0].tolist()
        _, bss, ues, antennas = problem.h.shape
        return cls(
            transmitters, width, bss, ues, antennas, problem.coherent, problem.error_cov is None
        )

    def coordinates(self, extra_dimensions: int = 0) -> int:
        """Return a BS's dimensions in the solvers. White errors need only its channels' span."""
        return min(self.antennas, self.ues + extra_dimensions) if self.white else self.antennas

    @property
    def beam_length(self) -> int:
        """The length of a beam in the solvers."""
        return self.bss_per_transmitter * self.coordinates()

    @property
    def _coupling(self) -> int:
        """How many more unknowns of the relaxation a correlated error mixes into one entry."""
        return 0 if self.white else 2 * self.antennas**2

    def affords_duality_kernel(self) -> bool:
        """Return whether NR-JTBF's compiled solver is quicker than the one that uses LAPACK."""
        links = self.ues * (1 if self.coherent else self.transmitters)
        return links * self.ues * self.beam_length**2 <= _DUALITY_KERNEL

    def is_tiny(self) -> bool:
        """Return whether a whole compiled search costs less than one step of a NumPy solver."""
        return 2 * self.ues * self.beam_length <= _TINY_UNKNOWNS

    def affords_newton(self) -> bool:
        """Return whether the rank-one search by Newton's method is affordable from a guess."""
        return self._newton_step(self.ues) <= _NEWTON_STEP

    def polishing_steps(self, beams: int) -> int:
        """Return how many Newton steps may be spent on finishing so many nearly optimal beams."""
        return int(_NEWTON_POLISH / self._newton_step(beams))

    def _newton_step(self, beams: int) -> float:
        """Return a Newton step's cost: the factorisation, and each UE's terms and eigenproblems."""
        unknowns = 2 * beams * self.beam_length
        shared = min(self.transmitters, beams // 2)  # only those with two beams need eigenproblems
        return unknowns**3 / 12 + self.ues * (unknowns**2 / 2 + 100 * shared * self.beam_length**3)

    def evaluations(self) -> int:
        """Return how often L-BFGS may evaluate its cost.

        Only the channel array's shape counts, so any realizations may share a batch.
        """
        return int(np.clip(_QUASI_NEWTON / self.evaluation_cost(), *_EVALUATIONS_RANGE))

    def shortfall_evaluations(self, share: float = 1.0) -> int:
        """Return `evaluations` for `quasi_newton/shortfall.py`, from a share of its budget."""
        streams = self.ues * (1 if self.coherent else min(self.bss, 8))  # a UE has about 8 links
        cost = self.evaluation_cost() + 1000 * streams * self.ues
        return int(np.clip(share * _SHORTFALLS / cost, *_EVALUATIONS_RANGE))

    def evaluation_cost(self) -> float:
        """Return the cost of one L-BFGS evaluation: an eigenproblem per UE and transmitter."""
        beams = self.ues if self.coherent else max(self.ues / self.bss, 2.0)  # per transmitter
        in_use = 1 if self.coherent else min(self.bss, 2 * self.ues)  # transmitters with beams
        covariances = self.ues * beams * self.bss if self.coherent else 0
        if not self.white:  # each beam is multiplied by a covariance at each of its BSs
            covariances = self.antennas * (covariances + beams * self.bss * self.antennas)
        return self.ues * (in_use * (8 * beams**3 + 30 * beams * self.antennas) + covariances)

    def adversary_plan(self, serves: Bools) -> AdversaryPlan:
        """Return the plan with the most signals per UE that leaves the adversary enough steps."""
        arrays = self.ues if self.coherent else self.bss
        size = self.antennas * (int(serves.sum(axis=0).max()) if self.coherent else 1)
        fewest, most = _ADVERSARY_STEPS_RANGE
        for signals_per_ue in (4, 2, 1):
            signals = self.ues * signals_per_ue
            by_antennas = arrays * size * (size * (signals + 2 * size) + 30 * signals)
            by_antennas += 40 * self.ues * size**2  # to sum the links' receivers
            by_signals = signals**2 * (
                self.ues * signals + self.bss * (self.ues / 2 + self.antennas)
            )
            solving = min(by_antennas, by_signals) if self.coherent else by_antennas
            steps = int(_ADVERSARY / (solving + 100 * self.bss * signals * self.antennas))
            if steps >= _AMPLE_ADVERSARY_STEPS:
                break
        steps = min(steps, most) if steps >= fewest else 0
        return AdversaryPlan(signals_per_ue, solving == by_antennas, steps)

    def relaxation_entries(self, serves: Bools) -> int:
        """Return the size of the semidefinite relaxation's constraint matrix, per realization.

        With white errors, that is 7 entries for each unknown and UE or, if it is more, a sixteenth
        of the entries of the dense (unknown, unknown) blocks that the links' matrices need.
        """
        links = self.ues if self.coherent else int(serves.sum())
        unknowns = self._unknowns(serves) if self.coherent else np.full(links, self.beam_length**2)
        block_entries = max(int((unknowns**2).sum()), self.beam_length**4)
        per_unknown = (7 + 2 * self._coupling) * self.ues
        return max(links * self.beam_length**2 * per_unknown, block_entries // 16)

    def _unknowns(self, serves: Bools) -> Ints:
        """Return (UE,): the real unknowns of its matrix, which spans its BSs if coherent."""
        return np.asarray((serves.sum(axis=0) * self.coordinates()) ** 2)

    def affords_relaxation(self, serves: Bools) -> bool:
        """Return whether the semidefinite relaxation and the recovery of beams are affordable."""
        fits = self.relaxation_entries(serves) <= _RELAXATION_ENTRIES
        return fits and self._relaxation_step(serves) <= _RELAXATION_STEP

    def relaxes_quickly(self, serves: Bools) -> bool:
        """Return whether the relaxation is cheap enough to come before L-BFGS."""
        return self._relaxation_step(serves) <= _QUICK_RELAXATION_STEP

    def affords_relaxation_alone(self, serves: Bools) -> bool:
        """Return whether the relaxation alone is affordable, without the recovery of beams.

        That differs only under coherent combining, where UEs' sets of BSs overlap. A UE's matrix
        then spans only its own BSs, but recovery works on all the BSs of its transmitter.
        """
        if not self.coherent or self.relaxation_entries(serves) > _RELAXATION_ENTRIES:
            return False
        block = np.bincount(self._transmitter_of_ue(serves), weights=self._unknowns(serves))
        # Each UE also has an eigenvalue constraint on each transmitter, at the full beam length.
        blocks = self.ues * self.transmitters
        eigenvalue_cost = (2 + self._coupling) * blocks * self.beam_length**4
        return self._cost_of_blocks(block) + eigenvalue_cost <= _RELAXATION_STEP

    def affords_clarabel(self, serves: Bools) -> bool:
        """Return whether Clarabel is affordable as the relaxation's fallback."""
        return self._relaxation_step(serves) <= _CLARABEL_STEP

    def _relaxation_step(self, serves: Bools) -> float:
        """Return an interior-point step's cost, if each link's matrix spans its transmitter."""
        if self.coherent:
            links = np.bincount(self._transmitter_of_ue(serves))
        else:
            links = serves.sum(axis=1)
        return self._cost_of_blocks(links * float(self.beam_length**2))

    def _cost_of_blocks(self, block: NDArray[Any]) -> float:
        """Return the cost to factor and to fill each transmitter's system of `block` unknowns."""
        return float((block**3 / 12 + (8 + self._coupling) * self.ues * block**2).sum())

    @staticmethod
    def _transmitter_of_ue(serves: Bools) -> Ints:
        return np.asarray(transmitter_of_bs(serves[None], coherent=True)[0, serves.argmax(0)])

    def affords_bound(self, serves: Bools) -> bool:
        """Return whether the lower bound from tangents is affordable."""
        operations, entries = self.bound_cost(serves)
        return bool(operations <= _BOUND_PASS and entries <= _BOUND_ENTRIES)

    def bound_cost(self, serves: Bools) -> tuple[float, float]:
        """Return the operations per pass and the array entries of the lower bound from tangents.

        It solves a size × size eigenproblem for each link. It holds every UE's matrix on each
        *support*, a distinct set of BSs that serves a UE, and the thin `factors` of those matrices.
        """
        if self.coherent:
            links, supports = self.ues, np.unique(serves, axis=1).shape[1]
            bss_per_link = serves.sum(axis=0).max()
        else:
            links, supports, bss_per_link = serves.sum(), self.transmitters, 1
        size = float(bss_per_link * self.coordinates(extra_dimensions=1))
        factors = self.transmitters * self.beam_length * self.ues**2
        columns = max(size, self.ues) if self.coherent else size
        entries = max(supports * self.ues * size * columns, factors / 8)
        return links * size**3, entries
