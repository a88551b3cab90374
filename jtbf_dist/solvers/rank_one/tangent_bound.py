"""Proves a lower bound on a robust design's power from any beams, without solving the relaxation.

The relaxation is the semidefinite program in the matrices w w^H. UE u's constraint f_u ≥ 1 (see
`constraints/constraint.py`) is concave in A[g, u] = Σ_v sign · w_v w_v^H, a sum over transmitter
g's beams whose sign is 1/γ for v = u and otherwise −1. So f_u lies below its tangent
Σ_g tr(G[g, u] A[g, u]) at the beams. With the tangents as constraints, the problem is the
non-robust one (NR-JTBF) with G in place of h h^H, and uplink duality solves it. Its uplink powers λ
give the bound Σ λ − Σ_b (price − 1) · cap if, for each link from a transmitter g to a UE v, the

    *slack* = D + Σ_u λ_u G[g, u] − (1 + 1/γ) λ_v G[g, v],      D = diag(the BSs' prices)

*holds*, that is, is positive semidefinite. The nearer the beams are to the relaxation's solution,
the better the bound. Q = E E^H is the channel error's covariance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.constraints.constraint import Constraint
from jtbf_dist.solvers.duality.uplink import adjoint, solve_positive
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.transmitters import (
    block_product,
    error_blocks,
    error_factors,
    error_variances,
)

_MAX_PASSES = 25
_SETTLED = 1e-7  # the relative change of λ that ends the passes
_BACK_OFFS = (3e-7, 1e-5, 1e-3, 3e-2)  # shares of λ given up in turn, until every slack holds
_GROWTH = 15.0  # the factor on λ in a pass, while the tangents' targets cannot be met
_UNBOUNDED = 1e10  # a proved need for this many times the usual power counts as infeasibility


def lower_bound(
    one: Instance,
    constraint: Constraint,
    beams: Complexes,
    uplink: Reals,
    price: Reals,
    sharpness: float,
) -> float:
    """Return the bound: infinite if the problem is infeasible, and NaN if nothing was proved.

    `one` is one realization. If its coordinates leave out some of a BS's dimensions, they must
    include one outside the channels' span. `beams` is (transmitter, UE, coordinate).
    `uplink` (UE,) is a guess at λ if it is positive. `price` (BS,) is 1 plus each cap's multiplier.
    `sharpness` is that of the smoothed f_u with which L-BFGS found the beams.
    """
    alone = _power_alone(one)
    if not np.isfinite(alone).all():
        return math.nan
    uplink = uplink if (uplink > 0).all() else alone
    links = _Links(one, _tangents(one, constraint, beams, sharpness), price)
    cap_charge = float((price - 1)[price > 1] @ one.cap[price > 1])
    # A bound above `limit` proves infeasibility: it is vast, or more than all the caps allow.
    limit = min(_UNBOUNDED * max(uplink.sum(), alone.sum()), one.cap[np.unique(one.bs)].sum())
    for _ in range(_MAX_PASSES):
        try:
            noise, gains = links.best_directions(uplink)
        except np.linalg.LinAlgError:
            break
        signal, interference = np.diag(gains) / one.gamma, gains - np.diag(np.diag(gains))
        # Solve signal · λ′ = noise + interference @ λ′ for λ′ = factor · λ.
        coupling = np.eye(len(uplink)) - interference * uplink / (signal * uplink)[:, None]
        factor = solve_positive(coupling, noise / (signal * uplink))
        if factor is None:  # no powers suffice with these receivers: raise λ, and try for a proof
            need = ((noise + interference @ uplink) / signal).clip(0, _UNBOUNDED * uplink)
            uplink = _GROWTH * (uplink + np.where(signal > 0, need, _UNBOUNDED * uplink))
            if (
                uplink.sum() - cap_charge > limit
                and links.sum_that_holds(uplink) - cap_charge > limit
            ):
                return math.inf
            continue
        uplink = uplink * factor
        if np.abs(factor - 1).max() < _SETTLED:
            break
    return _checked_bound(links, uplink, cap_charge, limit)


def _checked_bound(links: "_Links", uplink: Reals, cap_charge: float, limit: float) -> float:
    """Return the bound from the largest share of λ whose slacks hold, or infinity above `limit`."""
    for back_off in _BACK_OFFS:
        if not links.failing_ues((1 - back_off) * uplink).size:
            bound = float((1 - back_off) * uplink.sum() - cap_charge)
            if bound > limit:
                return math.inf
            return bound if bound > 0 else math.nan
    return math.nan


def _power_alone(one: Instance) -> Reals:
    """Return the power that each UE needs on its best link's mean gain, without interference."""
    gain = link_power(one.h * one.support) + (error_variances(one) * one.support).max(axis=2)
    return np.asarray(one.gamma / gain.max(axis=0))


