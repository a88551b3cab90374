"""Parses the `schemes` setting.

Each item is `LABEL=FUNCTION(PARAMETER=VALUE, ...)`, of which only FUNCTION is required.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from os.path import isfile
from typing import Any

from jtbf_dist.beamforming.parameters import as_call, is_literal, read_parameters
from jtbf_dist.settings.value_types import split_list


@dataclass(frozen=True)
class Entry:
    """One item of `--schemes`. A parameter given as a list makes one scheme for each value."""

    function: str | Callable[..., Any]  # a built-in name, PATH.py:FUNCTION, or a Python object
    label: str | None = None
    fixed: dict[str, Any] = field(default_factory=dict)  # the parameters with one value
    lists: dict[str, list[Any]] = field(default_factory=dict)  # the parameters that are swept


def read_entries(given: Any, locate: Callable[[str], str] = str) -> list[Entry]:
    """Parse schemes given as text, as a list, or as a dictionary by their labels.

    `locate` turns a typed path into the real one, such as the path beside a config file.

    >>> read_entries("zf, Ours=mine.py:f(alpha=[0.1, 1], mode='a,b')")[1]
    Entry(function='mine.py:f', label='Ours', fixed={'mode': 'a,b'}, lists={'alpha': [0.1, 1]})
    """
    if isinstance(given, Mapping):
        return [replace(_entry(item, locate), label=str(label)) for label, item in given.items()]
    items = split_schemes(given) if isinstance(given, str) else split_list(given)
    entries = []
    for item in items:
        if isinstance(item, Mapping):
            entries += read_entries(item, locate)
        else:
            entries.append(_entry(item, locate))
    return entries


def split_schemes(text: str) -> list[str]:
    """Split a list of schemes at its commas, except those between a scheme's parameters."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    items, start, at = [], 0, 0
    while at < len(text):
        if text[at] == "(":
            ends = [end + 1 for end in range(at, len(text)) if text[end] == ")"]
            # Skip to the first ")" that makes valid Python of the parameters. If none does, skip
            # to the first of all, so that the later error can quote them whole.
            valid = (end for end in ends if as_call(text[at:end]))
            at = next(valid, ends[0] if ends else len(text))
            continue
        if text[at] == ",":
            items.append(text[start:at])
            start = at + 1
        at += 1
    return [item.strip() for item in [*items, text[start:]] if item.strip()]


def _entry(item: Any, locate: Callable[[str], str]) -> Entry:
    if isinstance(item, Entry):
        return item
    if type(item) is partial and not item.args:
        # NumPy's scalars, as a loop over `linspace` gives them, become Python's.
        fixed = {
            k: v.item() if getattr(v, "shape", None) == () else v for k, v in item.keywords.items()
        }
        if is_literal(fixed):
            return Entry(item.func, fixed=fixed)
    return Entry(item) if callable(item) else _parse(str(item).strip(), locate)


def _split_parameters(text: str) -> tuple[str, dict[str, Any]]:
    """Split an item into its `LABEL=FUNCTION` and its parameters' values."""
    # A "(" may also be in a path, "copy (2)/a.py:f", or in a label, "Ours (new)=zf". So try each
    # that follows a name, and take the first that can only open the parameters.
    for name in re.finditer(r"(\.py\s*:\s*\w+|(^|=)\s*[\w-]+)\s*(?=\()", text, re.IGNORECASE):
        rest = text[name.end() :]
        follows_file_and_function = ":" in name[0]
        function_comes_later = re.search(r"\.py\s*:|\)[^(]*=", rest)  # after ".py:" or "label)="
        if as_call(rest) or follows_file_and_function or not function_comes_later:
            return text[: name.end()].strip(), read_parameters(text, rest)
    return text, {}


def _parse(text: str, locate: Callable[[str], str]) -> Entry:
    head, values = _split_parameters(text)
    label, _, function = head.rpartition("=")
    if label and isfile(locate(head.rpartition(":")[0])):  # noqa: PTH113 (never raises)
        label, function = "", head  # the = is part of a file's name
    if ":" in function:
        path, _, name_in_file = function.rpartition(":")
        function = f"{locate(path.strip())}:{name_in_file.strip()}"
    lists = {name: value for name, value in values.items() if isinstance(value, list)}
    fixed = {name: value for name, value in values.items() if name not in lists}
    return Entry(function.strip(), label.strip() or None, fixed, lists)
