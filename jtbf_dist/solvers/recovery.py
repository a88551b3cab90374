"""Recovers beams from a solved relaxation, by Gaussian randomization and local search.

The relaxation gives each link (a transmitter with a UE that it may serve) a matrix W ⪰ 0, which
stands for a beam only if its rank is one. A search starts from the principal eigenvectors of the W,
and if need be from random beams whose covariances are the W. The search is Newton's method where
the kind of constraint has one, and otherwise L-BFGS.

In `einsum`, r is the realization, l the link, i the coordinate, and k an eigenvector or coordinate.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.solvers.conic.relaxation import Relaxation
from jtbf_dist.solvers.constraints.constraint import Constraint
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.rank_one.batch import Found, search_from, search_from_guess
from jtbf_dist.solvers.rank_one.starts import cheapest_draw
from jtbf_dist.solvers.transmitters import Transmitters, error_variances, is_white, take

# Powers this close count as equal, so that rounding never chooses between beams.
SAME_POWER = 1e-6
_DRAWS = 50
# Eigenvalues below this share of a UE's power are the interior-point method's residue.
_RESIDUE = 1e-5
# Weaker eigenvectors are mixed in, since the principal ones alone can be a saddle point.
_WEAK_SHARE = 0.3
_LAST_RESORT_DRAWS = 4
_NOISE_FACTORS = (5.0, 40.0)  # on one UE's noise, so that its beams exceed its real target
_LBFGS_GAP = 1e-4  # L-BFGS is not tried on beams this close to the bound, as it is less accurate
_RESCALED_MARGIN = 1e-9  # how far above 1 rescaling puts the lowest constraint


class _Starts:
    """Beams to search from, each (realization, transmitter, UE, coordinate).

    The realizations must have the same `serves`. Where the relaxation is unsolved, they are 0.
    """

    def __init__(self, batch: Instance, relaxation: Relaxation, residue: float = _RESIDUE) -> None:
        self._batch = batch
        self.solved: Bools = np.isfinite(relaxation.bound)
        matrices = np.where(self.solved[:, None, None, None], relaxation.matrices, 0)
        values, self._vectors = np.linalg.eigh(matrices)
        ue = np.nonzero(batch.serves[0])[1]
        ue_power = values.sum(axis=2) @ (ue[:, None] == ue)  # of each link's UE, over all its links
        self._lengths = np.sqrt(np.where(values > residue * ue_power[..., None], values, 0))
        # The same noise for every realization, so that a result does not depend on its batch.
        shape = (_DRAWS, len(ue), 2 * values.shape[2])
        self._noise = np.random.default_rng(0).standard_normal(shape).view(np.complex128)

    def principal(self, weak_share: float) -> Complexes:
        """Return the principal eigenvectors, with a share of the weaker ones mixed in.

        The beam is Σ_k mix_k v_k, where |mix_k| is √eigenvalue, times `weak_share` for all but the
        last and largest. Its phase is that of v_k^H noise, which cancels v_k's arbitrary phase.
        """
        phases = np.angle(np.einsum("rlik,li->rlk", self._vectors.conj(), self._noise[0]))
        mix = self._lengths * np.exp(1j * phases)
        mix[..., :-1] *= weak_share
        return self._on_links(np.einsum("rlik,rlk->rli", self._vectors, mix))

    def draws(self, r: int) -> Complexes:
        """Return realization r's random beams, as (draw, transmitter, UE, coordinate)."""
        return self._on_links((self._roots(r) @ self._noise.transpose(1, 2, 0)).transpose(2, 0, 1))

    def last_resorts(self) -> Iterator[Complexes]:
        """Yield starts for when the others fall short. The optima they reach differ widely."""
        yield self.principal(weak_share=0.0)
        roots = self._roots(slice(None))
        for draw in self._noise[:_LAST_RESORT_DRAWS]:
            yield self._on_links(np.einsum("rlik,lk->rli", roots, draw))

    def maximum_ratio(self) -> Complexes:
        """Return maximum-ratio beams on every link, which all arrive with the same power.

        Where the estimate is 0, only the error carries the signal, and a draw of it stands in.
        """
        h = np.where(self._batch.support, self._batch.h, 0)
        error = np.sqrt(error_variances(self._batch)) * self._on_links(self._noise[:1])
        h = np.where(h.any(axis=3, keepdims=True), h, error)
        gain = link_power(h)[..., None]
        return np.asarray(h / np.where(gain > 0, gain, 1))

    def links_of_rank_one(self) -> Bools:
        """Return `serves` without the links whose W has a higher rank, unless a UE has no other."""
        serves = self._batch.serves
        left = np.zeros_like(serves)
        left[:, serves[0]] = (self._lengths > 0).sum(axis=2) <= 1
        return np.asarray(left | serves & ~left.any(axis=1, keepdims=True))

    def _roots(self, realizations: int | slice) -> Complexes:
        """Return W^½, so that W^½ noise has a covariance proportional to W."""
        vectors, lengths = self._vectors[realizations], self._lengths[realizations]
        return np.asarray((vectors * lengths[..., None, :]) @ vectors.conj().swapaxes(-1, -2))

    def _on_links(self, by_link: Complexes) -> Complexes:
        """Convert (…, link, coordinate) to (…, transmitter, UE, coordinate)."""
        placed = np.zeros((len(by_link), *self._batch.h.shape[1:]), np.complex128)
        placed[:, self._batch.serves[0]] = by_link
        return np.where(self._batch.support[0], placed, 0)


