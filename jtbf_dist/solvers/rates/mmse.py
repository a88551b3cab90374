"""Computes each link's MMSE beam and effective noise, on which all the rate schemes are built.

A *cluster* is a set of BSs whose signals add in amplitude: one BS or, under coherent combining, all
that serve a UE. A *link* is a UE u with one of its clusters. The *duals* θ are each UE's uplink
power λ, followed by each BS's price on power. With D = diag(price), a link's *effective noise* is

    I = min over w with h_u^H w = 1 of  w^H D w + Σ_{v≠u} λ_v |h_v^H w|²

The best w is the MMSE beam, and λ_u / I is the link's uplink SINR. I is concave and homogeneous in
θ. To *fit* a link is to compute its w and I at given duals.

With the UEs' channels as the columns of H and Λ = diag(λ), stack S = [Λ^½ H^H; D^½], and let Π
project on its range. Then S w = Π e_u √λ_u / Π_uu for the unit vector e_u, so one orthonormal basis
serves all of a cluster's links. No Gram matrix is formed, because the duals lie many decades apart.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel

# Gram-Schmidt projects a vector again if it has shrunk to this share of its squared length.
_REPEAT_BELOW = 1e-3


class Links(NamedTuple):
    """One realization's links, with what `fit_cluster` last computed for them.

    A *row* of S is a UE or, after those, an antenna of the cluster. A *part* of I is that of a UE
    or, after those, that of the cluster's k-th BS.
    """

    h: Complexes  # (BS, UE, antenna)
    cluster_bs: Ints  # (cluster, k): its BSs, in rising order
    cluster_size: Ints  # (cluster,): how many BSs it has
    first_link: Ints  # (cluster + 1,): where its links begin
    cluster: Ints  # (link,)
    ue: Ints  # (link,)
    basis: Complexes  # (cluster, vector, row): of S's range, or of its complement if smaller
    residual: Complexes  # (link, row): S w, and 0 at the link's own UE
    noise_parts: Reals  # (link, part): θ ∂I/∂θ, which sum to I
    noise: Reals  # (link,): I
    scratch: Complexes  # (part, vector)


@allocating_kernel
def find_links(h: Complexes, serves: Bools, coherent: bool) -> Links:
    """Return the links of `h` (BS, UE, antenna), less those without any channel to their own UE."""
    bss, ues, antennas = h.shape
    # Candidate n is UE n's set of BSs under coherent combining, and BS n alone otherwise.
    candidates = ues if coherent else bss
    cluster_bs = np.empty((candidates, bss if coherent else 1), np.int64)
    sizes, first_link = np.empty(candidates, np.int64), np.empty(candidates + 1, np.int64)
    link_cluster, link_ue = np.empty(bss * ues, np.int64), np.empty(bss * ues, np.int64)
    clusters = count = largest = 0  # clusters kept, links kept, and the most BSs of any cluster
    for n in range(candidates):
        size = _list_bss(serves, coherent, n, cluster_bs[clusters])
        first_link[clusters] = count
        for u in range(ues):
            uses_it = _same_cluster(serves, n, u) if coherent else serves[n, u]
            if not uses_it:
                continue
            if coherent and u < n:
                break  # that UE has brought this cluster already
            gain = 0.0
            for k in range(size):
                gain += norm2(h[cluster_bs[clusters, k], u])
            if gain > 0.0:
                link_cluster[count], link_ue[count] = clusters, u
                count += 1
        if count > first_link[clusters]:
            sizes[clusters], largest = size, max(largest, size)
            clusters += 1
    first_link[clusters] = count
    rows, vectors = ues + largest * antennas, min(ues, largest * antennas)
    return Links(
        h=h,
        cluster_bs=cluster_bs,
        cluster_size=sizes[:clusters],
        first_link=first_link,
        cluster=link_cluster[:count],
        ue=link_ue[:count],
        basis=np.empty((clusters, vectors, rows), np.complex128),
        residual=np.empty((count, rows), np.complex128),
        noise_parts=np.empty((count, ues + largest)),
        noise=np.empty(count),
        scratch=np.empty((ues + largest, vectors), np.complex128),
    )


@kernel
def _list_bss(serves: Bools, coherent: bool, candidate: int, bs: Ints) -> int:
    """Write a candidate cluster's BSs into `bs`, and return their number."""
    if not coherent:
        bs[0] = candidate
        return 1
    size = 0
    for b in range(len(serves)):
        if serves[b, candidate]:
            bs[size] = b
            size += 1
    return size


@kernel
def _same_cluster(serves: Bools, u: int, v: int) -> bool:
    same = True
    for b in range(len(serves)):
        same &= serves[b, u] == serves[b, v]
    return same


@kernel
def dual_index(links: Links, link: int, part: int) -> int:
    """Return the index in θ of the dual that a link's `part` belongs to."""
    ues = links.h.shape[1]
    return part if part < ues else int(ues + links.cluster_bs[links.cluster[link], part - ues])


@kernel
def part_count(links: Links, link: int) -> int:
    """Return the number of parts of a link's effective noise: all UEs, and its cluster's BSs."""
    return int(links.h.shape[1] + links.cluster_size[links.cluster[link]])


