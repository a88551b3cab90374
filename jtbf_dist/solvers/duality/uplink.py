"""The uplink problem that is dual to NR-JTBF, for any clusters and at given prices on power.

A link is a UE with a set of BSs that add in amplitude. With D = diag(price), it needs

    I = γ · min over w with h^H w = 1 of  w^H (D + Σ_{v≠u} λ_v h_v h_v^H) w

and a UE needs the least of its links' needs. Every λ ≤ I(λ) proves that Σ price · power ≥ Σλ.
This works on one realization with LAPACK, and each set of BSs is factored once for all its UEs.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.sinr import link_power

# A proved need for this many times the interference-free power counts as infeasibility.
UNBOUNDED = 1e20
_MAX_STEPS = 200
_SETTLED = 1e-11
_NEAR_ROUNDING = 1e-6  # below this, a change that fails to halve is rounding
_WELL_CONDITIONED = 1e5  # Σ λ ‖h‖² up to which a Gram matrix keeps enough digits
_NEGLIGIBLE_SHARE = 1e-16
_RETREATS = (3e-9, 1e-7, 1e-5, 1e-3)  # λ backs off this far to be provably below its need


class Sharing(NamedTuple):
    """A smooth stand-in for the least of a UE's needs: (Σ weight · I^−p)^(−1/p)."""

    log_weight: Reals  # (cluster, UE)
    sharpness: float  # p


class Needs(NamedTuple):
    """The links that carry a share of their UE at some λ and prices."""

    uplink: Reals  # (UE,): λ
    price: Reals  # (BS,)
    channels: Complexes  # (cluster, coordinate, UE): Y = D^−½ H Λ^½
    filters: Complexes  # like Y: (I + Y Y^H)⁻¹ Y
    cluster: Ints  # (link,), like the next three
    ue: Ints
    need: Reals  # I
    share: Reals
    w: Complexes  # (link, coordinate): D^½ w √γ
    amplitude: Complexes  # (link, UE): Y^H of that, and 0 at the link's own UE
    noise: Reals  # (link, BS of its cluster): the part of I that is priced power
    ue_need: Reals  # (UE,)

    def slope(self) -> Reals:
        """(link,): ∂ ue_need / ∂ need."""
        return self.share * self.ue_need[self.ue] / self.need

    def by_ue(self, values: Reals) -> Reals:
        """Σ slope · values over each UE's links."""
        weights = (self.ue == np.arange(len(self.uplink))[:, None]) * self.slope()
        return np.asarray(weights @ values)

    def coupling(self) -> Reals:
        """The Jacobian of λ − ue_need in log λ, with row u divided by λ_u."""
        interference = self.by_ue(self.amplitude.real**2 + self.amplitude.imag**2)
        return np.eye(len(self.uplink)) - interference / self.uplink[:, None]


