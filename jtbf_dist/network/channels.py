"""The interface through which a sweep gets channels, be they generated or read from a file.

A `Network` hands out a `ChannelBatch` for each task, from which a worker draws the `Channels`.
A *drop* is one placement of the BSs and UEs, and a *realization* one draw of the fading in a drop.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import counted
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class Channels:
    """The channels of several realizations, scaled so that the noise power is 1 mW.

    The true channel is h + √variance · link_std · unit_error, with an `ErrorModel`'s variance.
    """

    h: Complexes  # (realization, BS, UE, antenna): the estimate
    link_std: Reals  # (realization, BS, UE): the amplitude that the error is relative to
    unit_error: Complexes  # shaped like h, CN(0, 1)
    serves: Bools  # (BS, UE) or (realization, BS, UE): whether the BS may transmit to the UE
    # (realization, UE): the UE's strongest BS and that BS's cell. None if cells are fixed.
    home_bs: Ints | None = None
    cell_of_ue: Ints | None = None


class ChannelBatch(Protocol):
    """The recipe for consecutive realizations, which is small enough to send with a task."""

    def draw(self, nt: int) -> Channels:
        """Return the channels from the first `nt` antennas of every BS."""


class Network(ABC):
    """The BSs and UEs of one scenario, and the source of the channels between them."""

    realization_limit: int | None = None  # how many a channel file holds
    antenna_limit: int | None = None  # likewise, per BS
    notes: Sequence[str] = ()  # sentences on how the network's files were read
    warnings: Sequence[str] = ()  # sentences on a model that is used outside its range
    correction = ""  # how release 1.0.0 misread this channel file, if it did (release_1_0_0.py)

    def __init__(self, scenario: Scenario, serves: Bools, cell_of_ue: Ints, summary: str) -> None:
        bs_count, ue_count = serves.shape
        self.scenario = scenario
        self.serves = serves  # (BS, UE): whether the BS serves the UE in any realization
        self.cell_of_ue = cell_of_ue
        self.realizations_per_drop = scenario.realizations_per_drop
        if unused_bs_count := int((~serves.any(axis=1)).sum()):
            summary += f"; {counted(unused_bs_count, 'BS')} with no UE to serve"
        cells = "" if scenario.layout == "random" else f"{counted(len(set(cell_of_ue)), 'cell')}, "
        self._summary = (
            f"{cells}{counted(bs_count, 'BS')} and {counted(ue_count, 'UE')}: {summary}."
        )

    @property
    def description(self) -> str:
        """The opening line of a sweep, which says what the network is and how it was read."""
        return " ".join([self._summary, *self.notes])

    @abstractmethod
    def batch(self, seed: int, realizations: range) -> ChannelBatch:
        """Return the recipe for these realizations of the run that has this seed."""

    @abstractmethod
    def map_data(self, seed: int) -> dict[str, Any] | None:
        """Return the first drop's positions as JSON for a map, or None for a channel file."""

    def check_values(self, realizations: int) -> None:  # noqa: B027 (draws need no check)
        """Refuse NaN or infinite channels in the first `realizations`, before the sweep starts."""
