"""Turns what `--schemes` lists into the schemes of a study, each under the name that its rows have.

An entry is `LABEL=FUNCTION(PARAMETER=VALUE, ...)`, where only the function is required. It is a
built-in scheme or the user's own, and a list as a value stands for one scheme per item.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jtbf_dist.beamforming.parameters import built_in_value
from jtbf_dist.beamforming.registry import SCHEMES, find_scheme
from jtbf_dist.errors import InputError
from jtbf_dist.settings.limits import MAX_OWN_NETWORKS, MAX_SCHEMES
from jtbf_dist.settings.scheme_entries import Entry, read_entries
from jtbf_dist.store.manifest import SchemeRecord
from jtbf_dist.system.input_file import InputFile

if TYPE_CHECKING:
    from jtbf_dist.own_code.finding import OwnCode

_MAX_LABEL_LETTERS = 100


@dataclass(frozen=True)
class SchemeChoice:
    """One scheme or own network of a study, with one value for each of its parameters."""

    record: SchemeRecord  # what run.json keeps about it
    listed: tuple[str, ...] = ()  # the parameters that were given as lists
    code: OwnCode | None = None  # None for a built-in scheme

    @property
    def name(self) -> str:
        """Return its name in the `scheme` column: its label, or its function with all parameters.

        A label is followed by the parameters given as lists, which tell its schemes apart.
        """
        label, parameters = self.record.label, self.record.parameters
        shown = {
            name: text for name, text in parameters.items() if not label or name in self.listed
        }
        return with_parameters(label or self.record.function, shown)

    @property
    def is_per_drop(self) -> bool:
        """Whether its beams depend on all the realizations of a drop."""
        return (self.code.declared if self.code else SCHEMES[self.record.function]).per_drop

    @property
    def files(self) -> tuple[InputFile, ...]:
        """Return an own scheme's files of code and data. FILE.py, if there is one, comes first."""
        return (*self.code.files, *self.code.helpers) if self.code else ()

    def as_entry(self, locate: Callable[[Path], object]) -> str:
        """Return the `--schemes` entry for it. `locate` says where an own scheme's file will be."""
        record, function = self.record, self.record.function
        if self.code and self.code.attribute:
            function = f"{locate(self.files[0].path)}:{self.code.attribute}"
        parameters = dict(record.parameters)
        for name, text in record.parameters.items():
            # x=[[1, 2]] keeps the list [1, 2] from being swept. And Ours=f(x=[1]) keeps the name
            # Ours(x=1), where Ours=f(x=1) would be named just Ours.
            if text.startswith("[") or (record.label and name in self.listed):
                parameters[name] = f"[{text}]"
        entry = with_parameters(function, parameters)
        return f"{record.label}={entry}" if record.label else entry


def with_parameters(function: str, parameters: Mapping[str, str]) -> str:
    """Return `function(name=value,...)`, or the function alone if there are no parameters."""
    texts = [f"{name}={text}" for name, text in parameters.items()]
    return f"{function}({','.join(texts)})" if texts else function


def choose_schemes(given: Any) -> dict[str, SchemeChoice]:
    """Return the schemes that a text, a list or a dict by label asks for, by their names.

    >>> list(choose_schemes("zf, Robust=R-JTBF, zf"))
    ['zf', 'Robust']
    """
    entries = read_entries(given)
    count = sum(math.prod(map(len, entry.lists.values())) for entry in entries)
    if not count:
        raise InputError("There is no scheme to run. Name one, as in --schemes r-jtbf,zf.")
    if count > MAX_SCHEMES:
        raise InputError(
            f"That is {count:,} schemes, with one per value of a list; the limit is "
            f"{MAX_SCHEMES}. Add the others to the run with a second sweep."
        )
    chosen: dict[str, SchemeChoice] = {}
    for choice in (choice for entry in entries for choice in _choices(entry)):
        if chosen.setdefault(choice.name, choice).record != choice.record:
            raise InputError(
                f"Two different schemes have the name {choice.name}. Give each a label of its "
                'own: LABEL=FILE.py:FUNCTION, or in Python schemes={"LABEL": function}.'
            )
    return chosen


def choose_networks(given: Any) -> dict[str | None, SchemeChoice | None]:
    """Return the own networks that `--network` lists, by name. They are named as own schemes are.

    The entry "none" stands for the built-in network. Its name and its value are both None.
    """
    chosen: dict[str | None, SchemeChoice | None] = {}
    for entry in read_entries(given):
        if str(entry.function).lower() == "none":
            chosen[None] = None
            continue
        if not _is_own(entry):
            raise InputError(f"Give --network as FILE.py:FUNCTION, not {entry.function!r}.")
        if str(entry.label or "").lower() == "none":
            raise InputError("The label none stands for the built-in network. Choose another.")
        if len(chosen) + math.prod(map(len, entry.lists.values())) > MAX_OWN_NETWORKS:
            raise InputError(f"--network lists over {MAX_OWN_NETWORKS} networks. Sweep fewer.")
        for choice in _choices(entry):
            known = chosen.setdefault(choice.name, choice)
            if known and known.record != choice.record:
                raise InputError(
                    f"Two different networks have the name {choice.name}. Give each a label of "
                    "its own: LABEL=FILE.py:FUNCTION."
                )
    if not chosen:
        raise InputError("--network is empty. Give it as FILE.py:FUNCTION, or leave it out.")
    return chosen


def _is_own(entry: Entry) -> bool:
    function = entry.function
    return callable(function) or ":" in function or function.lower().endswith(".py")


def _choices(entry: Entry) -> list[SchemeChoice]:
    """Return a scheme for each combination of the values in the entry's lists."""
    code = None
    if _is_own(entry):
        from jtbf_dist.own_code.finding import find_code

        code = find_code(entry.function)
        function = code.name
    else:
        function = find_scheme(str(entry.function).lower()).name
    label = None if entry.label == function else entry.label
    if label is not None:
        _check_label(label)
    choices = []
    for values in product(*entry.lists.values()):
        arguments = entry.fixed | dict(zip(entry.lists, values, strict=True))
        if not code:
            arguments = {name: built_in_value(function, name, v) for name, v in arguments.items()}
        parameters = {name: repr(arguments[name]) for name in sorted(arguments)}
        source = code.source if code else None
        # A revision counts changes to a built-in scheme. Own code is told apart by its `source`.
        revision = 1 if code else SCHEMES[function].revision
        record = SchemeRecord(
            function=function,
            label=label,
            parameters=parameters,
            source=source,
            revision=revision,
            per_drop=bool(code and code.declared.per_drop),
        )
        choices.append(SchemeChoice(record, tuple(entry.lists), code))
    return choices


def _check_label(label: str) -> None:
    if label in SCHEMES:
        raise InputError(f"The label {label} is another scheme's name. Choose another.")
    if not (label.strip() and label.isprintable() and len(label) <= _MAX_LABEL_LETTERS):
        raise InputError(
            f"The label {label[:_MAX_LABEL_LETTERS]!r} must be 1 to {_MAX_LABEL_LETTERS} "
            "printable characters."
        )
