"""Prints messages on stderr, unless --quiet silences them, and small tables on stdout."""

import sys
from collections.abc import Mapping
from contextvars import ContextVar

QUIET = ContextVar("quiet", default=False)


def say(message: str) -> None:
    """Print a message on stderr, unless --quiet was given."""
    if not QUIET.get():
        complain(message)


def complain(message: str) -> None:
    """Print an error on stderr, even with --quiet."""
    print(message, file=sys.stderr, flush=True)


def print_facts(facts: Mapping[str, str]) -> None:
    """Print each name and its value on a line, with the values aligned."""
    width = max(12, *map(len, facts))
    for name, value in facts.items():
        print(f"{name:<{width}}  {value}")


def print_columns(headings: list[str], rows: list[list[str]]) -> None:
    """Print a table whole, with its first column aligned left and the others right."""
    from jtbf_dist.report.text_table import table_lines

    print(*table_lines([headings, *rows]), sep="\n")
