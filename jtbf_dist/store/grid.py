"""The grid: where in the space of settings a row belongs."""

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
        return dict(self.place)


def value_order(value: Any) -> tuple[int, Any]:
    """A sort key for values of any kind: unset first, then numbers, then text."""
    if isinstance(value, int | float):
        return 1, value
    return (0, 0) if value is None else (2, str(value))


class Grid(BaseModel):
    """The rows that one sweep asked for."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    schemes: tuple[str, ...]
    axes: dict[str, tuple[Any, ...]]
    together: tuple[tuple[str, ...], ...] = ()  # groups of axes that step side by side
    realizations: int
    command: str = ""

    @property
    def sizes(self) -> list[int]:
        """How many steps each axis, or group of axes, takes."""
        return [len(steps) for steps in self._steps()]

    @property
    def designs(self) -> int:
        return len(self.schemes) * prod(self.sizes) * self.realizations

    def places(self) -> Iterator[Place]:
        """
        >>> axes = {"nt": (6, 4), "rho": (0.1,), "bs_per_cell": (2, 3)}
        >>> grid = Grid(schemes=[], axes=axes, together=[("nt", "bs_per_cell")], realizations=1)
        >>> [[value for _, value in place] for place in grid.places()]
        [[6, 0.1, 2], [4, 0.1, 3]]
        """
        column = {name: index for index, name in enumerate(self.axes)}
        for steps in product(*self._steps()):
            yield tuple(sorted(chain(*steps), key=lambda pair: column[pair[0]]))

    def points(self) -> Iterator[Point]:
        return map(Point._make, product(self.schemes, self.places()))

    def covers(self, other: Grid) -> bool:
        return (
            self.realizations >= other.realizations
            and set(self.schemes) >= set(other.schemes)
            and set(self.places()) >= set(other.places())
        )

    def widened(self, columns: Mapping[str, Value]) -> Grid:
        """The same grid in a run with these columns. One that is no axis here has its value."""
        axes = {name: self.axes.get(name, (value,)) for name, value in columns.items()}
        return self.model_copy(update={"axes": axes})

    def _steps(self) -> list[list[Place]]:
        group_of = {name: group for group in self.together for name in group}
        steps = []
        for group in dict.fromkeys(group_of.get(name, (name,)) for name in self.axes):
            rows = dict.fromkeys(zip(*(self.axes[name] for name in group), strict=True))
            steps.append([tuple(zip(group, row, strict=True)) for row in rows])
        return steps


def outermost(grids: list[Grid]) -> tuple[Grid, ...]:
    """Without those that another covers. Of equal ones, the first stays."""
    kept: list[Grid] = []
    for grid in grids:
        if not any(earlier.covers(grid) for earlier in kept):
            kept = [*(earlier for earlier in kept if not grid.covers(earlier)), grid]
    return tuple(kept)
