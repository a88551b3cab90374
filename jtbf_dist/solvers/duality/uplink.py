"""Solves the uplink problem that is dual to NR-JTBF, for any clusters and at given prices on power.

That downlink problem is the least Σ_b price_b · power_b with every SINR_u ≥ γ_u on the estimate h.

A *cluster* is a set of BSs whose signals add in amplitude: one BS or, under coherent combining, all
that serve a UE. Its *coordinates* are its BSs' antennas, end to end. A *link* is a UE u with one of
its clusters. With the uplink powers λ and D = diag(price), a link *requires* the uplink power

    I = γ_u · min over w with h_u^H w = 1 of  w^H (D + Σ_{v≠u} λ_v h_v h_v^H) w

and a UE requires the least of its links' I. Every λ ≤ I(λ) proves that Σ price · power ≥ Σ λ, and
at the fixed point λ = I(λ) the best w are the optimal directions.

Unlike `fixed_point.py`, this works on one realization with LAPACK, and factors each cluster once
for all its UEs, which suits large networks.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.duality.fixed_point import UNBOUNDED

_MAX_STEPS = 200
_SETTLED = 1e-11  # the relative change of λ that ends Newton's method
_NEAR_ROUNDING = 1e-6  # below this, a change that fails to halve is rounding
_WELL_CONDITIONED = 1e5  # Σ λ ‖h‖² up to which a Gram matrix keeps enough digits
_NEGLIGIBLE_SHARE = 1e-16  # of a UE: a link with less is left out
_BACK_OFFS = (3e-9, 1e-7, 1e-5, 1e-3)  # λ is lowered by these in turn, to be provably below I(λ)


class SoftMin(NamedTuple):
    """A smooth stand-in for the least of a UE's links' I: (Σ weight · I^−p)^(−1/p).

    Links that nearly tie then share their UE.
    """

    log_weight: Reals  # (cluster, UE)
    sharpness: float  # p


class UplinkPoint(NamedTuple):
    """The uplink at some λ and prices. Its links are those that carry a share of their UE."""

    uplink: Reals  # (UE,): λ
    price: Reals  # (BS,)
    channels: Complexes  # (cluster, coordinate, UE): Y = D^−½ H diag(λ)^½
    filters: Complexes  # like Y: the MMSE receivers (I + Y Y^H)⁻¹ Y
    cluster: Ints  # (link,)
    ue: Ints  # (link,)
    link_required: Reals  # (link,): I
    share: Reals  # (link,): its share of its UE's signal. Without a `SoftMin`, that is 1
    w: Complexes  # (link, coordinate): D^½ w √γ, for the best w
    amplitude: Complexes  # (link, UE): Y^H times that, and 0 at the link's own UE
    priced_power: Reals  # (link, BS of its cluster): the part of I that is not interference
    ue_required: Reals  # (UE,): the least, or the soft least, of its links' I

    def link_slope(self) -> Reals:
        """Return ∂ ue_required / ∂ link_required, as (link,)."""
        return self.share * self.ue_required[self.ue] / self.link_required

    def sum_by_ue(self, values: Reals) -> Reals:
        """Return Σ link_slope · values over each UE's links. `values` leads with the link."""
        weights = (self.ue == np.arange(len(self.uplink))[:, None]) * self.link_slope()
        return np.asarray(weights @ values)

    def jacobian(self) -> Reals:
        """Return the Jacobian of λ − ue_required in log λ, with row u divided by λ_u."""
        interference = self.sum_by_ue(self.amplitude.real**2 + self.amplitude.imag**2)
        return np.eye(len(self.uplink)) - interference / self.uplink[:, None]


