"""A lower bound on R-JTBF's relaxation from any beams, without solving it.

Each f_u is concave, so it lies below its tangent Σ_g tr(G[g, u] A[g, u]) at the beams. With the
tangents as constraints, the problem is NR-JTBF with the matrices G in place of h h^H, and uplink
duality solves it. The nearer the beams are to the relaxation's solution, the better the bound.
"""

import math
from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.duality.uplink import adjoint, solve_positive
from jtbf_dist.solvers.instance import Instance

_MAX_PASSES = 25
_SETTLED = 1e-7
_RETREATS = (3e-7, 1e-5, 1e-3, 3e-2)  # λ backs off this far to make every slack hold
_GROWTH = 15.0  # of λ in a pass, while the tangents' targets cannot be met
_UNBOUNDED = 1e10  # a proved need for this many times the usual power counts as infeasibility


def lower_bound(
    one: Instance, beams: Complexes, uplink: Reals, price: Reals, sharpness: float
) -> float:
    """Infinite if the relaxation is infeasible, and NaN if nothing was proved.

    `one` must keep a spare dimension of each BS that has any. `uplink` is a guess at λ if it is
    positive, `price` is 1 + μ, and `sharpness` spreads the weight over peaks that nearly tie.
    """
    alone = _need_alone(one)
    if not np.isfinite(alone).all():
        return math.nan
    uplink = uplink if (uplink > 0).all() else alone
    links = _Links(one, _tangent_factors(one, beams, sharpness), price)
    charge = (price - 1)[price > 1] @ one.cap[price > 1]
    limit = min(_UNBOUNDED * max(uplink.sum(), alone.sum()), one.cap[np.unique(one.bs)].sum())
    for _ in range(_MAX_PASSES):
        try:
            noise, gains = links.best_directions(uplink)
        except np.linalg.LinAlgError:
            break
        signal, interference = np.diag(gains) / one.gamma, gains - np.diag(np.diag(gains))
        coupling = np.eye(len(uplink)) - interference * uplink / (signal * uplink)[:, None]
        factor = solve_positive(coupling, noise / (signal * uplink))
        if factor is None:
            need = ((noise + interference @ uplink) / signal).clip(0, _UNBOUNDED * uplink)
            uplink = _GROWTH * (uplink + np.where(signal > 0, need, _UNBOUNDED * uplink))
            if uplink.sum() - charge > limit and links.proved_by_some(uplink) - charge > limit:
                return math.inf
            continue
        uplink = uplink * factor
        if np.abs(factor - 1).max() < _SETTLED:
            break
    for retreat in _RETREATS:
        if not links.failing((1 - retreat) * uplink).size:
            bound = float((1 - retreat) * uplink.sum() - charge)
            return math.inf if bound > limit else bound if bound > 0 else math.nan
    return math.nan


def _need_alone(one: Instance) -> Reals:
    """Each UE's power on its best link's mean gain, without interference."""
    gain = link_power(one.h * one.support) + (one.variance * one.support).max(axis=2)
    return np.asarray(one.gamma / gain.max(axis=0))


def _tangent_factors(
    one: Instance, beams: Complexes, sharpness: float
) -> tuple[Complexes, Complexes]:
    """L and R, as (transmitter, UE, coordinate, k), with G = Q + L R^H."""
    in_use = beams.any(axis=2)
    owner = np.argsort(~in_use, axis=1, kind="stable")[:, : max(in_use.sum(axis=1).max(), 1)]
    w = np.take_along_axis(beams, owner[..., None], axis=1).swapaxes(1, 2)[:, None]
    own = owner[:, None, None] == np.arange(len(one.gamma))[:, None, None]
    sign, h = np.where(own, 1 / one.gamma[:, None, None], -1.0), one.h[..., None]
    root = np.sqrt(one.variance)[..., None]
    basis, triangle = np.linalg.qr(root * w)
    values, vectors = np.linalg.eigh(triangle * sign @ adjoint(triangle))  # of Q^½ A Q^½
    offset = root * (w * sign @ (adjoint(w) @ h))  # Q^½ A h
    variance = (values**2).sum(axis=(0, 2)) + 2 * (np.abs(offset) ** 2).sum(axis=(0, 2, 3))
    slope = np.where(variance > 0, np.sqrt(2 * one.tau / variance), 0.0)[:, None]
    peaks = (-values).clip(0)
    weights = np.nan_to_num(peaks / peaks.max(axis=(0, 2), keepdims=True)) ** (sharpness - 1)
    weights /= weights.sum(axis=(0, 2), keepdims=True).clip(1)
    z, cross = root * (basis @ vectors), -slope[..., None] * root * offset
    stretch = (one.tau[:, None] * weights - slope * values)[:, :, None]
    return np.concatenate([h + cross, h, z * stretch], 3), np.concatenate([h, cross, z], 3)


