"""R-JTBF's constraint, under which Bernstein's inequality keeps a UE's outage within ρ.

In the symbols of `constraint.py`, with τ = −ln ρ and sums over the transmitters,

    f = Σ (s + tr Ω) − √(2τ) √(Σ ‖Ω‖_F² + 2 ‖r‖²) − τ x

The first two terms are the mean and the deviation over the error. A transmitter's *peak* is the
largest eigenvalue of −Ω, or 0, and x is the highest peak.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.clusters import transmitter_of_bs
from jtbf_dist.beamforming.outage import bernstein_margin
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.constraints.constraint import Constraint, Expressions, Moments
from jtbf_dist.solvers.constraints.strength import strength_and_rank
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.quasi_newton.batch import LastPoint, search_from_beams
from jtbf_dist.solvers.transmitters import is_white


@dataclass(frozen=True)
class Bernstein(Constraint):
    """With `share_peaks`, one matrix inequality serves all the UEs that a BS only disturbs."""

    share_peaks: bool = True
    has_newton_search = True

    def margin(self, problem: Problem, beams: Complexes) -> Reals:
        return bernstein_margin(problem, beams)

    def run_lbfgs(self, problem: Problem, start: Complexes) -> tuple[Solution, LastPoint]:
        return search_from_beams(problem, start, exact=False)

    def add_cones(self, form: ConeForm) -> None:
        serves = form.batch.serves[0]  # (transmitter, UE)
        # For all the UEs that a BS does not serve, A is the same −Σ W. With white errors their
        # matrices Ω are then multiples of each other.
        may_share = self.share_peaks and form.bss_per_transmitter == 1 and is_white(form.batch)
        outsiders = ~serves & may_share
        shared = outsiders & (outsiders.sum(axis=1, keepdims=True) > 1)
        interferes = serves.sum(axis=1, keepdims=True) > serves
        x = form.ue_variables()
        _bound_peaks(form, x, interferes & ~shared)
        _bound_shared_peaks(form, x, shared)
        _add_deviation_cones(form, x)

    def in_cvxpy(self, cp: Any, terms: list[Expressions], tau: float, noise: float) -> list[Any]:
        x = cp.Variable(nonneg=True)
        mean = sum(s + cp.trace(omega) for omega, _, s, _ in terms)
        pairs = [(cp.vec(omega, order="F"), np.sqrt(2) * r) for omega, r, _, _ in terms]
        entries = cp.hstack([vector for pair in pairs for vector in pair])
        deviation = cp.norm(cp.hstack([cp.real(entries), cp.imag(entries)]))
        return [
            *(x * np.eye(t.omega.shape[0]) + t.omega >> 0 for t in terms if t.interferes),
            cp.real(mean) - np.sqrt(2 * tau) * deviation - tau * x >= noise,
        ]

    def tangent(self, values: Reals, r: Complexes, tau: Reals, sharpness: float) -> Moments:
        variance = (values**2 + 2 * np.abs(r) ** 2).sum(axis=(0, 2))
        slope = np.where(variance > 0, np.sqrt(2 * tau / variance), 0.0)[:, None]
        # L-BFGS takes the p-norm of the eigenvalues for x, with p the sharpness. Its gradient,
        # scaled to sum to 1 for each UE, is weight ∝ (peak / highest peak)^(p − 1).
        peaks = (-values).clip(0)
        weights = np.nan_to_num(peaks / peaks.max(axis=(0, 2), keepdims=True)) ** (sharpness - 1)
        weights /= weights.sum(axis=(0, 2), keepdims=True).clip(1)
        excess = tau[:, None] * weights - slope * values
        return Moments(-slope * r, 1.0, excess[..., None] * np.eye(r.shape[2], dtype=r.dtype))

    def eased(self, batch: Instance, share: float) -> Instance:
        return batch._replace(tau=share * batch.tau)

    def is_hopeless(self, problem: Problem) -> Bools:
        """Test whether the mean can reach √(2τ) deviations.

        On a transmitter whose Q has the rank n, with x = h^H Q⁻¹ h and whatever the beams,

            (mean / deviation)² ≤ x² / (2x + 1) + n

        These add over the UE's own transmitters, and the others only lower the mean.
        """
        (x, n), own = strength_and_rank(problem), problem.serves
        if problem.coherent:  # a UE has one transmitter, so sum x and n over that one's BSs
            of_bs = transmitter_of_bs(problem.serves, coherent=True)
            of_ue = np.take_along_axis(of_bs, problem.serves.argmax(axis=1), axis=1)
            is_member = of_bs[..., None] == of_ue[:, None]  # (realization, BS, UE)
            x, n = (np.where(is_member, values, 0).sum(axis=1, keepdims=True) for values in (x, n))
            own = np.ones(x.shape, np.bool_)
        squared_ratio = np.where(own, x / (2 + 1 / x) + n, 0.0).sum(axis=1)
        return np.asarray(squared_ratio <= -2 * np.log(problem.rho))


BERNSTEIN = Bernstein()


def _bound_peaks(form: ConeForm, x: Ints, needed: Bools) -> None:
    """Require x I + Ω ⪰ 0 for each (transmitter, UE) that is `needed`, in spare dimensions too."""
    layout, count = form.layout, int(needed.sum())
    rows, spare_rows = layout.matrices(count, form.order), layout.scalars(count, form.spare_count)
    diagonal = np.hstack([rows[:, form.diagonal], spare_rows])
    layout.put(diagonal, x[np.nonzero(needed)[1], None], 1.0)
    form.put(rows, form.omega, where=needed)
    form.put(spare_rows, form.spare_trace.times(1 / form.spare_dimensions), where=needed)


def _bound_shared_peaks(form: ConeForm, x: Ints, shared: Bools) -> None:
    """Require y I ⪰ Σ W at a BS, and x ≥ ε² y for each UE that it has `shared`, where Q = ε² I."""
    if not shared.any():
        return
    layout, sharing = form.layout, np.asarray(shared.any(axis=1))
    y, y_of_bs = layout.scalar_variables(np.flatnonzero(sharing)), np.cumsum(sharing) - 1
    # y is measured in the largest unit of its BS's links, which are adjacent.
    first_links = np.searchsorted(form.tx, np.arange(len(sharing)))
    y_unit = np.maximum.reduceat(form.power, first_links, axis=1)
    rows, spare_rows = layout.matrices(len(y), form.order), layout.scalars(len(y), form.spare_count)
    layout.put(np.hstack([rows[:, form.diagonal], spare_rows]), y[:, None], 1.0)
    link = np.flatnonzero(sharing[form.tx])
    y_of_link, weight = y_of_bs[form.tx[link]], -(form.power / y_unit[:, form.tx])[:, link, None]
    layout.put(rows[y_of_link], form.matrix[link], weight)
    layout.put(spare_rows[y_of_link], form.spare_power[link], weight / form.spare_dimensions)

    g, u = np.nonzero(shared)
    rows = layout.scalars(len(g))
    layout.put(rows, x[u], 1.0)
    leak = form.batch.error_cov[:, g, u, 0] * y_unit[:, g] / form.level[:, u]
    layout.put(rows, y[y_of_bs[g]], -leak)


def _add_deviation_cones(form: ConeForm, x: Ints) -> None:
    """Require mean − τ x − 1 ≥ √(2τ) · deviation, as one second-order cone for each UE.

    Its first row, the head, is the left side. Then come each transmitter's rows: the packed Ω, the
    real and the imaginary part of √2 r, and the norm of Ω in the spare dimensions.
    """
    transmitters, ues = form.batch.serves.shape[1:]
    sizes = [form.order**2, form.order, form.order, form.spare_count]
    cones = form.layout.second_order(1 + transmitters * sum(sizes), right_sides=1 / form.level)
    heads, tails = cones[:, 0], cones[:, 1:].reshape(ues, transmitters, -1).swapaxes(0, 1)
    form.add_to_ue_rows(heads, form.s._replace(weight=form.s.weight + form.trace.weight))
    form.add_to_ue_rows(heads, form.spare_trace)
    form.layout.put(heads, x, -form.batch.tau)

    square, real, imag, spare = np.split(tails, np.cumsum(sizes[:-1]), axis=2)
    spread = np.sqrt(2 * form.batch.tau)[:, None, :, None]
    form.put(square, form.omega.times(spread))
    form.put(real, form.r_real.times(math.sqrt(2) * spread))
    form.put(imag, form.r_imag.times(math.sqrt(2) * spread))
    form.put(spare, form.spare_trace.times(spread / math.sqrt(form.spare_dimensions)))
