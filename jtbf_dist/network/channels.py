"""What a sweep sees of a network, whether it is generated or read from a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import counted
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class Channels:
    """Scaled so that the noise power is 1 when powers are in mW.

    With `error_std = sqrt(csi_error) * link_std`, the true channel is
    `h + error_std[..., None] * unit_error`. With pilots, `link_std` is `error_std` itself.
    """

    h: Complexes  # (realization, BS, UE, antenna): the estimate
    link_std: Reals  # (realization, BS, UE)
    unit_error: Complexes  # shaped like h, CN(0, 1)
    serves: Bools  # (BS, UE), or with a first axis of realizations
    # Where a UE belongs to its strongest BS: that BS and its cell, as (realization, UE).
    home_bs: Ints | None = None
    cell_of_ue: Ints | None = None


class ChannelBatch(Protocol):
    """Consecutive realizations, small enough to send with a task."""

    def draw(self, nt: int) -> Channels:
        """The first `nt` antennas of every BS."""


class Network(ABC):
    realization_limit: int | None = None
    antenna_limit: int | None = None
    notes: Sequence[str] = ()  # on how its files were read, each a sentence or two
    warnings: Sequence[str] = ()  # of a model used outside its range
    correction = ""  # how release 1.0.0 read its channel file otherwise, if it did

    def __init__(self, scenario: Scenario, serves: Bools, cell_of_ue: Ints, summary: str) -> None:
        bs_count, ue_count = serves.shape
        self.scenario = scenario
        self.serves = serves  # (BS, UE): in any realization
        self.cell_of_ue = cell_of_ue
        self.realizations_per_drop = scenario.realizations_per_drop
        if idle_count := int((~serves.any(axis=1)).sum()):
            summary += f"; {counted(idle_count, 'BS')} with no UE to serve"
        cells = "" if scenario.layout == "random" else f"{counted(len(set(cell_of_ue)), 'cell')}, "
        self._summary = (
            f"{cells}{counted(bs_count, 'BS')} and {counted(ue_count, 'UE')}: {summary}."
        )

    @property
    def description(self) -> str:
        return " ".join([self._summary, *self.notes])

    @abstractmethod
    def batch(self, seed: int, realizations: range) -> ChannelBatch: ...

    @abstractmethod
    def layout(self, seed: int) -> dict[str, Any] | None:
        """Positions in metres for a map, as JSON. A channel file has none."""

    def check_values(self, realizations: int) -> None:  # noqa: B027 (draws need no check)
        """Refuse channels that are not finite now, and not hours into the sweep."""
