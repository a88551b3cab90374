import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

from jtbf_cli.study_options import StudyCommand, given_study
from jtbf_dist import InputError
from jtbf_dist.settings.catalogue import AXES, SETTINGS
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.study.command_line import command_line
from jtbf_dist.study.config import make_study
from jtbf_dist.study.identity import identity
from jtbf_dist.study.problems import Problems

ROOT = Path(__file__).parents[2]
CONFIG = 'gamma_db = "0:5:10"  # côté\nschemes = ["zf"]\ncells = 7\nshadowing_db = 4.5\n'


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_flags(arguments):
    app, studies = typer.Typer(), []

    @app.command(cls=StudyCommand)
    def sweep(context: typer.Context):
        studies.append(given_study(context))

    app(shlex.split(arguments), standalone_mode=False)
    return studies[0]


def from_config(content, **overrides):
    Path("study.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return make_study("study.toml", **overrides)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rho 1", "--rho cannot be '1'.*less than 1"),
        ("--rho 0:0.1:0.5", "greater than 0"),
        ("--nt 2.5", "whole number"),
        ("--nt 1000000", "1024"),
        ("--gamma 20:2:0", "never gets from 20 to 0"),
        ("--gamma 0:20:2", "start:step:stop"),
        ("--gamma 0:0:20", "cannot be 0"),
        ("--gamma nan", "not a finite number"),
        ("--gamma 1e999", "finite"),
        ("--gamma 12dBm", "not a finite number in dB"),
        ("--gamma 10%", "not a finite number"),
        ("--rho log:0:0.1:4", "log:FIRST:LAST:COUNT"),
        ("--nt log:1:10:3", "each value .*whole number"),
        ("--realizations 10,20", "--realizations cannot be an axis.*These can: gamma_db, rho"),
        ("--sites a.csv,b.csv", "Cannot read"),
        ("--set enforce_max_power=true,maybe", "true or false"),
        ("--combining coherent,coherant", "Did you mean 'coherent'"),
        ("--together nt", "two or more axes"),
        ("--together nt,centre", "centre cannot be an axis"),
        ("--together nt,bs_per_cel", "Did you mean 'bs_per_cell'"),
        ("--nt 2,4 --cells 1,3,7 --together nt,cells", r"nt has 2 \(2,4\); cells has 3"),
        ("--together nt,cells --together nt,rho", "names nt twice"),
        ("--cells 3,200", "cells = 200.*600 BSs"),
        ("--cells 3,100 --nt 4,64", "At Nt = 64, cells = 100: BSs × UEs × antennas"),
        ("--cells 3,7 --set rho_factor=1,1,1", "At cells = 7: rho_factor has 3 values"),
        ("--set min_distance_m=10,400", "At min_distance_m = 400: "),
        ("--set ue_radius_m=250,300", "At ue_radius_m = 300: .*no effect without --sites"),
        ("--solver auto,scs --nt 40", "At solver = scs: The CVXPY model"),
        ("--gamma ''", "at least one value"),
        ("--gamma 0:1e-9:20", "at most 1,000 values"),
        ("--gamma 0:1e-999:1e999", "at most 1,000 values"),
        ("--gamma 0:0.1:50 --rho 0.001:0.001:0.9", "501 × 900 × 1 × 1 points"),
        ("--csi-error -0.1", "greater than or equal to 0"),
        ("--csi-error 0,05", "decimals with a point"),
        ("--realizations 0", "greater than or equal to 1"),
        ("--realizations 1e12", "less than or equal to 1000000000"),
        ("--seed 1.5", "whole number"),
        ("--seed -1", "greater than or equal to 0"),
        ("--schemes rjtbf", "Did you mean 'r-jtbf'"),
        ("--schemes ,", "no scheme"),
        ("--solver clarabell", "Did you mean 'clarabel'"),
        ("--cells 1000000", "512"),
        ("--cells 100 --nt 64", "BSs × UEs × antennas is 1,920,000"),
        ("--axes ue,antenna", "no effect without --channels"),
        ("--channels absent.npy", "Cannot read .*absent.npy"),
        ("--channels s3://bucket/h.npy", "not a local file"),
        ("--config .", "not an ordinary file"),
        ("--set shadowing_db", "NAME=VALUE"),
        ("--set shadowing_db=nan", "finite number"),
        ("--set gamma_offset_db=1,2", "2 values.*3 UEs"),
        ("--set gamma_offset_db=0,0,55", "outside -60 to 60"),
        ("--set rho_factor=1,1,10", "strictly between"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(InputError, match=message):
        from_flags(flags)


def test_a_missing_solver(monkeypatch):
    monkeypatch.setitem(sys.modules, "scs", None)
    with pytest.raises(InputError, match="pip install scs"):
        make_study(solver="scs")


@pytest.mark.slow
def test_checking_a_study_loads_no_slow_library():
    code = "import sys, jtbf_dist.study.config as c; c.make_study(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"ray", "numba", "cvxpy", "scipy", "pyarrow", "h5py"}.isdisjoint(loaded)


@pytest.mark.parametrize(
    "content",
    [
        CONFIG,
        CONFIG.encode("utf-8-sig"),
        CONFIG.encode("utf-16"),
        CONFIG.encode("cp1252"),
        CONFIG.replace("\n", "\r\n\r\n"),
        CONFIG.replace(" =", "\u00a0="),
        CONFIG.upper(),
        CONFIG.replace("gamma_db", "gamma").replace("shadowing_db", "shadowing-db"),
        "[sweep]\n" + CONFIG.replace("cells", "[network]\ncells"),
    ],
    ids=range(9),
)
def test_config_files_as_people_save_them(content):
    study = from_config(content)
    assert (study.axes["gamma_db"], list(study.schemes)) == ((0, 5, 10), ["zf"])
    assert study.scenario == Scenario(cells=7, shadowing_db=4.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "shadowing_bd = 3",
            "study.toml: Unknown setting 'shadowing_bd'. Did you mean 'shadowing_db'",
        ),
        ("seed = 1\ngamma = 0:2:20\n", "(?s)line 2.*gamma = 0:2:20.*quotes"),
        ("shadowing_db = 4,5", "decimals with a point"),
        ("gamma = 1\nGAMMA_DB = 2", "given twice"),
        ("cells = true", "cells in study.toml cannot be True"),
        ("nt = true", "nt in study.toml cannot be True"),
        ("sites = 3", "a file's path"),
        ("workers = 4", "the flag --workers"),
    ],
)
def test_bad_config_files(content, message):
    with pytest.raises(InputError, match=message):
        from_config(content)


