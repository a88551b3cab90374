"""Each link's MMSE beam, its need, and the need's derivatives.

A link is a UE u with a cluster of BSs that add in amplitude. The weights θ are each UE's uplink
power λ, followed by each BS's price. With D = diag(price), a link's need is

    I = min over w with h_u^H w = 1 of  w^H D w + Σ_{v≠u} λ_v |h_v^H w|²

It is concave and homogeneous in θ. Stack S = [Λ^½ H^H; D^½], and let Π project on its range. The
best w has the residual S w = Π e_u √λ_u / Π_uu, so one orthonormal basis serves a cluster's links.
No Gram matrix is formed, because the weights lie many decades apart.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import inner, leaf

_REPEAT_BELOW = 1e-3  # of its squared length: a vector that shrinks so far is projected again


class Links(NamedTuple):
    """One realization's links. A row is a UE, or after those an antenna of the cluster."""

    h: Complexes  # (BS, UE, antenna)
    members: Ints  # (cluster, k): its BSs, rising
    width: Ints  # (cluster,): how many
    first: Ints  # (cluster + 1,): where its links begin
    cluster: Ints  # (link,)
    ue: Ints  # (link,)
    basis: Complexes  # (cluster, vector, row): of Π, or of I − Π if that takes fewer vectors
    residual: Complexes  # (link, row): S w, and 0 at the link's own UE
    part: Reals  # (link, UE and then k): θ ∂I/∂θ, which sum to I
    need: Reals  # (link,): I
    scratch: Complexes  # (UE and then k, vector)


@inner
def find_links(h: Complexes, serves: Bools, coherent: bool) -> Links:
    """Links without any channel to their own UE are left out."""
    bss, ues, antennas = h.shape
    most = ues if coherent else bss
    members, sizes = np.empty((most, bss if coherent else 1), np.int64), np.empty(most, np.int64)
    first, slots = np.empty(most + 1, np.int64), np.empty((2, bss * ues), np.int64)
    clusters = count = widest = 0
    for n in range(most):
        width, first[clusters] = 0, count
        for b in range(bss):
            if serves[b, n] if coherent else b == n:
                members[clusters, width], width = b, width + 1
        for u in range(ues):
            if _same_cluster(serves, n, u) if coherent else serves[n, u]:
                if coherent and u < n:
                    break  # that UE has brought this cluster already
                gain = 0.0
                for k in range(width):
                    gain += norm2(h[members[clusters, k], u])
                if gain > 0.0:
                    slots[0, count], slots[1, count], count = clusters, u, count + 1
        if count > first[clusters]:
            sizes[clusters], widest, clusters = width, max(widest, width), clusters + 1
    first[clusters] = count
    rows, vectors = ues + widest * antennas, min(ues, widest * antennas)
    return Links(
        h,
        members,
        sizes[:clusters],
        first,
        slots[0, :count],
        slots[1, :count],
        np.empty((clusters, vectors, rows), np.complex128),
        np.empty((count, rows), np.complex128),
        np.empty((count, ues + widest)),
        np.empty(count),
        np.empty((ues + widest, vectors), np.complex128),
    )


@leaf
def _same_cluster(serves: Bools, u: int, v: int) -> bool:
    same = True
    for b in range(len(serves)):
        same &= serves[b, u] == serves[b, v]
    return same


@leaf
def weight_index(links: Links, link: int, part: int) -> int:
    """Which of θ a link's part belongs to."""
    ues = links.h.shape[1]
    return part if part < ues else int(ues + links.members[links.cluster[link], part - ues])


@leaf
def part_count(links: Links, link: int) -> int:
    return int(links.h.shape[1] + links.width[links.cluster[link]])


@leaf
def fit_links(links: Links, weights: Reals) -> None:
    for c in range(len(links.width)):
        fit_cluster(links, c, weights)