class Uplink:
    """The dual uplink of one realization, from `h` (BS, UE, antenna) and `serves` (BS, UE).

    Attributes:
        links: (cluster, UE), true where they form a link.
        members: (cluster, k): its BSs, padded with others whose channels are zeroed.
        evaluations: how often `evaluate` has run, as a measure of the work done.
    """

    def __init__(self, h: Complexes, serves: Bools, gamma: Reals, *, coherent: bool) -> None:
        self._bss, ues, self._antennas = h.shape
        if coherent:
            sets, cluster_of = np.unique(serves.T, axis=0, return_inverse=True)
            self.links = cluster_of == np.arange(len(sets))[:, None]
            largest = sets.sum(axis=1).max()
            self.members = np.argsort(~sets, axis=1, kind="stable")[:, :largest]
            self._is_member = np.take_along_axis(sets, self.members, axis=1)
        else:
            self.members = np.flatnonzero(serves.any(axis=1))[:, None]
            self.links = serves[self.members[:, 0]]
            self._is_member = np.ones(self.members.shape, np.bool_)
        padded = h[self.members] * self._is_member[:, :, None, None]
        self._h = padded.swapaxes(2, 3).reshape(len(self.members), -1, ues)
        self._gain = link_power(padded)
        self._gamma = gamma
        self.evaluations = 0

    def interference_free_power(self, price: Reals) -> Reals:
        """Return I(0): the uplink power that each UE requires if no other one sends."""
        gain = (self._gain / price[self.members, None]).sum(axis=1)
        return np.asarray(self._gamma / (gain * self.links).max(axis=0))

    def evaluate(self, uplink: Reals, price: Reals, soft_min: SoftMin | None) -> UplinkPoint:
        """Compute the MMSE receivers and I(λ). Without `soft_min`, each UE takes its best link."""
        self.evaluations += 1
        root_price = np.sqrt(price)[self.members].repeat(self._antennas, axis=1)
        channels = self._h * (np.sqrt(uplink) / root_price[:, :, None])
        filters = mmse_filters(channels)
        # The filter's output for its own UE is SINR / (1 + SINR).
        output = np.einsum("ciu,ciu->cu", channels.conj(), filters).real * self.links
        cluster, ue = _links_in_use(output, soft_min)
        # Scale each filter to the amplitude √(γ λ) at its own UE. Then I is its noise, ‖w‖², plus
        # its squared amplitudes at the other UEs.
        own_entries, wanted = (np.arange(len(ue)), ue), np.sqrt(self._gamma * uplink)[ue]
        w = filters[cluster, :, ue] * (wanted / output[cluster, ue])[:, None]
        amplitude = per_cluster(w.conj()[:, None], channels, cluster)[:, 0].conj()
        correction = (wanted / amplitude[own_entries])[:, None]  # for rounding
        w, amplitude = w * correction, amplitude * correction
        amplitude[own_entries] = 0
        priced_power = link_power(w.reshape(len(ue), -1, self._antennas))
        required = priced_power.sum(axis=1) + link_power(amplitude)
        share, ue_required = np.ones(len(ue)), required
        if soft_min is not None:
            least = np.full(len(uplink), np.inf)  # factored out, so that I^−p cannot overflow
            np.minimum.at(least, ue, required)
            weight = np.exp(soft_min.log_weight[cluster, ue])
            share = weight * (least[ue] / required) ** soft_min.sharpness
            total = np.bincount(ue, share, len(uplink))
            share, ue_required = share / total[ue], least * total ** (-1 / soft_min.sharpness)
        return UplinkPoint(
            uplink=uplink,
            price=price,
            channels=channels,
            filters=filters,
            cluster=cluster,
            ue=ue,
            link_required=required,
            share=share,
            w=w,
            amplitude=amplitude,
            priced_power=priced_power,
            ue_required=ue_required,
        )

    def fixed_point(
        self, uplink: Reals, price: Reals, soft_min: SoftMin | None, tolerance: float = _SETTLED
    ) -> UplinkPoint:
        """Return the point λ = I(λ), found from `uplink`, or the last one tried if λ diverges.

        λ is raised until its directions can meet the targets. From there Newton's method falls
        to the fixed point, because I is concave.
        """
        limit, last_change = UNBOUNDED * self.interference_free_power(price).sum(), math.inf
        for _ in range(_MAX_STEPS):
            point = self.evaluate(uplink, price, soft_min)
            # Newton's step multiplies λ by `factor`. Since I = interference + noise, and the
            # interference is linear in λ at fixed w, its right side is just the noise over λ.
            noise_share = point.sum_by_ue(point.priced_power.sum(axis=1)) / uplink
            factor = solve_positive(point.jacobian(), noise_share)
            if factor is None:
                if not uplink.sum() < 10 * limit:
                    break
                uplink, last_change = uplink + point.ue_required, math.inf
                continue
            change = np.abs(factor - 1).max()
            if change < tolerance or 0.5 * last_change < change < _NEAR_ROUNDING:
                break
            uplink, last_change = uplink * factor, change
        return point

    def bound_near_fixed_point(self, uplink: Reals, price: Reals) -> float:
        """Return a lower bound on Σ price · power, which is tight if λ is near the fixed point."""
        interference_free, best = self.interference_free_power(price), 0.0
        for back_off in _BACK_OFFS:
            lower = uplink * (1 - back_off)
            required = self.evaluate(lower, price, soft_min=None).link_required
            # I is concave, so I(αλ) ≥ α I(λ) + (1 − α) I(0), which gives an α with αλ ≤ I(αλ).
            excess = ((lower - required) / interference_free).max(initial=0)
            best = max(best, lower.sum() / (1 + excess))
            if excess < back_off:
                break
        return best

    def bound_from_subset(self, uplink: Reals, price: Reals) -> float:
        """Return a lower bound on Σ price · power from any λ, such as one that diverges.

        UEs that send more than they require fall back to I(0), until none does.
        """
        interference_free = self.interference_free_power(price)
        for _ in range(len(uplink) + 1):
            required = self.evaluate(uplink, price, soft_min=None).link_required
            over = uplink > np.fmax(required, interference_free)  # a NaN proves nothing
            if not over.any():
                return float(uplink.sum())
            uplink = np.where(over, interference_free, uplink)
        return 0.0

    def beams_on_target(self, point: UplinkPoint) -> Complexes | None:
        """Return beams (BS, UE, antenna) with the point's directions and every SINR on target.

        Returns None if no powers do that.
        """
        # The downlink's equations are the uplink's, transposed. With a `SoftMin` a UE's link slopes
        # need not sum to 1, so their sum replaces the 1 on the Jacobian's diagonal.
        signal = np.diag(point.sum_by_ue(np.ones(len(point.ue))) - 1)
        level = solve_positive((point.jacobian() + signal).T, point.uplink)
        return None if level is None else self.scaled_beams(point, level / point.uplink)

    def scaled_beams(self, point: UplinkPoint, level: Reals) -> Complexes:
        """Return beams (BS, UE, antenna) with which each UE's signal is γ times its `level`."""
        w = point.w * np.sqrt(level[point.ue] * point.link_slope())[:, None]
        link, k = np.nonzero(self._is_member[point.cluster])
        bs = self.members[point.cluster[link], k]
        beams = np.zeros((self._bss, len(point.uplink), self._antennas), np.complex128)
        parts = w.reshape(len(w), -1, self._antennas)[link, k]
        beams[bs, point.ue[link]] = parts / np.sqrt(point.price[bs, None])
        return beams


