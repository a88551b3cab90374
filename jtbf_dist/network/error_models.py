"""The channel error: how the true channel differs from the estimate that the BSs know.

The error is Gaussian and independent of the estimate. Drawn `Channels` describe its shape, and
`csi_error` scales it, so that points which differ in `csi_error` share their draws.
"""

from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.large_scale import PerDrop
from jtbf_dist.network.realizations import Channels
from jtbf_dist.settings.catalogue import Settings


@dataclass(frozen=True, order=True)
class ErrorModel:
    """The size of the error. Equal models give equal scores, so one can be the key of a cache."""

    variance: float = 1.0  # the factor on the error that the channels describe
    is_relative: bool = False  # whether `variance` comes from the setting `csi_error`

    def is_unknown(self, channels: Channels) -> bool:
        """Tell whether the error's distribution is unknown. True channels alone do not give it."""
        return not (self.is_relative or channels.states_error)

    def error_std(self, channels: Channels) -> Reals:
        """Return the error's RMS over the antennas as (realization, BS, UE), NaN if unknown."""
        scale = np.nan if self.is_unknown(channels) else np.sqrt(self.variance)
        return np.ascontiguousarray(scale * channels.link_std)

    def error_cov(self, channels: Channels) -> PerDrop | None:
        """Return the error's covariances, or None if it is white or zero."""
        if channels.error_cov is None or self.variance == 0:
            return None
        if self.variance == 1:
            return channels.error_cov
        return PerDrop(self.variance * channels.error_cov.values, channels.error_cov.index)

    def true_channel(self, channels: Channels) -> Complexes:
        """Return the channel that the UEs really have, shaped as the estimate `channels.h`."""
        if channels.true_h is not None:
            return channels.true_h
        assert channels.unit_error is not None
        error_std = np.expand_dims(self.error_std(channels), tuple(range(3, channels.h.ndim)))
        return channels.h + error_std * channels.unit_error


def error_model_of(settings: Settings) -> ErrorModel:
    """Return the model that the settings choose."""
    if settings.csi_error is None:
        return ErrorModel()
    return ErrorModel(settings.csi_error, is_relative=True)
