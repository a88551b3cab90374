"""Models of the channel error: how the true channel differs from the estimate that the BSs know.

A model draws the estimate, describes itself, and scores beams under its error. To add one, write a
subclass of `ErrorModel` and choose it in `error_model_of`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.errors import counted
from jtbf_dist.network.channels import Channels
from jtbf_dist.network.pilots import assign_pilots, estimate
from jtbf_dist.settings.catalogue import Settings
from jtbf_dist.settings.radio import DEFAULT_PILOT_POWER_DBM
from jtbf_dist.settings.scenario import ScenarioFields


class ErrorModel(ABC):
    """An error that is Gaussian, independent of the estimate, and white over a BS's antennas:

        true_h = h + √variance · link_std · unit_error,      unit_error ~ CN(0, I)

    `h`, `link_std` and `unit_error` are those of the `Channels` that `draw` returns. Equal models
    give equal scores, so a model can be the key of a cache.
    """

    variance: float

    @abstractmethod
    def draw(self, faded: Channels) -> Channels:
        """Return the channels with `h` as the BSs' estimate.

        In `faded`, `link_std` is each link's √(gain / noise), `h` is that times the fading, and
        `unit_error` is independent of both.
        """

    @abstractmethod
    def describe(self) -> list[str]:
        """Return the phrases that the model adds to a sweep's opening line."""

    def exported_settings(self) -> dict[str, Any]:
        """Return the settings under which a file with `h` and `link_std` has this same error."""
        return {"csi_error": self.variance, "csi_error_scale": "link_std"}

    def error_std(self, channels: Channels) -> Reals:
        """Return the error's standard deviation at each antenna, as (realization, BS, UE)."""
        return np.ascontiguousarray(np.sqrt(self.variance) * channels.link_std)

    def true_channel(self, channels: Channels) -> Complexes:
        """Return the channel that the UEs really have, shaped as the estimate `channels.h`."""
        return channels.h + self.error_std(channels)[..., None] * channels.unit_error

    def outage(self, problem: Problem, beams: Complexes, *, coherent: bool) -> Reals:
        """Return the probability that each UE misses its target, as (realization, UE)."""
        return exact_outage(problem, beams, coherent=coherent)


@dataclass(frozen=True, order=True)
class RelativeError(ErrorModel):
    """The paper's model: the drawn channel is the estimate, and the error comes on top of it.

    `variance` is the setting `csi_error`, which is relative to each link's gain.
    """

    variance: float = 1.0

    def draw(self, faded: Channels) -> Channels:
        return faded

    def describe(self) -> list[str]:
        return []  # `csi_error` is a column of every run, and is shown with the other axes


@dataclass(frozen=True, order=True)
class PilotEstimation(ErrorModel):
    """The drawn channel is the true one, and the BSs estimate it from uplink pilots (pilots.py)."""

    count: int
    power_dbm: float
    variance: float = 1.0  # `draw` sets `link_std` to the error's own standard deviation

    def draw(self, faded: Channels) -> Channels:
        true_h, gain, pilot_noise = faded.h, faded.link_std**2, faded.unit_error
        pilot_of_ue = assign_pilots(gain, faded.serves, self.count)
        energy = self.count * 10 ** (self.power_dbm / 10)
        h, error_std = estimate(true_h, gain, pilot_noise, pilot_of_ue, energy)
        unit_error = (true_h - h) / error_std[..., None]
        return replace(faded, h=h, link_std=error_std, unit_error=unit_error)

    def describe(self) -> list[str]:
        return [f"{counted(self.count, 'pilot')} at {self.power_dbm:g} dBm"]


def error_model_of(settings: ScenarioFields) -> ErrorModel:
    """Return the model that the settings choose.

    A `Scenario` has no `csi_error`, which no draw depends on. Its model only draws and describes.
    """
    if settings.pilots:
        given_dbm = settings.pilot_power_dbm
        power_dbm = DEFAULT_PILOT_POWER_DBM if given_dbm is None else given_dbm
        return PilotEstimation(settings.pilots, power_dbm)
    if isinstance(settings, Settings) and settings.csi_error is not None:
        return RelativeError(settings.csi_error)
    return RelativeError()
