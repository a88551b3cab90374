"""Messages go to stderr, results to stdout."""

import sys
from collections.abc import Mapping
from contextvars import ContextVar

QUIET = ContextVar("quiet", default=False)


def say(message: str) -> None:
    if not QUIET.get():
        complain(message)


def complain(message: str) -> None:
    """For errors, which --quiet lets through."""
    print(message, file=sys.stderr, flush=True)


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(12, *map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {value}")


def print_columns(headings: list[str], rows: list[list[str]]) -> None:
    """The first column is set to the left and the others to the right. Nothing is ever cut."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for first, *others in (headings, *rows):
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ")
