"""Builds the quadratic model of the weighted sum rate that one WMMSE iteration maximises.

A *link* is a UE with a *cluster* of BSs whose signals add in amplitude, and its *coordinates* are
those BSs' antennas. It sends the beams W, a column for each stream, and the UE receives the
amplitudes A = H W. With the covariance S of the UE's own streams and N of all others and the noise,
its rate is log det(I + S N⁻¹). At the present beams W₀, and times the UE's weight, let

    B = (S + N)⁻¹      the rate's gain per unit of S
    Λ = N⁻¹ − B        its loss per unit of N
    K = B S B          its curvature in A, where the textbook's iteration takes K = Λ

Then each link adds 2 Re tr(R^H W) − tr(W^H M W) to the model, with

    M = H^H K H + Σ_{other UEs v} H_v^H Λ_v H_v + Δ,        R = H^H (B + K) A₀ + Δ W₀

Every K gives the same fixed points, but B S B allows steps that are longer by the SINR. Δ is a tiny
diagonal matrix that keeps M positive definite in spite of rounding.

Every number here holds four problems, one in each SIMD lane (see `numerics/lanes.py`). Only the
lower triangles of M, S and N are filled.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import (
    add_outer,
    cholesky,
    dot,
    set_scaled_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.lanes import (
    LANES,
    complex_dtype,
    lane,
    lanes_dtype,
    where,
    with_lane,
)
from jtbf_dist.solvers.numerics.triangular import solve_lower, solve_upper

_PROXIMAL = 1e-13  # Δ, as a share of M's diagonal


class Links(NamedTuple):
    """Who sends to whom, which is the same in all lanes."""

    ue: Ints  # (link,)
    cluster: Ints  # (link,)
    cluster_bs: Ints  # (cluster, k): its BSs, in rising order
    cluster_size: Ints  # (cluster,): how many BSs it has
    antennas: int  # per BS
    cap: Reals  # (BS,): the most power
    ue_weight: Reals  # (UE,)


class Model(NamedTuple):
    """The channels, and the model that `linearise` last built. An `i` or `j` is a UE's antenna."""

    h: Complexes  # (cluster, UE, i, coordinate): the conjugate of H
    shared: Complexes  # (cluster, coordinate, coordinate): Δ + Σ H^H Λ H over all UEs
    own: Complexes  # (UE, i, j): K − Λ, so that a link's M is `shared` + H^H `own` H
    wanted: Complexes  # (link, stream, coordinate): R
    # Steps on the way.
    amplitude: Complexes  # (link, stream, i): A₀
    receiver: Complexes  # (link, stream, i): B A₀ without the weight, which is the MMSE receiver
    disturbance: Complexes  # (UE, i, j): N, and then its Cholesky factor
    total: Complexes  # (UE, i, j): S, and then the Cholesky factor of S + N
    curvature: Complexes  # (UE, i, j): K
    loss: Complexes  # (UE, i, j): Λ
    scratch: Complexes  # (i,)


@allocating_kernel
def new_model(h_shape: tuple[int, ...], beams_shape: tuple[int, ...]) -> Model:
    """Return a model with room for one problem's channels and beams in each lane."""
    clusters, ues, ue_antennas, coordinates = h_shape
    number = complex_dtype(lanes_dtype())
    per_ue, per_stream = (ues, ue_antennas, ue_antennas), (*beams_shape[:2], ue_antennas)
    return Model(
        h=np.empty(h_shape, number),
        shared=np.empty((clusters, coordinates, coordinates), number),
        own=np.empty(per_ue, number),
        wanted=np.empty(beams_shape, number),
        amplitude=np.empty(per_stream, number),
        receiver=np.empty(per_stream, number),
        disturbance=np.empty(per_ue, number),
        total=np.empty(per_ue, number),
        curvature=np.empty(per_ue, number),
        loss=np.empty(per_ue, number),
        scratch=np.empty(ue_antennas, number),
    )


@kernel
def coordinates_of(links: Links, cluster: int) -> int:
    """Return the number of a cluster's antennas."""
    return int(links.cluster_size[cluster] * links.antennas)


@kernel
def measure(links: Links, model: Model, w: Complexes) -> float:
    """Return the weighted sum rate in nats of the beams `w`, which are (link, stream, coordinate).

    It is NaN if rounding has made a covariance indefinite.
    """
    _add_up_covariances(links, model, w)
    ues, size, _ = model.total.shape
    rate = 0.0
    for u in range(ues):
        disturbance, total = model.disturbance[u], model.total[u]
        for i in range(size):
            for j in range(i + 1):
                total[i, j] += disturbance[i, j]
        is_definite = cholesky(disturbance, size, 0.0, disturbance)
        is_definite &= cholesky(total, size, 0.0, total)
        root = where(is_definite, 1.0, math.nan)  # becomes √(det(S + N) / det N)
        for i in range(size):
            root *= disturbance[i, i].real / total[i, i].real  # the factors hold reciprocals
        logarithm = root  # taken lane by lane, since there is no SIMD logarithm
        for k in range(LANES):
            logarithm = with_lane(logarithm, k, math.log(lane(root, k)))
        rate += 2.0 * links.ue_weight[u] * logarithm
    return rate


