"""A Python object's hash changes with all that its results rest on, and with nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import jtbf_dist
from jtbf_dist.own_code.finding import find_code
from jtbf_dist.own_code.pickling import HASHED_MODULE_OF

CELL = """
import dataclasses, enum, functools
import numpy as np

GAIN, WEIGHTS, NAMES, h = 2.0, np.arange(3.0), {"a", "b", "c"}, "unused"

class Mode(enum.Enum):
    FAST = 1

def helper(x, power=2):
    return x**power if x < 9 else helper(x / 2)

@dataclasses.dataclass
class Model:
    bias: float = 0.0

    @property
    def scale(self):
        return 5 + self.bias

    def __call__(self, problem):
        return [self.scale * helper(w) * problem.h for w in WEIGHTS], NAMES, Mode.FAST

def make(depth):
    model = Model(0.25)
    return lambda problem, shift: GAIN * depth * model(problem) + shift

scheme = functools.partial(make(7), shift=np.ones(2))
"""


def source_of(cell, file="<cell>"):
    names = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), names)
    return find_code(names["scheme"]).source


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0, np", "2.5, np"),
        ("arange(3.0)", "arange(4.0)"),
        ('"c"', '"d"'),
        ("FAST = 1", "FAST = 2"),
        ("power=2", "power=3"),
        ("x / 2", "x * 2"),
        ("5 + self", "6 + self"),
        ("0.25", "0.5"),
        ("make(7)", "make(8)"),
        ("np.ones(2)", "np.zeros(2)"),
        ("problem.h", "problem.serves"),
    ],
)
def test_any_change_that_matters_shows(old, new):
    assert old in CELL and source_of(CELL.replace(old, new)) != source_of(CELL)


@pytest.mark.slow
def test_running_the_cell_again_elsewhere_changes_nothing():
    moved = "\n\n# a comment\n" + CELL.replace("unused", "another")
    assert source_of(moved, "<another cell>") == source_of(CELL)
    script = (
        f"{CELL}\nfrom {find_code.__module__} import find_code\nprint(find_code(scheme).source)"
    )
    found = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(found) == 1


@pytest.mark.parametrize(
    "cell",
    [
        "import own_tools\nscheme = lambda p: own_tools.factor()",
        "from own_tools import factor\nscheme = lambda p: factor()",
        "def scheme(p):\n    import own_tools",
    ],
)
def test_the_users_own_modules_count(cell, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path(tmp_path, "own_tools.py").write_text("def factor():\n    import deeper")
    sources = set()
    for value in (1, 2):
        Path(tmp_path, "deeper.py").write_text(f"VALUE = {value}")
        sources.add(source_of(cell))
    sys.modules.pop("own_tools", None)
    assert len(sources) == 2


def test_a_package_installed_into_any_folder_is_not_the_users_own(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "library.py").write_text("")
    cell = "def scheme(p):\n    import library"
    as_own = source_of(cell)
    (tmp_path / "library-1.0.dist-info").mkdir()
    assert as_own.startswith(source_of(cell) + "+")


NAMES_JTBF = """
import jtbf_dist
from jtbf_dist import Design, InputError, SchemeProblem, open_run, scheme as declare, solve

@declare(batch=True, ignores="rho")
def scheme(problem):
    return Design, InputError, SchemeProblem, open_run, declare, solve, jtbf_dist.Run
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="each Python has its own bytecode")
def test_a_function_that_names_jtbf_has_the_hash_that_release_1_1_gave_it():
    expected = "fe87ee798fafcd69d4c73a4222760523024b881a6c7455ad3ab4ae12caf70539"
    assert source_of(NAMES_JTBF) == f"sha256:{expected}"


def test_no_public_name_is_hashed_by_where_it_happens_to_be():
    assert set(jtbf_dist.__all__) - {"__version__"} <= HASHED_MODULE_OF.keys()
