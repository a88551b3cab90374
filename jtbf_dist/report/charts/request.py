"""Holds what `jtbf plot` or `Run.plot` is asked for, and checks it before anything slow loads."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError

FORMATS = ("pdf", "png", "svg")
_SUFFIXES = (*FORMATS, "csv", "tex")


@dataclass(frozen=True)
class PlotRequest:
    """A figure's options, with names and values as typed: only the runs tell what they mean."""

    x: str | None = None
    y: str | None = None
    cdf: str | None = None
    by: str | Sequence[str] = ()
    where: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] | Sequence[str] = ()  # or texts of the form NAME=LABEL
    order: str | Sequence[str] = ()
    hide: str | Sequence[str] = ()
    bands: bool = True
    log_x: bool | None = None
    log_y: bool | None = None
    xlim: tuple[float | None, float | None] = (None, None)
    ylim: tuple[float | None, float | None] = (None, None)
    xlabel: str | None = None
    ylabel: str | None = None
    common: bool = False
    against: str | None = None

    def __post_init__(self) -> None:
        if self.cdf and (self.x or self.y not in (None, "cdf")):
            raise InputError("A CDF brings its own axes. Leave out --x and --y, or --cdf.")
        if self.against is not None and (self.cdf or self.y == "cdf"):
            raise InputError("--against draws mean differences, and no CDF. Leave out one of them.")
        if self.against is not None and self.log_y:
            raise InputError("A log axis cannot show differences below zero. Leave out --log-y.")
        if not isinstance(self.where, Mapping):
            raise InputError(f'where cannot be {self.where!r}. Write it as {{"nt": 4}}.')


def read_limits(given: Any, flag: str) -> tuple[float | None, float | None]:
    """Return an axis's lower and upper limit from a text or a pair. None leaves an end open.

    >>> read_limits("-5,20", "--xlim"), read_limits("1e-5:", "--ylim"), read_limits((None, 1), "")
    ((-5.0, 20.0), (1e-05, None), (None, 1.0))
    """
    if given is None:
        return None, None
    try:
        ends = given.replace("−", "-").replace(":", ",").split(",") if type(given) is str else given
        low, high = (None if end in (None, "") else float(end) for end in ends)
        known = [end for end in (low, high) if end is not None]
        if all(map(math.isfinite, known)) and known == sorted(set(known)):
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{flag} cannot be {given!r}. Give the lower and the upper limit, as in 0,20. Either may "
        "be left empty."
    )


def output_paths(given: Any, suffixes: Sequence[str] = _SUFFIXES) -> list[Path]:
    """Return the paths of --out, refusing any that is no local file with one of `suffixes`."""
    names = [given] if isinstance(given, str | os.PathLike) else list(given or ())
    paths = [Path(os.path.expanduser(name)) for name in names]  # noqa: PTH111 (keeps ~unknown)
    for name, path in zip(names, paths, strict=True):
        if "://" in str(name):
            raise InputError("A figure or a table is written to a local file, and not to a URI.")
        if path.suffix.lower()[1:] not in suffixes or os.path.isdir(path):  # noqa: PTH112
            kinds = f".{', .'.join(suffixes[:-1])} or .{suffixes[-1]}"
            raise InputError(f"Cannot write {name}. Name a {kinds} file.")
    return paths
