"""Defines the content of run.json, the *manifest*: a run's settings, and what was asked of it.

An *axis* is a setting that is a column of the rows, and a *place* is one value of each axis. A
*point* is a scheme at a place. A `Grid` is the points and realizations that one sweep asked for.
A *pooled* run holds the realizations of several seeds, and numbers them one seed after another.
docs/reference/format.md describes each field, and which changes need a new format version.
"""

from __future__ import annotations

import json
from ast import literal_eval
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field

from jtbf_dist.store.columns import ALL_COLUMNS, COLUMNS
from jtbf_dist.store.grid import FIRST_AXES, Grid, Place, Point, union
from jtbf_dist.store.versions import FORMAT_VERSION

if TYPE_CHECKING:
    import pyarrow as pa


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class SchemeRecord(_Record):
    """The function and parameters that a name in the rows' `scheme` column stands for."""

    function: str  # a built-in name, FILE.py:FUNCTION, or the name of a Python object
    label: str | None = None
    parameters: dict[str, str] = {}  # as Python literals
    source: str | None = None  # the hash of an own scheme's code and data
    revision: int = 1  # the earliest version of a built-in scheme's algorithm among its rows
    per_drop: bool = False  # whether an own scheme designs whole drops

    @property
    def arguments(self) -> dict[str, Any]:
        """The parameters as Python values."""
        return {name: literal_eval(text) for name, text in self.parameters.items()}


class NetworkRecord(_Record):
    """The facts that the tables need about one network. A run has several if it sweeps them."""

    at: dict[str, Any] = {}  # the values of the swept network settings that give this network
    ue_count: int = Field(gt=0)
    realizations_per_drop: int = 1  # consecutive realizations that share the UEs' positions
    max_bs_power_mw: float
    gamma_offset_db: tuple[float, ...]  # per UE: its target is gamma_db plus this
    circuit_power_w: float = 0.0  # of all BSs together
    amplifier_efficiency: float = 1.0
    # These two are None for a network that a run of format 1 or 2 began with.
    bs_count: int | None = None
    all_bss_serve: bool | None = None  # whether every BS is sure to serve every UE, in any drop
    reading: str | None = None  # how its input files were understood: see `reading_mark`


@dataclass(frozen=True)
class RowFormat:
    """The part of the manifest that a worker needs to write rows. It is sent with each task."""

    axes: dict[str, str]  # each axis's Arrow type
    columns: tuple[str, ...]  # the measured ones
    fingerprint: str  # a hash of the run's settings, which tells its files from another run's

    @property
    def key(self) -> tuple[str, ...]:
        """The columns that together identify a row."""
        return ("scheme", *self.axes, "realization", "ue")

    @property
    def schema(self) -> pa.Schema:
        import pyarrow as pa

        types = {"scheme": "string", **self.axes, "realization": "int64", "ue": "int32"}
        types |= {"cell": "int32", "status": "string"}
        types |= {name: ALL_COLUMNS[name].arrow_type for name in self.columns}
        return pa.schema([(name, pa.type_for_alias(alias)) for name, alias in types.items()])


class Manifest(_Record):
    """The content of run.json."""

    format_version: int = FORMAT_VERSION
    identity: dict[str, Any] = {}  # the settings that every row shares
    axes: dict[str, str] = FIRST_AXES  # the settings that are columns, with their types
    columns: tuple[str, ...] = tuple(COLUMNS)  # the measured columns that its parts have
    schemes: dict[str, SchemeRecord] = {}
    study: dict[str, Any] = {}  # every setting; each axis holds the values of all the grids
    grids: tuple[Grid, ...] = ()  # a grid that lies within another is left out
    # In a pooled run, by seed: the offset that its rows add to the seed's own realization numbers.
    pool: dict[int, int] = {}
    networks: tuple[NetworkRecord, ...] = Field(min_length=1)
    layout: dict[str, Any] | None = None  # the positions of BSs and UEs, for the map
    versions: dict[str, str] = {}  # of jtbf and its libraries, when the run began

    @property
    def command(self) -> str:
        """The command lines that reproduce the run; one, unless its grids are not nested."""
        return "\n".join(grid.command for grid in self.grids)

    @property
    def has_long_drops(self) -> bool:
        """Whether any network has several realizations per drop, as long-term rates need."""
        return any(network.realizations_per_drop > 1 for network in self.networks)

    def with_current_columns(self) -> Manifest:
        """Return a new run's manifest with the columns that this release gives it."""
        may_have_long_drops = self.has_long_drops or "realizations_per_drop" in self.axes
        return self.changed(columns=tuple(ALL_COLUMNS if may_have_long_drops else COLUMNS))

    @cached_property
    def row_format(self) -> RowFormat:
        fingerprint = sha256(json.dumps(self.identity, sort_keys=True).encode()).hexdigest()[:16]
        return RowFormat(self.axes, self.columns, fingerprint)

    def changed(self, **fields: Any) -> Manifest:
        """Return a copy with these fields replaced. `model_copy` would keep stale cached values."""
        return Manifest(**{name: getattr(self, name) for name in Manifest.model_fields} | fields)

    def scheme(self, name: str) -> SchemeRecord:
        """Return a scheme's record. A name without one is taken to be a built-in scheme's."""
        return self.schemes.get(name) or SchemeRecord(function=name)

    def network_at(self, place: Place) -> NetworkRecord | None:
        """Return the network at a place of the grid, or None if the run has none there."""
        at = dict(place)
        # Every network's `at` has the same keys.
        return self._networks.get(tuple(at[name] for name in self.networks[0].at))

    def numbers_of(self, grid: Grid) -> range:
        """Return the numbers that a grid's realizations have in the rows."""
        offset = 0 if grid.seed is None else self.pool[grid.seed]
        return range(offset + grid.numbers.start, offset + grid.numbers.stop)

    def origin(self, realization: int) -> tuple[int, int]:
        """Return the seed of a pooled run's realization, and its number within that seed."""
        offset, seed = max((at, seed) for seed, at in self.pool.items() if at <= realization)
        return seed, realization - offset

    def asked(self) -> dict[Point, list[range]]:
        """Return the realizations that the sweeps have asked for at each point."""
        ranges = defaultdict(list)
        for grid in sorted(self.grids, key=lambda grid: grid.realizations):
            numbers = self.numbers_of(grid)
            for point in grid.points():
                ranges[point].append(numbers)
        return {point: union(some) for point, some in ranges.items()}

    def wanted(self) -> dict[Point, int]:
        """Return how many realizations the sweeps have asked for at each point."""
        return {point: sum(map(len, ranges)) for point, ranges in self.asked().items()}

    @cached_property
    def _networks(self) -> dict[tuple[Any, ...], NetworkRecord]:
        return {tuple(network.at.values()): network for network in self.networks}
