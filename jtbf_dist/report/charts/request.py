"""Holds what `jtbf plot` or `Run.plot` is asked for, and checks it before anything slow loads."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError

FORMATS = ("pdf", "png", "svg", "eps")
MAX_BINS = 1000
_MAX_SCALE = 1e30  # far below where the scaled numbers would overflow
_SUFFIXES = (*FORMATS, "csv", "tex")


@dataclass(frozen=True)
class PlotRequest:
    """A figure's options, with names and values as typed: only the runs tell what they mean."""

    x: str | None = None
    y: str | None = None
    cdf: str | None = None
    histogram: str | None = None
    bins: int | None = None
    trace: str | Sequence[str] = ()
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
    scale: float = 1.0
    math: bool = False

    def __post_init__(self) -> None:
        self._check_names()
        self._check_kind()
        if self.bins is not None and not self.histogram:
            raise InputError("--bins is for a histogram. Add --histogram, or leave it out.")
        is_count = isinstance(self.bins, Integral) and 1 <= int(self.bins) <= MAX_BINS
        if self.bins is not None and not is_count:
            raise InputError(f"--bins cannot be {self.bins!r}. Give a count from 1 to {MAX_BINS}.")
        if self.against is not None and self.log_y:
            raise InputError("A log axis cannot show differences below zero. Leave out --log-y.")
        if not isinstance(self.where, Mapping):
            raise InputError(f'where cannot be {self.where!r}. Write it as {{"nt": 4}}.')

    def _check_names(self) -> None:
        """Refuse a Python caller's value of the wrong type, where a name or a list belongs."""
        kinds: dict[str, Any] = dict.fromkeys(("x", "y", "cdf", "histogram"), str | None)
        kinds |= dict.fromkeys(("trace", "by", "order", "hide"), Iterable)
        for option, kind in kinds.items():
            if not isinstance(given := getattr(self, option), kind):
                raise InputError(f"{option} cannot be {given!r}. Give a name.")

    def _check_kind(self) -> None:
        """Refuse what does not go with a CDF, a histogram or a trace."""
        asked = {"CDF": self.cdf, "histogram": self.histogram, "trace": self.trace}
        kinds = [kind for kind, name in asked.items() if name]
        flags = [f"--{kind.lower()}" for kind in kinds]
        if len(kinds) > 1:
            raise InputError(f"A figure is of one kind. Give only one of {', '.join(flags)}.")
        has_y = self.y is not None and not (self.cdf and self.y == "cdf")
        if kinds and (self.x or has_y):
            raise InputError(
                f"A {kinds[0]} brings its own axes. Leave out --x and --y, or {flags[0]}."
            )
        if self.against is not None and (kinds or self.y == "cdf"):
            kind = kinds[0] if kinds else "CDF"
            raise InputError(
                f"--against draws mean differences, and no {kind}. Leave out one of them."
            )


def read_scale(given: Any) -> float:
    """Return the factor of --scale, which may be typed as a fraction.

    >>> read_scale("1/40"), read_scale("1e3"), read_scale(20)
    (0.025, 1000.0, 20.0)
    """
    with suppress(TypeError, ValueError, ZeroDivisionError):
        numerator, slash, denominator = str(given).partition("/")
        factor = float(numerator) / (float(denominator) if slash else 1)
        if 0 < factor < _MAX_SCALE:
            return factor
    raise InputError(
        f"--scale cannot be {given!r}. Give a number above 0 and below {_MAX_SCALE:g}, such as 20 "
        "or 1/40."
    )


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


def check_limits(axis: str, limits: Sequence[float | None], *, is_log: bool) -> None:
    """Refuse a limit that a logarithmic axis, "x" or "y", cannot show."""
    if is_log and any(end is not None and end <= 0 for end in limits):
        raise InputError(
            f"The {axis} axis is logarithmic, so --{axis}lim must be above 0. Raise it, or give "
            f"--linear-{axis}."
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
