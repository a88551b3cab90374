"""Writes a robust design's semidefinite relaxation as cone programs, and reads their solutions.

A *transmitter* is one BS, or several that combine coherently. A *cap* is a BS's maximum power.
A *link* is a transmitter g with a UE v that it may serve, and W[g, v] ⪰ 0 stands for its beam's
w w^H. Towards UE u, whose SINR target is γ, g has the channel h, the error covariance Q = E E^H and

    A = W[g, u]/γ − Σ_{v≠u} W[g, v],      Ω = E^H A E,      r = E^H A h,      s = h^H A h

This file writes the variables, the objective, the caps and these linear maps. The kind of
constraint (see `constraints/`) builds its cones from the maps.

`cvxpy_model.py` states the relaxation plainly. Here W has `order` coordinates. With white errors
they span only the channels, and the dimensions of a BS outside that span are its *spare* ones. A
Hermitian matrix is *packed* into order² reals, as in `semidefinite.py`. The variables are:

    X    for each link, the Hermitian part of its W in the coordinates
    T    for each BS of a link, the power that W spreads evenly over the spare dimensions

All variables and rows are measured in the units of `units.py`, so that they are near 1. In the
methods that read solutions, `x` is the whole vector of variables, as (realization, variable).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.conic.packing import congruence_terms, pack, product_terms, unpack
from jtbf_dist.solvers.conic.sparse_layout import Programs, SparseLayout
from jtbf_dist.solvers.conic.units import Units, natural_units
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.transmitters import block_product, error_blocks, error_factors


class LinearMap(NamedTuple):
    """A vector for each transmitter and UE, which is a sum over the transmitter's links.

    A link's term k adds weight[k] times the variable numbered variable[k] to the entry output[k].
    """

    output: Ints  # (term,)
    variable: Ints  # (link, term)
    weight: Reals  # (realization, link, UE, term)

    def times(self, factor: Reals | float) -> LinearMap:
        return self._replace(weight=factor * self.weight)


class ConeForm:
    """The `programs` for a batch, with the methods that interpret their solutions."""

    def __init__(
        self,
        batch: Instance,
        bss_per_transmitter: int,
        add_cones: Callable[[ConeForm], None],
        units: Units | None = None,
    ) -> None:
        """Write the programs for realizations that have the same `serves`.

        `add_cones` adds the UEs' constraints, through this form's public attributes and methods.
        """
        self.batch, self.bss_per_transmitter = batch, bss_per_transmitter
        self.order: int = batch.h.shape[3]
        self.diagonal = np.arange(self.order) * (self.order + 1)  # within a packed matrix
        self.tx, self._ue = np.nonzero(batch.serves[0])  # of each link
        self.spare_count = bss_per_transmitter if batch.spare else 0  # a link's variables T
        self.spare_dimensions = max(batch.spare, 1)  # that one T is spread over

        # The variables' numbers, with one row per link: of X, of T, and of those that sum to tr W.
        self.layout = SparseLayout(len(batch.h))
        support = batch.support[0, self.tx, self._ue]  # the coordinates that a link's beam may use
        self.matrix = self.layout.matrix_variables(self.tx, support)
        self.spare_power = self.layout.scalar_variables(
            self.tx[:, None].repeat(self.spare_count, 1)
        )
        self._traces = np.hstack([self.matrix[:, self.diagonal], self.spare_power])

        units = units or natural_units(batch)
        self.power = units.power[:, self.tx, self._ue]  # (realization, link): the unit of its W
        self.level = units.level  # (realization, UE): the unit of its constraint's rows
        shares = units.share[:, self.tx, self._ue]
        # The power that a value of 1 means, for each variable in `_traces`.
        self._trace_units = self.power[..., None] * np.dstack([shares, self._of_spares(shares)])
        self._write_maps(shares * support)
        add_cones(self)
        self._add_caps()

        self.cost_unit: Reals = self.power.max(axis=1)  # the power that an objective of 1 means
        cost = self._trace_units / self.cost_unit[:, None, None]  # the objective is Σ tr W
        self.programs: Programs = self.layout.finish(self._traces, cost)

    def ue_variables(self) -> Ints:
        """Add a variable ≥ 0 for each UE, which may appear at every transmitter."""
        transmitters, ues = self.batch.serves.shape[1:]
        return self.layout.scalar_variables(np.full(ues, transmitters))  # they come last

    def put(self, rows: Ints, vectors: LinearMap, where: Bools | None = None) -> None:
        """Add the vectors to `rows`, which is (transmitter, UE, entry).

        If `where` (transmitter, UE) chooses only some of the vectors, `rows` is (chosen, entry).
        """
        if where is None:
            where = np.ones(rows.shape[:2], np.bool_)
            rows = rows[where]
        link, u = np.nonzero(where[self.tx])
        chosen = (np.cumsum(where) - 1).reshape(where.shape)[self.tx[link], u]
        by_term = rows[chosen][:, vectors.output]
        self.layout.put(by_term, vectors.variable[link], vectors.weight[:, link, u])

    def add_to_ue_rows(self, rows: Ints, vectors: LinearMap) -> None:
        """Add to each UE's one row the sum of its vectors' entries, over all transmitters."""
        self.layout.put(rows[:, None], vectors.variable[:, None], vectors.weight)

    def matrices_in_span(self, x: Reals) -> Complexes:
        """Return each link's X as (realization, link, coordinate, coordinate), from solutions x."""
        root = np.sqrt(self._trace_units[..., : self.order])
        packed = self.layout.values_of(self.matrix, x)
        return np.asarray(unpack(packed) * (root[..., None] * root[..., None, :]))

    def matrices(self, x: Reals) -> Complexes:
        """Return each link's W. With spare dimensions, each BS gains a coordinate that holds T."""
        in_span = self.matrices_in_span(x)
        if not self.spare_count:
            return in_span
        wider = np.arange(self.order + self.spare_count).reshape(self.spare_count, -1)
        old, new = wider[:, :-1].ravel(), wider[:, -1]
        full = np.zeros((*in_span.shape[:2], wider.size, wider.size), np.complex128)
        full[:, :, old[:, None], old] = in_span
        spare_units = self._trace_units[..., self.order :]
        full[:, :, new, new] = self.layout.values_of(self.spare_power, x) * spare_units
        return full

    def cap_prices(self, head_multipliers: Reals) -> Reals:
        """Return the power saved per unit of each cap, as (realization, BS).

        `head_multipliers` belong to the second-order cones' first rows. The caps' come last.
        """
        prices = np.zeros((len(head_multipliers), len(self.batch.cap)))
        of_caps = head_multipliers[:, head_multipliers.shape[1] - len(self._capped) :]
        prices[:, self._capped] = of_caps * self.cost_unit[:, None]
        return prices / self.batch.cap

    def _write_maps(self, shares: Reals) -> None:
        """Set the maps: `omega` (packed), its `trace`, `r_real`, `r_imag`, `s` and `spare_trace`.

        The last is tr Ω on each BS's spare dimensions. `shares` (realization, link, coordinate) is
        X's unit as a share of `power`, or 0 where the link's beam must be 0.
        """
        batch, tx = self.batch, self.tx
        own = self._ue[:, None] == np.arange(batch.gamma.shape[1])
        sign = np.where(own, 1 / batch.gamma[:, None, :], -1.0)
        # The coefficient of a link's variables in A, as (realization, link, UE, 1).
        sign = (sign * self.power[:, :, None] / self.level[:, None, :])[..., None]
        # The shares are moved into h, E and Q, which all lead with (realization, link, UE).
        root_shares = np.sqrt(shares)[:, :, None]
        h, scaling = batch.h[:, tx] * root_shares, root_shares[..., None] * np.eye(self.order)
        factor_blocks = error_factors(batch)[:, tx]
        block_size = factor_blocks.shape[-1]
        factor = block_product(factor_blocks, scaling)  # a share is the same within a block
        covariance = block_product(error_blocks(batch)[:, tx], scaling**2)

        output, entry, weight = congruence_terms(factor, block_size)
        self.omega = LinearMap(output, self.matrix[:, entry], sign * weight)
        output, entry, complex_weight = product_terms(factor, block_size, h)
        self.r_real = LinearMap(output, self.matrix[:, entry], sign * complex_weight.real)
        self.r_imag = LinearMap(output, self.matrix[:, entry], sign * complex_weight.imag)
        scalar = np.zeros(self.order**2, np.int64)  # every term goes to the one entry
        self.s = LinearMap(scalar, self.matrix, sign * pack(h[..., None] * h[..., None, :].conj()))
        self.trace = LinearMap(scalar, self.matrix, sign * pack(covariance))
        spare_variance = self._of_spares(np.einsum("...ii->...i", covariance).real)
        spare_bss = np.arange(self.spare_count)
        self.spare_trace = LinearMap(spare_bss, self.spare_power, sign * spare_variance)

    def _of_spares(self, per_coordinate: NDArray[Any]) -> NDArray[Any]:
        """Return the value for each variable T, which is that of its BS's first coordinate."""
        coordinates_per_bs = self.order // self.bss_per_transmitter
        return per_coordinate[..., ::coordinates_per_bs][..., : self.spare_count]

    def _add_caps(self) -> None:
        """Require 1 − (a BS's power)/cap ≥ 0.

        Each is a second-order cone of one row, since only such a first row may span several
        transmitters.
        """
        # The BS whose power each variable in `_traces` adds to.
        bs = self.batch.bs[0, self.tx]
        bs = np.hstack([bs, self._of_spares(bs)])
        link, k = np.nonzero(np.isfinite(self.batch.cap[bs]))
        self._capped, number = np.unique(bs[link, k], return_inverse=True)
        load = self._trace_units[:, link, k] / self.batch.cap[bs[link, k]]
        rows = self.layout.second_order(1, np.full((len(load), len(self._capped)), -1.0))[:, 0]
        self.layout.put(rows[number], self._traces[link, k], -load)
