"""Describes the grid of a sweep: every combination of settings that it computes.

An *axis* is a setting with a list of values. A *place* gives each axis one of its values, and a
*point* is one scheme at one place.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import chain, product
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
    command: str = ""  # the command line that asks for this grid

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
            self.realizations >= other.realizations
            and set(self.schemes) >= set(other.schemes)
            and set(self.places()) >= set(other.places())
        )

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


def without_covered_grids(grids: list[Grid]) -> tuple[Grid, ...]:
    """Return the grids that no other one covers. Of equal grids, the first is kept."""
    kept: list[Grid] = []
    for grid in grids:
        if not any(earlier.covers(grid) for earlier in kept):
            kept = [earlier for earlier in kept if not grid.covers(earlier)]
            kept.append(grid)
    return tuple(kept)
