"""Turns drawn channels and a grid point's settings into the problem that a scheme solves."""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.network.realizations import Channels
from jtbf_dist.settings.catalogue import Settings
from jtbf_dist.store.grid import Place
from jtbf_dist.study.study import Study


class Problems:
    """Poses problems with different targets, errors and power limits on the same channels.

    The channels are checked once, as a problem with placeholder settings that `at` replaces.
    """

    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self._checked = make_problem(
            channels.h,
            channels.serves,
            gamma_db=0.0,
            rho=0.5,
            error_std=channels.link_std,
            max_bs_power=1.0,
            capped=False,
            combining="noncoherent",
            ue_antennas=channels.ue_antennas,
        )

    @classmethod
    def drawn(cls, study: Study, place: Place, realizations: range) -> "Problems":
        """Draw the channels of some realizations at a place: one value for each swept setting."""
        settings, network = study.settings_at(place), study.network_at(place)
        network.check_size(settings.nt)
        return cls(network.batch(settings.seed, realizations).draw(settings.nt))

    def at(self, settings: Settings) -> Problem:
        """Return the batch of problems that these settings pose."""
        count, bs_count, ue_count, *_ = self._checked.h.shape
        rho = settings.rho * np.array(settings.rho_factor or np.ones(ue_count))
        gamma = 10 ** ((settings.gamma_db + gamma_offset_db(settings, ue_count)) / 10)
        error_model = error_model_of(settings)
        return replace(
            self._checked,
            gamma=np.tile(gamma, (count, 1)),
            rho=np.tile(rho, (count, 1)),
            error_std=error_model.error_std(self.channels),
            error_cov=error_model.error_cov(self.channels),
            large_scale=self.channels.large_scale,
            max_bs_power=np.full(bs_count, settings.max_bs_power_mw),
            capped=settings.enforce_max_power,
            coherent=settings.combining == "coherent",
            home_bs=self.channels.home_bs,
            streams=min(settings.streams or settings.ue_antennas, settings.ue_antennas),
        )


def gamma_offset_db(settings: Settings, ue_count: int) -> Reals:
    """Return what is added to `gamma_db` to give each UE's target, with the shape (UE,)."""
    return np.array(settings.gamma_offset_db or np.zeros(ue_count))
