"""Recovers beams from a solved relaxation, by Gaussian randomization and local search.

The relaxation gives each link (a transmitter with a UE that it may serve) a matrix W ⪰ 0, which
stands for a beam only if its rank is one. The search starts from the principal eigenvectors of the
W, and if need be from random beams whose covariances are the W.

In `einsum`, r is the realization, l the link, i the coordinate, and k an eigenvector or coordinate.
"""

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.conic.relaxation import Relaxation
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.rank_one.batch import Found, search_from
from jtbf_dist.solvers.rank_one.starts import cheapest_draw
from jtbf_dist.solvers.transmitters import take

# Powers this close count as equal, so that rounding never chooses between beams.
SAME_POWER = 1e-6
_DRAWS = 50
# Eigenvalues below this share of a UE's power are the interior-point method's residue.
_RESIDUE = 1e-5
# Weaker eigenvectors are mixed in, since the principal ones alone can be a saddle point.
_WEAK_SHARE = 0.3
_LAST_RESORT_DRAWS = 4


def recover(batch: Instance, relaxation: Relaxation, known_power: Reals) -> Found:
    """Return the best beams over all starts, and the highest lower bound that a search proved.

    `known_power` (realization,) is that of beams found before from another start, or infinity. The
    realizations must have the same `serves`. This zeroes the matrices of unsolved relaxations.
    """
    beams, power = np.zeros(batch.h.shape, np.complex128), np.full(len(batch.h), np.inf)
    bound = np.full(len(batch.h), np.nan)
    solved = np.isfinite(relaxation.bound)
    relaxation.matrices[~solved] = 0
    lengths, vectors = _eigenbeams(batch.serves[0], relaxation.matrices)
    # The same noise for every realization, so that a result does not depend on its batch.
    links, size = lengths.shape[1:]
    noise = np.random.default_rng(0).standard_normal((_DRAWS, links, 2 * size)).view(np.complex128)

    def on_links(by_link: Complexes) -> Complexes:
        """Convert (…, link, coordinate) to (…, transmitter, UE, coordinate)."""
        placed = np.zeros((len(by_link), *beams.shape[1:]), np.complex128)
        placed[:, batch.serves[0]] = by_link
        return np.where(batch.support[0], placed, 0)

    def try_from(chosen: Bools, start: Complexes) -> None:
        """Search from `start` in the chosen realizations, and keep what is better."""
        found = search_from(take(batch, chosen), start[chosen], relaxation.cap_prices[chosen])
        better = found.power < power[chosen] * (1 - SAME_POWER)
        improved = np.flatnonzero(chosen)[better]
        beams[improved], power[improved] = found.beams[better], found.power[better]
        proved = np.where(np.isfinite(found.power), found.bound, np.nan)
        bound[chosen] = np.fmax(bound[chosen], proved)

    def principal(weak_share: float, draw: Complexes) -> Complexes:
        """Return the principal eigenvectors, with a share of the weaker ones mixed in.

        The beam is Σ_k mix_k v_k, where |mix_k| is √eigenvalue, times `weak_share` for all but the
        last and largest. Its phase is that of v_k^H draw, which cancels v_k's arbitrary phase.
        """
        mix = lengths * np.exp(1j * np.angle(np.einsum("rlik,li->rlk", vectors.conj(), draw)))
        mix[..., :-1] *= weak_share
        return on_links(np.einsum("rlik,rlk->rli", vectors, mix))

    try_from(solved, principal(_WEAK_SHARE, noise[0]))

    # Draws add nothing to beams that are optimal, or that two unrelated starts have ended at.
    confirmed = np.isclose(power, known_power, rtol=SAME_POWER, atol=0) & np.isfinite(power)
    unsettled = (power > np.fmax(relaxation.bound, bound) * (1 + SAME_POWER)) & ~confirmed
    # roots = W^½, so that roots @ noise has a covariance proportional to W.
    roots = (vectors * lengths[:, :, None, :]) @ vectors.conj().swapaxes(2, 3)
    drawn, start = np.zeros(len(solved), np.bool_), np.zeros_like(beams)
    for r in np.flatnonzero(unsettled).tolist():
        draws = on_links((roots[r] @ noise.transpose(1, 2, 0)).transpose(2, 0, 1))
        drawn[r] = cheapest_draw(take(batch, r), draws, start[r])
    try_from(drawn, start)

    # Where no beams were found yet, try more starts and keep the best: their optima differ widely.
    unfound = solved & np.isinf(power)
    if unfound.any():
        try_from(unfound, principal(weak_share=0.0, draw=noise[0]))
        for draw in noise[:_LAST_RESORT_DRAWS]:
            try_from(unfound, on_links(np.einsum("rlik,lk->rli", roots, draw)))
        # Beams may need links that the relaxation leaves unused, so the last start has them all.
        try_from(solved & np.isinf(power), _maximum_ratio(batch))
    return Found(beams, power, bound)


def _maximum_ratio(batch: Instance) -> Complexes:
    """Return maximum-ratio beams on every link, which all arrive with the same power."""
    h = np.where(batch.support, batch.h, 0)
    gain = link_power(h)[..., None]
    return np.asarray(h / np.where(gain > 0, gain, 1))


def _eigenbeams(serves: Bools, matrices: Complexes) -> tuple[Reals, Complexes]:
    """Return the square roots of the eigenvalues, ascending, and the eigenvectors as columns.

    `matrices` is (realization, link, coordinate, coordinate), and `serves` is (transmitter, UE).
    """
    values, vectors = np.linalg.eigh(matrices)
    ue = np.nonzero(serves)[1]
    ue_power = values.sum(axis=2) @ (ue[:, None] == ue)  # of each link's UE, over all its links
    values[values < _RESIDUE * ue_power[..., None]] = 0
    return np.sqrt(values), vectors
