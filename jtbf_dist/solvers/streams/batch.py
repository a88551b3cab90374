"""Runs WMMSE in matrix form from several starts, on realizations that have the same `serves`.

Beams are (realization, BS, UE, stream, antenna), and `h` has the UE's antennas in place of streams.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.lanes import LANES
from jtbf_dist.solvers.streams.ascent import Rule, ascend
from jtbf_dist.solvers.streams.model import Links

# An ascent ends when an update is predicted to gain less than this share of the rate, or after so
# many iterations. The textbook's iteration gets more, since it is slower by the SINR.
_ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 1e-4, 100
_FINAL_TOLERANCE, _FINAL_ITERATIONS = 1e-11, 2000
_TEXTBOOK_FACTOR = 20
# An update multiplies amplitudes, so a stream that has faded would grow back too slowly to be
# noticed. The final ascent therefore begins with this share of the first start's amplitudes.
_REVIVAL = 0.03


class Ascents:
    """The channels of some realizations, arranged by link for the compiled ascent."""

    def __init__(
        self, h: Complexes, serves: Bools, coherent: bool, cap: Reals, ue_weight: Reals
    ) -> None:
        """`serves` is (BS, UE), with at least one link. `cap` is (BS,), and `ue_weight` (UE,)."""
        count, bss, ues, ue_antennas, antennas = h.shape
        self._basis = None  # (realization, BS, antenna, coordinate)
        if antennas > ues * ue_antennas:  # beams outside the span of a BS's channels reach nobody
            self._basis, spanned = np.linalg.qr(h.reshape(count, bss, -1, antennas).swapaxes(2, 3))
            h = spanned.swapaxes(2, 3).reshape(*h.shape[:4], -1)
        self._links = links = _find_links(serves, coherent, h.shape[4], cap, ue_weight)
        # (realization, cluster, k, UE, UE antenna, antenna), and then k joins the antennas.
        by_member = np.moveaxis(h[:, links.cluster_bs], 2, 4)
        self._h = np.ascontiguousarray(by_member.reshape(*by_member.shape[:4], -1))
        is_member = np.arange(links.cluster_bs.shape[1]) < links.cluster_size[links.cluster, None]
        self._link, self._member = np.nonzero(is_member)
        self._bs = links.cluster_bs[links.cluster[self._link], self._member]

    def best(
        self, starts: Iterator[Complexes], accelerate: bool, iterations: int | None
    ) -> Complexes:
        """Return the best beams found from any of the `starts`.

        With `iterations`, each start gets that many. Otherwise each ascends to a rough tolerance,
        and the best then to a fine one.
        """
        slower = 1 if accelerate else _TEXTBOOK_FACTOR
        rule = Rule(accelerate, _ROUGH_TOLERANCE, slower * _ROUGH_ITERATIONS)
        if iterations is not None:
            rule = rule._replace(tolerance=_FINAL_TOLERANCE, iterations=iterations)
        first = self._by_link(next(starts))
        pending = chain([first], map(self._by_link, starts))
        best, highest = first.copy(), np.full(len(first), -np.inf)
        while some := list(islice(pending, LANES)):  # enough to fill the lanes for one realization
            self._improve(rule, np.stack(some, axis=1), best, highest)
        if iterations is None:
            revival = _REVIVAL if accelerate else 0.0
            start = (1 - revival) * best + revival * first  # within the caps, as they are convex
            rule = rule._replace(tolerance=_FINAL_TOLERANCE, iterations=slower * _FINAL_ITERATIONS)
            self._improve(rule, start[:, None], best, highest)
        return self._by_bs(best)

    def _improve(self, rule: Rule, starts: Complexes, best: Complexes, highest: Reals) -> None:
        """Ascend from `starts` (realization, start, link, …), and update `best` and its rate."""
        ends, rates = np.ascontiguousarray(starts), np.empty(starts.shape[:2])
        ascend(self._links, self._h, rule, ends.reshape(-1, *ends.shape[2:]), rates.reshape(-1))
        for start in range(ends.shape[1]):
            is_better = rates[:, start] > highest
            best[is_better], highest[is_better] = ends[is_better, start], rates[is_better, start]

    def _by_link(self, beams: Complexes) -> Complexes:
        """Return beams as (realization, link, stream, coordinate)."""
        if self._basis is not None:
            beams = beams @ self._basis[:, :, None].conj()
        links, (count, _, _, streams, antennas) = self._links, beams.shape
        w = np.zeros((count, len(links.ue), streams, links.cluster_bs.shape[1], antennas), complex)
        w.swapaxes(2, 3)[:, self._link, self._member] = beams[:, self._bs, links.ue[self._link]]
        return w.reshape(*w.shape[:3], -1)

    def _by_bs(self, w: Complexes) -> Complexes:
        """Undo `_by_link`."""
        links, (count, _, streams, _) = self._links, w.shape
        by_member = w.reshape(*w.shape[:3], -1, links.antennas).swapaxes(2, 3)
        shape = (count, len(links.cap), len(links.ue_weight), streams, links.antennas)
        beams = np.zeros(shape, complex)
        beams[:, self._bs, links.ue[self._link]] = by_member[:, self._link, self._member]
        return beams if self._basis is None else beams @ self._basis[:, :, None].swapaxes(3, 4)


def _find_links(
    serves: Bools, coherent: bool, antennas: int, cap: Reals, ue_weight: Reals
) -> Links:
    """Return a link for each served UE under coherent combining, and else for each BS and UE."""
    if coherent:
        ue = np.flatnonzero(serves.any(axis=0))
        members, cluster = np.unique(serves.T[ue], axis=0, return_inverse=True)
        sizes = members.sum(axis=1)
        # The sort lists a cluster's own BSs first. The others only pad the shorter rows.
        cluster_bs = np.argsort(~members, axis=1, kind="stable")[:, : sizes.max()]
    else:
        bs, ue = np.nonzero(serves)
        senders, cluster = np.unique(bs, return_inverse=True)
        cluster_bs, sizes = senders[:, None], np.ones_like(senders)
    return Links(ue, cluster.ravel(), cluster_bs, sizes, antennas, cap, ue_weight)
