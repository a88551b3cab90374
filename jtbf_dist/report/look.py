"""Reads --style and --legend, which say how a figure looks."""

from __future__ import annotations

import logging
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.legend import Legend

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.system.input_file import as_windows_1252, read_text

ABOVE, NO_LEGEND = "above", "none"
# What matplotlib's style "default" resets, of the parameters that shape a figure.
_GROUPS = (
    "axes",
    "figure.figsize",
    "font",
    "grid",
    "legend",
    "lines",
    "mathtext",
    "xtick",
    "ytick",
)


@dataclass(frozen=True)
class Look:
    """What a user asks of a figure's look."""

    style: Mapping[Any, Any] = field(default_factory=dict)  # rcParams, which override our own
    legend: str = ABOVE  # or NO_LEGEND, or matplotlib's name of a place inside the axes


USUAL_LOOK = Look()


def read_look(style: Any, legend: str | None, warn: Callable[[str], None]) -> Look:
    """Check a place for the legend, and a style: a name, a file, a dict, or a list of these."""
    places = [ABOVE, NO_LEGEND, *Legend.codes]
    place = str(ABOVE if legend is None else legend).strip().lower().replace("centre", "center")
    if place not in places:
        raise unknown_name("place for the legend:", legend, places)
    styles = style if isinstance(style, list | tuple) else [] if style is None else [style]
    parameters = {name: value for one in styles for name, value in _parameters(one).items()}
    if parameters.pop("text.usetex", False):  # TeX would run the names in a run as its commands
        warn("The style's text.usetex is ignored. Give --math for formulas.")
    parameters.pop("text.parse_math", None)
    if "font.family" in parameters:
        parameters["font.family"] = _installed_families(parameters, warn)
    return Look(parameters, place)


def _parameters(style: Any) -> dict[Any, Any]:
    """Return the rcParams that one style sets."""
    library = matplotlib.style.library
    if isinstance(style, str) and style in library:
        return dict(library[style])
    if isinstance(style, str) and style == "default":
        return {k: v for k, v in matplotlib.rcParamsDefault.items() if k.startswith(_GROUPS)}
    try:
        if isinstance(style, Mapping):
            return dict(matplotlib.RcParams(style))
        if isinstance(style, str | os.PathLike) and (path := Path(style).expanduser()).is_file():
            return _read_file(path)
    except (KeyError, ValueError, OSError, RuntimeError) as error:
        reason = str(error.args[0] if isinstance(error, KeyError) else error).rstrip(".")
        raise InputError(f"Cannot use the style {style}: {reason}. Correct it.") from None
    names = sorted(name for name in library if not name.startswith("_"))
    raise InputError(
        f"The style {style} is neither a file nor one of matplotlib's: {', '.join(names)}."
    )


def _read_file(path: Path) -> dict[Any, Any]:
    """Return a style file's rcParams. Raise ValueError for a line that matplotlib would skip."""

    def refuse(record: logging.LogRecord) -> bool:
        message = record.getMessage().strip().splitlines()[0]
        if record.levelno >= logging.WARNING and not message.startswith("Duplicate key"):
            raise ValueError(re.sub(r" in file .*?(?=, line \d)", "", message))
        return True

    text = as_windows_1252(read_text(path)) if path.stat().st_size else ""
    logger = logging.getLogger("matplotlib")  # which is the only place where it reports them
    logger.addFilter(refuse)
    try:
        with tempfile.TemporaryDirectory() as folder:  # matplotlib reads only plain UTF-8
            copy = Path(folder, "style")
            copy.write_text(text, "utf-8")
            options = {"fail_on_error": True, "use_default_template": False}
            return dict(matplotlib.rc_params_from_file(copy, **options))
    finally:
        logger.removeFilter(refuse)


def _installed_families(parameters: Mapping[Any, Any], warn: Callable[[str], None]) -> list[str]:
    """Return the style's font families without the missing, of which matplotlib warns endlessly."""
    installed = []
    for family in parameters["font.family"]:
        try:
            with matplotlib.rc_context(dict(parameters)):
                font = font_manager.FontProperties(family=[family])
                font_manager.findfont(font, fallback_to_default=False)
            installed.append(family)
        except ValueError:
            warn(f"The style's font {family} is not installed, so another takes its place.")
    return installed
