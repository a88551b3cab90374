"""Each error model's true channels, outage and exported settings agree with each other."""

import numpy as np
import pytest

from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.network.error_models import ErrorModel, error_model_of
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems


def test_each_place_of_a_grid_has_its_own_model():
    study = make_study(csi_error=[0.05, 0.1], pilots="none,2")
    models = [error_model_of(study.settings_at(place)) for place in study.grid.places()]
    assert models == [ErrorModel(0.05, True), ErrorModel(0.1, True), ErrorModel()]


@pytest.mark.parametrize("error", [{"csi_error": 0.3}, {"pilots": 2, "pilot_power_dbm": 10}])
def test_the_outage_is_how_often_the_true_channels_miss(error):
    count = 6000
    study = make_study(gamma_db=0, realizations=count, **error)
    problems, model = Problems.drawn(study, (), range(count)), error_model_of(study.settings)
    problem = problems.at(study.settings)
    beams = (
        3 * problem.serves[..., None] * problem.h / np.linalg.norm(problem.h, axis=-1)[..., None]
    )
    true_h = model.true_channel(problems.channels)
    power = (abs(np.einsum("kbun,kbvn->kbuv", true_h.conj(), beams)) ** 2).sum(axis=1)
    signal = np.diagonal(power, axis1=1, axis2=2)
    missed = signal < power.sum(axis=2) - signal + 1
    outage = exact_outage(problem, beams, coherent=False)
    is_uncertain = (outage > 0.1) & (outage < 0.9)
    assert is_uncertain.sum() > 1000
    assert missed[is_uncertain].mean() == pytest.approx(outage[is_uncertain].mean(), abs=0.04)
    variance = error.get("csi_error", 1)
    np.testing.assert_allclose(problem.error_std**2, variance * problems.channels.link_std**2)
