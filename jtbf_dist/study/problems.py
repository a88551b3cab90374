"""From a grid point's settings and its channels to the problem that a scheme solves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.network.channels import Channels
from jtbf_dist.store.grid import Place
from jtbf_dist.study.study import Study

Values = Mapping[str, Any]  # of the settings, at one place


class Problems:
    """The problems that can be posed on one draw of channels, which is checked only once."""

    def __init__(self, channels: Channels, values: Values) -> None:
        self.channels = channels
        self._checked = make_problem(
            channels.h,
            channels.serves,
            gamma_db=0.0,
            rho=0.5,
            error_std=channels.link_std,
            max_bs_power=1.0,
            capped=False,
            combining=values["combining"],
        )

    @classmethod
    def drawn(cls, study: Study, place: Place, realizations: range) -> "Problems":
        values, network = study.values_at(place), study.network_at(place)
        channels = network.batch(values["seed"], realizations).draw(values["nt"])
        return cls(channels, values)

    def at(self, values: Values) -> Problem:
        count, bs_count, ue_count, _ = self._checked.h.shape
        rho = values["rho"] * np.array(values["rho_factor"] or np.ones(ue_count))
        gamma = 10 ** ((values["gamma_db"] + gamma_offset_db(values, ue_count)) / 10)
        return replace(
            self._checked,
            gamma=np.tile(gamma, (count, 1)),
            rho=np.tile(rho, (count, 1)),
            error_std=np.ascontiguousarray(np.sqrt(error_scale(values)) * self.channels.link_std),
            max_bs_power=np.full(bs_count, max_bs_power_mw(values)),
            capped=values["enforce_max_power"],
            coherent=values["combining"] == "coherent",
            home_bs=self.channels.home_bs,
        )

    def true_channel(self, problem: Problem) -> Complexes:
        return problem.h + problem.error_std[..., None] * self.channels.unit_error


def error_scale(values: Values) -> float:
    """The error's variance over `link_std`². Pilots leave `csi_error` unset."""
    return 1.0 if values["csi_error"] is None else float(values["csi_error"])


def gamma_offset_db(values: Values, ue_count: int) -> Reals:
    return np.array(values["gamma_offset_db"] or np.zeros(ue_count))


def max_bs_power_mw(values: Values) -> float:
    return float(10 ** (values["max_bs_power_dbm"] / 10))
