"""Decorators that compile functions with numba, and the folder that keeps the machine code.

A compiled function is a *kernel*. Python can call only the *entries*, whose decorators end in
`entry`. All other kernels, whose decorators end in `kernel`, are compiled into the entries that
call them. A new entry must be called in `compilation.py`, so that it is compiled with the rest.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, Self, TypeVar, cast

import numba
import numpy as np
from numba.core.types.misc import unliteral

from jtbf_dist.solvers.numerics.linking import (
    CalleeCompiler,
    FixedLoopsCompiler,
    RootCompiler,
    ShortLoopsCompiler,
)
from jtbf_dist.system.cache import cache_folder

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def allocating_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that only other kernels call, and that may allocate arrays."""
    return cast("Callable[Arguments, Result]", _callee(function, allocates=True))


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that only other kernels call, and that allocates no arrays."""
    return cast("Callable[Arguments, Result]", _callee(function, allocates=False))


def inlined_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that returns arrays, inlined so that the caller sees their shapes."""
    return cast("Callable[Arguments, Result]", _callee(function, allocates=True, forceinline=True))


def _callee(function: Any, *, allocates: bool, **more: bool) -> Any:
    """Compile a function without the wrapper that would let Python call it."""
    # _nrt is numba's runtime, which allocates arrays and counts the references to them.
    options = {"no_cpython_wrapper": True, "_nrt": allocates, "pipeline_class": CalleeCompiler}
    dispatcher = numba.njit(**options, **more, **_OPTIONS)(function)
    # numba would compile a copy for each integer constant that a caller passes, since it gives 3
    # the type Literal(3). `unliteral` turns that into a plain integer before the call is matched.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: resolve(tuple(map(unliteral, types)), named)
    return dispatcher


def entry(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return _entry(function, RootCompiler)


def short_loops_entry(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `entry`, for a kernel whose loops are too short for automatic vectorisation."""
    return _entry(function, ShortLoopsCompiler)


def unrolled_entry(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `short_loops_entry`, but loops over a constant size are unrolled."""
    return _entry(function, FixedLoopsCompiler)


def _entry(function: Callable[Arguments, Result], compiler: type) -> Callable[Arguments, Result]:
    """Wrap a function so that its first call compiles it, or loads it from the cache."""

    @cache
    def compiled() -> Any:
        # numba reads this global setting in njit. It is put back for other users of numba.
        usual_locators = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{SourceKeyedLocator.__name__}"
        try:
            # nogil lets the thread that reports slow designs run during a long kernel.
            return numba.njit(cache=True, nogil=True, pipeline_class=compiler, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual_locators

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*map(_contiguous, arguments))

    return cast("Callable[Arguments, Result]", call)


def _contiguous(argument: Any) -> Any:
    """Copy arrays that are strided or read-only, for which numba would compile another kernel."""
    if isinstance(argument, np.ndarray):
        return argument if argument.flags.carray else argument.copy()
    if isinstance(argument, tuple):  # kernels take only named tuples
        return type(argument)(*map(_contiguous, argument))
    return argument


@cache
def kernel_folder(*, rate_schemes: bool = False) -> Path:
    """Return the cache folder, whose name hashes the sources, numba's version and the CPU.

    With `rate_schemes`, it is the folder for the kernels in solvers/rates/. They have their own, so
    that they compile only if they are used.
    """
    from llvmlite import binding

    digest = hashlib.sha256()
    for source in kernel_sources():
        if rate_schemes or not _is_rate_kernel(source):
            digest.update(source.read_bytes())
    digest.update(f"{numba.__version__} {binding.get_host_cpu_features().flatten()}".encode())
    folder = cache_folder() / f"kernels-{sys.implementation.cache_tag}-{digest.hexdigest()[:16]}"
    folder.mkdir(exist_ok=True)
    return folder


def kernel_sources() -> list[Path]:
    """List the files that machine code is made from: those with kernels, and what they import."""
    numerics = Path(__file__).parent
    package = numerics.parents[1]
    candidates = [*(package / "solvers").rglob("*.py"), *(package / "beamforming").rglob("*.py")]
    defines_kernel = re.compile(rb"^@\w*(kernel|entry)\b", re.MULTILINE)
    with_kernels = [file for file in candidates if defines_kernel.search(file.read_bytes())]
    return sorted({*with_kernels, *numerics.glob("*.py"), package / "status.py"})


def _is_rate_kernel(source: Path) -> bool:
    return source.parent.name == "rates"


class SourceKeyedLocator:
    """Points numba's cache at `kernel_folder`. numba calls these methods by name.

    numba's own locators miss edits to callees in other files, and compile again for every copy of
    the package, which Ray makes per upload.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @classmethod
    def from_function(cls, function: object, source_path: str) -> Self:
        return cls(kernel_folder(rate_schemes=_is_rate_kernel(Path(source_path))))

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return "0"
