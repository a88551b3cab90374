"""Reads the TOML file of `--config`, and writes the commented one of `jtbf init`."""

import json
import re
import textwrap
import tomllib
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.scheme_entries import read_entries
from jtbf_dist.settings.values import canonical_name
from jtbf_dist.system.input_file import as_windows_1252, read_text

_RUN_FLAGS = (
    "out",
    "address",
    "workers",
    "no_ray",
    "dry_run",
    "precision",
    "retry_failed",
    "redo_changed",
)
# The value of these may be a TOML table. Any other table is a section of settings.
_TAKE_TABLES = ("site_filter", "position_columns", "schemes")
_PATHS = [name for name, setting in SETTINGS.items() if setting.metavar == "FILE"]
# Set in the template, these would override what a channel file says, or clash with pilots.
_COMMENTED_OUT = ("nt", "ue_antennas", "realizations", "csi_error", "csi_error_scale")


def read_config(path: Path) -> dict[str, Any]:
    """Return the file's settings by name, with its paths taken as relative to the file."""
    text = as_windows_1252(read_text(path))
    # Text copied from a web page may bring code fences and no-break spaces along.
    text = re.sub(r"(?m)^```.*$", "", text.replace("\N{NO-BREAK SPACE}", " "))
    try:
        settings = by_name(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_message(path, text, str(error))) from None

    def beside(name: Any) -> Any:
        """Make a path, or each of a list, relative to the config file's folder."""
        if isinstance(name, list):
            return list(map(beside, name))
        is_relative = isinstance(name, str) and not name.startswith("~") and "://" not in name
        return str(path.parent / name.strip()) if is_relative else name

    for name in ("channels", "true_channels"):
        files = settings.get(name)
        if isinstance(files, str) and "," in files and not Path(beside(files)).exists():
            settings[name] = files.split(",")
    settings |= {name: beside(settings[name]) for name in _PATHS if name in settings}
    for name in settings.keys() & {"schemes", "network"}:
        settings[name] = read_entries(settings[name], beside)
    return settings


def by_name(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings under their declared names, with sections flattened.

    >>> by_name({"Gamma": 6, "network": {"bs-per-cell": 2}, "seed": None})
    {'gamma_db': 6, 'bs_per_cell': 2, 'seed': None}
    """
    found: dict[str, Any] = {}
    for key, value in settings.items():
        name = canonical_name(key)
        if isinstance(value, Mapping) and not _is_one_setting(name, value):
            entries = by_name(value)
        elif name in _RUN_FLAGS:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{key} says how to run, not what. Give it as the flag {flag}.")
        elif name not in SETTINGS:
            raise unknown_name("setting", key, SETTINGS)
        else:
            entries = {name: value}
        for entry, given in entries.items():
            if found.get(entry) is None:
                found[entry] = given
            elif given is not None:
                raise InputError(f"The setting {entry} is given twice. Keep one.")
    return found


def _is_one_setting(name: str, table: Mapping[str, Any]) -> bool:
    """Tell whether a table is a setting's value, and not a section of settings."""
    if name == "network":  # functions by their labels, or a section of that name
        return bool(table) and all(callable(v) or ".py:" in str(v) for v in table.values())
    return name in _TAKE_TABLES


def template() -> str:
    """Return the text of a config file that has every setting, with its comment and default."""
    lines = [
        "# Run this study with: jtbf sweep --config FILE",
        "# The values are the defaults. Flags override them. Paths are relative to this file.",
        "# Any number, choice or switch can be swept: give it a list, or a range in quotes, as",
        '# in "0:2:20" (the stop is included) or "log:1e-4:1e-1:4".',
    ]
    for group, settings in groupby(SETTINGS.values(), lambda setting: setting.group):
        lines += ["", "", f"# === {group.__doc__} ==="]
        for setting in settings:
            value = setting.example if setting.default is None else setting.default
            is_live = setting.default is not None and setting.name not in _COMMENTED_OUT
            lines += ["", *(f"# {line}" for line in textwrap.wrap(setting.description, 86))]
            lines.append(f"{'' if is_live else '# '}{setting.name} = {json.dumps(value)}")
    return "\n".join(lines) + "\n"


def _syntax_message(path: Path, text: str, problem: str) -> str:
    place = re.search(r"at line (\d+)", problem)
    line = text.split("\n")[int(place[1]) - 1] if place else text.strip().rpartition("\n")[2]
    return (
        f"{path} is not valid TOML: {problem}.\n  {line.strip()[:200]!r}\n"
        "Write each setting once, as name = value. Put text and ranges in straight quotes, as "
        'in "0:2:20", decimals with a point, true and false in lower case, and paths with forward '
        "slashes."
    )
