"""Describes the grid of a sweep: every combination of settings that it computes.

An *axis* is a setting with a list of values. A *place* gives each axis one of its values, and a
*point* is one scheme at one place.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, pairwise, product
from math import prod
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict

Value = float | int | bool | str | None  # None is a setting left unset
Place = tuple[tuple[str, Value], ...]  # each axis with its value, in the order of the columns

# Every run has these four columns, swept or not.
FIRST_AXES = {"gamma_db": "float64", "rho": "float64", "nt": "int32", "csi_error": "float64"}


class Point(NamedTuple):
    """One scheme at one place on the grid."""

    scheme: str
    place: Place

    @property
    def at(self) -> dict[str, Any]:
        """Each axis's value at this point, by the axis's name."""
        return dict(self.place)


def value_order(value: Any) -> tuple[int, Any]:
    """Return a sort key for values of any kind: unset first, then numbers, then text."""
    if isinstance(value, int | float):
        return 1, value
    return (0, 0) if value is None else (2, str(value))


class Grid(BaseModel):
    """What one sweep asked for: these schemes, at all places, on this many realizations."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    schemes: tuple[str, ...]
    axes: dict[str, tuple[Any, ...]]
    together: tuple[tuple[str, ...], ...] = ()  # groups of axes that step side by side
    realizations: int
    first_realization: int = 0
    seed: int | None = None  # only in a pooled run, whose grids count within their own seeds
    command: str = ""  # the command line that asks for this grid

    @property
    def numbers(self) -> range:
        """The numbers of its realizations."""
        return range(self.first_realization, self.first_realization + self.realizations)

    @property
    def sizes(self) -> list[int]:
        """The number of values of each axis, or of each group of axes that step together."""
        return [len(steps) for steps in self._steps()]

    @property
    def designs(self) -> int:
        """The number of combinations of a scheme, a place and a realization."""
        return len(self.schemes) * prod(self.sizes) * self.realizations

    def places(self) -> Iterator[Place]:
        """Yield every combination of the axes' values.

        >>> axes = {"nt": (6, 4), "rho": (0.1,), "bs_per_cell": (2, 3)}
        >>> grid = Grid(schemes=[], axes=axes, together=[("nt", "bs_per_cell")], realizations=1)
        >>> [[value for _, value in place] for place in grid.places()]
        [[6, 0.1, 2], [4, 0.1, 3]]
        """
        column = {name: index for index, name in enumerate(self.axes)}
        for steps in product(*self._steps()):
            yield tuple(sorted(chain(*steps), key=lambda pair: column[pair[0]]))

    def points(self) -> Iterator[Point]:
        """Yield every scheme at every place."""
        return map(Point._make, product(self.schemes, self.places()))

    def covers(self, other: Grid) -> bool:
        """Return whether this grid asks for everything that the other one does."""
        return (
            self.seed == other.seed
            and self.numbers.start <= other.numbers.start
            and self.numbers.stop >= other.numbers.stop
            and set(self.schemes) >= set(other.schemes)
            and set(self.places()) >= set(other.places())
        )

    def adjoins(self, other: Grid) -> bool:
        """Return whether the two differ only in realizations, and leave no gap between those."""
        return (
            self.seed == other.seed
            and self.numbers.start <= other.numbers.stop
            and other.numbers.start <= self.numbers.stop
            and set(self.points()) == set(other.points())
        )

    def with_flag(self, flag: str, value: int) -> Grid:
        """Return a copy in whose `command` this flag has another value. Nothing else changes."""
        words = shlex.split(self.command)
        words = [str(value) if was == flag else word for was, word in pairwise(["", *words])]
        return self.model_copy(update={"command": shlex.join(words)})

    def with_columns(self, columns: Mapping[str, Value]) -> Grid:
        """Return the same grid with an axis for each of a run's columns.

        A column that is not an axis here becomes one, with the single value that `columns` gives.
        """
        axes = {name: self.axes.get(name, (value,)) for name, value in columns.items()}
        return self.model_copy(update={"axes": axes})

    def _steps(self) -> list[list[Place]]:
        """Return the distinct choices for each axis, or for each group that steps together.

        A choice for the axis nt is (("nt", 6),), and for a group (("nt", 6), ("bs_per_cell", 2)).
        """
        group_of = {name: group for group in self.together for name in group}
        steps = []
        for group in dict.fromkeys(group_of.get(name, (name,)) for name in self.axes):
            rows = dict.fromkeys(zip(*(self.axes[name] for name in group), strict=True))
            steps.append([tuple(zip(group, row, strict=True)) for row in rows])
        return steps


def fewest_grids(grids: list[Grid]) -> tuple[Grid, ...]:
    """Join the grids that adjoin, and leave out those that another covers.

    Of equal grids, the first is kept.
    """
    kept: list[Grid] = []
    for grid in grids:
        if any(earlier.covers(grid) for earlier in kept):
            continue
        pieces = [grid, *(earlier for earlier in kept if earlier.adjoins(grid))]
        whole = min(pieces, key=lambda piece: piece.first_realization)
        count = max(piece.numbers.stop for piece in pieces) - whole.first_realization
        if count > whole.realizations:
            whole = whole.with_flag("--realizations", count)
            whole = whole.model_copy(update={"realizations": count})
        kept = [*(earlier for earlier in kept if not whole.covers(earlier)), whole]
    return tuple(kept)


def union(ranges: Iterable[range]) -> list[range]:
    """Return the numbers that are in any of these ranges, as sorted ranges with gaps between.

    >>> union([range(7, 9), range(2, 5), range(3)])
    [range(0, 5), range(7, 9)]
    """
    joined: list[range] = []
    for some in sorted(ranges, key=lambda some: some.start):
        if joined and some.start <= joined[-1].stop:
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, some.stop))
        else:
            joined.append(some)
    return joined


def format_ranges(ranges: list[range], most: int = 3, dash: str = " to ") -> str:
    """Write the first few ranges of realizations for a message.

    >>> format_ranges([range(5), range(7, 8), range(20, 30)], most=2)
    '0 to 4, 7, …'
    """
    texts = [f"{one[0]}{dash}{one[-1]}" if len(one) > 1 else str(one[0]) for one in ranges]
    return ", ".join([*texts[:most], "…"] if len(texts) > most else texts)
