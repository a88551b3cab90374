from pathlib import Path

import numpy as np
import pytest

from jtbf_dist import InputError
from jtbf_dist.settings.declaration import setting, settings_of
from jtbf_dist.settings.value_types import SettingGroup
from jtbf_dist.study.config import make_study

FILE = {"channels": "h.npy", "axes": "ue,antenna", "convention": "Hw", "noise_power": 1}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text("x,y\n0,0\n300,0\n0,300\n")
    np.save("h.npy", 1j * np.eye(2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bss": 16}, "bss has no effect .* or add --layout random"),
        ({"layout": "random", "cells": 3}, "cells has no effect .* use --bss"),
        ({"layout": "random", "sites": "sites.csv"}, "layout .*no effect.*site file"),
        ({"layout": "random", "ue_positions": "sites.csv"}, "draws the UEs anew"),
        ({"layout": "random", "min_distance_m": 70}, "Lower min_distance_m to 66.9 or less"),
        ({"cells": "7,8", "wrap_around": True}, "cells = 8.*not tile"),
        ({"sites": "sites.csv", "wrap_around": True}, "sites .*not tile.*--wrap-around"),
        ({"cluster_size": 10}, "9 BSs.*at most 9"),
        ({"carrier_ghz": 3.5}, "or add --propagation uma"),
        ({"line_of_sight": "random", "layout": "hexagons,random"}, "or add --propagation uma"),
        ({"propagation": "uma,umi", "path_loss_at_1km_db": 130}, "has its own path loss"),
        ({"propagation": "uma", "line_of_sight": "never", "rician_k_db": 3}, "one of the two"),
        ({"pilot_power_dbm": 20}, "or add --pilots"),
        ({"pilots": 2, "csi_error": 0.1}, "--pilots decides .* replaces --csi-error"),
        ({"pilots": "none,2", "nt": "2,4", "together": "pilots,nt"}, "`jtbf merge` the runs"),
        ({"pilots": "1,2", "together": "pilots,csi_error"}, r"csi_error has 1 \(none\)"),
        ({"pilots": 2, "csi_error_shape": "channel"}, "csi_error_shape .*no effect.*--pilots"),
        ({"pilots": 2, "coherence_samples": 2}, "fewer pilots"),
        ({"cluster_rule": "per-pilot", "pilots": "none,2"}, "needs pilots.*Add --pilots"),
        ({"cluster_rule": "per-pilot", "pilots": 2, "cluster_size": 2}, "cluster_size .*no effect"),
        ({"angular_spread_deg": 5, "antenna_correlation": 0.5}, "two models"),
        ({"elevation_spread_deg": 5}, "or add angular_spread_deg"),
        ({"angular_spread_deg": 5, "nt": 1024}, "covariances.*limit is 10,000,000.*fewer antennas"),
        ({"min_distance_m": 0}, "infinite gain.*bs_height_m"),
        ({"min_distance_m": 0, "bs_height_m": 2, "ue_height_m": 2}, "infinite gain"),
        ({"propagation": "umi", "ue_height_m": 0}, "ue_height_m of 1 or more"),
        ({"cross_gain_db": -10}, "or add --propagation iid"),
        ({"propagation": "iid", "shadowing_db": 4}, "shadowing_db .*no effect.*iid"),
        ({"propagation": "iid", "cluster_size": 2}, "cluster_size .*no effect.*iid"),
        ({"propagation": "iid", "sites": "sites.csv"}, "sites .*no effect.*iid"),
        ({"true_variable": "H"}, "or add --channels"),
        (FILE | {"pilots": 2}, "pilots .*no effect.*--gains"),
        (FILE | {"propagation": "uma"}, "propagation .*no effect.*channel file"),
        (FILE | {"cluster_size": 1}, "cluster_size .*--serves"),
    ],
)
def test_what_cannot_go_together_is_refused_with_a_remedy(settings, message):
    with pytest.raises(InputError, match=message):
        make_study(**settings)


def test_the_shadowing_that_an_earlier_template_spells_out_is_no_mistake():
    assert make_study(shadowing_db=8.0, **FILE) == make_study(**FILE)
    assert make_study(shadowing_db=8.0) == make_study()


def test_a_misspelt_keyword_of_a_declaration_is_an_error():
    class Walls(SettingGroup):
        wall_db: float = setting(0.0, "Loss of the walls.", lable="Wall loss", ge=0)

    with pytest.raises(TypeError, match="lable"):
        list(settings_of(Walls))