class _Links:
    """Every UE's G on each distinct support of the links."""

    def __init__(self, one: Instance, factors: tuple[Complexes, Complexes], price: Reals) -> None:
        tx, self._ue = np.nonzero(one.serves)
        keys = np.column_stack([tx, one.support[tx, self._ue]])
        keys, self._cluster = np.unique(keys, axis=0, return_inverse=True)
        g, support = keys[:, :1], keys[:, 1:] > 0
        place = np.argsort(~support, axis=1, kind="stable")[:, : support.sum(axis=1).max()]
        real = np.take_along_axis(support, place, axis=1)[:, None, :, None]
        arrays: list[Any] = [*factors, one.variance[..., None]]
        left, right, variance = (array[g, :, place].swapaxes(1, 2) * real for array in arrays)
        identity = np.eye(place.shape[1])
        self._tangents: Complexes = left @ adjoint(right) + variance * identity
        self._noise, self._gamma = price[one.bs[g, place]][..., None] * identity, one.gamma

    def _covariance(self, uplink: Reals) -> Complexes:
        return np.asarray(self._noise + np.einsum("u,cuik->cik", uplink, self._tangents))

    def best_directions(self, uplink: Reals) -> tuple[Reals, Reals]:
        """For the direction z of each UE's best link: z^H D z, and z^H G z as (UE, other UE)."""
        factor = np.linalg.cholesky(self._covariance(uplink))
        whiten = np.asarray(np.linalg.inv(factor), np.complex128)[self._cluster]
        whitened = whiten @ self._tangents[self._cluster, self._ue] @ adjoint(whiten)
        top = np.full((len(uplink), len(self._ue)), -np.inf)
        top[self._ue, np.arange(len(self._ue))] = np.linalg.eigvalsh(whitened)[:, -1]
        best = top.argmax(axis=1)
        z = adjoint(whiten[best]) @ np.linalg.eigh(whitened[best])[1][..., -1:]
        noise = (adjoint(z) @ self._noise[self._cluster[best]] @ z).real.ravel()
        gains = [
            (x.conj() @ self._tangents[c] @ x).real
            for c, x in zip(self._cluster[best], z[..., 0], strict=True)
        ]
        return noise, np.array(gains)

    def failing(self, uplink: Reals) -> Ints:
        """The UEs that have a link whose slack is not positive semidefinite."""
        own = (uplink * (1 + 1 / self._gamma))[self._ue, None, None]
        covariance = self._covariance(uplink)[self._cluster]
        slack = covariance - own * self._tangents[self._cluster, self._ue]
        unit = np.abs(np.einsum("lii->li", covariance))[..., None] ** -0.5
        scaled = slack * unit * unit.swapaxes(1, 2)
        if not np.isfinite(scaled).all():
            return np.unique(self._ue)
        return np.unique(self._ue[np.linalg.eigvalsh(scaled)[:, 0] < 0])

    def proved_by_some(self, uplink: Reals) -> float:
        """Σλ, once the UEs whose slacks fail have dropped out."""
        uplink = uplink.copy()
        while (failing := self.failing(uplink)).size:
            if not uplink[failing].any():
                return 0.0
            uplink[failing] = 0
        return float(uplink.sum())
