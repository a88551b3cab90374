"""The interface between a kind of robust constraint and the solvers.

At each transmitter (a BS, or several that send coherently), UE u's true channel is h + E v, where h
is the estimate and E E^H = Q the error's covariance. With W = w w^H for each beam, and
A = W_u / γ − Σ_{v≠u} W_v, the UE meets its SINR target γ when, summed over the transmitters,

    v^H Ω v + 2 Re(v^H r) + s ≥ 1,        Ω = E^H A E,    r = E^H A h,    s = h^H A h

A robust constraint is f(Ω, r, s) ≥ 1, for a function f that is concave and that doubles when its
arguments do. Ω, r and s are linear in the matrices W, and the solvers supply them. So a kind states
only its f, in the few forms that the solvers need. τ is −ln ρ, for the outage probability ρ.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.quasi_newton.batch import LOWER_CAP_SHARE, LastPoint


class Expressions(NamedTuple):
    """One transmitter's terms in one UE's constraint, as CVXPY expressions."""

    omega: Any
    r: Any
    s: Any
    interferes: bool  # whether it serves another UE. If not, Ω ⪰ 0


class Moments(NamedTuple):
    """The moments of v for which f's tangent is the mean of v^H Ω v + 2 Re(v^H r) + s.

    They are in the basis of some of Ω's eigenvectors, which include all whose eigenvalue is not 0.
    """

    mean: Complexes  # (transmitter, UE, eigenvector)
    # E v v^H is `variance` times the identity, plus `excess` on those eigenvectors.
    variance: float
    excess: Complexes  # (transmitter, UE, eigenvector, eigenvector)


class Constraint(ABC):
    """A kind of robust constraint."""

    has_newton_search = False  # whether `rank_one/` knows f's second derivatives

    @abstractmethod
    def margin(self, problem: Problem, beams: Complexes) -> Reals:
        """Return f − 1 as (realization, UE), by code that shares no algebra with the relaxation."""

    @abstractmethod
    def run_lbfgs(self, problem: Problem, start: Complexes) -> tuple[Solution, LastPoint]:
        """Search for the least power from the beams `start`."""

    def resume_lbfgs(self, one: Problem, beams: Complexes, sharpness: float) -> LastPoint:
        """Search on from where `run_lbfgs` ended for one realization, with beams above a cap.

        The caps' prices rise too slowly for a short work budget, so this aims well below each cap.
        """
        load = link_power(beams[0]).sum(axis=1) / one.max_bs_power
        lower_caps = one.max_bs_power * LOWER_CAP_SHARE / load.clip(1) ** 2
        return self.run_lbfgs(replace(one, max_bs_power=lower_caps), beams)[1]

    @abstractmethod
    def add_cones(self, form: ConeForm) -> None:
        """Add every UE's constraint to the cone programs of jtbf's interior-point method."""

    @abstractmethod
    def in_cvxpy(self, cp: Any, terms: list[Expressions], tau: float, noise: float) -> list[Any]:
        """Return the constraints that say f ≥ `noise` for one UE. `cp` is the CVXPY package."""

    @abstractmethod
    def tangent(self, values: Reals, r: Complexes, tau: Reals, sharpness: float) -> Moments:
        """Return a linear function that is nowhere below f, and nearly touches it at one point.

        There, `values` (transmitter, UE, eigenvector) are Ω's eigenvalues and `r` is in the same
        basis. `sharpness` says how little L-BFGS smoothed f's kinks, so that this can follow it.
        """

    @abstractmethod
    def eased(self, batch: Instance, share: float) -> Instance:
        """Return a problem that asks only this share of the robustness, and so is easier."""

    @abstractmethod
    def is_hopeless(self, problem: Problem) -> Bools:
        """Return (realization, UE): whether a closed form proves that no beams serve the UE.

        An interior-point method would lose its digits there, as the proof lies on the cones' edge.
        """

    def finds_infeasible(self, one: Problem) -> bool:
        """Try a further proof of infeasibility, for one realization that has no verdict yet."""
        return False
