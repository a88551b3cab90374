import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

from jtbf_cli.study_options import with_study
from jtbf_dist import InputError
from jtbf_dist.network.scenario import Scenario
from jtbf_dist.network.source import open_network
from jtbf_dist.study.config import make_study
from jtbf_dist.study.settings import Study, Sweep

ROOT = Path(__file__).parents[2]
CONFIG = 'gamma_db = "0:5:10"  # côté\nschemes = ["zf"]\ncells = 7\nshadowing_db = 4.5\n'


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_flags(arguments):
    app, studies = typer.Typer(), []
    app.command("sweep")(with_study(lambda study: studies.append(study)))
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
        ("--gamma 12dB", "not a finite number"),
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
        ("--combining coherant", "Did you mean 'coherent'"),
        ("--cells 1000000", "512"),
        ("--cells 200", "600 BSs"),
        ("--cells 100 --nt 64", "BSs × UEs × antennas is 1,920,000"),
        ("--axes ue,antenna", "no effect without --channels"),
        ("--channels absent.npy", "Cannot read .*absent.npy"),
        ("--channels s3://bucket/h.npy", "not a local file"),
        ("--config .", "not an ordinary file"),
        ("--set shadowing_db", "NAME=VALUE"),
        ("--set shadowing_db=nan", "finite number"),
        ("--set gamma_offset_db=1,2", "2 values, but the network has 3 UEs"),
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
    assert (study.gamma_db, study.schemes) == ((0, 5, 10), ("zf",))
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
    assert from_flags("--config study.toml").enforce_max_power
    study = from_flags("--config study.toml --gamma 12 --no-enforce-max-power --set cells=3")
    assert (study.gamma_db, study.enforce_max_power, study.seed) == ((12,), False, 4)
    assert study.scenario == Scenario(shadowing_db=4.5)


def test_per_ue_targets():
    network = open_network(from_config("gamma_offset_db = [0, -3, 3]").scenario)
    assert network.gamma_offset_db.tolist() == [0, -3, 3]
    assert network.rho_factor.tolist() == [1, 1, 1]


def test_init_writes_every_setting_at_its_default_and_overwrites_nothing(jtbf):
    assert jtbf("init").code == 0
    text = Path("study.toml").read_text(encoding="utf-8")
    assert make_study("study.toml") == make_study()
    uncommented = tomllib.loads(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert set(uncommented) == {*Sweep.model_fields, *Scenario.model_fields}

    Path("study.toml").write_text("seed = 1")
    again = jtbf("init")
    assert (again.code, Path("study.toml").read_text()) == (2, "seed = 1")
    assert "exists" in again.err


def test_the_manual_names_every_setting():
    manual = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("scenarios.md", "channels.md")
    )
    assert {*Sweep.model_fields, *Scenario.model_fields} <= set(re.findall(r"`(\w+)`", manual))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gamma": "-10:2.5:0", "rho": [1e-7, 0.5], "combining": "coherent", "enforce_max_power": 1},
        {"config": ROOT / "examples" / "study.toml"},
        {"sites": "my sites.csv", "centre": [-5, 0], "cells": 1, "site_filter": ["owner=A, Ltd"]},
        {"channels": "h.npy", "axes": "ue,antenna", "convention": "Hw", "noise_power": "-94dBm"},
    ],
)
def test_the_command_line_and_json_both_reproduce_a_study(settings):
    Path("my sites.csv").write_text("x;y;owner\n0;0;A, Ltd\n0;300;A, Ltd\n300;0;A, Ltd\n")
    np.save("h.npy", np.eye(2))
    study = make_study(**settings)
    assert from_flags(study.command().removeprefix("jtbf sweep")) == study
    assert Study.model_validate_json(study.model_dump_json()) == study


def test_identity_holds_what_changes_a_row_and_not_what_adds_rows():
    base = make_study().identity()
    assert make_study(gamma=3, nt=8, schemes="mrt", realizations=5, cells=3).identity() == base
    changes = {"seed": 1, "combining": "coherent", "enforce_max_power": True, "shadowing_db": 7}
    for name, value in changes.items():
        assert make_study(**{name: value}).identity() == base | {name: value} != base