def test_flags_override_the_file_even_with_a_default_value():
    from_config(CONFIG + "enforce_max_power = true\nseed = 4")
    assert from_flags("--config study.toml").settings.enforce_max_power
    study = from_flags("--config study.toml --gamma 12 --no-enforce-max-power --set cells=3")
    assert (
        dict(study.settings).items()
        >= {"gamma_db": 12, "enforce_max_power": False, "seed": 4}.items()
    )
    assert study.scenario == Scenario(shadowing_db=4.5)


def test_a_flag_changes_a_presets_model():
    cell_free = make_study(ROOT / "examples/cell-free.toml", pilots="none", csi_error=0.2)
    assert (cell_free.scenario.pilots, cell_free.axes["csi_error"]) == (None, (0.2,))
    urban = make_study(ROOT / "examples/urban-macro.toml", propagation="slope")
    assert (urban.scenario.carrier_ghz, urban.scenario.shadowing_db) == (None, 8)


def test_per_ue_targets():
    study = from_config("gamma = 10\ngamma_offset_db = [0, -10, 10]")
    problem = Problems.drawn(study, (), range(1)).at(study.settings)
    assert problem.gamma.tolist() == [[10, 1, 100]]
    assert problem.rho.tolist() == [[0.1, 0.1, 0.1]]
    assert problem.max_bs_power == pytest.approx(251.188643)


@pytest.mark.parametrize(
    ("flags", "name", "values"),
    [
        ("--bs-per-cell 3,1,2", "bs_per_cell", (1, 2, 3)),
        ("--max-power 0:10:30dBm", "max_bs_power_dbm", (0, 10, 20, 30)),
        ("--set cell_distance_m=200m,0.4km", "cell_distance_m", (200, 400)),
        ("--set bandwidth_hz=10MHz,20e6", "bandwidth_hz", (1e7, 2e7)),
        ("--combining Non-Coherent,coherent", "combining", ("coherent", "noncoherent")),
        ("--set enforce_max_power=on,off", "enforce_max_power", (False, True)),
        ("--set rician_k_db=6,none", "rician_k_db", (None, 6)),
        (f"--seed 1,{2**63 - 1}", "seed", (1, 2**63 - 1)),
        ("--rho log:1e-4:1e-1:4", "rho", (1e-4, 1e-3, 1e-2, 0.1)),
        ("--rho 1%,10%", "rho", (0.01, 0.1)),
        ("--Nt log:1:64:7", "nt", (1, 2, 4, 8, 16, 32, 64)),
        ("--gamma 12dB", "gamma_db", (12,)),
    ],
)
def test_any_setting_is_an_axis(flags, name, values):
    assert from_flags(flags).axes[name] == values


def test_numbers_choices_and_switches_are_axes_and_nothing_else_is():
    assert {"seed", "noise_power", "enforce_max_power"} <= set(AXES)
    assert {"solver", "convention", "csi_error_scale"} <= set(AXES)
    assert set(AXES).isdisjoint({"realizations", "schemes", "sites", "centre", "gamma_offset_db"})


def test_several_files_are_sent_to_merge():
    for name in "ab":
        Path(f"{name}.csv").write_text("x,y\n0,0\n")
    with pytest.raises(InputError, match=r"--sites cannot be an axis.*jtbf merge.*These can"):
        from_flags("--sites a.csv,b.csv")


