"""Leaving a blocked UE out of a list must not pair the others with their neighbours' values."""

import numpy as np
import pytest

from jtbf_dist import InputError
from jtbf_dist.network.factory import open_network
from jtbf_dist.settings.scenario import Scenario


@pytest.mark.parametrize(
    "beside",
    [
        {"true_variable": "true"},
        {"gain_variable": "scale"},
        {"csi_error_scale": "scale"},
        {"serves": "serves"},
    ],
)
def test_other_variables_are_refused_only_if_a_ue_is_left_out(tmp_path, beside):
    h = np.arange(1, 21).reshape(2, 5, 2) * (1 + 1j)  # 5 UEs make two pairs, and so do 4
    others = {"true": 2 * h, "scale": np.ones((2, 2, 2)), "serves": [np.eye(2), np.ones((2, 2))]}
    np.savez(tmp_path / "whole.npz", h=h, **others)
    h[:, 0] = 0
    np.savez(tmp_path / "blocked.npz", h=h, **others)
    settings = {"variable": "h", "axes": "bs,realization*ue:2,antenna", "serves": "all"}
    settings |= {"convention": "hHw", "noise_power": 1, "skip_blocked_ues": True, **beside}
    assert (
        open_network(Scenario(channels=tmp_path / "whole.npz", **settings)).realization_limit == 2
    )
    with pytest.raises(InputError, match="regroups"):
        open_network(Scenario(channels=tmp_path / "blocked.npz", **settings))
