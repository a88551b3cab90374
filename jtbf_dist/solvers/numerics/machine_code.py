"""Keeps each entry's machine code in a cache file, which is named by all that it is made from.

An *entry* is a compiled function that Python calls (see `jit.py`). numba's own cache misses edits
to callees in other files, compiles again for every copy of the package, which Ray makes per upload,
and neither locks nor checks its files.
"""

import hashlib
import pickle
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from jtbf_dist.system import clocks
from jtbf_dist.system.cache import read_or_compile

_ROOT = Path(__file__).parents[3]  # the folder that holds the package
# The groups are the module and the names in `from jtbf_dist... import ...`, outside any function.
_IMPORT = re.compile(rb"^from (jtbf_dist[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def keep_on_disk(dispatcher: Any, source: Path) -> None:
    """Make numba's `dispatcher`, of a function in the file `source`, compile only what is new."""
    compile_anew, function = dispatcher.compile, dispatcher.py_func
    context = dispatcher.targetctx

    def compile_and_pickle(types: tuple[Any, ...]) -> bytes:
        compile_anew(types)
        return bytes(dumps(dispatcher.overloads[types]._reduce()))

    def load_or_compile(types: tuple[Any, ...]) -> Any:
        with global_compiler_lock, clocks.paused():
            key = _key(source, types, context.codegen().magic_tuple())
            name = f"{source.stem}.{function.__name__}-{key}"
            code = read_or_compile(name, lambda: compile_and_pickle(types))
            if types not in dispatcher.overloads:
                context.refresh()
                dispatcher.add_overload(CompileResult._rebuild(context, *pickle.loads(code)))
            return dispatcher.overloads[types].entry_point

    dispatcher.compile = load_or_compile  # numba calls it for each new set of argument types


def _key(source: Path, types: tuple[Any, ...], cpu: tuple[str, ...]) -> str:
    """Hash the sources, the arguments' types, the compiler, and the CPU's name and features."""
    sources = sorted(read_source(file)[0] for file in sources_of(source))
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


def sources_of(source: Path) -> set[Path]:
    """Give the file and all of jtbf that it imports, directly or not, but for the cache's code."""
    found, pending = set(), {source}
    while pending:
        found |= pending
        imported = {file for importer in pending for file in read_source(importer)[1]}
        pending = imported - found - {Path(__file__)}
    return found


@cache
def read_source(file: Path) -> tuple[str, list[Path]]:
    """Give a file's hash and the files of jtbf that it imports.

    Call it as the file is imported. A later edit, as by an upgrade, then cannot give the code that
    is in memory the key of the new source.
    """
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