@kernel
def _add_up_covariances(links: Links, model: Model, w: Complexes) -> None:
    """Fill in the amplitudes A₀, with N in `disturbance` and S in `total`."""
    ues, size, _ = model.total.shape
    for u in range(ues):
        set_scaled_identity(model.disturbance[u], size, 1.0)
        set_scaled_identity(model.total[u], size, 0.0)
    for link in range(len(w)):
        c = links.cluster[link]
        for u in range(ues):
            is_own = u == links.ue[link]
            covariance = model.total[u] if is_own else model.disturbance[u]
            for s in range(w.shape[1]):
                received = model.amplitude[link, s] if is_own else model.scratch
                for i in range(size):
                    received[i] = dot(model.h[c, u, i, : coordinates_of(links, c)], w[link, s])
                    for j in range(i + 1):
                        covariance[i, j] += received[i] * received[j].conjugate()


@kernel
def linearise(links: Links, model: Model, w: Complexes, accelerate: bool) -> float:
    """Build the model at the beams `w`, which `measure` was last given, and return Σ tr Λ.

    The model's value at `w` is that sum plus the links' Re tr(R^H W₀).
    """
    total_loss = _fill_slopes(links, model, accelerate)
    for c in range(len(model.h)):
        size = coordinates_of(links, c)
        set_scaled_identity(model.shared[c], size, 0.0)
        for u in range(len(model.loss)):
            add_congruence(model.shared[c], size, model.h[c, u], model.loss[u], model.scratch)
        for n in range(size):
            model.shared[c, n, n] = (1.0 + _PROXIMAL) * model.shared[c, n, n].real
    for link in range(len(w)):
        for s in range(w.shape[1]):
            _fill_wanted(links, model, link, s, w[link, s])
    return total_loss


@kernel
def _fill_slopes(links: Links, model: Model, accelerate: bool) -> float:
    """Fill in the receivers U = B A₀, and K, Λ and K − Λ. Return Σ tr Λ.

    Λ = U U^H + F F^H, where F = U (L⁻¹ A₀)^H and N = L L^H. Unlike N⁻¹ − B, this loses no digits.
    """
    ues, size, _ = model.total.shape
    cross, whitened = model.loss, model.scratch  # F is kept where Λ will be
    for u in range(ues):
        set_scaled_identity(model.curvature[u], size, 0.0)
        set_scaled_identity(cross[u], size, 0.0)
    for link in range(len(links.ue)):
        u = links.ue[link]
        for s in range(model.receiver.shape[1]):
            receiver = model.receiver[link, s]
            solve_lower(model.total[u], 0, size, model.amplitude[link, s], receiver)
            solve_upper(model.total[u], size, receiver)
            solve_lower(model.disturbance[u], 0, size, model.amplitude[link, s], whitened)
            add_outer(model.curvature[u], links.ue_weight[u], receiver, receiver)
            add_outer(cross[u], 1.0, receiver, whitened)
    total_loss = 0.0
    for u in range(ues):
        for i in range(size):
            for j in range(size):
                model.own[u, i, j] = times(-links.ue_weight[u], dot(cross[u, j], cross[u, i]))
        for i in range(size):
            for j in range(size):
                model.loss[u, i, j] = model.curvature[u, i, j] - model.own[u, i, j]
                if not accelerate:
                    model.curvature[u, i, j], model.own[u, i, j] = model.loss[u, i, j], 0.0
            total_loss += model.loss[u, i, i].real
    return total_loss


@kernel
def _fill_wanted(links: Links, model: Model, link: int, s: int, beam: Complexes) -> None:
    """Fill in the column of R for a link's stream `s`, whose present beam is `beam`."""
    u, c, target = links.ue[link], links.cluster[link], model.scratch
    for i in range(len(target)):
        value = times(links.ue_weight[u], model.receiver[link, s, i])
        for j in range(len(target)):
            value += model.curvature[u, i, j] * model.amplitude[link, s, j]
        target[i] = value
    for n in range(coordinates_of(links, c)):
        value = times(_PROXIMAL * model.shared[c, n, n].real, beam[n])
        for i in range(len(target)):
            value += model.h[c, u, i, n] * target[i]
        model.wanted[link, s, n] = value


@kernel
def add_congruence(
    matrix: Complexes, size: int, h: Complexes, inner: Complexes, scratch: Complexes
) -> None:
    """Add H^H `inner` H to the lower triangle of `matrix`, where H is the conjugate of `h`."""
    for m in range(size):
        for j in range(len(h)):
            value = 0j
            for i in range(len(h)):
                value += h[i, m] * inner[i, j]
            scratch[j] = value
        for n in range(m + 1):
            value = matrix[m, n]
            for j in range(len(h)):
                value += scratch[j] * h[j, n].conjugate()
            matrix[m, n] = value
