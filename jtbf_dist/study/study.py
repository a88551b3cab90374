"""A study: the settings that are fixed, those that are swept, and the schemes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jtbf_dist.settings import relevance
from jtbf_dist.settings.declaration import Role
from jtbf_dist.settings.ranges import format_value
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.store.grid import Grid, Place, Point
from jtbf_dist.study.schemes import SchemeChoice

if TYPE_CHECKING:
    from jtbf_dist.network.channels import Network


@dataclass(frozen=True)
class Study:
    """Build one with `config.make_study`, which also checks it against its files."""

    values: dict[str, Any]  # of every setting; an axis has its first
    axes: dict[str, tuple[Any, ...]]  # the four that every run has, and whatever else is swept
    schemes: dict[str, SchemeChoice]  # by their names in the rows
    _networks: dict[Place, Network] = field(default_factory=dict, compare=False, repr=False)

    @property
    def realizations(self) -> int:
        return int(self.values["realizations"])

    @cached_property
    def grid(self) -> Grid:
        return Grid(
            schemes=tuple(self.schemes),
            axes=self.axes,
            together=self.values["together"] or (),
            realizations=self.realizations,
        )

    @cached_property
    def cases(self) -> list[relevance.Case]:
        return relevance.cases_of(
            lambda name: dict.fromkeys(self.axes.get(name, [self.values[name]]))
        )

    @cached_property
    def _always_idle(self) -> set[str]:
        return set.intersection(*(set(relevance.idle(case)) for case in self.cases))

    @property
    def scenario(self) -> Scenario:
        """At the grid's first place."""
        return self.scenario_at(())

    def with_realizations(self, count: int) -> Study:
        return replace(self, values=self.values | {"realizations": count})

    def values_at(self, place: Place) -> dict[str, Any]:
        """A run may have columns for settings that this study holds fixed: those are its own."""
        return self.values | {name: value for name, value in place if name in self.axes}

    def scenario_at(self, place: Place) -> Scenario:
        from pydantic import ValidationError

        values = self.values_at(place)
        # A setting that has its effect elsewhere on the grid is no mistake.
        for_elsewhere = relevance.idle(values).keys() - self._always_idle
        given = {name: values[name] for name in Scenario.model_fields if name not in for_elsewhere}
        try:
            return Scenario.model_validate(given)
        except ValidationError as invalid:  # each value has passed, so it is how they combine
            raise invalid.errors()[0]["ctx"]["error"] from None

    def draws_at(self, place: Place) -> Place:
        """Equal for places that have the same channels."""
        return tuple(pair for pair in place if SETTINGS[pair[0]].role is Role.DRAWS)

    def network_at(self, place: Place) -> Network:
        from jtbf_dist.network.source import open_network

        key = tuple(
            (name, value)
            for name, value in self.draws_at(place)
            if name in self.axes and name in Scenario.model_fields
        )
        if key not in self._networks:
            self._networks[key] = open_network(self.scenario_at(key))
        return self._networks[key]

    @cached_property
    def networks(self) -> list[Network]:
        """Each of the grid's, once."""
        return list(dict.fromkeys(map(self.network_at, self.grid.places())))

    def input_files(self) -> list[Path]:
        sources = [file for choice in self.schemes.values() for file in choice.files]
        read = [file for files in self.scenario.files().values() for file in files]
        return list(dict.fromkeys(file.path for file in [*read, *sources]))


def describe_values(values: Mapping[str, Any]) -> str:
    """
    >>> describe_values({"gamma_db": 6.0, "bs_per_cell": 2, "rician_k_db": None})
    'γ = 6 dB, bs_per_cell = 2, rician_k_db = none'
    """
    texts = []
    for name, value in values.items():
        setting = SETTINGS[name]
        if name == "csi_error" and value is None:
            texts.append(f"{setting.symbol} from pilots")
            continue
        # A name carries its unit already.
        unit = setting.unit if setting.symbol != name and value is not None else ""
        texts.append(f"{setting.symbol} = {format_value(value)} {unit}".rstrip())
    return ", ".join(texts)


def describe_point(point: Point) -> str:
    return f"{point.scheme} at {describe_values(point.at)}"