def recover_by_newton(space: Transmitters, relaxation: Relaxation, known_power: Reals) -> Found:
    """Return the best beams over all starts, and the highest lower bound that a search proved.

    `known_power` (realization,) is that of beams found before from another start, or infinity. The
    beams are (realization, BS, UE, antenna).
    """
    batch = space.batch
    starts, best = _Starts(batch, relaxation), _nothing_found(batch.h.shape)
    try_from = partial(_search_into, best, batch, relaxation.cap_prices)
    try_from(starts.solved, starts.principal(_WEAK_SHARE))

    # Draws add nothing to beams that are optimal, or that two unrelated starts have ended at.
    power = best.power
    confirmed = np.isclose(power, known_power, rtol=SAME_POWER, atol=0) & np.isfinite(power)
    unsettled = (power > np.fmax(relaxation.bound, best.bound) * (1 + SAME_POWER)) & ~confirmed
    drawn, start = np.zeros(len(power), np.bool_), np.zeros_like(best.beams)
    for r in np.flatnonzero(unsettled).tolist():
        drawn[r] = cheapest_draw(take(batch, r), starts.draws(r), start[r])
    try_from(drawn, start)

    unfound = starts.solved & np.isinf(best.power)
    if unfound.any():
        of_unfound = Relaxation._make(field[unfound] for field in relaxation)
        best.put(unfound, _by_last_resorts(take(batch, unfound), of_unfound))
    return best._replace(beams=space.to_beams(best.beams))


def _by_last_resorts(batch: Instance, relaxation: Relaxation) -> Found:
    """Search from every other start, for solved relaxations whose usual starts gave no beams."""
    starts, best = _Starts(batch, relaxation), _nothing_found(batch.h.shape)
    try_from = partial(_search_into, best, batch, relaxation.cap_prices)
    for start in starts.last_resorts():
        try_from(starts.solved, start)
    # Beams may need links that the relaxation leaves unused, so the last start has them all.
    try_from(np.isinf(best.power), starts.maximum_ratio())
    unfound, detour = np.isinf(best.power), _nothing_found(batch.h.shape)
    for chosen, found in _detours(batch, starts, unfound, relaxation.cap_prices):
        _keep_better(detour, chosen, found.beams, found.power)
    _keep_better(best, unfound, detour.beams[unfound], detour.power[unfound])
    try_from(np.isfinite(detour.power), detour.beams)
    return best


def _search_into(
    best: Found, batch: Instance, cap_prices: Reals, chosen: Bools, start: Complexes
) -> None:
    """Search the `chosen` realizations from `start`. Put better beams and bounds into `best`."""
    if chosen.any():
        found = search_from(take(batch, chosen), start[chosen], cap_prices[chosen])
        _keep_better(best, chosen, found.beams, found.power)
        proved = np.where(np.isfinite(found.power), found.bound, np.nan)
        best.bound[chosen] = np.fmax(best.bound[chosen], proved)


