"""Realization 0 at the first grid point, on which plain mistakes show before work starts."""

import numpy as np

from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.network.source import open_network
from jtbf_dist.study.settings import Study


def first_problem(study: Study) -> Problem:
    network = open_network(study.scenario)
    channels = network.batch(study.seed, range(1)).draw(study.nt[0])
    return make_problem(
        channels.h,
        network.serves,
        gamma_db=study.gamma_db[0] + network.gamma_offset_db,
        rho=study.rho[0] * network.rho_factor,
        error_std=np.sqrt(study.csi_error[0]) * channels.link_std,
        max_bs_power=network.max_bs_power_mw,
        capped=study.enforce_max_power,
        combining=study.combining,
    )
