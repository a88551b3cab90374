"""Parses the `schemes` setting.

Each item is `LABEL=FUNCTION(PARAMETER=VALUE, ...)`, of which only FUNCTION is required. A VALUE is
a Python literal, in which numbers may also be written as the ranges of an axis, such as 0:2:20.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from os.path import isfile
from typing import Any

from jtbf_dist.beamforming.parameters import as_call, is_literal, read_parameters
from jtbf_dist.errors import InputError
from jtbf_dist.settings.ranges import expand
from jtbf_dist.settings.value_types import split_list

# What matters for finding ranges among parameters: quoted text, brackets, and the ranges.
_TOKEN = re.compile(
    r"""(?P<text> '(\\.|[^\\'])*' | "(\\.|[^\\"])*" )
      | (?P<opening> [(\[{] ) | (?P<closing> [)\]}] )
      | (?<=[=,(\[]) \s* (?P<range> (log|[-−+.\d]) [-−+.%\w\s]* : [-−+.%\w\s:]* )""",
    re.VERBOSE | re.IGNORECASE,
)


@dataclass(frozen=True)
class Entry:
    """One item of `--schemes`. A parameter with a list or a range makes a scheme per value."""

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
            valid = (end for end in ends if _are_parameters(text[at:end]))
            at = next(valid, ends[0] if ends else len(text))
            continue
        if text[at] == ",":
            items.append(text[start:at])
            start = at + 1
        at += 1
    return [item.strip() for item in [*items, text[start:]] if item.strip()]


def _are_parameters(text: str) -> bool:
    """Tell whether a text has the form "(NAME=VALUE, ...)", even if a range in it is wrong."""
    return as_call(_without_ranges(text, numbers_of=lambda _: [0])) is not None


def _numbers_of(typed: str) -> list[float]:
    try:
        return expand(typed)
    except ValueError as error:
        raise InputError(f"A parameter cannot be {typed.strip()}: {error}.") from None


def _without_ranges(text: str, numbers_of: Callable[[str], list[float]] = _numbers_of) -> str:
    """Write out the ranges among parameters. One that is a whole value becomes a list.

    >>> _without_ranges("(a=0:2:4, b=[0, log:0.1:10:3], c='1:3', d={1:2,3:4})")
    "(a=[0, 2, 4], b=[0,0.1, 1, 10], c='1:3', d={1:2,3:4})"
    """
    brackets: list[str] = []  # those that are open

    def written_out(token: re.Match[str]) -> str:
        if token["opening"]:
            brackets.append(token["opening"])
        elif token["closing"]:
            del brackets[-1:]
        elif token["range"] and brackets[-1:] != ["{"]:  # there a colon follows a key
            numbers = ", ".join(map(repr, numbers_of(token["range"])))
            return f"[{numbers}]" if len(brackets) == 1 else numbers
        return token[0]

    return _TOKEN.sub(written_out, text)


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
        if _are_parameters(rest) or follows_file_and_function or not function_comes_later:
            return text[: name.end()].strip(), read_parameters(text, _without_ranges(rest))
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