class Uplink:
    """One realization's clusters. `sweeps` counts the factorisations, as a measure of work."""

    def __init__(self, h: Complexes, serves: Bools, gamma: Reals, *, coherent: bool) -> None:
        bss, ues, self._size = h.shape
        if coherent:
            sets, cluster_of = np.unique(serves.T, axis=0, return_inverse=True)
            self.links = cluster_of == np.arange(len(sets))[:, None]
            width = sets.sum(axis=1).max()
            self.members = np.argsort(~sets, axis=1, kind="stable")[:, :width]
            self._real = np.take_along_axis(sets, self.members, axis=1)
        else:
            self.members = np.flatnonzero(serves.any(axis=1))[:, None]
            self.links, self._real = serves[self.members[:, 0]], self.members >= 0
        padded = h[self.members] * self._real[:, :, None, None]
        self._h = padded.swapaxes(2, 3).reshape(len(self.members), -1, ues)
        self._gain = link_power(padded)
        self.gamma, self.bss, self.sweeps = gamma, bss, 0

    def alone(self, price: Reals) -> Reals:
        """Each UE's need without interference."""
        gain = (self._gain / price[self.members, None]).sum(axis=1)
        return np.asarray(self.gamma / (gain * self.links).max(axis=0))

    def needs(self, uplink: Reals, price: Reals, sharing: Sharing | None) -> Needs:
        """Without `sharing`, each UE takes its best link."""
        self.sweeps += 1
        root_price = np.sqrt(price)[self.members].repeat(self._size, axis=1)
        y = self._h * (np.sqrt(uplink) / root_price[:, :, None])
        x = _mmse(y)
        received = np.einsum("ciu,ciu->cu", y.conj(), x).real * self.links  # SINR / (1 + SINR)
        if sharing is None:
            cluster, ue = received.argmax(axis=0), np.arange(len(uplink))
        else:
            sinr = received.clip(0) / (1 - received).clip(np.finfo(float).eps)
            score = sharing.log_weight + sharing.sharpness * np.log(sinr)
            cluster, ue = np.nonzero(score > score.max(axis=0) + math.log(_NEGLIGIBLE_SHARE))
        w = x[cluster, :, ue] * (np.sqrt(self.gamma * uplink)[ue] / received[cluster, ue])[:, None]
        amplitude = per_cluster(w.conj()[:, None], y, cluster)[:, 0].conj()
        own = amplitude[np.arange(len(ue)), ue]
        exact = (np.sqrt(self.gamma * uplink)[ue] / own)[:, None]
        w, amplitude = w * exact, amplitude * exact
        amplitude[np.arange(len(ue)), ue] = 0
        noise = link_power(w.reshape(len(ue), -1, self._size))
        need = noise.sum(axis=1) + link_power(amplitude)
        share, ue_need = np.ones(len(ue)), need
        if sharing is not None:
            least = np.full(len(uplink), np.inf)
            np.minimum.at(least, ue, need)
            share = (
                np.exp(sharing.log_weight[cluster, ue]) * (least[ue] / need) ** sharing.sharpness
            )
            total = np.bincount(ue, share, len(uplink))
            share, ue_need = share / total[ue], least * total ** (-1 / sharing.sharpness)
        return Needs(uplink, price, y, x, cluster, ue, need, share, w, amplitude, noise, ue_need)

    def settle(
        self, uplink: Reals, price: Reals, sharing: Sharing | None, tolerance: float = _SETTLED
    ) -> Needs:
        """The fixed point λ = I(λ), or the last λ tried if it grows without end.

        λ is raised until its directions can meet the targets. From there Newton's method falls
        to the fixed point, because I is concave.
        """
        limit, before = UNBOUNDED * self.alone(price).sum(), math.inf
        for _ in range(_MAX_STEPS):
            at = self.needs(uplink, price, sharing)
            factor = solve_positive(at.coupling(), at.by_ue(at.noise.sum(axis=1)) / uplink)
            if factor is None:
                if not uplink.sum() < 10 * limit:
                    break
                uplink, before = uplink + at.ue_need, math.inf
                continue
            change = np.abs(factor - 1).max()
            if change < tolerance or 0.5 * before < change < _NEAR_ROUNDING:
                break
            uplink, before = uplink * factor, change
        return at

    def proved(self, uplink: Reals, price: Reals) -> float:
        """A lower bound on Σ price · power, from a λ that is near its need."""
        alone, best = self.alone(price), 0.0
        for retreat in _RETREATS:
            lower = uplink * (1 - retreat)
            # I is concave, so I(αλ) ≥ α I(λ) + (1 − α) I(0), which gives an α with αλ ≤ I(αλ).
            excess = ((lower - self.needs(lower, price, None).need) / alone).max(initial=0)
            best = max(best, lower.sum() / (1 + excess))
            if excess < retreat:
                break
        return best

    def proved_by_some(self, uplink: Reals, price: Reals) -> float:
        """The same from any λ: the UEs that ask more than they need drop out."""
        alone = self.alone(price)
        for _ in range(len(uplink) + 1):
            need = np.fmax(self.needs(uplink, price, None).need, alone)  # a NaN proves nothing
            over = uplink > need
            if not over.any():
                return float(uplink.sum())
            uplink = np.where(over, alone, uplink)
        return 0.0

    def beams(self, at: Needs) -> Complexes | None:
        """(BS, UE, coordinate): the links' directions and shares, with every SINR on target."""
        signal = np.diag(at.by_ue(np.ones(len(at.ue))) - 1)
        level = solve_positive((at.coupling() + signal).T, at.uplink)
        return None if level is None else self.placed(at, level / at.uplink)

    def placed(self, at: Needs, level: Reals) -> Complexes:
        """The beams with which each UE's signal is γ times its `level`."""
        w = at.w * np.sqrt(level[at.ue] * at.slope())[:, None]
        link, k = np.nonzero(self._real[at.cluster])
        bs = self.members[at.cluster[link], k]
        beams = np.zeros((self.bss, len(at.uplink), self._size), np.complex128)
        parts = w.reshape(len(w), -1, self._size)[link, k]
        beams[bs, at.ue[link]] = parts / np.sqrt(at.price[bs, None])
        return beams


def per_cluster(left: Complexes, right: Complexes, cluster: Ints) -> Complexes:
    """left[l] @ right[cluster[l]], without a copy for each link where they share one cluster."""
    if len(right) == 1:
        return np.reshape(left.reshape(-1, left.shape[2]) @ right[0], (*left.shape[:2], -1))
    return left @ right[cluster]


def solve_positive(matrix: Reals, right: Reals) -> Reals | None:
    """The solution if it is positive, which for these matrices says that the targets can be met."""
    try:
        # Unknowns that are decades apart keep their digits if the second solve is scaled by them.
        rough = np.abs(np.linalg.solve(matrix, right))
        solution: Reals = rough * np.linalg.solve(matrix * rough / rough[:, None], right / rough)
    except np.linalg.LinAlgError:
        return None
    return solution if ((solution > 0) & (solution < np.inf)).all() else None


def _mmse(y: Complexes) -> Complexes:
    """Y (I + Y^H Y)⁻¹ = (I + Y Y^H)⁻¹ Y, on the smaller side."""
    if y.shape[1] < y.shape[2]:
        return adjoint(_mmse(adjoint(y)))
    gram, identity = adjoint(y) @ y, np.eye(y.shape[2])
    if np.einsum("cii->c", gram).real.max() < _WELL_CONDITIONED:
        return np.asarray(y @ np.linalg.inv(identity + gram))
    stacked = np.concatenate([y, np.broadcast_to(identity, gram.shape)], axis=1)
    # Householder's QR keeps the small rows' digits if the large rows come first.
    order = np.argsort(-link_power(stacked), axis=1)[:, :, None]
    q = np.empty_like(stacked)
    np.put_along_axis(q, order, np.linalg.qr(np.take_along_axis(stacked, order, axis=1))[0], axis=1)
    return np.asarray(q[:, : y.shape[1]] @ adjoint(q[:, y.shape[1] :]))


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)
