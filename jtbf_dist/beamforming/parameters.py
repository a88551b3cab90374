"""Reads a scheme's parameters, as in `rzf(alpha=0.1)`, and checks those of a built-in scheme."""

import ast
import cmath
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from jtbf_dist.beamforming.registry import SCHEMES, Scheme, find_scheme
from jtbf_dist.errors import InputError, unknown_name


def read_scheme(text: str, ue_count: int) -> Scheme:
    """Return the built-in scheme that `text` names, with its parameters checked and bound."""
    if not isinstance(text, str) or "(" not in text:
        return find_scheme(text)
    name, bracket, rest = text.partition("(")
    scheme = find_scheme(name.strip())
    typed = read_parameters(text, bracket + rest)
    arguments = {key: built_in_value(scheme.name, key, value) for key, value in typed.items()}
    check_per_ue(scheme, arguments, ue_count)
    return with_arguments(scheme, arguments)


def with_arguments(scheme: Scheme, arguments: Mapping[str, Any]) -> Scheme:
    """Return a copy of `scheme` whose `design` is called with these arguments."""
    return replace(scheme, design=partial(scheme.design, **arguments))


def check_per_ue(scheme: Scheme, arguments: Mapping[str, Any], ue_count: int) -> None:
    """Raise InputError unless each argument that is given per UE has `ue_count` values."""
    for name, values in arguments.items():
        if scheme.parameters[name].per_ue and len(values) != ue_count:
            raise InputError(
                f"{scheme.name} has {len(values)} {name}, but the number of UEs is {ue_count}. "
                "Give one for each UE."
            )


def built_in_value(function: str, name: str, value: Any) -> Any:
    """Return a checked value for the parameter `name` of the built-in scheme named `function`.

    Whole numbers come back as ints, so that 1.0 and 1 give a scheme the same name.
    """
    known = SCHEMES[function].parameters
    if not known:
        raise InputError(f"{function} takes no parameters. Leave out ({name}=…).")
    if name not in known:
        raise unknown_name(f"parameter of {function}", name, known)
    value = tuple(map(_whole_as_int, value)) if isinstance(value, tuple) else _whole_as_int(value)
    if not known[name].accepts(value):
        raise InputError(f"{function}'s {name} must be {known[name].rule}, not {value!r}.")
    return value


def _whole_as_int(value: Any) -> Any:
    """Turn 2.0 into 2. A float such as 1e20 stays, or it would be written out in all its digits."""
    return int(value) if isinstance(value, float) and value.is_integer() and value < 1e15 else value


def is_literal(value: Any) -> bool:
    """Return whether `repr(value)` reads back as the value, and is the same in every process."""
    if type(value) in (list, tuple):
        return all(map(is_literal, value))
    if type(value) is dict:
        return is_literal(list(value.items()))
    is_finite = type(value) in (float, complex) and cmath.isfinite(value)
    return is_finite or value is None or type(value) in (bool, int, str)


def as_call(parentheses: str) -> ast.Call | None:
    """Parse text such as "(alpha=0.1)" as a call's arguments. Returns None if it is not that."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse("f" + parentheses, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return tree if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None


def read_parameters(entry: str, parentheses: str) -> dict[str, Any]:
    """Return the named values in `parentheses`, read as literals: nothing is evaluated.

    `entry` is the scheme as the user wrote it, for messages.
    """
    call = as_call(parentheses)
    names = [keyword.arg for keyword in call.keywords] if call else []  # None for a `**mapping`
    if not call or call.args or None in names or len(set(names)) < len(names):
        raise InputError(
            f"Cannot read the parameters of {entry!r}. Give each once and by name, as in "
            "f(alpha=0.1, steps=[1, 2, 4]), and quote the whole list of schemes in a shell."
        )
    values = {}
    for keyword in call.keywords:
        try:
            value = ast.literal_eval(keyword.value)
            is_valid = is_literal(value) and value != []
        except (ValueError, TypeError):
            is_valid = False
        if not is_valid:
            raise InputError(
                f"In {entry!r}, {keyword.arg} cannot be {ast.unparse(keyword.value)}. A value is a "
                "finite number, text in quotes, True, False, None or a tuple, and nothing is "
                "evaluated. A list in square brackets gives one scheme per value."
            )
        values[str(keyword.arg)] = value
    return values
