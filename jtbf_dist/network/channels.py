"""The interface through which a sweep gets channels, whatever their source.

A `Network` hands out a `ChannelBatch` for each task, from which a worker draws the `Channels`.
A *drop* is one placement of the BSs and UEs, and a *realization* one draw of the fading in a drop.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.beamforming.covariance import check_covariance_size
from jtbf_dist.errors import InputError, counted
from jtbf_dist.network.drops import Drops, complete_drops
from jtbf_dist.network.propagation import tr38901_model
from jtbf_dist.network.realizations import Channels, draw_channels
from jtbf_dist.network.sources import Source
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class ChannelBatch:
    """The recipe for consecutive realizations, which is small enough to send with a task."""

    scenario: Scenario
    source: Source
    seed: int
    realizations: range
    drop_length: int  # the realizations that share one of the source's drops
    # A cache of the last `Drops`, by their numbers and nt. Batches made by `take` share it.
    _last_drops: dict[tuple[range, int], Drops] = field(default_factory=dict, compare=False)

    def take(self, realizations: range) -> ChannelBatch:
        """Return the recipe for some of these realizations, which reuses this batch's drops."""
        return replace(self, realizations=realizations)

    def drops(self, nt: int) -> Drops:
        """Return all that is fixed in the drops of these realizations."""
        numbers = drop_numbers(self.realizations, self.drop_length)
        if (numbers, nt) not in self._last_drops:
            self._last_drops.clear()
            supplied = self.source.supply(self.seed, numbers, nt)
            drops = complete_drops(self.scenario, supplied, self.seed, numbers, nt)
            self._last_drops[numbers, nt] = drops
        return self._last_drops[numbers, nt]

    def draw(self, nt: int) -> Channels:
        """Return the channels from the first `nt` antennas of every BS."""
        return draw_channels(
            self.scenario, self.drops(nt), self.seed, self.realizations, self.drop_length, nt
        )


