"""run.json: what a run is, and what has been asked of it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from hashlib import sha256
from itertools import product
from math import prod
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

FORMAT_VERSION = 1


class Point(NamedTuple):
    """One scheme at one place on the grid: the first five columns of a row's key."""

    scheme: str
    gamma_db: float
    rho: float
    nt: int
    csi_error: float

    def __str__(self) -> str:
        return (
            f"{self.scheme} at γ = {self.gamma_db:g} dB, ρ = {self.rho:g}, Nt = {self.nt}, "
            f"ε² = {self.csi_error:g}"
        )


class Grid(BaseModel):
    """The rows that one sweep asked for."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    schemes: tuple[str, ...]
    gamma_db: tuple[float, ...]
    rho: tuple[float, ...]
    nt: tuple[int, ...]
    csi_error: tuple[float, ...]
    realizations: int
    command: str = ""

    @property
    def axes(self) -> tuple[tuple[Any, ...], ...]:
        """In the order of `Point`'s fields."""
        return self.schemes, self.gamma_db, self.rho, self.nt, self.csi_error

    @property
    def designs(self) -> int:
        return prod(map(len, self.axes)) * self.realizations

    def points(self) -> Iterator[Point]:
        return map(Point._make, product(*self.axes))

    def covers(self, other: Grid) -> bool:
        return self.realizations >= other.realizations and all(
            set(mine) >= set(theirs) for mine, theirs in zip(self.axes, other.axes, strict=True)
        )


class Manifest(BaseModel):
    """The content of run.json. docs/format.md describes each field."""

    model_config = ConfigDict(frozen=True, defer_build=True, extra="allow")

    format_version: int = FORMAT_VERSION
    identity: dict[str, Any] = {}  # the settings that every row shares
    scheme_sources: dict[str, Any] = {}  # own scheme -> hash of its source
    study: dict[str, Any] = {}  # every setting; each axis holds the values of all the grids
    grids: tuple[Grid, ...] = ()  # none covers another
    ue_count: int = Field(gt=0)
    realizations_per_drop: int = 1
    max_bs_power_mw: float
    gamma_offset_db: tuple[float, ...]  # per UE: its target is gamma_db plus this
    rho_factor: tuple[float, ...] = ()  # per UE: it is allowed an outage of rho times this
    layout: dict[str, Any] | None = None
    versions: dict[str, str] = {}

    @property
    def command(self) -> str:
        """The command lines that reproduce the run; one, unless its grids are not nested."""
        return "\n".join(grid.command for grid in self.grids)

    @property
    def fingerprint(self) -> str:
        """Stamped on each part, to tell it from another run's."""
        return sha256(json.dumps(self.identity, sort_keys=True).encode()).hexdigest()[:16]

    def wanted(self) -> dict[Point, int]:
        """How many realizations have been asked for at each point."""
        grids = sorted(self.grids, key=lambda grid: grid.realizations)
        return {point: grid.realizations for grid in grids for point in grid.points()}