@kernel
def fit_links(links: Links, duals: Reals) -> None:
    """Run `fit_cluster` on every cluster."""
    for c in range(len(links.cluster_size)):
        fit_cluster(links, c, duals)


@kernel
def fit_cluster(links: Links, c: int, duals: Reals) -> None:
    """Compute cluster c's basis at the `duals`, and its links' residuals and effective noises."""
    _, ues, antennas = links.h.shape
    rows = ues + links.cluster_size[c] * antennas
    is_complement, vectors, basis = rows > 2 * ues, min(ues, rows - ues), links.basis[c]
    _fill_spanning_vectors(links, c, duals, is_complement, vectors, rows)
    _orthonormalise(basis, vectors, rows)
    for link in range(links.first_link[c], links.first_link[c + 1]):
        u, residual, diagonal = links.ue[link], links.residual[link, :rows], 0.0
        for j in range(rows):
            residual[j] = 0.0
        for n in range(vectors):
            own = basis[n, u].conjugate()
            diagonal += abs2(own)
            for j in range(rows):
                residual[j] += own * basis[n, j]
        residual[u] = 0.0
        # `residual` is now column u of the basis's projector, without its entry `diagonal`. For the
        # complement that is minus Π's column, with diagonal = 1 − Π_uu. Its squared norm is
        # Π_uu (1 − Π_uu), which gives −Π_uu without a subtraction that would lose digits.
        own_entry = -norm2(residual) / diagonal if is_complement else diagonal
        scale(residual, math.sqrt(duals[u]) / own_entry)
        links.noise[link] = norm2(residual)
        for v in range(ues):
            links.noise_parts[link, v] = abs2(residual[v])
        for k in range(links.cluster_size[c]):
            links.noise_parts[link, ues + k] = norm2(residual[ues + k * antennas :][:antennas])


@kernel
def _fill_spanning_vectors(
    links: Links, c: int, duals: Reals, is_complement: bool, vectors: int, rows: int
) -> None:
    """Fill cluster c's basis with vectors that span S's range, or else its complement.

    With Y = D^−½ H Λ^½, they are the columns of [Y^H; I], or else those of [−I; Y].
    """
    _, ues, antennas = links.h.shape
    basis = links.basis[c]
    for n in range(vectors):
        for j in range(rows):
            basis[n, j] = 0.0
        if is_complement:
            basis[n, n] = -1.0
        else:
            basis[n, ues + n] = 1.0
    for k in range(links.cluster_size[c]):
        b = links.cluster_bs[c, k]
        for v in range(ues):
            root = math.sqrt(duals[v] / duals[ues + b])
            for i in range(antennas):
                if is_complement:
                    basis[v, ues + k * antennas + i] = times(root, links.h[b, v, i])
                else:
                    basis[k * antennas + i, v] = times(root, links.h[b, v, i].conjugate())


@kernel
def _orthonormalise(basis: Complexes, vectors: int, rows: int) -> None:
    """Orthonormalise the first `vectors` of `basis` in place, by modified Gram-Schmidt."""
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


@kernel
def add_curvature(
    links: Links,
    link: int,
    duals: Reals,
    factor: float,
    outer: float,
    first_part: int,
    matrix: Reals,
) -> None:
    """Add factor · (−∇²I) + outer · ∇I ∇Iᵀ of one link to `matrix`, in relative changes d of θ.

    With r the residual, the form of −∇²I is 2 ‖Π (d ∘ r)‖² − 2 (d · parts)² / (I + λ_u). Only the
    lower triangle is filled. `first_part` is 0 if `matrix` has a row for every dual, or the number
    of UEs if it has rows for the prices only.
    """
    _, ues, antennas = links.h.shape
    c, parts = links.cluster[link], part_count(links, link)
    coordinates = links.cluster_size[c] * antennas
    is_complement, vectors = coordinates > ues, min(ues, coordinates)
    part, projected = links.noise_parts[link], links.scratch
    for a in range(first_part, parts):
        start, length = (a, 1) if a < ues else (ues + (a - ues) * antennas, antennas)
        for n in range(vectors):
            total = 0j
            for j in range(start, start + length):
                total += links.basis[c, n, j].conjugate() * links.residual[link, j]
            projected[a, n] = total
    outer -= 2.0 * factor / (links.noise[link] + duals[links.ue[link]])
    # With the complement's basis B, ‖Π x‖² = ‖x‖² − ‖B^H x‖², and each part is its own ‖x‖².
    signed = -2.0 * factor if is_complement else 2.0 * factor
    for a in range(first_part, parts):
        row = matrix[dual_index(links, link, a) - first_part]
        for b in range(first_part, a + 1):
            overlap = -part[a] if is_complement and b == a else 0.0
            for n in range(vectors):
                x, y = projected[a, n], projected[b, n]
                overlap += x.real * y.real + x.imag * y.imag
            column = dual_index(links, link, b) - first_part
            row[column] += signed * overlap + outer * part[a] * part[b]
