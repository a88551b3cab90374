"""What a kernel's cache file is named by, and that the compiled code is sound."""

import importlib.util
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.registry import cpu_target
from uncompiled_kernels import compiled_entry

from jtbf_dist.solvers.numerics import jit, machine_code
from jtbf_dist.system.cache import kernel_folder

KERNELS = """
from jtbf_dist.solvers.numerics.jit import entry, shared_kernel

@shared_kernel
def body(x):
    return 2 * x

@entry
def first(x):
    return body(x)

@entry
def second(x):
    return body(x) + 1
"""


@pytest.fixture
def import_anew(tmp_path, monkeypatch):
    """Imports kernels from their source as a new process does, with a cache of the test's own."""
    monkeypatch.setenv("JTBF_CACHE_DIR", str(tmp_path))

    def load(source):
        file = tmp_path / str(len(list(tmp_path.iterdir()))) / "made_up.py"  # as Ray's uploads move
        file.parent.mkdir()
        file.write_text(source)
        spec = importlib.util.spec_from_file_location("made_up", file)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "made_up", module)
        spec.loader.exec_module(module)
        return module

    return load


def cached():
    return {file.name: file.stat().st_ino for file in kernel_folder().iterdir()}


@pytest.mark.slow
def test_only_what_is_called_is_compiled_and_only_once_until_it_is_edited(import_anew):
    assert import_anew(KERNELS).first(3) == 6
    files = cached()
    assert {name.partition("-")[0] for name in files} == {"made_up.body", "made_up.first"}
    again = import_anew(KERNELS)
    assert (again.first(3), cached()) == (6, files)
    assert again.second(3) == 7
    assert cached().items() > files.items() and len(cached()) == 3
    assert again.first(0.25) == 0.5
    assert import_anew(KERNELS.replace("2 * x", "5 * x")).first(3) == 15


@pytest.mark.slow
def test_two_models_of_cpu_with_the_same_features_each_keep_their_own_files(
    import_anew, monkeypatch
):
    assert import_anew(KERNELS).first(3) == 6
    files, codegen = cached(), cpu_target.target_context.codegen()
    triple, _, features = codegen.magic_tuple()
    monkeypatch.setattr(codegen, "magic_tuple", lambda: (triple, "another model", features))
    assert import_anew(KERNELS).first(3) == 6
    assert cached().items() > files.items() and len(cached()) == 2 * len(files)


def test_the_name_depends_on_a_tuples_fields():
    def key(fields):
        pair = NamedTuple("Pair", [(field, int) for field in fields])(1, 2)
        return machine_code._key(Path(jit.__file__), (numba.typeof(pair),), ("x86_64",))

    assert key("ab") == key("ab") != key("ba")


def test_a_closure_is_refused_since_its_values_are_not_in_the_name():
    factor = 2
    with pytest.raises(TypeError, match="closure"):
        jit.entry(lambda x: factor * x)(1)


def longest_of_growing(given, also_given, rounds):
    """Keeps, replaces and returns its arguments, with variables set once, twice and in a loop."""
    longest = given
    for size in range(rounds):
        fresh, twice = np.empty(size), 2 * size
        for n in range(size):
            fresh[n] = twice + also_given[0]
        if size > len(longest):
            longest = also_given = fresh
    return longest


@pytest.mark.slow
def test_variables_without_stack_slots_keep_their_values_and_references():
    callee = jit.allocating_kernel(longest_of_growing)
    compiled = compiled_entry(lambda *arguments: callee(*arguments))
    given = np.arange(1.0, 3.0)
    references = sys.getrefcount(given)
    for rounds in range(7):
        expected = longest_of_growing(given, given, rounds).tolist()
        assert compiled(given, given, rounds).tolist() == expected
    assert sys.getrefcount(given) == references
