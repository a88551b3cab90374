"""Messages go to stderr, results to stdout, and users' names stay plain text in both."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def plain_console(*, stderr: bool = False) -> Console:
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_facts(facts: Mapping[str, str]) -> None:
    for name, value in facts.items():
        print(f"{name:<14}{value}")


def print_columns(headings: list[str], rows: list[list[str]]) -> None:
    """The first column is set to the left and the others to the right. Nothing is ever cut."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for first, *others in (headings, *rows):
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ")
