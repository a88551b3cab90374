"""Refuses input files whose contents are possible but far more often a mistake.

Each such finding has a name, and `--accept NAME` turns its refusal into a note.
"""

from typing import Literal

from jtbf_dist.errors import InputError

WarningKind = Literal[
    "wide-cells",
    "whole-degrees",
    "radio-cells",
    "missing-positions",
    "real-channels",
    "skipped-variables",
    "index-like",
    "implausible-snr",
]


class SuspiciousInputError(InputError):
    """A refusal that `--accept` can override. `cause` is its message without the remedy."""

    cause = ""


def refuse_unless_accepted(
    kind: WarningKind, accepted: tuple[WarningKind, ...] | None, cause: str, remedy: str
) -> str:
    """Raise `SuspiciousInputError`, or return `cause` as a note if the user accepted this kind."""
    if kind in (accepted or ()):
        return cause
    override = ",".join([*(accepted or ()), kind])
    error = SuspiciousInputError(f"{cause} {remedy} To go on as it is, add --accept {override}.")
    error.cause = cause
    raise error