def drop_numbers(realizations: range, drop_length: int) -> range:
    """Return the numbers of the drops that these realizations lie in."""
    return range(realizations.start // drop_length, (realizations.stop - 1) // drop_length + 1)


class Network(ABC):
    """The BSs and UEs of one scenario, and the source of the channels between them."""

    realization_limit: int | None = None  # how many a channel file holds
    antenna_limit: int | None = None  # likewise, per BS
    ue_antenna_limit: int | None = None  # and per UE
    notes: Sequence[str] = ()  # sentences on how the network's files were read
    warnings: Sequence[str] = ()  # sentences on a model that is used outside its range
    correction = ""  # how an earlier release misread this channel file, if one did
    # The settings that a user's own network leaves unused, each with the message that refuses it.
    overridden: Mapping[str, str] = {}
    gives_true_h = False  # whether the source has true channels beside its estimates
    gives_error = False  # whether it says how their error is distributed
    gives_covariances = False  # whether it has covariances of the channel or of the error

    def __init__(self, scenario: Scenario, serves: Bools, cell_of_ue: Ints, summary: str) -> None:
        bs_count, ue_count = serves.shape
        self.scenario = scenario
        self.serves = serves  # (BS, UE): whether the BS serves the UE in any realization
        self.cell_of_ue = cell_of_ue
        self.realizations_per_drop = scenario.realizations_per_drop  # as the statistics count it
        # How many realizations share one of the source's drops. It differs from the above only for
        # a channel file.
        self._drop_length = scenario.realizations_per_drop
        if scenario.cluster_size and scenario.cluster_size > bs_count:
            raise InputError(
                f"--cluster-size is {scenario.cluster_size}, but the network has "
                f"{counted(bs_count, 'BS')}. Give at most {bs_count}."
            )
        phrases = [summary, *_describe_models(scenario)]
        if unused_bs_count := int((~serves.any(axis=1)).sum()):
            phrases.append(f"{counted(unused_bs_count, 'BS')} with no UE to serve")
        has_cells = scenario.layout != "random" and not scenario.network
        cells = f"{counted(len(set(cell_of_ue)), 'cell')}, " if has_cells else ""
        counts = f"{cells}{counted(bs_count, 'BS')} and {counted(ue_count, 'UE')}"
        self._summary = f"{counts}: {'; '.join(phrases)}."

    @property
    def description(self) -> str:
        """The opening line of a sweep, which says what the network is and how it was read."""
        return " ".join([self._summary, *self.notes])

    @property
    def size_limits(self) -> dict[str, int]:
        """The most antennas and realizations that the source has, by the name of their setting."""
        limits = {
            "nt": self.antenna_limit,
            "ue_antennas": self.ue_antenna_limit,
            "realizations": self.realization_limit,
        }
        return {name: limit for name, limit in limits.items() if limit}

    @property
    def pilot_settings(self) -> dict[str, Any]:
        """The `pilots` and `pilot_power` in mW from which the estimates were made, if any."""
        if not self.scenario.pilots:
            return {}
        return {"pilots": self.scenario.pilots, "pilot_power": self.scenario.pilot_power_mw}

    @property
    def channel_count(self) -> int:
        """The number of a realization's channel vectors: from each BS to each UE's antennas."""
        return self.serves.size * self.scenario.ue_antennas

    @property
    def holds_covariances(self) -> bool:
        """Whether drawing the channels takes a matrix for each link."""
        scenario = self.scenario
        error_follows_channel = bool(scenario.pilots) or scenario.csi_error_shape == "channel"
        return (
            self.gives_covariances
            or scenario.angular_spread_deg is not None
            or (scenario.has_correlated_fading and error_follows_channel)
        )

    def check_size(self, nt: int) -> None:
        """Refuse covariances that would take too much memory with this many antennas per BS."""
        if self.holds_covariances:
            remedy = "Use fewer antennas or a smaller network, or uncorrelated fading."
            check_covariance_size(self.serves.size, nt, remedy)

    def entries_per_realization(self, nt: int) -> int:
        """Count the complex numbers in a realization's h and its share of a drop's covariances."""
        antennas = self.antenna_limit or nt
        in_matrices = antennas**2 // self._drop_length if self.holds_covariances else 0
        return self.channel_count * antennas + self.serves.size * in_matrices

    def batch(self, seed: int, realizations: range) -> ChannelBatch:
        """Return the recipe for these realizations of the run that has this seed."""
        source = self._source(drop_numbers(realizations, self._drop_length))
        return ChannelBatch(self.scenario, source, seed, realizations, self._drop_length)

    @abstractmethod
    def _source(self, drops: range) -> Source:
        """Return what a worker needs to get the drops with these numbers."""

    def map_data(self, seed: int) -> dict[str, Any] | None:
        """Return the first drop's positions as JSON for a map, or None if there are none."""
        return None

    def check_values(self, realizations: int) -> None:  # noqa: B027 (draws need no check)
        """Refuse NaN or infinite channels in the first `realizations`, before the sweep starts."""


def _describe_models(scenario: Scenario) -> list[str]:
    """Return a phrase for the opening line on each optional model that the scenario uses."""
    phrases = ["wrap-around"] if scenario.wrap_around else []
    if size := scenario.cluster_size:
        phrases.append(f"each UE served by its strongest {counted(size, 'BS').removeprefix('1 ')}")
    if scenario.cluster_rule == "per-pilot":
        phrases.append("each BS serves its strongest UE on each pilot")
    if model := tr38901_model(scenario):
        phrases.append(f"3GPP {model.title} at {model.carrier_ghz:g} GHz")
        if scenario.shadowing_db is not None:
            phrases[-1] += f", with shadowing of {scenario.shadowing_db:g} dB in place of its own"
    elif scenario.height_difference_m:
        phrases.append(f"BSs and UEs {scenario.height_difference_m:g} m apart in height")
    if scenario.angular_spread_deg is not None:
        phrases.append(f"local scattering with a spread of {scenario.angular_spread_deg:g}°")
    if scenario.ue_antennas > 1:
        has_own_fading = scenario.network or (scenario.channels and not scenario.gains)
        independent = "any error drawn is" if has_own_fading else "fading and errors are"
        phrases.append(
            f"{scenario.ue_antennas} antennas per UE, between which {independent} independent"
        )
    if scenario.pilots:
        phrases.append(f"{counted(scenario.pilots, 'pilot')} at {scenario.pilot_power_dbm:g} dBm")
    return phrases
