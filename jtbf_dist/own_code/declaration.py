"""`jtbf_dist.scheme`: what an own scheme can say about itself."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MARK = "__jtbf_scheme__"


@dataclass(frozen=True)
class Declared:
    batch: bool = False
    ignores: tuple[str, ...] = ()
    files: tuple[str, ...] = ()


def scheme(
    *,
    batch: bool = False,
    ignores: str | Iterable[str] = (),
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
) -> Callable[[_Function], _Function]:
    """Decorate an own scheme that needs more than one realization at a time and its source.

    Args:
        batch: Be called with many realizations at once. The problem's arrays then lead with a
            realization axis, as the beams must; beams that are all NaN mean that none were found.
        ignores: Axes that leave the beams as they are, so that they are computed once along
            them: any of "gamma_db", "rho", "csi_error", "max_bs_power_dbm" and "combining".
        files: Weights and other data, as files or folders, relative to the scheme's file. They
            go to the workers with it, and a run notices when they change.

    >>> @scheme(ignores=["gamma_db", "rho", "csi_error"])
    ... def matched(problem):
    ...     return problem.h * problem.serves[..., None]
    """
    names = [ignores] if isinstance(ignores, str) else ignores
    paths = [files] if isinstance(files, str | os.PathLike) else files
    declared = Declared(bool(batch), tuple(names), tuple(os.fspath(path) for path in paths))

    def declare(function: _Function) -> _Function:
        if not isinstance(function, type):
            function = cast("_Function", _wrapped(function))
        setattr(function, _MARK, declared)
        return function

    return declare


def declared_by(function: Any) -> Declared:
    while isinstance(function, partial):
        function = function.func
    found = getattr(function, _MARK, None) or getattr(function.__call__, _MARK, None)
    return found if isinstance(found, Declared) else Declared()


def name_of(function: Any) -> str:
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
    """A new function to put the mark on, so that the given one stays as it is."""

    @wraps(function, updated=())
    def call(*arguments: Any, **parameters: Any) -> Any:
        return function(*arguments, **parameters)

    call.__name__ = name_of(function)
    return call
