"""A study: what a sweep is asked to compute.

Its *grid* is every combination of the swept settings' values. A *place* is one such combination,
as pairs like (("gamma_db", 6.0), ("nt", 4)). A setting that it leaves out has its first value, so
() is the first place. A *point* is one scheme at one place.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from jtbf_dist.own_code.sandboxes import Sandboxes
from jtbf_dist.settings import relevance
from jtbf_dist.settings.catalogue import SETTINGS, Settings
from jtbf_dist.settings.declaration import Role
from jtbf_dist.settings.model_choice import ModelChoice, model_choices
from jtbf_dist.settings.ranges import format_value
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.store.grid import Grid, Place, Point
from jtbf_dist.study.schemes import SchemeChoice

if TYPE_CHECKING:
    from jtbf_dist.network.channels import Network


@dataclass(frozen=True)
class Study:
    """The fixed settings, the axes and the schemes. `config.make_study` builds and checks one."""

    settings: Settings  # a swept setting has its first value here
    axes: dict[str, tuple[Any, ...]]  # gamma_db, rho, nt, csi_error, and any others swept
    schemes: dict[str, SchemeChoice]  # by their names in the rows
    # By their names in the `network` axis.
    own_networks: dict[str, SchemeChoice] = field(default_factory=dict)
    sandboxes: Sandboxes = field(default_factory=Sandboxes, compare=False, repr=False)
    _networks: dict[Place, Network] = field(default_factory=dict, compare=False, repr=False)

    @property
    def realizations(self) -> int:
        return self.settings.realizations

    @cached_property
    def grid(self) -> Grid:
        return Grid(
            schemes=tuple(self.schemes),
            axes=self.axes,
            together=self.settings.together or (),
            realizations=self.realizations,
            first_realization=self.settings.first_realization,
        )

    @cached_property
    def model_choices(self) -> list[ModelChoice]:
        """Each combination on the grid of the settings that choose a model, such as `layout`."""
        return model_choices(lambda name: dict.fromkeys(self.values_of(name)))

    @cached_property
    def _unused_everywhere(self) -> set[str]:
        unused = (set(relevance.unused_settings(choice)) for choice in self.model_choices)
        return set.intersection(*unused)

    @property
    def scenario(self) -> Scenario:
        """The network's settings at the grid's first place."""
        return self.scenario_at(())

    def values_of(self, name: str) -> tuple[Any, ...]:
        """Return a setting's values on the grid: its axis, or else its one fixed value."""
        return self.axes.get(name, (getattr(self.settings, name),))

    def with_realizations(self, count: int) -> Study:
        return replace(self, settings=self.settings.updated({"realizations": count}))

    def settings_at(self, place: Place) -> Settings:
        """Return the value of every setting at a place.

        A stored run's places may name settings that this study holds fixed. Those keep its values.
        """
        return self.settings.updated({name: value for name, value in place if name in self.axes})

    def scenario_at(self, place: Place) -> Scenario:
        """Return the network's settings at a place, or refuse them if they do not go together."""
        values = dict(self.settings_at(place))
        # `Scenario` refuses a setting with no effect. So leave out those that only other places
        # use, such as carrier_ghz at "slope" in a sweep of --propagation slope,uma.
        unused_here = relevance.unused_settings(ModelChoice.among(values))
        for_elsewhere = unused_here.keys() - self._unused_everywhere
        given = {name: values[name] for name in Scenario.model_fields if name not in for_elsewhere}
        try:
            return Scenario.model_validate(given)
        except ValidationError as invalid:  # each value has passed, so it is how they combine
            raise invalid.errors()[0]["ctx"]["error"] from None

    def channels_key(self, place: Place) -> Place:
        """Return a key that is equal for places that have the same channels."""
        return tuple((name, value) for name, value in place if SETTINGS[name].role is Role.DRAWS)

    def network_at(self, place: Place) -> Network:
        """Return the network at a place. Each network is opened only once."""
        at = {name: values[0] for name, values in self.axes.items()} | dict(place)
        key = tuple(
            (name, value)
            for name, value in self.channels_key(tuple(at.items()))
            if name in self.axes and name in Scenario.model_fields
        )
        if key not in self._networks:
            self._networks[key] = self._open_network(self.scenario_at(key))
        return self._networks[key]

    def _open_network(self, scenario: Scenario) -> Network:
        from jtbf_dist.network.factory import open_network

        if not scenario.network:
            return open_network(scenario)
        from jtbf_dist.study.own_network import OwnNetwork

        choice = self.own_networks[scenario.network]
        return OwnNetwork(scenario, choice, self.sandboxes, self.settings)

    @property
    def choices(self) -> list[SchemeChoice]:
        """The schemes and the own networks."""
        return [*self.schemes.values(), *self.own_networks.values()]

    @cached_property
    def networks(self) -> list[Network]:
        """The grid's distinct networks."""
        return list(dict.fromkeys(map(self.network_at, self.grid.places())))

    def input_files(self) -> list[Path]:
        """List the site and channel files, and the user's code and data."""
        sources = [file for choice in self.choices for file in choice.files]
        read = [file for files in self.scenario.files().values() for file in files]
        return list(dict.fromkeys(file.path for file in [*read, *sources]))


def describe_values(values: Mapping[str, Any]) -> str:
    """Write some settings' values for a message or a caption.

    >>> describe_values({"gamma_db": 6.0, "bs_per_cell": 2, "rician_k_db": None})
    'γ = 6 dB, bs_per_cell = 2, rician_k_db = none'
    """
    texts = []
    for name, value in values.items():
        setting = SETTINGS[name]
        if value is None:
            texts.append(f"{setting.symbol} {setting.unset_text or '= none'}")
        else:
            unit = "" if setting.symbol == name else setting.unit  # a name carries its unit already
            texts.append(f"{setting.symbol} = {format_value(value)} {unit}".rstrip())
    return ", ".join(texts)


def describe_point(point: Point) -> str:
    return f"{point.scheme} at {describe_values(point.at)}"
