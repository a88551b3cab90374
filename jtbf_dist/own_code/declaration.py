"""The decorator `jtbf_dist.scheme`, by which a user's scheme says how it is to be called.

The hash of a decorated notebook function covers the name and the fields of `Declared`, and the code
of the wrapper `call`. A change to any of them makes stored runs take such a function for edited.
"""

import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ATTRIBUTE = "__jtbf_scheme__"
# The axes that a scheme may declare to ignore, each with its field of `SchemeProblem`.
IGNORABLE = {
    "gamma_db": "gamma",
    "rho": "rho",
    "csi_error": "error_std",
    "max_bs_power_dbm": "max_bs_power",
    "combining": "coherent",
}


@dataclass(frozen=True)
class Declared:
    """The arguments that a function's `@scheme(...)` was given; the defaults if it has none."""

    batch: bool = False
    ignores: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    per_drop: bool = False

    @property
    def has_realization_axis(self) -> bool:
        """Whether the function's arrays lead with the realization."""
        return self.batch or self.per_drop

    def __getstate__(self) -> dict[str, Any]:
        """Leave `per_drop` out while it is false, so that hashes from before it existed hold."""
        return {name: v for name, v in vars(self).items() if name != "per_drop" or self.per_drop}


def scheme(
    *,
    batch: bool = False,
    ignores: str | Iterable[str] = (),
    files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    per_drop: bool = False,
) -> Callable[[_Function], _Function]:
    """Decorate an own scheme that needs more than one realization at a time and its source.

    Args:
        batch: Be called with many realizations at once. The problem's arrays then lead with a
            realization axis, as the beams must; beams that are all NaN mean that none were found.
        ignores: Axes that leave the beams as they are, so that they are computed once along
            them: any of "gamma_db", "rho", "csi_error", "max_bs_power_dbm" and "combining".
        files: Weights and other data, as files or folders, relative to the scheme's file. They
            go to the workers with it, and a run notices when they change.
        per_drop: Be called with all the realizations of one drop, arranged as for `batch`, so
            that powers can follow from its means. A cap then holds for each BS's mean power.

    >>> @scheme(ignores=["gamma_db", "rho", "csi_error"])
    ... def matched(problem):
    ...     return problem.h * problem.serves[..., None]
    """
    names = [ignores] if isinstance(ignores, str) else ignores
    paths = [files] if isinstance(files, str | os.PathLike) else files
    path_texts = tuple(os.fspath(path) for path in paths)
    declared = Declared(bool(batch), tuple(names), path_texts, bool(per_drop))

    def declare(function: _Function) -> _Function:
        if not isinstance(function, type):
            function = cast("_Function", _wrapped(function))
        setattr(function, _ATTRIBUTE, declared)
        return function

    return declare


def declared_by(function: Any) -> Declared:
    """Return what a function, a partial of it or a callable object declares."""
    function = _inside_partials(function)
    found = getattr(function, _ATTRIBUTE, None) or getattr(function.__call__, _ATTRIBUTE, None)
    return found if isinstance(found, Declared) else Declared()


def wrapped_batch_scheme(function: Any) -> Any:
    """Return a batch or per-drop scheme that this function refers to, if it is undeclared itself.

    Such a wrapper hides the declaration, so the scheme would get no realization axis.
    """
    function = _inside_partials(function)
    routine = function if inspect.isroutine(function) else function.__call__
    if hasattr(function, _ATTRIBUTE) or hasattr(routine, _ATTRIBUTE):
        return None
    unwrapped = inspect.unwrap(routine)
    outer = inspect.getclosurevars(unwrapped)
    values = [*outer.nonlocals.values(), *outer.globals.values(), function]
    names = unwrapped.__code__.co_names
    # Also the attributes that its code names, such as `module.function` or `self.model`.
    values += [inspect.getattr_static(value, name, None) for value in values for name in names]
    return next((v for v in values if callable(v) and declared_by(v).has_realization_axis), None)


def name_of(function: Any) -> str:
    """Return the name that a callable has in the `scheme` column, such as "lambda" or "Model"."""
    function = _inside_partials(function)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _inside_partials(function: Any) -> Any:
    while isinstance(function, partial):
        function = function.func
    return function


def _wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a new function to carry the declaration, so that the given one stays as it is."""

    @wraps(function, updated=())
    def call(*arguments: Any, **parameters: Any) -> Any:
        return function(*arguments, **parameters)

    call.__name__ = name_of(function)
    return call