@leaf
def fit_cluster(links: Links, c: int, weights: Reals) -> None:
    """Fill its basis, and its links' residuals, parts and needs."""
    _, ues, antennas = links.h.shape
    rows = ues + links.width[c] * antennas
    is_complement, vectors, basis = rows > 2 * ues, min(ues, rows - ues), links.basis[c]
    for n in range(vectors):
        for j in range(rows):
            basis[n, j] = 0.0
        basis[n, n if is_complement else ues + n] = -1.0 if is_complement else 1.0
    for k in range(links.width[c]):
        b = links.members[c, k]
        for v in range(ues):
            root = math.sqrt(weights[v] / weights[ues + b])
            for i in range(antennas):
                if is_complement:
                    basis[v, ues + k * antennas + i] = times(root, links.h[b, v, i])
                else:
                    basis[k * antennas + i, v] = times(root, links.h[b, v, i].conjugate())
    _orthonormalise(basis, vectors, rows)

    for link in range(links.first[c], links.first[c + 1]):
        u, residual, diagonal = links.ue[link], links.residual[link, :rows], 0.0
        for j in range(rows):
            residual[j] = 0.0
        for n in range(vectors):
            own = basis[n, u].conjugate()
            diagonal += abs2(own)
            for j in range(rows):
                residual[j] += own * basis[n, j]
        residual[u] = 0.0
        # Π_uu (1 − Π_uu) is the rest of its column, squared. That avoids a subtraction.
        own_entry = -norm2(residual) / diagonal if is_complement else diagonal
        scale(residual, math.sqrt(weights[u]) / own_entry)
        links.need[link] = norm2(residual)
        for v in range(ues):
            links.part[link, v] = abs2(residual[v])
        for k in range(links.width[c]):
            links.part[link, ues + k] = norm2(residual[ues + k * antennas :][:antennas])


@leaf
def _orthonormalise(basis: Complexes, vectors: int, rows: int) -> None:
    """Modified Gram-Schmidt."""
    for n in range(vectors):
        vector = basis[n, :rows]
        before, length = math.inf, norm2(vector)
        while length < _REPEAT_BELOW * before:
            for m in range(n):
                overlap = dot(basis[m, :rows], vector)
                for j in range(rows):
                    vector[j] -= overlap * basis[m, j]
            before, length = length, norm2(vector)
        scale(vector, 1.0 / math.sqrt(length))


@leaf
def add_curvature(
    links: Links,
    link: int,
    weights: Reals,
    factor: float,
    outer: float,
    first_part: int,
    matrix: Reals,
) -> None:
    """matrix += factor · (−∇²I) + outer · ∇I ∇Iᵀ, in the relative changes d of θ.

    With r the residual, the form of −∇²I is 2 ‖Π (d ∘ r)‖² − 2 (d · part)² / (I + λ_u). Only the
    lower triangle is filled, and the weights before `first_part` have no rows.
    """
    _, ues, antennas = links.h.shape
    c, parts = links.cluster[link], part_count(links, link)
    size = links.width[c] * antennas
    vectors, part, along = min(ues, size), links.part[link], links.scratch
    for a in range(first_part, parts):
        start = a if a < ues else ues + (a - ues) * antennas
        for n in range(vectors):
            total = 0j
            for j in range(start, start + (1 if a < ues else antennas)):
                total += links.basis[c, n, j].conjugate() * links.residual[link, j]
            along[a, n] = total
    outer -= 2.0 * factor / (links.need[link] + weights[links.ue[link]])
    signed = -2.0 * factor if size > ues else 2.0 * factor
    for a in range(first_part, parts):
        row = matrix[weight_index(links, link, a) - first_part]
        for b in range(first_part, a + 1):
            overlap = 0.0 if b < a or size <= ues else -part[a]
            for n in range(vectors):
                overlap += along[a, n].real * along[b, n].real + along[a, n].imag * along[b, n].imag
            column = weight_index(links, link, b) - first_part
            row[column] += signed * overlap + outer * part[a] * part[b]
