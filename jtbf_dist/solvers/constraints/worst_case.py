"""The worst-case constraint: a UE must meet its target for every error E v with ‖v‖ ≤ 1.

In the symbols of `constraint.py`, the S-lemma gives, with sums over the transmitters,

    f = the maximum of  Σ s − x − Σ r^H (Ω + x I)⁻¹ r    over the x ≥ 0 with every Ω + x I ⪰ 0

A variable t ≥ r^H (Ω + x I)⁻¹ r is, by Schur's complement, [[Ω + x I, r], [r^H, t]] ⪰ 0. The ball
spans all transmitters, which is why they share x. `with_radius` turns any ball into this one.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.large_scale import PerDrop
from jtbf_dist.beamforming.outage import worst_case_margin
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.constraints.constraint import Constraint, Expressions, Moments
from jtbf_dist.solvers.constraints.strength import strength_and_rank
from jtbf_dist.solvers.duality import adversary
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.quasi_newton import shortfall
from jtbf_dist.solvers.quasi_newton.batch import LastPoint

_BISECTIONS = 50


def with_radius(problem: Problem, radius: Reals) -> Problem:
    """Return the problem with each UE's errors multiplied by its `radius` (realization, UE)."""
    scaled = replace(problem, error_std=problem.error_std * radius[:, None])
    if problem.error_cov is None:
        return scaled
    # The realizations of a drop still share their covariances, where their radii agree.
    keys = np.column_stack([problem.error_cov.index, radius])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    values = problem.error_cov.values[problem.error_cov.index[first]]
    return replace(
        scaled, error_cov=PerDrop(values * radius[first, None, :, None, None] ** 2, index)
    )


class WorstCase(Constraint):
    def margin(self, problem: Problem, beams: Complexes) -> Reals:
        return worst_case_margin(problem, beams, radius=np.ones(problem.rho.shape))

    def run_lbfgs(self, problem: Problem, start: Complexes) -> tuple[Solution, LastPoint]:
        return shortfall.search(problem, start)

    def resume_lbfgs(self, one: Problem, beams: Complexes, sharpness: float) -> LastPoint:
        return shortfall.resume(one, beams, sharpness)

    def add_cones(self, form: ConeForm) -> None:
        # Power in the spare dimensions only costs: the worst error never needs to lie there.
        layout, n = form.layout, form.order
        transmitters, ues = form.batch.serves.shape[1:]
        x, t = form.ue_variables(), layout.scalar_variables(np.indices((transmitters, ues))[0])
        rows = layout.matrices(t.size, n + 1).reshape(*t.shape, n + 1, n + 1)
        top_left = rows[..., :n, :n].reshape(*t.shape, n**2)
        form.put(top_left, form.omega)
        layout.put(top_left[..., form.diagonal], x[:, None], 1.0)
        # Packing puts √2 Re of the last row, r^H, in that row, and its √2 Im in the last column.
        form.put(rows[..., n, :n], form.r_real.times(math.sqrt(2)))
        form.put(rows[..., :n, n], form.r_imag.times(-math.sqrt(2)))
        layout.put(rows[..., n, n], t, 1.0)
        # Σ s − Σ t − x ≥ 1. Only a second-order cone's first row may span the transmitters.
        heads = layout.second_order(1, right_sides=1 / form.level)[:, 0]
        form.add_to_ue_rows(heads, form.s)
        layout.put(heads, np.vstack([t, x]), -1.0)

    def in_cvxpy(self, cp: Any, terms: list[Expressions], tau: float, noise: float) -> list[Any]:
        x, t = cp.Variable(nonneg=True), cp.Variable((len(terms), 1))
        constraints = [cp.real(sum(s for _, _, s, _ in terms)) - cp.sum(t) - x >= noise]
        for g, (omega, r, _, _) in enumerate(terms):
            shifted, column = omega + x * np.eye(r.size), r[:, None]
            constraints.append(cp.bmat([[shifted, column], [column.H, t[g : g + 1]]]) >> 0)
        return constraints

    def tangent(self, values: Reals, r: Complexes, tau: Reals, sharpness: float) -> Moments:
        """Return the worst v, −(Ω + x I)⁻¹ r. Any moments with E‖v‖² ≤ 1 give a valid tangent.

        L-BFGS smooths f by adding a `blur` to |r|² where an eigenvalue is negative, which gives v a
        variance there. x is found by bisection, as its `excess` over the least that is allowed.
        """
        blur = (values.clip(max=0) / (2 * sharpness)) ** 2
        sizes = np.abs(r) ** 2 + blur
        gaps = values - values.min(axis=(0, 2), keepdims=True).clip(max=0)
        excess = np.sqrt(sizes.sum(axis=(0, 2), keepdims=True))  # here E‖v‖² ≤ 1, and stays so
        excess[excess == 0] = 1.0  # for a UE without error, whose v is 0
        for halvings in range(_BISECTIONS):
            lower = excess * 1e-10 ** (0.5**halvings)
            squared_norm = (sizes / (gaps + lower) ** 2).sum(axis=(0, 2), keepdims=True)
            excess = np.where(squared_norm <= 1, lower, excess)
        mean, variance = -r / (gaps + excess), blur / (gaps + excess) ** 2
        outer = mean[..., None] * mean[..., None, :].conj()
        return Moments(mean, 0.0, outer + variance[..., None] * np.eye(r.shape[2]))

    def eased(self, batch: Instance, share: float) -> Instance:
        return batch._replace(error_cov=share * batch.error_cov)

    def is_hopeless(self, problem: Problem) -> Bools:
        """Test whether an error in the ball cancels the channels from all the UE's own BSs."""
        strength, _ = strength_and_rank(problem)
        return np.asarray(np.where(problem.serves, strength, 0.0).sum(axis=1) <= 1)

    def finds_infeasible(self, one: Problem) -> bool:
        return adversary.proves_infeasible(one)


WORST_CASE = WorstCase()
