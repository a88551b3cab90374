"""Keeps each entry's machine code in a cache file, which is named by all that it is made from.

An *entry* is a compiled function that Python calls (see `jit.py`). numba's own cache misses edits
to callees in other files, compiles again for every copy of the package, which Ray makes per upload,
and neither locks nor checks its files. If numba lacks a private name that is used here, nothing is
kept, and each process compiles for itself.
"""

import gc
import hashlib
import inspect
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from jtbf_dist.solvers.numerics.private_names import PrivateNames
from jtbf_dist.system import clocks
from jtbf_dist.system.cache import read_or_compile
from jtbf_dist.system.compile_reports import reporting

_names = PrivateNames()
CompileResult = _names.find("numba.core.compiler:CompileResult", "_reduce", "_rebuild")
global_compiler_lock = _names.find("numba.core.compiler_lock:global_compiler_lock")
dumps = _names.find("numba.core.serialize:dumps")
_names.find("numba.core.dispatcher:Dispatcher", "targetctx", "overloads", "add_overload")
_names.find("numba.core.cpu:CPUContext", "refresh", "insert_user_function", "codegen")
_names.find("numba.core.codegen:JITCPUCodegen", "magic_tuple")

_ROOT = Path(__file__).parents[3]  # the folder that holds the package
# The groups are the module and the names in `from jtbf_dist... import ...`, outside any function.
_IMPORT = re.compile(rb"^from (jtbf_dist[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def keep_on_disk(dispatcher: Any) -> None:
    """Make numba's `dispatcher` of a function load its code from the cache, or put it there."""
    function = dispatcher.py_func
    if function.__closure__:
        raise TypeError(f"{function.__name__} is a closure, whose values the cache cannot see.")
    # numba calls `compile` for each new set of argument types.
    step = _through_cache(dispatcher) if _names.all_exist else reporting()(dispatcher.compile)
    dispatcher.compile = clocks.paused()(step)
    # A call from Python gets there through this method, which also sets numba up.
    if hasattr(dispatcher, "_compile_for_args"):
        dispatcher._compile_for_args = clocks.paused()(dispatcher._compile_for_args)


def _through_cache(dispatcher: Any) -> Callable[[tuple[Any, ...]], Any]:
    """Give a stand-in for `dispatcher.compile` that compiles only what the cache lacks."""
    compile_anew, function, context = dispatcher.compile, dispatcher.py_func, dispatcher.targetctx
    source = Path(inspect.getfile(function))

    def compile_and_pickle(types: tuple[Any, ...]) -> bytes:
        with _without_garbage_collection():
            compile_anew(types)
            return bytes(dumps(dispatcher.overloads[types]._reduce()))

    def load(code: bytes) -> None:
        context.refresh()
        loaded = CompileResult._rebuild(context, *pickle.loads(code))
        context.insert_user_function(loaded.entry_point, loaded.fndesc, [loaded.library])
        dispatcher.add_overload(loaded)

    def load_or_compile(types: tuple[Any, ...]) -> Any:
        with global_compiler_lock:
            if types not in dispatcher.overloads:
                key = _key(source, types, context.codegen().magic_tuple())
                name = f"{source.stem}.{function.__name__}-{key}"
                code = read_or_compile(name, lambda: compile_and_pickle(types))
                if types not in dispatcher.overloads:  # another process has compiled it
                    load(code)
            return dispatcher.overloads[types].entry_point

    return load_or_compile


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Collect garbage once, after the block: scanning numba's objects takes a tenth of its time."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.collect(generation=0)  # all that the block has made
        # This makes the rest old at once. Ageing would bring on a full scan, in some timed design.
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()


def _key(source: Path, types: tuple[Any, ...], cpu: tuple[str, ...]) -> str:
    """Hash the sources, the arguments' types, the compiler, and the CPU's name and features."""
    sources = sorted(_read_source(file)[0] for file in sources_of(source))
    versions = [package.__version__ for package in (numba, llvmlite, np)]
    options = [numba.config.OPT, numba.config.BOUNDSCHECK]
    parts = [sources, _describe(types), sys.implementation.cache_tag, versions, options, cpu]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _describe(types: Any) -> list[Any]:
    """Spell out numba's types. The name of a named tuple's type leaves out its fields."""
    return [
        (one.fields, _describe(one)) if hasattr(one, "instance_class") else str(one)
        for one in types
    ]


def read_sources(function: Callable[..., Any]) -> None:
    """Hash a kernel's sources now, as it is imported.

    A later edit, as by an upgrade, then cannot give the code in memory the new sources' key.
    """
    sources_of(Path(inspect.getfile(function)))


@cache
def sources_of(source: Path) -> set[Path]:
    """Give the file and all of jtbf that it imports, directly or not, but for the cache's code."""
    found, pending = set(), {source}
    while pending:
        found |= pending
        imported = {file for importer in pending for file in _read_source(importer)[1]}
        pending = imported - found - {Path(__file__)}
    return found


@cache
def _read_source(file: Path) -> tuple[str, list[Path]]:
    """Give a file's hash and the files of jtbf that it imports."""
    text = file.read_bytes()
    imported = []
    for module, names in _IMPORT.findall(text):
        path = _ROOT.joinpath(*module.decode().split("."))
        if path.is_dir():
            modules = [path / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
            imported += [path / "__init__.py", *filter(Path.exists, modules)]
        else:
            imported.append(path.with_suffix(".py"))
    return hashlib.sha256(text).hexdigest(), imported
