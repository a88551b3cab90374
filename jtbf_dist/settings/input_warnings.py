"""Readings of a file that are possible, but far more often a mistake."""

from typing import Literal

from jtbf_dist.errors import InputError

Doubt = Literal[
    "wide-cells",
    "whole-degrees",
    "radio-cells",
    "missing-positions",
    "real-channels",
    "skipped-variables",
]


class DoubtfulReadingError(InputError):
    cause = ""


def doubt(kind: Doubt, accepted: tuple[Doubt, ...] | None, cause: str, remedy: str) -> str:
    """Refuse the reading unless the user has accepted it. Returns a note for the opening line."""
    if kind in (accepted or ()):
        return cause
    override = ",".join([*(accepted or ()), kind])
    error = DoubtfulReadingError(f"{cause} {remedy} To go on as it is, add --accept {override}.")
    error.cause = cause
    raise error
