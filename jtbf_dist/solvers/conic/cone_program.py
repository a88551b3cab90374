"""Writes R-JTBF's semidefinite relaxation as cone programs, and reads their solutions back.

A *transmitter* is one BS, or several that combine coherently. A *cap* is a BS's maximum power.
A *link* is a transmitter g with a UE v that it may serve, and W[g, v] ⪰ 0 stands for its beam's
w w^H. Towards UE u, g has the channel h, the error covariance Q (ε² I for a single BS) and
A[g, u] = W[g, u]/γ − Σ_{v≠u} W[g, v]. γ is u's SINR target, and τ = −ln(its allowed outage).

`cvxpy_model.py` states the relaxation plainly. Here it is reduced to the span of the channels,
which has `order` coordinates, and the dimensions of a BS outside that span are its *spare* ones. A
Hermitian matrix is *packed* into order² reals, as in `semidefinite.py`. The variables are:

    X    for each link, the Hermitian part of its W in the span
    T    for each BS of a link, the power that W spreads evenly over the spare dimensions
    x    for each UE, a bound on its *peaks*: the largest eigenvalue of each −Q^½ A Q^½
    y    for a BS that disturbs several UEs and serves none of them, a bound on its Σ W

All variables and rows are measured in the units of `units.py`, so that they are near 1. In the
methods that read solutions, `x` is the whole vector of variables, as (realization, variable).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.conic.sparse_layout import Programs, SparseLayout, pack, unpack
from jtbf_dist.solvers.conic.units import Units, natural_units
from jtbf_dist.solvers.instance import Instance


class ConeForm:
    """The `programs` for a batch, with the methods that interpret their solutions."""

    def __init__(
        self,
        batch: Instance,
        bss_per_transmitter: int,
        *,
        share_peaks: bool,
        units: Units | None = None,
    ) -> None:
        """Write the programs for realizations that have the same `serves`.

        With `share_peaks`, one matrix inequality serves all the UEs that a BS only disturbs.
        """
        count, transmitters, ues, order = batch.h.shape
        self._batch = batch
        self._tx, self._ue = np.nonzero(batch.serves[0])  # of each link
        self._bss, self._bs_order = bss_per_transmitter, order // bss_per_transmitter
        self._spare_count = bss_per_transmitter if batch.spare else 0  # a link's variables T
        self._diagonal = np.arange(order) * (order + 1)  # within a packed matrix
        # For all the UEs that a BS does not serve, A is the same −Σ W, so one y bounds their peaks.
        may_share = share_peaks and bss_per_transmitter == 1
        outsiders = ~batch.serves[0] & may_share  # (transmitter, UE); all false if it may not
        self._shared = outsiders & (outsiders.sum(axis=1, keepdims=True) > 1)  # those under a y
        self._number_variables(transmitters, ues, order)
        self._scale_coefficients(units or natural_units(batch))

        scalars = np.concatenate([self._spare_power.ravel(), self._shared_bound, self._peak_bound])
        self._layout = SparseLayout(count, order, scalars, self._matrix)
        self._bound_peaks()
        self._bound_shared_peaks()
        self._add_bernstein_cones()
        cap_sides = self._add_caps()

        variable_count = scalars.size + self._matrix.size
        self.cost_unit: Reals = self._power.max(axis=1)  # the power that an objective of 1 means
        cost = np.zeros((count, variable_count))  # the objective is the total power, Σ tr W
        cost[:, self._traces] = self._trace_units / self.cost_unit[:, None, None]
        self._used = self._used_variables(variable_count)
        right_sides = np.hstack([1 / self._level, cap_sides])  # each UE's noise of 1, then caps
        self.programs: Programs = self._layout.finish(right_sides, cost, self._used)

    def matrices_in_span(self, x: Reals) -> Complexes:
        """Return each link's X as (realization, link, coordinate, coordinate), from solutions x."""
        root = np.sqrt(self._trace_units[..., : len(self._diagonal)])
        return np.asarray(
            unpack(self._with_unused(x)[:, self._matrix]) * (root[..., None] * root[..., None, :])
        )

    def matrices(self, x: Reals) -> Complexes:
        """Return each link's W. With spare dimensions, each BS gains a coordinate that holds T."""
        in_span = self.matrices_in_span(x)
        if not self._spare_count:
            return in_span
        wider = np.arange(self._bss * (self._bs_order + 1)).reshape(self._bss, -1)
        old, new = wider[:, :-1].ravel(), wider[:, -1]
        full = np.zeros((*in_span.shape[:2], wider.size, wider.size), np.complex128)
        full[:, :, old[:, None], old] = in_span
        full[:, :, new, new] = (
            self._with_unused(x)[:, self._spare_power]
            * self._trace_units[..., len(self._diagonal) :]
        )
        return full

    def cap_prices(self, head_multipliers: Reals) -> Reals:
        """Return the power saved per unit of each cap, as (realization, BS).

        `head_multipliers` belong to the second-order cones' first rows: the UEs', then the caps'.
        """
        prices = np.zeros((len(head_multipliers), len(self._batch.cap)))
        of_caps = head_multipliers[:, len(self._peak_bound) :]
        prices[:, self._capped] = of_caps * self.cost_unit[:, None]
        return prices / self._batch.cap

    def _used_variables(self, variable_count: int) -> Bools:
        """Return which variables are kept: an X only on the coordinates that its beam may use."""
        support = self._batch.support[0, self._tx, self._ue]  # (link, coordinate)
        used = np.ones(variable_count, np.bool_)
        used[self._matrix] = (support[:, None] & support[..., None]).reshape(len(support), -1)
        return used

    def _with_unused(self, x: Reals) -> Reals:
        """Return x with zeros put in for the variables that the programs leave out."""
        full = np.zeros((len(x), len(self._used)))
        full[:, self._used] = x
        return full

    def _number_variables(self, transmitters: int, ues: int, order: int) -> None:
        """Number the variables by transmitter, which makes the normal equations block diagonal."""
        owners = [  # the transmitter of each X's entries, each T, each y and, last of all, each x
            self._tx.repeat(order**2),
            self._tx.repeat(self._spare_count),
            np.flatnonzero(self._shared.any(axis=1)),
            np.full(ues, transmitters),
        ]
        # Sorting twice gives each variable's place in the order of owners.
        numbers = np.argsort(np.argsort(np.concatenate(owners), kind="stable"))
        ends = np.cumsum([len(owner) for owner in owners[:-1]])
        matrix, t, self._shared_bound, self._peak_bound = np.split(numbers, ends)
        # Variable numbers, with one row per link: of X, of T, and of those that sum to tr W.
        self._matrix = matrix.reshape(len(self._tx), order**2)
        self._spare_power = t.reshape(len(self._tx), self._spare_count)
        self._traces = np.hstack([self._matrix[:, self._diagonal], self._spare_power])

    def _scale_coefficients(self, units: Units) -> None:
        """Express each link's channels and errors towards every UE in the given units."""
        batch, tx, ue = self._batch, self._tx, self._ue
        self._power = units.power[:, tx, ue]  # (realization, link): the unit of its W
        self._level = units.level  # (realization, UE): the unit of its constraint's rows
        shares = units.share[:, tx, ue]
        shares = np.concatenate([shares, self._of_spares(shares)], axis=2)
        # The power that a value of 1 means, for each variable in `_traces`.
        self._trace_units = self._power[..., None] * shares
        own = ue[:, None] == np.arange(batch.gamma.shape[1])
        sign = np.where(own, 1 / batch.gamma[:, None, :], -1.0)
        # The coefficient of a link's variables in A[g, u], as (realization, link, UE, 1).
        self._sign = (sign * self._power[:, :, None] / self._level[:, None, :])[..., None]
        # X's unit differs by coordinate, and that share is moved into h and Q. Both become
        # (realization, link, UE, coordinate), and are zero where the link's beam must be.
        support = (batch.support * units.share)[:, tx, ue, None]
        self._h = batch.h[:, tx] * np.sqrt(support)
        self._variance = batch.variance[:, tx] * support
        self._spare_variance = self._of_spares(self._variance)
        # Entry by entry, these weights turn a packed A into Q^½ A Q^½.
        root = np.sqrt(self._variance)
        self._error_weights = (root[..., None] * root[..., None, :]).reshape(*root.shape[:3], -1)

    def _of_spares(self, per_coordinate: NDArray[Any]) -> NDArray[Any]:
        """Return the value for each variable T, which is that of its BS's first coordinate."""
        return per_coordinate[..., :: self._bs_order][..., : self._spare_count]

    def _add_inequalities(
        self, bound: Ints, owner: Ints, link: Ints, on_x: Reals, on_t: Reals
    ) -> None:
        """Require bound[k] · I + Σ on_x[i] · X[link[i]] ⪰ 0, summed over the i with owner[i] = k.

        `bound` holds variable numbers, and `on_x` multiplies X entry by entry. The same is required
        in each spare dimension, where W is T over their number, with the coefficients `on_t`.
        """
        rows = self._layout.matrices(len(bound))
        spare_rows = self._layout.scalars(len(bound), self._spare_count)
        self._layout.put(np.hstack([rows[:, self._diagonal], spare_rows]), bound[:, None], 1.0)
        self._layout.put(rows[owner], self._matrix[link], on_x)
        self._layout.put(
            spare_rows[owner], self._spare_power[link], on_t / max(self._batch.spare, 1)
        )

    def _bound_peaks(self) -> None:
        """Require x I + Q^½ A Q^½ ⪰ 0 for each UE, on each transmitter that serves another UE."""
        serves = self._batch.serves[0]
        others_served = serves.sum(axis=1, keepdims=True) - serves  # (transmitter, UE)
        needed: Bools = (others_served > 0) & ~self._shared
        link, u = np.nonzero(needed[self._tx])
        # One inequality per needed (transmitter, UE). `owner` says which one each term belongs to.
        owner = (np.cumsum(needed) - 1).reshape(needed.shape)[self._tx[link], u]
        sign = self._sign[:, link, u]
        on_x, on_t = sign * self._error_weights[:, link, u], sign * self._spare_variance[:, link, u]
        self._add_inequalities(self._peak_bound[np.nonzero(needed)[1]], owner, link, on_x, on_t)

    def _bound_shared_peaks(self) -> None:
        """Require y I ⪰ Σ_v W[g, v], and x ≥ ε² y for each UE that shares this bound."""
        sharing = self._shared.any(axis=1)
        number = np.cumsum(sharing) - 1
        starts = np.searchsorted(self._tx, np.arange(len(sharing)))
        # y is measured in the largest unit of its transmitter's links, which are adjacent.
        y_unit = np.maximum.reduceat(self._power, starts, axis=1)
        link = np.flatnonzero(sharing[self._tx])
        weight = -(self._power / y_unit[:, self._tx])[:, link, None]
        self._add_inequalities(self._shared_bound, number[self._tx[link]], link, weight, weight)
        g, u = np.nonzero(self._shared)
        rows = self._layout.scalars(len(g))
        self._layout.put(rows, self._peak_bound[u], 1.0)
        leak = self._batch.variance[:, g, u, 0] * y_unit[:, g] / self._level[:, u]
        self._layout.put(rows, self._shared_bound[number[g]], -leak)

    def _add_bernstein_cones(self) -> None:
        """Require mean − τx − 1 ≥ √(2τ) ‖(Q^½ A Q^½, √2 Q^½ A h)‖, over all transmitters.

        The mean is Σ (h^H A h + tr Q A). Each UE gets one second-order cone, whose first row, the
        head, is the left side. Then come each transmitter's rows: the packed Q^½ A Q^½, the real
        and the imaginary part of √2 Q^½ A h, and the norm of Q^½ A Q^½ in the spare dimensions.
        """
        _, transmitters, ues, order = self._batch.h.shape
        sizes = [order**2, order, order, self._spare_count]
        cones = self._layout.second_order(ues, 1 + transmitters * sum(sizes))
        head = cones[:, :1]
        by_link = cones[:, 1:].reshape(ues, transmitters, -1).swapaxes(0, 1)[self._tx]
        square, real, imag, spare = np.split(by_link, np.cumsum(sizes[:-1]), axis=2)
        matrix, t, h = self._matrix[:, None], self._spare_power[:, None], self._h
        put = self._layout.put

        mean = pack(h[..., None] * h[..., None, :].conj())
        mean[..., self._diagonal] += self._variance
        put(head, matrix, self._sign * mean)
        put(head, t, self._sign * self._spare_variance)
        put(head[:, 0], self._peak_bound, -self._batch.tau)

        spread = self._sign * np.sqrt(2 * self._batch.tau)[:, None, :, None]
        put(square, matrix, spread * self._error_weights)
        put(spare, t, spread * self._spare_variance / math.sqrt(max(self._batch.spare, 1)))
        # With P the packed X, and the sum over j ≠ i of which `high` is max(i, j) and `low` min:
        #   √2 (X h)_i = √2 P[i, i] h_i + Σ (P[high, low] + 1j · sign(i − j) · P[low, high]) h_j
        # Each term adds factor · P[entry] · h[source] to the row `out`.
        i, j = np.nonzero(~np.eye(order, dtype=np.bool_))
        low, high, every = np.minimum(i, j), np.maximum(i, j), np.arange(order)
        out, source = np.concatenate([every, i, i]), np.concatenate([every, j, j])
        entry = np.concatenate([self._diagonal, high * order + low, low * order + high])
        factor = np.concatenate(
            [np.full(order, math.sqrt(2)), np.ones(len(i)), 1j * np.sign(i - j)]
        )
        terms = (spread * np.sqrt(self._variance))[..., out] * factor * h[..., source]
        put(real[..., out], matrix[..., entry], terms.real)
        put(imag[..., out], matrix[..., entry], terms.imag)

    def _add_caps(self) -> Reals:
        """Require 1 − (a BS's power)/cap ≥ 0, and return these rows' right sides.

        Each is a second-order cone of one row, since only such a first row may span several
        transmitters.
        """
        # The BS whose power each variable in `_traces` adds to.
        bs = self._batch.bs[0, self._tx]
        bs = np.hstack([bs, self._of_spares(bs)])
        link, k = np.nonzero(np.isfinite(self._batch.cap[bs]))
        self._capped, number = np.unique(bs[link, k], return_inverse=True)
        rows = self._layout.second_order(len(self._capped), 1)[:, 0]
        load = self._trace_units[:, link, k] / self._batch.cap[bs[link, k]]
        self._layout.put(rows[number], self._traces[link, k], -load)
        return np.full((len(load), len(self._capped)), -1.0)
