"""How a setting is declared.

A setting is one field of a pydantic model, made with `setting()`. Its flag, its help, its place in
a run's identity, its column and its labels all follow from that one declaration. An *axis* is a
setting that is swept over several values. A run's *identity* is the fixed settings that all its
rows of results share. A *group* is a model that holds related settings.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, get_args, get_origin

from pydantic import Field

from jtbf_dist.settings.value_types import SettingGroup

_BOUNDS = ("gt", "ge", "lt", "le", "pattern")  # pydantic's constraints on a value


class Role(Enum):
    """What a setting changes. That decides which work is shared along an axis of it."""

    DRAWS = auto()  # the channels, so nothing is shared
    PROBLEM = auto()  # the optimisation problem, so the channels are shared
    TABLES = auto()  # only how the tables weigh the rows, so the beams are shared too
    EXTENT = auto()  # how much is computed, but no row's value: not part of a run's identity


@dataclass(frozen=True)
class Setting:
    """A declared setting. The fields from `formerly` on are the keywords of `setting()`."""

    name: str
    group: type[SettingGroup]
    kind: type | None  # float, int, bool, or str for a choice; None if it cannot be an axis
    default: Any  # None means that the setting is unset
    description: str  # the flag's help, and the comment that `jtbf init` writes
    example: Any  # the value that `jtbf init` shows if the default is None
    # The value assumed for a stored run that does not mention the setting, as one from an older
    # release may not. It is the default, unless given.
    formerly: Any
    label: str  # the text along a figure's axis; the name, unless given
    symbol: str  # a short form for captions and headings; the name, unless given
    role: Role = Role.DRAWS
    flag: str | None = None  # without one, `--set NAME=VALUE` still reaches the setting
    metavar: str = ""  # the placeholder for the flag's value in the help
    default_text: str = ""  # how the help words a default that its value would not explain
    unset_text: str = ""  # what captions say in place of "= none" where it is unset
    unit: str = ""  # shown with the label, and allowed after a typed number
    choices: tuple[str, ...] = ()  # the allowed texts; a `Literal` type brings its own
    # Whether a channel file written by jtbf carries it. Never for a setting that can run code.
    exported: bool = False

    @property
    def typed_as(self) -> str:
        """The name by which messages call the setting: its flag, if it has one."""
        return self.flag or self.name


def setting(default: Any, description: str, example: object = None, **keywords: Any) -> Any:
    """Declare a field of a group of settings. A number, a choice or a switch is also an axis.

    The `keywords` are fields of `Setting`, or bounds on the value such as `ge`.
    """
    bounds = {name: keywords.pop(name) for name in _BOUNDS if name in keywords}
    declared = {"example": example, "formerly": default, **keywords}
    return Field(default, description=description, json_schema_extra=declared, **bounds)


def settings_of(group: type[SettingGroup]) -> Iterator[Setting]:
    """Yield the settings that a group declares, in their order."""
    for name, field in group.model_fields.items():
        if not isinstance(field.json_schema_extra, dict):
            raise TypeError(f"Declare {group.__name__}.{name} with setting().")
        declared: dict[str, Any] = {"label": name, "symbol": name, **field.json_schema_extra}
        inner = _innermost(field.annotation)
        if get_origin(inner) is Literal:
            declared["choices"] = get_args(inner)
        kind = inner if inner in (float, int, bool) else None
        if "choices" in declared:
            kind = str
        yield Setting(name, group, kind, field.default, field.description or "", **declared)


def _innermost(annotation: Any) -> Any:
    """Return the type inside `Annotated[...]`, or the first type of a union such as `X | None`."""
    while get_args(annotation) and get_origin(annotation) not in (Literal, tuple, dict):
        annotation = get_args(annotation)[0]
    return annotation
