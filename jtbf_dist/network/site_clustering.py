"""Groups real sites into compact cells of equal size, where their file names no cells.

This is balanced k-means: it seeks the least Σ |site − centre of its cell|², among groupings whose
sizes differ by one at most. Positions are complex, east + j·north, in metres.
"""

import math
from functools import lru_cache

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals

_MAX_STEPS = 100


def form_cells(site_m: Complexes, cells: int) -> tuple[Complexes, Ints]:
    """Return the sites, with those nearest to their cell's centre first, and the cell of each.

    All arrays are (site,). The best of several starts is taken, and nothing is random.
    """
    return _form_cells(tuple(site_m), cells)


@lru_cache(maxsize=32)  # it takes up to a second, and the networks of a sweep share their sites
def _form_cells(sites: tuple[complex, ...], cells: int) -> tuple[Complexes, Ints]:
    site_m = np.array(sites)
    # With many sites each start is slow, so fewer are tried.
    first_sites = range(0, len(site_m), 1 + len(site_m) ** 2 // 1000)
    groupings = [
        _balanced_kmeans(site_m, _farthest_first(site_m, first, cells)) for first in first_sites
    ]
    # Rounded, so that the last bit of a sum does not choose between equally good groupings.
    cell_of_site = min(
        groupings, key=lambda found: round(float(_squared_distances(site_m, found).sum()), 3)
    )
    # Number the cells in the order of their first sites.
    _, first_members = np.unique(cell_of_site, return_index=True)
    cell_of_site = np.argsort(np.argsort(first_members))[cell_of_site]
    order = np.argsort(_squared_distances(site_m, cell_of_site).round(3), kind="stable")
    return site_m[order], cell_of_site[order]


def _farthest_first(site_m: Complexes, first: int, count: int) -> Complexes:
    """Return starting centres: site `first`, then always the site farthest from those so far."""
    centres = [site_m[first]]
    gap = np.abs(site_m - centres[0])
    while len(centres) < count:
        centres.append(site_m[np.argmax(gap)])
        gap = np.minimum(gap, np.abs(site_m - centres[-1]))
    return np.array(centres)


def _balanced_kmeans(site_m: Complexes, centres_m: Complexes) -> Ints:
    """Return each site's cell, after assigning sites and moving centres until nothing changes."""
    from scipy.optimize import linear_sum_assignment

    cells = len(centres_m)
    # Each cell has a slot for each site that it may take, and sites are matched to slots.
    cell_of_slot = np.arange(cells * math.ceil(len(site_m) / cells)) % cells
    # If the sites do not divide evenly, each cell's last slot is spare. It costs so much that it
    # is used only once all the others are taken.
    is_spare = np.arange(len(cell_of_slot)) >= len(site_m) // cells * cells
    cell_of_site = np.full(len(site_m), -1)
    for _ in range(_MAX_STEPS):
        cost = np.abs(site_m[:, None] - centres_m[cell_of_slot]) ** 2
        cost[:, is_spare] += cost.sum() + 1
        _, slot_of_site = linear_sum_assignment(cost)
        assigned = cell_of_slot[slot_of_site]
        if np.array_equal(assigned, cell_of_site):
            break
        cell_of_site, centres_m = assigned, _centres(site_m, assigned)
    return cell_of_site


def _centres(site_m: Complexes, cell_of_site: Ints) -> Complexes:
    """Return the mean position of each cell's sites."""
    return np.array([site_m[cell_of_site == cell].mean() for cell in np.unique(cell_of_site)])


def _squared_distances(site_m: Complexes, cell_of_site: Ints) -> Reals:
    """Return each site's squared distance from the centre of its cell."""
    return np.abs(site_m - _centres(site_m, cell_of_site)[cell_of_site]) ** 2
