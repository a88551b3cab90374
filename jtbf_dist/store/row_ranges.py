"""Which rows of a table belong to which point."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.store.grid import Grid, Point

# Picks some of a run's rows, and always all the UEs of a design.
Selection = Callable[[pa.Table], Bools]


@dataclass(frozen=True)
class PartContents:
    """What a part holds, so that work on it can be planned without reading it again."""

    digest: str  # of its bytes
    rows: int
    stretches: list[tuple[Point, range]]  # of its designs, in its order

    @classmethod
    def of(cls, rows: pa.Table, digest: str) -> PartContents:
        designs = rows.select(["scheme", *axes_of(rows), "realization"]).filter(first_ues(rows))
        return cls(digest, len(rows), realization_stretches(designs))


def axes_of(table: pa.Table) -> list[str]:
    """In rows and in tables, the axes stand between the scheme and the realizations."""
    names: list[str] = table.column_names
    return names[1 : names.index("realization" if "realization" in names else "realizations")]


def point_stretches(table: pa.Table, breaks: Bools | None = None) -> tuple[list[Point], Ints]:
    """The point and the length of each stretch of rows at one point.

    A stretch also ends after each row at which `breaks`, one shorter than the table, is true.
    """
    if not len(table):
        return [], np.zeros(0, dtype=np.int64)
    axes = axes_of(table)
    ends = np.zeros(len(table) - 1, dtype=np.bool_) if breaks is None else breaks.copy()
    for name in ("scheme", *axes):
        before, after = table[name][:-1], table[name][1:]
        differs = pc.not_equal(before, after)
        if differs.null_count:
            differs = pc.coalesce(differs, pc.xor(before.is_null(), after.is_null()))
        ends |= differs.to_numpy()
    firsts = np.flatnonzero(np.append(True, ends))
    keys = zip(*table.select(["scheme", *axes]).take(firsts).to_pydict().values(), strict=True)
    points = [Point(scheme, tuple(zip(axes, values, strict=True))) for scheme, *values in keys]
    return points, np.diff(firsts, append=len(table))


def realization_stretches(designs: pa.Table) -> list[tuple[Point, range]]:
    """Split one row per design into stretches of consecutive realizations at one point."""
    realization = designs["realization"].to_numpy()
    points, lengths = point_stretches(designs, np.diff(realization) != 1)
    starts = realization[np.cumsum(lengths) - lengths].tolist()
    return [
        (point, range(start, start + length))
        for point, start, length in zip(points, starts, lengths.tolist(), strict=True)
    ]


def first_ues(rows: pa.Table) -> Bools:
    """Marks one row of each design."""
    return np.asarray(rows["ue"].to_numpy() == 0)


def at_points(points: Iterable[Point]) -> Selection:
    chosen = set(points)

    def select(table: pa.Table) -> Bools:
        found, lengths = point_stretches(table)
        return np.repeat(np.array([point in chosen for point in found], dtype=np.bool_), lengths)

    return select


def failed_on(grid: Grid) -> Selection:
    """The rows that the grid asks for and that have the status `failed`."""
    on_grid = at_points(grid.points())

    def select(rows: pa.Table) -> Bools:
        failed = pc.equal(rows["status"], "failed").to_numpy()
        asked_for = on_grid(rows) & (rows["realization"].to_numpy() < grid.realizations)
        return np.asarray(failed & asked_for)

    return select