class _Tangents(NamedTuple):
    """Each G as variance · Q + L R^H, where L and R are (transmitter, UE, coordinate, k)."""

    variance: float
    left: Complexes
    right: Complexes


def _tangents(
    one: Instance, constraint: Constraint, beams: Complexes, sharpness: float
) -> _Tangents:
    """Return each G, the mean of (h + E v)(h + E v)^H for the moments of v that f's tangent has."""
    # Put each transmitter's non-zero beams first, and drop the columns that are zero in all.
    # `owner` (transmitter, beam) is their UEs, and w is (transmitter, 1, coordinate, beam).
    in_use = beams.any(axis=2)
    owner = np.argsort(~in_use, axis=1, kind="stable")[:, : max(in_use.sum(axis=1).max(), 1)]
    w = np.take_along_axis(beams, owner[..., None], axis=1).swapaxes(1, 2)[:, None]
    own = owner[:, None, None] == np.arange(len(one.gamma))[:, None, None]
    # From here on, arrays are matrices in the last two axes, for each (transmitter, UE).
    sign, h = np.where(own, 1 / one.gamma[:, None, None], -1.0), one.h[..., None]
    root = error_factors(one)  # E, which is Hermitian

    # Ω = E^H A E = basis (triangle · sign · triangle^H) basis^H, so the small middle factor has all
    # its non-zero eigenvalues. Each column of z is E times an eigenvector.
    basis, triangle = np.linalg.qr(block_product(root, w))
    values, vectors = np.linalg.eigh(triangle * sign @ adjoint(triangle))
    z = block_product(root, basis @ vectors)
    r = adjoint(z) @ (w * sign @ (adjoint(w) @ h))
    moments = constraint.tangent(values, r[..., 0], one.tau, sharpness)

    # G = variance · Q + h h^H + shift h^H + h shift^H + z excess z^H, where shift is E v's mean.
    shift = z @ moments.mean[..., None]
    left = np.concatenate([h + shift, h, z @ moments.excess], axis=3)
    return _Tangents(moments.variance, left, np.concatenate([h, shift, z], axis=3))


def _inverse_factor(matrices: Complexes) -> Complexes:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrices)), np.complex128)


