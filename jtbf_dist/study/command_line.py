"""The command line that reproduces a study."""

import json
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.settings.relevance import implied
from jtbf_dist.settings.scheme_entries import split_schemes
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.study import error_model
from jtbf_dist.study.study import Study


def command_line(study: Study) -> str:
    """
    >>> from jtbf_dist.study.config import make_study
    >>> command_line(make_study(gamma_db="0:2:20", schemes="zf", shadowing_db=6))
    'jtbf sweep --gamma 0:2:20 --schemes zf --realizations 1000 --seed 0 --set shadowing_db=6.0'
    """
    return shlex.join(["jtbf", "sweep", *arguments(study)])


def arguments(study: Study, locate: Callable[[Path], object] = str) -> list[str]:
    """Flags that need no config file. `locate` says where each input file will be."""
    axes, groups = dict[str, Sequence[Any]](study.axes), study.values["together"] or ()
    if error_model.has_both_models(axes.get("pilots", ())):
        axes |= error_model.typed_values(axes)
        groups = [group for group in groups if group != error_model.ERROR_AXES]
    values = study.values | {name: format_axis(values) for name, values in axes.items()}
    for name, files in study.scenario.files().items():
        paths = tuple(str(locate(file.path)) for file in files)
        values[name] = paths if paths[1:] else paths[0]
    values["schemes"] = tuple(choice.typed(locate) for choice in study.schemes.values())
    values["together"] = ";".join(map(",".join, groups)) or None

    defaults = {name: setting.default for name, setting in SETTINGS.items()} | implied(study.cases)
    if study.values["csi_error"] is None:  # every point has pilots
        defaults["csi_error"] = None
    defaults |= {name: format_axis([defaults[name]]) for name in study.axes}
    always = {"schemes", "realizations", "seed"}
    if values["channels"]:  # which may bring defaults of its own
        always |= {"nt", *(name for name, setting in SETTINGS.items() if setting.exported)}
    return [
        word
        for name, value in values.items()
        if value is not None and (name in always or value != defaults[name])
        for word in _as_flag(name, value)
    ]


def _as_flag(name: str, value: Any) -> list[str]:
    flag = SETTINGS[name].flag
    if flag and isinstance(value, bool):
        return [flag if value else flag.replace("--", "--no-")]
    items = [str(item) for item in (value if isinstance(value, tuple) else [value])]
    text = ",".join(items)
    read_back = split_schemes(text) if name == "schemes" else text.split(",")
    if isinstance(value, tuple) and read_back != items:
        text = json.dumps(items, ensure_ascii=False)
    elif flag and SETTINGS[name].kind is not bool:
        return [flag, text]
    return ["--set", f"{name}={text}"]
