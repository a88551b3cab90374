"""Numbers the realizations of several seeds one after another, for `jtbf merge --pool`.

In a pooled run, a seed's realization k has the number `offset + k`. Each seed's offset is a
multiple of the length of every *drop*, the realizations that share their positions. So no drop
holds two seeds, and tables and pairs treat the run like one of a single seed. A *pool* is the
offsets, by seed. A `Manifest` is a run's run.json, and a `Grid` is what one sweep asked for.
"""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.samples import REALIZATION_BITS
from jtbf_dist.errors import InputError
from jtbf_dist.runs.stored_point import draws_from_file
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.paths import digest_of
from jtbf_dist.study import identity

Pool = Mapping[int, int]


def pool_of(folders: Sequence[RunFolder]) -> dict[int, int]:
    """Return the offset of each of the runs' seeds, in rising order. Refuses unsound pools."""
    stops: Counter[int] = Counter()
    for folder in folders:
        if any("seed" in group for grid in folder.manifest.grids for group in grid.together):
            raise InputError(
                f"{folder.location} steps its seed together with another axis, so each seed has "
                "other settings. Merge it without --pool."
            )
        for seed, grid in grids_by_seed(folder.manifest):
            stops[seed] = max(stops[seed], grid.numbers.stop)
    for folder in folders:
        if len(stops) > 1 and draws_from_file(folder.manifest):
            raise InputError(
                f"{folder.location} takes its channels or drops from a file. They are the same "
                "for every seed, so --pool would count them more than once. Merge without --pool, "
                "and split such a run with --first-realization."
            )
    networks = [network for folder in folders for network in folder.manifest.networks]
    drop_length = math.lcm(*(network.realizations_per_drop for network in networks))
    pool, offset = {}, 0
    for seed in sorted(stops):
        pool[seed] = offset
        offset += math.ceil(stops[seed] / drop_length) * drop_length
    if offset >= 2**REALIZATION_BITS:
        raise InputError(
            "These runs' drops have lengths whose common multiple is too large to number their "
            "realizations. Pool each realizations_per_drop by itself."
        )
    return pool


def seed_value(pool: Pool) -> int | str:
    """Return the setting `seed` of a run with this pool. It is equal only for equal numberings.

    >>> seed_value({7: 0}), seed_value({1: 0, 2: 500})
    (7, 'pool of 1,2 (b9ebf0c0d7)')
    """
    if len(pool) == 1:
        return next(iter(pool))
    return f"pool of {format_axis(list(pool))} ({digest_of(json.dumps(pool).encode())[:10]})"


def grids_by_seed(manifest: Manifest) -> list[tuple[int, Grid]]:
    """Return a run's grids with their seeds. One that sweeps the seed comes once for each."""
    if manifest.pool:
        return [(grid.seed, grid) for grid in manifest.grids if grid.seed is not None]
    fixed = identity.stored_values(manifest, "seed")
    return [
        (seed, grid.with_flag("--seed", seed))
        for grid in manifest.grids
        for seed in grid.axes.get("seed", fixed)
    ]


def renumbered(rows: pa.Table, manifest: Manifest, pool: Pool) -> pa.Table:
    """Return a run's rows with the numbers that their realizations have in this pool, if any."""
    if not (pool or manifest.pool):
        return rows
    numbers = rows["realization"].to_numpy()
    if manifest.pool:
        old_offsets = np.array(list(manifest.pool.values()))
        position = np.searchsorted(old_offsets, numbers, side="right") - 1
        seeds, numbers = np.array(list(manifest.pool))[position], numbers - old_offsets[position]
    elif "seed" in manifest.axes:
        seeds = rows["seed"].to_numpy()
    else:
        seeds = np.array(identity.stored_values(manifest, "seed"))
    if pool:  # it is empty if `jtbf drop` has left a pooled run only one seed
        numbers = numbers + np.array(list(pool.values()))[np.searchsorted(list(pool), seeds)]
    return rows.set_column(rows.column_names.index("realization"), "realization", pa.array(numbers))
