"""Decorators that compile functions with numba.

A compiled function is a *kernel*. Python can call only the *entries*, whose decorators end in
`entry`. All other kernels, whose decorators end in `kernel`, are compiled into the entries that
call them. An entry is compiled on its first call with each set of argument types, and
`machine_code.py` keeps the result on disk.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from jtbf_dist.solvers.numerics.linking import (
    CAN_LINK,
    CalleeCompiler,
    FixedLoopsCompiler,
    RootCompiler,
    ShortLoopsCompiler,
    unliteral,
)
from jtbf_dist.solvers.numerics.machine_code import keep_on_disk, read_sources

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}


def allocating_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that only other kernels call, and that may allocate arrays."""
    return cast("Callable[Arguments, Result]", _callee(function, allocates=True))


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that only other kernels call, and that allocates no arrays."""
    return cast("Callable[Arguments, Result]", _callee(function, allocates=False))


def inlined_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function that returns arrays, inlined so that the caller sees their shapes."""
    return cast("Callable[Arguments, Result]", _callee(function, allocates=True, forceinline=True))


def shared_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Like `allocating_kernel`, for the large body of several entries, which is kept on disk too.

    An entry that is first called in another process then has only its optimisation left to do.
    """
    return cast("Callable[Arguments, Result]", _callee(function, allocates=True, is_kept=True))


def _callee(function: Any, *, allocates: bool, is_kept: bool = False, **more: bool) -> Any:
    """Compile a function without the wrapper that would let Python call it."""
    if numba.config.DISABLE_JIT:
        return function
    read_sources(function)
    if not CAN_LINK:
        return register_jitable(**more, **_OPTIONS)(function)
    # _nrt is numba's runtime, which allocates arrays and counts the references to them.
    options = {"no_cpython_wrapper": True, "_nrt": allocates, **more}
    dispatcher = numba.njit(**options, **_options_for(CalleeCompiler))(function)
    # numba would compile a copy for each integer constant that a caller passes, since it gives 3
    # the type Literal(3). `unliteral` turns that into a plain integer before the call is matched.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: resolve(tuple(map(unliteral, types)), named)
    if is_kept:
        keep_on_disk(dispatcher)
    return dispatcher


def _options_for(compiler: type) -> dict[str, Any]:
    """Give numba's options for one of the compilers in `linking.py`, or for its own if need be."""
    return _OPTIONS | ({"pipeline_class": compiler, "no_cfunc_wrapper": True} if CAN_LINK else {})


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
    read_sources(function)

    @cache
    def compiled() -> Any:
        # nogil lets the thread that reports slow designs run during a long kernel.
        dispatcher = numba.njit(nogil=True, **_options_for(compiler))(function)
        if not numba.config.DISABLE_JIT:
            keep_on_disk(dispatcher)
        return dispatcher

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
