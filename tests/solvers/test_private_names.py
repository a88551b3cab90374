"""Kernels give the same results when numba or llvmlite lacks a private name."""

import importlib.util
import json
import subprocess
import sys

import pytest

from jtbf_dist.solvers.numerics import linking, lowering, machine_code
from jtbf_dist.solvers.numerics.private_names import PrivateNames

# It hides the names from jtbf alone, since numba needs its own.
PROGRAM = """
import json, pkgutil, sys
import numpy as np

def resolve_name(name, resolve=pkgutil.resolve_name):
    return resolve(name + "_gone" * (name.rpartition(":")[2] in sys.argv))

pkgutil.resolve_name = resolve_name

from jtbf_dist.solvers.numerics import lanes, linking, lowering
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel, shared_kernel, unrolled_entry
from jtbf_dist.solvers.numerics.shapes import with_shape
from jtbf_dist.system import clocks

@kernel
def square(pair):
    return pair * pair

@allocating_kernel
def holding(pair):
    array = np.empty(1, lanes.lanes_dtype())  # which numba could not hand to Python
    array[0] = pair
    return array

@shared_kernel
def corner(numbers):
    return with_shape(numbers, (2, 2))[1]

@unrolled_entry
def imaginary_part_squared(numbers):
    return lanes.lane(square(holding(lanes.pair_at(corner(numbers), 0))[0]), 3)

result = imaginary_part_squared(np.arange(6) * (1 + 2j))
is_timed = clocks._Clocks.paused_cpu_s == 0
print(json.dumps([result, is_timed, linking.CAN_LINK, bool(lowering.REPLACED_PASSES)]))
"""


def test_the_installed_numba_has_every_name():
    assert linking.CAN_LINK and lowering.REPLACED_PASSES and machine_code._names.all_exist


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "links", "is_cached"),
    [
        (["JITCodeLibrary", "Compiler", "Lower"], False, True),
        (["NativeLowering", "register_pass", "CompileResult"], True, False),
    ],
)
def test_a_kernel_runs_without_a_name(tmp_path, monkeypatch, hidden, links, is_cached):
    monkeypatch.setenv("JTBF_CACHE_DIR", str(tmp_path))
    (tmp_path / "program.py").write_text(PROGRAM)
    printed = subprocess.check_output([sys.executable, tmp_path / "program.py", *hidden])
    assert json.loads(printed) == [36.0, False, links, False]
    assert any(tmp_path.glob("kernels/*.bin")) == is_cached


def test_a_numba_that_is_newer_than_those_tested_does_its_own_lowering(monkeypatch):
    monkeypatch.setattr("numba.version_info", type("Version", (), {"short": (9, 0)}))
    copy = importlib.util.module_from_spec(lowering.__spec__)
    lowering.__spec__.loader.exec_module(copy)
    assert copy._names.all_exist and not copy.REPLACED_PASSES


@pytest.mark.parametrize(
    ("name", "members", "exists"),
    [
        ("json:JSONDecoder", ["decode", "object_hook"], True),  # a method, and an instance's own
        ("json:JSONDecoder", ["decode", "gone"], False),
        ("json:Gone", [], False),
        ("json.gone:JSONDecoder", [], False),
    ],
)
def test_a_missing_module_name_or_member_is_noticed(name, members, exists):
    names = PrivateNames()
    names.find(name, *members)
    assert names.find("json:loads") is json.loads
    assert names.all_exist == exists
