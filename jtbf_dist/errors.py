"""The errors that a user is meant to read, and helpers that word their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input is bad, as found before any work. The message names the cause and the remedy."""


class SchemeError(InputError):
    """A user's own scheme cannot be loaded, or fails too often to go on with."""


class RunError(RuntimeError):
    """A run could not go on, as on a full disk. Finished work is kept."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """Return the error for an unknown `kind` of name, with the nearest valid one and a list."""
    names = list(valid)
    nearest = get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun for a message, such as "1 UE" or "1,200 UEs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
