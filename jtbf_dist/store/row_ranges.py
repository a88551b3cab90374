"""Finds which rows of a table belong to which point, and selects rows by their point.

A *point* is one scheme with one value of each axis. A *design* is one point on one realization,
and has one row per UE. Rows come in long blocks at one point, so they are handled block by block.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.store.grid import Grid, Point

# Gives a mask over a table's rows, which is the same for all the rows of a design.
Selection = Callable[[pa.Table], Bools]


@dataclass(frozen=True)
class PartContents:
    """A summary of one result file, so that work on it can be planned without reading it again."""

    digest: str  # of its bytes
    rows: int  # how many
    ranges: list[tuple[Point, range]]  # consecutive realizations at a point, in file order

    @classmethod
    def of(cls, rows: pa.Table, digest: str) -> PartContents:
        designs = rows.select(["scheme", *axes_of(rows), "realization"]).filter(first_ue_mask(rows))
        return cls(digest, len(rows), realization_ranges(designs))


def axes_of(table: pa.Table) -> list[str]:
    """Return the names of the axis columns, of a run's rows or of one of its summary tables."""
    names: list[str] = table.column_names
    after_axes = "realization" if "realization" in names else "realizations"
    return names[1 : names.index(after_axes)]  # the scheme comes first


def consecutive_points(table: pa.Table, breaks: Bools | None = None) -> tuple[list[Point], Ints]:
    """Split a table into blocks of consecutive rows at one point; return their points and lengths.

    Args:
        breaks: (rows - 1,), true where a block must also end between a row and the next.
    """
    if not len(table):
        return [], np.zeros(0, dtype=np.int64)
    axes = axes_of(table)
    # ends[i] is true if a block ends between rows i and i + 1.
    ends = np.zeros(len(table) - 1, dtype=np.bool_) if breaks is None else breaks.copy()
    for name in ("scheme", *axes):
        before, after = table[name][:-1], table[name][1:]
        differs = pc.not_equal(before, after)
        if differs.null_count:  # an unset value differs from every set one
            differs = pc.coalesce(differs, pc.xor(before.is_null(), after.is_null()))
        ends |= differs.to_numpy()
    starts = np.flatnonzero(np.append(True, ends))
    key_columns = table.select(["scheme", *axes]).take(starts).to_pydict()
    keys = zip(*key_columns.values(), strict=True)
    points = [Point(scheme, tuple(zip(axes, values, strict=True))) for scheme, *values in keys]
    return points, np.diff(starts, append=len(table))


def realization_ranges(designs: pa.Table) -> list[tuple[Point, range]]:
    """Return the ranges of consecutive realizations at one point, given one row per design."""
    realization = designs["realization"].to_numpy()
    points, lengths = consecutive_points(designs, breaks=np.diff(realization) != 1)
    starts = realization[np.cumsum(lengths) - lengths].tolist()
    return [
        (point, range(start, start + length))
        for point, start, length in zip(points, starts, lengths.tolist(), strict=True)
    ]


def first_ue_mask(rows: pa.Table) -> Bools:
    """Return a mask of the rows of UE 0, which picks one row of each design."""
    return np.asarray(rows["ue"].to_numpy() == 0)


def at_points(points: Iterable[Point]) -> Selection:
    """Return the selection of the rows at any of these points."""
    chosen = set(points)

    def select(table: pa.Table) -> Bools:
        found, lengths = consecutive_points(table)
        return np.repeat(np.array([point in chosen for point in found], dtype=np.bool_), lengths)

    return select


def failed_on(grid: Grid) -> Selection:
    """Return the selection of the rows that the grid asks for and whose status is `failed`."""
    on_grid = at_points(grid.points())

    def select(rows: pa.Table) -> Bools:
        failed = pc.equal(rows["status"], "failed").to_numpy()
        realization = rows["realization"].to_numpy()
        in_range = (grid.numbers.start <= realization) & (realization < grid.numbers.stop)
        return np.asarray(failed & on_grid(rows) & in_range)

    return select
