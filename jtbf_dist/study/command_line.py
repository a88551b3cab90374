"""Writes the command line that reproduces a study."""

import json
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jtbf_dist.settings import error_axes
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.model_choice import model_defaults
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.settings.scheme_entries import split_schemes
from jtbf_dist.study.study import Study


def command_line(study: Study) -> str:
    """Return a `jtbf sweep` command, quoted for a shell, that needs no config file.

    >>> from jtbf_dist.study.config import make_study
    >>> command_line(make_study(gamma_db="0:2:20", schemes="zf", shadowing_db=6))
    'jtbf sweep --gamma 0:2:20 --schemes zf --realizations 1000 --seed 0 --set shadowing_db=6.0'
    """
    return shlex.join(["jtbf", "sweep", *arguments(study)])


def arguments(study: Study, locate: Callable[[Path], object] = str) -> list[str]:
    """Return the flags that give this study. `locate` says where each input file will be."""
    # `groups` are the axes that are swept in step, as --together names them.
    axes, groups = error_axes.to_typed(study.axes, study.settings.together or ())
    values = dict(study.settings) | {name: format_axis(axis) for name, axis in axes.items()}
    for name, files in study.scenario.files().items():
        paths = tuple(str(locate(file.path)) for file in files)
        values[name] = paths if len(paths) > 1 else paths[0]
    values["schemes"] = tuple(choice.as_entry(locate) for choice in study.schemes.values())
    if study.own_networks:
        own, names = study.own_networks, study.axes["network"]
        values["network"] = tuple(own[name].as_entry(locate) if name else "none" for name in names)
    values["together"] = ";".join(map(",".join, groups)) or None
    if study.settings.channels:  # left unsaid, these would be taken from an exported file
        values |= {name: "none" for name in ("pre_log", "streams") if values[name] is None}

    defaults = {name: setting.default for name, setting in SETTINGS.items()}
    defaults |= model_defaults(study.model_choices)
    defaults |= {name: format_axis([defaults[name]]) for name in axes}
    always = _always_stated(study)
    words = []
    for name, value in values.items():
        if value is not None and (name in always or value != defaults[name]):
            words += _as_flag(name, value)
    return words


def _always_stated(study: Study) -> set[str]:
    """Name the settings that the command states even at their defaults."""
    names = {"schemes", "realizations", "seed"}
    if study.own_networks:  # csi_error has no default if the network returns true channels
        names.add("csi_error")
    if study.settings.channels:  # the file may bring other defaults
        names |= {"nt", *(name for name, setting in SETTINGS.items() if setting.exported)}
        if "ue_antenna" in (study.settings.axes or "").lower().replace("-", "_"):
            names.add("ue_antennas")
    return names


def _as_flag(name: str, value: Any) -> list[str]:
    """Write a setting with its own flag if that reads back the same, and otherwise with --set."""
    flag = SETTINGS[name].flag
    if flag and isinstance(value, bool):
        return [flag if value else flag.replace("--", "--no-")]
    items = [str(item) for item in (value if isinstance(value, tuple) else [value])]
    text = ",".join(items)
    read_back = split_schemes(text) if name in ("schemes", "network") else text.split(",")
    if isinstance(value, tuple) and read_back != items:  # an item has a comma of its own
        return ["--set", f"{name}={json.dumps(items, ensure_ascii=False)}"]
    flag_takes_value = SETTINGS[name].kind is not bool  # a swept on/off setting needs --set
    if flag and flag_takes_value:
        return [flag, text]
    return ["--set", f"{name}={text}"]