def _links_in_use(output: Reals, soft_min: SoftMin | None) -> tuple[Ints, Ints]:
    """Return the clusters and UEs of the links that count, from each link's SINR / (1 + SINR)."""
    if soft_min is None:
        return output.argmax(axis=0), np.arange(output.shape[1])
    sinr = output.clip(0) / (1 - output).clip(np.finfo(float).eps)
    score = soft_min.log_weight + soft_min.sharpness * np.log(sinr)
    cluster, ue = np.nonzero(score > score.max(axis=0) + math.log(_NEGLIGIBLE_SHARE))
    return cluster, ue


def per_cluster(left: Complexes, right: Complexes, cluster: Ints) -> Complexes:
    """Return left[l] @ right[cluster[l]] for each link l, with no copies for one cluster."""
    if len(right) == 1:
        return np.reshape(left.reshape(-1, left.shape[2]) @ right[0], (*left.shape[:2], -1))
    return left @ right[cluster]


def solve_positive(matrix: Reals, right: Reals) -> Reals | None:
    """Return matrix⁻¹ right if it is positive and finite, or else None.

    For a power-control matrix, a positive solution says that the targets can be met.
    """
    try:
        # Unknowns that are decades apart keep their digits if the second solve is scaled by them.
        rough = np.abs(np.linalg.solve(matrix, right))
        solution: Reals = rough * np.linalg.solve(matrix * rough / rough[:, None], right / rough)
    except np.linalg.LinAlgError:
        return None
    return solution if ((solution > 0) & (solution < np.inf)).all() else None


def mmse_filters(y: Complexes) -> Complexes:
    """Return Y (I + Y^H Y)⁻¹ = (I + Y Y^H)⁻¹ Y for each cluster, inverting on the smaller side."""
    if y.shape[1] < y.shape[2]:
        return adjoint(mmse_filters(adjoint(y)))
    gram, identity = adjoint(y) @ y, np.eye(y.shape[2])
    if np.einsum("cii->c", gram).real.max() < _WELL_CONDITIONED:
        return np.asarray(y @ np.linalg.inv(identity + gram))
    # With the QR factorisation [Y; I] = [Q₁; Q₂] R, the result is Q₁ Q₂^H.
    stacked = np.concatenate([y, np.broadcast_to(identity, gram.shape)], axis=1)
    # Householder's QR keeps the small rows' digits if the large rows come first.
    order = np.argsort(-link_power(stacked), axis=1)[:, :, None]
    sorted_q = np.linalg.qr(np.take_along_axis(stacked, order, axis=1)).Q
    q = np.empty_like(stacked)
    np.put_along_axis(q, order, sorted_q, axis=1)
    return np.asarray(q[:, : y.shape[1]] @ adjoint(q[:, y.shape[1] :]))


def adjoint(matrices: Complexes) -> Complexes:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)
