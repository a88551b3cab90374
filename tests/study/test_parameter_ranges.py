"""Ranges among the parameters of schemes and own networks."""

from pathlib import Path

import pytest

from jtbf_dist import InputError, open_run
from jtbf_dist.settings.scheme_entries import read_entries
from jtbf_dist.study.config import make_study

OWN = """
import numpy as np
def f(p, steps=0, mode=""):
    return p.h * p.serves[..., None], {"steps": len(range(steps))}
def net(draw, gain=1):
    return {"gain": np.full((1, 2), gain)}
"""


@pytest.mark.parametrize(
    ("typed", "written_out"),
    [
        ("a=0:2:6", "a=[0, 2, 4, 6]"),
        ("a = -1 : 1, b=2", "a=[-1, 0, 1], b=2"),
        ("a=0.1:0.1:0.3", "a=[0.1, 0.2, 0.3]"),
        ("a=1:-0.5:0", "a=[1, 0.5, 0]"),
        ("a=log:1e-4:1e-1:4", "a=[0.0001, 0.001, 0.01, 0.1]"),
        ("a=log:1:1000:4", "a=[1, 10, 100, 1000]"),
        ("a=1k:1k:2k", "a=[1000, 2000]"),
        ("a=[None, 1:2, 7, log:10:100:2], b=3:3", "a=[None, 1, 2, 7, 10, 100], b=[3]"),
        ("a=(1:3)", "a=(1, 2, 3)"),
    ],
)
def test_a_range_is_its_list(typed, written_out):
    found, expected = (read_entries(f"zf, Ours=m.py:f({a}), mrt") for a in (typed, written_out))
    assert len(found) == 3 and repr(found) == repr(expected)  # repr tells 1 from 1.0


@pytest.mark.parametrize("value", ["0:2:20", "x=1:3, (", "it's=1:3", '"=1:2', {1: 2, 3: 4}])
def test_text_and_dictionaries_hold_no_ranges(value):
    (entry,) = read_entries(f"m.py:f(a={value!r}, b=1:2)")
    assert entry.fixed == {"a": value} and entry.lists == {"b": [1, 2]}


@pytest.mark.parametrize(
    ("typed", "message"),
    [("0:20:2", "start:step:stop"), ("0:0:1", "step"), ("1:1e9", "at most"), ("0:200", "limit")],
)
def test_a_wrong_range_is_explained(typed, message):
    with pytest.raises(InputError, match=message):
        make_study(schemes=f"zf,rzf(alpha={typed})")


@pytest.mark.slow
def test_ranges_in_flags_config_files_and_python(jtbf):
    Path("m.py").write_text(OWN)
    schemes, network = "rzf(alpha=log:0.1:1:2),m.py:f(steps=1:2:3)", "m.py:net(gain=1:2)"
    Path("study.toml").write_text(f'schemes = "{schemes}"\nnetwork = "{network}"\n')
    flags = ["--schemes", schemes, "--network", network, "--realizations", 1]
    assert jtbf("sweep", *flags, "--no-ray", "--out", "run").code == 0
    run = open_run("run")
    assert run.metrics()["steps"].drop_null().to_pylist() == [1, 1, 3, 3]
    names = ["rzf(alpha=0.1)", "rzf(alpha=1)", "m.py:f(steps=1)", "m.py:f(steps=3)"]
    assert run.settings["schemes"] == names
    for study in (make_study("study.toml"), make_study(schemes=schemes, network=network)):
        assert list(study.schemes) == names
        assert study.axes["network"] == ("m.py:net(gain=1)", "m.py:net(gain=2)")
