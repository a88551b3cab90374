"""Looks up private names of numba and llvmlite, any of which another release may lack.

They serve speed only. Each technique asks for its names here, and is left out if one is missing.
"""

import inspect
from pkgutil import resolve_name
from typing import Any


class PrivateNames:
    """Finds the names that one technique needs. `all_exist` then tells whether it can be used."""

    def __init__(self) -> None:
        self.all_exist = True

    def find(self, name: str, *members: str) -> Any:
        """Give the object called `module:attribute`, and check that this class has the `members`.

        In place of a missing one it gives `object`, so that a subclass can still be defined.
        """
        try:
            found = resolve_name(name)
        except (ImportError, AttributeError):
            self.all_exist = False
            return object
        self.all_exist &= all(_has_member(found, member) for member in members)
        return found


def _has_member(owner: type, member: str) -> bool:
    """Tell whether the class has the attribute, or one of its methods uses it on an instance."""
    methods = (value for base in owner.__mro__ for value in vars(base).values())
    return hasattr(owner, member) or any(
        member in method.__code__.co_names for method in filter(inspect.isfunction, methods)
    )
