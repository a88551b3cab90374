"""Grouping sites into compact cells of equal size."""

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals

_MAX_STEPS = 100


def form_cells(site_m: Complexes, cells: int) -> tuple[Complexes, Ints]:
    """The sites, most central first, and their cells, whose sizes differ by one at most.

    This is k-means with fixed sizes, from several starts. Nothing is random.
    """
    firsts = range(0, len(site_m), 1 + len(site_m) ** 2 // 1000)  # fewer where each is slow
    starts = [_refine(site_m, _spread_out(site_m, first, cells)) for first in firsts]
    # Rounded, so that the last bit of a sum does not choose between equally good groupings.
    cell_of_site = min(starts, key=lambda found: round(float(_offsets(site_m, found).sum()), 3))
    _, first_members = np.unique(cell_of_site, return_index=True)
    cell_of_site = np.argsort(np.argsort(first_members))[cell_of_site]
    order = np.argsort(_offsets(site_m, cell_of_site).round(3), kind="stable")
    return site_m[order], cell_of_site[order]


def _spread_out(site_m: Complexes, first: int, count: int) -> Complexes:
    """Each further centre is the site farthest from those so far."""
    centres = [site_m[first]]
    gap = np.abs(site_m - centres[0])
    while len(centres) < count:
        centres.append(site_m[np.argmax(gap)])
        gap = np.minimum(gap, np.abs(site_m - centres[-1]))
    return np.array(centres)


def _refine(site_m: Complexes, centres_m: Complexes) -> Ints:
    from scipy.optimize import linear_sum_assignment

    cells = len(centres_m)
    seats = np.arange(cells * -(-len(site_m) // cells)) % cells
    # Any cell may use its last, spare seat, but only once all the other seats are taken.
    is_spare = np.arange(len(seats)) >= len(site_m) // cells * cells
    cell_of_site = np.full(len(site_m), -1)
    for _ in range(_MAX_STEPS):
        cost = np.abs(site_m[:, None] - centres_m[seats]) ** 2
        assigned = seats[linear_sum_assignment(cost + is_spare * (cost.sum() + 1))[1]]
        if np.array_equal(assigned, cell_of_site):
            break
        cell_of_site, centres_m = assigned, _centres(site_m, assigned)
    return cell_of_site


def _centres(site_m: Complexes, cell_of_site: Ints) -> Complexes:
    return np.array([site_m[cell_of_site == cell].mean() for cell in np.unique(cell_of_site)])


def _offsets(site_m: Complexes, cell_of_site: Ints) -> Reals:
    """Each site's squared distance from the centre of its cell."""
    return np.abs(site_m - _centres(site_m, cell_of_site)[cell_of_site]) ** 2
