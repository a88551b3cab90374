"""R-JTBF's relaxation on the reduced problem, written as cone programs.

Each link has a Hermitian X in the span of the channels and, for each of its BSs, a power T spread
evenly over the spare dimensions. Each UE has x, which bounds its peak eigenvalue. All of them, and
all rows, are in the units of `natural_units`.
"""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.conic.scaling import Units, natural_units
from jtbf_dist.solvers.conic.sparse_layout import Programs, SparseLayout, pack, unpack
from jtbf_dist.solvers.instance import Instance


class ConeForm:
    """The programs for a batch, and the way back from their solutions."""

    def __init__(
        self,
        batch: Instance,
        bss_per_transmitter: int,
        *,
        share_peaks: bool,
        units: Units | None = None,
    ) -> None:
        """With `share_peaks`, one matrix inequality serves all the UEs that a BS only disturbs.

        The batch's realizations must have the same `serves`.
        """
        count, transmitters, ues, order = batch.h.shape
        self._batch, self._tx, self._ue = batch, *np.nonzero(batch.serves[0])
        self._stacked, self._stride = bss_per_transmitter, order // bss_per_transmitter
        self._tails = bss_per_transmitter if batch.spare else 0
        self._diagonal = np.arange(order) * (order + 1)
        outsiders = ~batch.serves[0] & (share_peaks and bss_per_transmitter == 1)
        self._shared = outsiders & (outsiders.sum(axis=1, keepdims=True) > 1)
        self._number_variables(transmitters, ues, order)

        power, self._level, share = units or natural_units(batch)
        self._power = power[:, self._tx, self._ue]
        shares = share[:, self._tx, self._ue]
        shares = np.concatenate([shares, shares[..., :: self._stride][..., : self._tails]], axis=2)
        self._trace_units = self._power[..., None] * shares
        own = self._ue[:, None] == np.arange(ues)
        sign = np.where(own, 1 / batch.gamma[:, None, :], -1.0)
        # The coefficient of a link's variables in A[g, u], as (realization, link, UE, 1).
        self._sign = (sign * self._power[:, :, None] / self._level[:, None, :])[..., None]
        support = (batch.support * share)[:, self._tx, self._ue, None]
        self._h, self._variance = (
            batch.h[:, self._tx] * np.sqrt(support),
            batch.variance[:, self._tx] * support,
        )
        root = np.sqrt(self._variance)
        self._whiten = (root[..., None] * root[..., None, :]).reshape(*root.shape[:3], -1)
        self._tail_variance = self._variance[..., :: self._stride][..., : self._tails]

        scalars = np.concatenate([self._t.ravel(), self._y, self._x])
        self._layout = SparseLayout(count, order, scalars, self._matrix)
        self._bound_peaks()
        self._bound_shared_peaks()
        self._add_bernstein_cones()
        caps = self._add_caps()
        self.cost_unit: Reals = self._power.max(axis=1)
        c = np.zeros((count, scalars.size + self._matrix.size))
        c[:, self._traces] = self._trace_units / self.cost_unit[:, None, None]
        # A link's X has variables only on its support.
        own_support, self._used = batch.support[0, self._tx, self._ue], np.ones(len(c.T), np.bool_)
        self._used[self._matrix] = (own_support[:, None] & own_support[..., None]).reshape(
            self._matrix.shape
        )
        self.programs: Programs = self._layout.finish(
            np.hstack([1 / self._level, caps]), c, self._used
        )

    def spanned(self, x: Reals) -> Complexes:
        """Each link's X."""
        root = np.sqrt(self._trace_units[..., : len(self._diagonal)])
        return np.asarray(
            unpack(self._all(x)[:, self._matrix]) * (root[..., None] * root[..., None, :])
        )

    def matrices(self, x: Reals) -> Complexes:
        """Each link's W. Where there are spare dimensions, each BS gains one, which holds T."""
        spanned = self.spanned(x)
        if not self._tails:
            return spanned
        wider = np.arange(self._stacked * (self._stride + 1)).reshape(self._stacked, -1)
        old, new = wider[:, :-1].ravel(), wider[:, -1]
        full = np.zeros((*spanned.shape[:2], wider.size, wider.size), np.complex128)
        full[:, :, old[:, None], old] = spanned
        full[:, :, new, new] = (
            self._all(x)[:, self._t] * self._trace_units[..., len(self._diagonal) :]
        )
        return full

    def cap_prices(self, heads: Reals) -> Reals:
        """From the multipliers of the second-order cones' first rows."""
        prices = np.zeros((len(heads), len(self._batch.cap)))
        prices[:, self._capped] = heads[:, len(self._x) :] * self.cost_unit[:, None]
        return prices / self._batch.cap

    def _all(self, x: Reals) -> Reals:
        """With zeros for the variables that the programs leave out."""
        full = np.zeros((len(x), len(self._used)))
        full[:, self._used] = x
        return full

    def _number_variables(self, transmitters: int, ues: int, order: int) -> None:
        """A transmitter's variables are neighbours, so the normal equations are block diagonal."""
        owners = [
            self._tx.repeat(order**2),
            self._tx.repeat(self._tails),
            np.flatnonzero(self._shared.any(axis=1)),
            np.full(ues, transmitters),
        ]
        numbers = np.argsort(np.argsort(np.concatenate(owners), kind="stable"))
        matrix, t, self._y, self._x = np.split(numbers, np.cumsum([len(o) for o in owners[:-1]]))
        self._matrix = matrix.reshape(len(self._tx), order**2)
        self._t = t.reshape(len(self._tx), self._tails)
        self._traces = np.hstack([self._matrix[:, self._diagonal], self._t])

    def _add_inequalities(self, bound: Ints, owner: Ints, link: Ints, x: Reals, t: Reals) -> None:
        """bound[k]·I + Σ x[i]·X[link[i]] ⪰ 0 over the i with owner[i] = k; the same for T."""
        rows, tail_rows = (
            self._layout.matrices(len(bound)),
            self._layout.scalars(len(bound), self._tails),
        )
        self._layout.put(np.hstack([rows[:, self._diagonal], tail_rows]), bound[:, None], 1.0)
        self._layout.put(rows[owner], self._matrix[link], x)
        self._layout.put(tail_rows[owner], self._t[link], t / max(self._batch.spare, 1))

    def _bound_peaks(self) -> None:
        """x I + Q^½ A Q^½ ⪰ 0, wherever a transmitter carries another UE."""
        serves = self._batch.serves[0]
        needed: Bools = (serves.sum(axis=1, keepdims=True) > serves) & ~self._shared
        link, u = np.nonzero(needed[self._tx])
        owner = (np.cumsum(needed) - 1).reshape(needed.shape)[self._tx[link], u]
        sign = self._sign[:, link, u]
        on_x, on_t = sign * self._whiten[:, link, u], sign * self._tail_variance[:, link, u]
        self._add_inequalities(self._x[np.nonzero(needed)[1]], owner, link, on_x, on_t)

    def _bound_shared_peaks(self) -> None:
        """y I ⪰ Σ_v W[g, v] and x ≥ ε² y."""
        sharing = self._shared.any(axis=1)
        number = np.cumsum(sharing) - 1
        starts = np.searchsorted(self._tx, np.arange(len(sharing)))
        y_unit = np.maximum.reduceat(self._power, starts, axis=1)
        link = np.flatnonzero(sharing[self._tx])
        weight = -(self._power / y_unit[:, self._tx])[:, link, None]
        self._add_inequalities(self._y, number[self._tx[link]], link, weight, weight)
        g, u = np.nonzero(self._shared)
        rows = self._layout.scalars(len(g))
        self._layout.put(rows, self._x[u], 1.0)
        leak = self._batch.variance[:, g, u, 0] * y_unit[:, g] / self._level[:, u]
        self._layout.put(rows, self._y[number[g]], -leak)

    def _add_bernstein_cones(self) -> None:
        """mean − τx − 1 ≥ √(2τ) ‖(Q^½ A Q^½, √2 Q^½ A h) over all transmitters‖."""
        _, transmitters, ues, order = self._batch.h.shape
        sizes = [order**2, order, order, self._tails]
        cones = self._layout.second_order(ues, 1 + transmitters * sum(sizes))
        head = cones[:, :1]
        by_link = cones[:, 1:].reshape(ues, transmitters, -1).swapaxes(0, 1)[self._tx]
        square, real, imag, tail = np.split(by_link, np.cumsum(sizes[:-1]), axis=2)
        matrix, t, h = self._matrix[:, None], self._t[:, None], self._h
        put = self._layout.put

        mean = pack(h[..., None] * h[..., None, :].conj())
        mean[..., self._diagonal] += self._variance
        put(head, matrix, self._sign * mean)
        put(head, t, self._sign * self._tail_variance)
        put(head[:, 0], self._x, -self._batch.tau)

        spread = self._sign * np.sqrt(2 * self._batch.tau)[:, None, :, None]
        put(square, matrix, spread * self._whiten)
        put(tail, t, spread * self._tail_variance / math.sqrt(max(self._batch.spare, 1)))
        # (X h)_i takes h_j from the packed entries (i, j) and (j, i).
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
        """1 − (a BS's power)/cap ≥ 0, as one-row second-order cones: their rows may be dense."""
        bs = self._batch.bs[0, self._tx]
        bs = np.hstack([bs, bs[:, :: self._stride][:, : self._tails]])
        link, k = np.nonzero(np.isfinite(self._batch.cap[bs]))
        self._capped, number = np.unique(bs[link, k], return_inverse=True)
        rows = self._layout.second_order(len(self._capped), 1)[:, 0]
        load = self._trace_units[:, link, k] / self._batch.cap[bs[link, k]]
        self._layout.put(rows[number], self._traces[link, k], -load)
        return np.full((len(load), len(self._capped)), -1.0)