def has_low_target(gamma: Reals) -> Bools:
    """Return, for each realization, whether some UE's target is below 0 dB.

    There another UE's beam can help a UE, by cancelling part of its signal's variance. So beams
    may exist only if they exceed some target, while Newton's method meets all targets exactly.
    """
    return np.asarray((gamma < 1).any(axis=1))


def _detours(
    batch: Instance, starts: _Starts, chosen: Bools, cap_prices: Reals
) -> Iterator[tuple[Bools, Found]]:
    """Search stricter problems, whose beams solve the real one too. Yield where, and what."""
    # A strong BS in a deep fade draws every search to itself, though only a W of a higher rank can
    # serve a UE from there.
    yield chosen, search_from_guess(take(batch._replace(serves=starts.links_of_rank_one()), chosen))
    chosen = chosen & has_low_target(batch.gamma)
    if not chosen.any():
        return
    part, start = take(batch, chosen), starts.principal(_WEAK_SHARE)[chosen]
    for is_noisier in np.eye(batch.gamma.shape[1], dtype=np.bool_):
        for factor in _NOISE_FACTORS:
            noise = np.where(is_noisier, factor, 1.0)[:, None]
            error_cov = part.error_cov / (noise if is_white(part) else noise[..., None, None])
            noisier = part._replace(h=part.h / np.sqrt(noise), error_cov=error_cov)
            yield chosen, search_from(noisier, start, cap_prices[chosen])


def recover_by_lbfgs(
    problem: Problem, constraint: Constraint, space: Transmitters, relaxation: Relaxation
) -> Found:
    """Return the best beams over all starts, as (realization, BS, UE, antenna), with no bound.

    Where the relaxation has rank one, its principal eigenvectors need no search.
    """
    starts, best = _Starts(space.batch, relaxation), _nothing_found(problem.h.shape)

    def unsettled() -> Bools:
        return np.asarray(best.power > relaxation.bound * (1 + _LBFGS_GAP))

    def try_rescaled(chosen: Bools, start: Complexes) -> None:
        if chosen.any():
            beams = space.to_beams(start)[chosen]
            _keep_better(best, chosen, *rescaled(problem.take(chosen), constraint, beams))

    def try_from(chosen: Bools, start: Complexes) -> None:
        if chosen.any():
            found, _ = constraint.run_lbfgs(problem.take(chosen), space.to_beams(start)[chosen])
            _keep_better(best, chosen, found.beams, found.power())

    try_rescaled(starts.solved, starts.principal(weak_share=0.0))
    if unsettled().any():  # a beam far below its UE's power still counts if its BS is very near
        with_residue = _Starts(space.batch, relaxation, residue=0.0)
        try_rescaled(unsettled(), with_residue.principal(weak_share=0.0))
        try_from(unsettled(), starts.principal(_WEAK_SHARE))
        for start in starts.last_resorts():
            try_from(unsettled(), start)
        try_from(starts.solved & np.isinf(best.power), starts.maximum_ratio())
    return best


def rescaled(problem: Problem, constraint: Constraint, beams: Complexes) -> tuple[Complexes, Reals]:
    """Scale all beams together until they just meet the constraints. Also return their power.

    The power is infinite if no factor does that within the caps.
    """
    lowest = 1 + constraint.margin(problem, beams).min(axis=1)  # which scales with the power
    beams = beams * np.sqrt((1 + _RESCALED_MARGIN) / lowest)[:, None, None, None]
    fits = (constraint.margin(problem, beams) >= 0).all(axis=1) & within_caps(problem, beams)
    return beams, np.where(fits, link_power(beams).sum(axis=(1, 2)), np.inf)


def _nothing_found(shape: tuple[int, ...]) -> Found:
    count = shape[0]
    return Found(np.zeros(shape, np.complex128), np.full(count, np.inf), np.full(count, np.nan))


def _keep_better(best: Found, chosen: Bools, beams: Complexes, power: Reals) -> None:
    """Put the beams of the `chosen` realizations into `best`, where they need less power."""
    better = power < best.power[chosen] * (1 - SAME_POWER)
    improved = np.flatnonzero(chosen)[better]
    best.beams[improved], best.power[improved] = beams[better], power[better]