class _Links:
    """Every UE's G on each distinct *support*: the coordinates that a link's beam may use.

    Links with the same transmitter and support share their matrices. `_ue` and `_support_of_link`
    are (link,), `_tangents` is G as (support, UE, n, n), and `_noise` is D as (support, n, n).
    """

    def __init__(self, one: Instance, tangents: _Tangents, price: Reals) -> None:
        tx, self._ue = np.nonzero(one.serves)
        link_keys = np.column_stack([tx, one.support[tx, self._ue]])  # transmitter, then mask
        support_keys, self._support_of_link = np.unique(link_keys, axis=0, return_inverse=True)
        g = support_keys[:, :1]  # (support, 1): its transmitter
        support = support_keys[:, 1:] > 0  # (support, coordinate)
        # `place` (support, n) lists each support's coordinates. Those that only pad it to the
        # size n of the largest are false in `is_used`, and their entries of L, R and Q are zeroed.
        place = np.argsort(~support, axis=1, kind="stable")[:, : support.sum(axis=1).max()]
        is_used = np.take_along_axis(support, place, axis=1)[:, None, :, None]

        def on_supports(array: Any) -> Any:
            """Turn (transmitter, UE, coordinate, k) into (support, UE, n, k)."""
            return array[g, :, place].swapaxes(1, 2) * is_used

        left, right = on_supports(tangents.left), on_supports(tangents.right)
        self._tangents: Complexes = left @ adjoint(right)
        # A support holds whole BSs, so Q's blocks lie along the diagonal here too.
        blocks, identity = error_blocks(one), np.eye(place.shape[1])
        block_size = blocks.shape[-1]
        block_rows = on_supports(blocks.reshape(*one.h.shape, block_size))
        blocks = block_rows.reshape(*block_rows.shape[:2], -1, block_size, block_size)
        self._tangents += tangents.variance * block_product(blocks, identity)
        self._noise = price[one.bs[g, place]][..., None] * identity
        self._gamma = one.gamma

    def _covariance(self, uplink: Reals) -> Complexes:
        """Return the uplink's covariance D + Σ λ G on each support, where D holds the prices."""
        return np.asarray(self._noise + np.einsum("u,cuik->cik", uplink, self._tangents))

    def best_directions(self, uplink: Reals) -> tuple[Reals, Reals]:
        """Return z^H D z (UE,) and z^H G z (UE, other UE), for the best receiver z of each UE."""
        # A link's best z maximises z^H G z / z^H C z, for the covariance C = F F^H. That is the top
        # eigenvector of F⁻¹ G F⁻ᴴ, times F⁻ᴴ. Each UE takes its link with the highest eigenvalue.
        covariance, own = self._covariance(uplink), self._tangents[self._support_of_link, self._ue]
        try:
            whiten = _inverse_factor(covariance)[self._support_of_link]
        except np.linalg.LinAlgError:
            # G can be indefinite. Leaving a link's own out of C changes no z, but is more work.
            others = covariance[self._support_of_link] - uplink[self._ue, None, None] * own
            whiten = _inverse_factor(others)
        whitened = whiten @ own @ adjoint(whiten)
        top = np.full((len(uplink), len(self._ue)), -np.inf)  # (UE, link): −∞ on others' links
        top[self._ue, np.arange(len(self._ue))] = np.linalg.eigvalsh(whitened)[:, -1]
        best = top.argmax(axis=1)
        z = adjoint(whiten[best]) @ np.linalg.eigh(whitened[best])[1][..., -1:]
        noise = (adjoint(z) @ self._noise[self._support_of_link[best]] @ z).real.ravel()
        gains = [
            (x.conj() @ self._tangents[c] @ x).real
            for c, x in zip(self._support_of_link[best], z[..., 0], strict=True)
        ]
        return noise, np.array(gains)

    def failing_ues(self, uplink: Reals) -> Ints:
        """Return the UEs that have a link whose slack is not positive semidefinite."""
        own = (uplink * (1 + 1 / self._gamma))[self._ue, None, None]
        covariance = self._covariance(uplink)[self._support_of_link]
        slack = covariance - own * self._tangents[self._support_of_link, self._ue]
        # Scaling by the covariance's diagonal keeps the eigenvalues' signs, and limits rounding.
        unit = np.abs(np.einsum("lii->li", covariance))[..., None] ** -0.5
        scaled = slack * unit * unit.swapaxes(1, 2)
        if not np.isfinite(scaled).all():
            return np.unique(self._ue)
        return np.unique(self._ue[np.linalg.eigvalsh(scaled)[:, 0] < 0])

    def sum_that_holds(self, uplink: Reals) -> float:
        """Return Σ λ, after setting λ to 0 for the UEs whose slacks fail until none does."""
        uplink = uplink.copy()
        while (failing := self.failing_ues(uplink)).size:
            if not uplink[failing].any():
                return 0.0
            uplink[failing] = 0
        return float(uplink.sum())