def test_together_keeps_the_order_typed():
    study = from_flags("--nt 12,6,4,4 --bs-per-cell 1,2,3,4 --together nt,bs-per-cell --gamma 6,0")
    steps = [(at["gamma_db"], at["nt"], at["bs_per_cell"]) for at in map(dict, study.grid.places())]
    assert steps == [(g, *pair) for g in (0, 6) for pair in ((12, 1), (6, 2), (4, 3), (4, 4))]


def test_a_repeated_setting_keeps_its_last_value_and_says_so(capsys):
    study = from_flags("--gamma 1 --gamma 2 --set cells=7 --cells 1 --realizations 10k")
    assert [getattr(study.settings, name) for name in ("gamma_db", "cells", "realizations")] == [
        2,
        1,
        10_000,
    ]
    said = capsys.readouterr().err
    assert re.search("gamma_db .*2 times.*only 2 ", said) and "cells is given 2" in said


def test_init_writes_every_setting_at_its_default_and_overwrites_nothing(jtbf):
    assert jtbf("init").code == 0
    text = Path("study.toml").read_text(encoding="utf-8")
    assert make_study("study.toml") == make_study()
    uncommented = tomllib.loads(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert set(uncommented) == set(SETTINGS)

    Path("study.toml").write_text("seed = 1")
    again = jtbf("init")
    assert (again.code, Path("study.toml").read_text()) == (2, "seed = 1")
    assert "exists" in again.err


def test_the_manual_names_every_setting():
    manual = "".join(
        (ROOT / "docs" / page).read_text("utf-8")
        for page in ("reference/scenarios.md", "guide/sites.md", "guide/channels.md")
    )
    assert set(SETTINGS) <= set(re.findall(r"`(\w+)`", manual))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gamma": "-10:2.5:0", "rho": [1e-7, 0.5], "combining": "coherent", "enforce_max_power": 1},
        {"enforce_max_power": [True, False], "rician_k_db": [None, 3], "seed": "1:5"},
        {
            "nt": [8, 2],
            "cells": [1, 3],
            "rho": "0.2,0.1",
            "seed": "0,1",
            "together": "nt,cells;rho,seed",
        },
        {"schemes": ["A, b=zf", f"Ours={ROOT}/examples/leakage.py:low_leakage(margin_db=[1, 2])"]},
        {"config": ROOT / "examples" / "study.toml"},
        {"propagation": "uma", "shadowing_db": 8, "wrap_around": True},
        {"propagation": "slope,umi", "layout": "hexagons,random", "bss": 16, "cells": 3},
        {"layout": "random", "pilots": "1,2", "wrap_around": "true,false"},
        {"pilots": "2,none"},
        {
            "pilots": "none,1,2",
            "csi_error": "0,0.2",
            "nt": "2,4",
            "seed": "1,0",
            "together": "nt,seed",
        },
        {"sites": "my sites.csv", "centre": [-5, 0], "cells": 1, "site_filter": ["owner=A, Ltd"]},
        {"channels": "h.npy", "axes": "ue,antenna", "convention": "Hw", "noise_power": "-94dBm"},
    ],
)
def test_the_command_line_reproduces_a_study(settings):
    Path("my sites.csv").write_text("x;y;owner\n0;0;A, Ltd\n0;300;A, Ltd\n300;0;A, Ltd\n")
    np.save("h.npy", 1e-5 * np.eye(2))
    study = make_study(**settings)
    assert from_flags(command_line(study).removeprefix("jtbf sweep")) == study


def test_identity_holds_what_changes_a_row_and_not_what_adds_rows():
    base = identity(make_study())
    assert (
        identity(make_study(gamma=3, nt=8, schemes="mrt", realizations=5, cells=3, time_limit=1))
        == base
    )
    changes = {"seed": 1, "combining": "coherent", "enforce_max_power": True, "shadowing_db": 7}
    for name, value in changes.items():
        assert identity(make_study(**{name: value})) == base | {name: value} != base


@pytest.mark.parametrize(
    ("name", "value"), [("cluster_size", 2), ("pilots", 2), ("rho_factor", [1, 1, 0.5])]
)
def test_none_unsets_a_setting_of_the_config_file_and_says_so(tmp_path, name, value):
    config = tmp_path / "study.toml"
    config.write_text(f"{name} = {value}\nseed = 7\n")
    assert getattr(make_study(config).settings, name)
    with pytest.warns(UserWarning, match=f"{name}=None unsets"):
        study = make_study(config, **{name: None})
    assert study.settings == make_study(seed=7).settings


@pytest.mark.filterwarnings("error")
def test_none_means_not_given_where_there_is_nothing_to_unset(tmp_path):
    config = tmp_path / "study.toml"
    config.write_text("seed = 7\n")
    assert make_study(config, seed=None, cluster_size=None).settings == make_study(seed=7).settings
