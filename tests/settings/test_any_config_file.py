"""Config files that Hypothesis writes: a sound one gives its values, and none a traceback."""

import json
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mistyping import fragments, mistyped

from jtbf_dist import InputError
from jtbf_dist.settings.config_file import template
from jtbf_dist.study.config import make_study

NAMES = re.findall(r"(?m)^(?:# )?(\w+) = ", template())
SAMPLE = """gamma_db = "0:6:12"
schemes = ["zf", "nr-jtbf"]
realizations = 1e2
[network]
cells = 2
gamma_offset_db = [0, -3.5]
"""


def decimals(least, most):
    return st.integers(least * 1000, most * 1000).map(lambda thousandths: thousandths / 1000)


OF_THE_NETWORK = {
    "cells": st.integers(1, 7),
    "bs_per_cell": st.integers(1, 4),
    "cell_distance_m": decimals(200, 5000),
    "first_bs_angle_deg": decimals(-360, 360),
    "shadowing_db": decimals(0, 30),
    "noise_dbm_per_hz": decimals(-200, -100),
    "bandwidth_hz": st.sampled_from([15e3, 2e7, 1e9]),
    "rician_k_db": decimals(-20, 20),
}
OF_THE_SWEEP = {
    "gamma_db": st.lists(decimals(-60, 60), min_size=1, max_size=3, unique=True),
    "nt": st.integers(1, 8),
    "seed": st.integers(0, 2**31),
    "schemes": st.lists(st.sampled_from(["zf", "mrt", "r-jtbf"]), min_size=1, unique=True),
    "enforce_max_power": st.booleans(),
}


@pytest.fixture
def study_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content):
        Path("study.toml").write_bytes(content)
        return make_study("study.toml")

    return read


@given(
    data=st.data(),
    values=st.fixed_dictionaries({"realizations": st.integers(1, 10**6)}, optional=OF_THE_SWEEP),
    of_network=st.fixed_dictionaries({}, optional=OF_THE_NETWORK),
    line_end=st.sampled_from(["\n", "\r\n", "  # größer\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_settings_come_back_however_they_are_spelt(
    study_of, data, values, of_network, line_end, encoding
):
    lines = []
    for name, value in (values | of_network).items():
        key = data.draw(st.sampled_from([name, name.upper(), name.replace("_", "-")]))
        as_flag = ",".join(map(str, value)) if isinstance(value, list) else json.dumps(value)
        lines.append(f"{key} = {data.draw(st.sampled_from([json.dumps(value), repr(as_flag)]))}")
    lines = data.draw(st.permutations([*lines, "[section]"]))
    study = study_of(line_end.join(lines).encode(encoding))
    assert study.realizations == values["realizations"]
    assert {name: getattr(study.scenario, name) for name in of_network} == of_network
    assert study == make_study(**values, **of_network)


toml_values = st.recursive(
    st.sampled_from(["0", "-1", "2", "0.5", "1e308", "nan", "-inf", "true", "1979-05-27", "9" * 30])
    | st.lists(fragments, max_size=3).map(lambda parts: json.dumps("".join(parts))),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | inner.map(lambda item: f"{{x = {item}}}")
    ),
    max_leaves=4,
)


def gives_a_study_or_a_message(study_of, content):
    with suppress(InputError):
        assert study_of(content).realizations >= 1


@pytest.mark.slow
@given(value=toml_values)
def test_any_value_of_any_setting_gives_a_study_or_a_message(study_of, value):
    assert len(NAMES) > 30
    for name in NAMES:
        gives_a_study_or_a_message(study_of, f"{name} = {value}".encode())


@given(content=mistyped(st.just(SAMPLE)).map(str.encode) | st.binary(max_size=40))
def test_any_text_gives_a_study_or_a_message(study_of, content):
    gives_a_study_or_a_message(study_of, content)
