"""How a setting is declared.

A setting is one field of a pydantic model, made with `setting()`. Its flag, its help, its place in
a run's identity, its column and its labels all follow from that one declaration. An *axis* is a
setting that is swept over several values.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, get_args, get_origin

from pydantic import Field

from jtbf_dist.settings.value_types import SettingGroup

_AS_DEFAULT: Any = ...


class Role(Enum):
    """What a setting changes. That decides which work is shared along an axis of it."""

    DRAWS = auto()  # the channels, so nothing is shared
    PROBLEM = auto()  # the optimisation problem, so the channels are shared
    TABLES = auto()  # only how the tables weigh the rows, so the beams are shared too
    EXTENT = auto()  # how much is computed, but no row's value: not part of a run's identity


@dataclass(frozen=True)
class Setting:
    """A declared setting. `setting()` explains the fields."""

    name: str
    group: type[SettingGroup]
    kind: type | None  # float, int, bool, or str for a choice; None if it cannot be an axis
    default: Any
    description: str
    example: Any
    role: Role
    formerly: Any
    flag: str | None
    metavar: str
    default_text: str
    unset_text: str
    label: str
    symbol: str
    unit: str
    choices: tuple[str, ...]
    exported: bool

    @property
    def typed_as(self) -> str:
        """The name by which messages call the setting: its flag, if it has one."""
        return self.flag or self.name


def setting(
    default: Any,
    description: str,
    example: object = None,
    *,
    role: Role = Role.DRAWS,
    formerly: Any = _AS_DEFAULT,
    flag: str | None = None,
    metavar: str = "",
    default_text: str = "",
    unset_text: str = "",
    label: str = "",
    symbol: str = "",
    unit: str = "",
    choices: tuple[str, ...] = (),
    exported: bool = False,
    **bounds: Any,
) -> Any:
    """Declare a field of a group of settings. A number, a choice or a switch is also an axis.

    Args:
        default: The value when none is given. None means that the setting is unset.
        description: The text of the flag's help, and of the comment that `jtbf init` writes.
        example: The value that `jtbf init` shows if the default is None.
        role: What the setting changes.
        formerly: The value, as JSON, that describes what releases without this setting did, if
            that is not the default. Their runs are taken to have this value.
        flag: A command-line flag for it. Without one, `--set NAME=VALUE` still reaches it.
        metavar: The placeholder for the flag's value in the help.
        default_text: How the help words the default, where the value alone would not explain it.
        unset_text: What captions say in place of "= none" at a grid point where it is unset.
        label: The text along a figure's axis.
        symbol: A short form for captions and headings. By default it is the name.
        unit: The unit that is shown with the label, and that may follow a typed number.
        choices: The allowed values of a text setting whose type is not a `Literal`.
        exported: Whether a channel file written by jtbf carries the setting. Never set this for
            a setting that can run code.
        **bounds: Pydantic's constraints, such as `ge`.
    """
    declared = {
        "example": example,
        "role": role,
        "formerly": default if formerly is _AS_DEFAULT else formerly,
        "flag": flag,
        "metavar": metavar,
        "default_text": default_text,
        "unset_text": unset_text,
        "label": label,
        "symbol": symbol,
        "unit": unit,
        "choices": choices,
        "exported": exported,
    }
    return Field(default, description=description, json_schema_extra=declared, **bounds)


def settings_of(group: type[SettingGroup]) -> Iterator[Setting]:
    """Yield the settings that a group declares, in their order."""
    for name, field in group.model_fields.items():
        if not isinstance(field.json_schema_extra, dict):
            raise TypeError(f"Declare {group.__name__}.{name} with setting().")
        declared: dict[str, Any] = dict(field.json_schema_extra)
        inner = _innermost(field.annotation)
        if get_origin(inner) is Literal:
            declared["choices"] = get_args(inner)
        kind = inner if inner in (float, int, bool) else None
        if declared["choices"]:
            kind = str
        declared["label"] = declared["label"] or name
        declared["symbol"] = declared["symbol"] or name
        yield Setting(name, group, kind, field.default, field.description or "", **declared)


def _innermost(annotation: Any) -> Any:
    """Return the type inside `Annotated[...]`, or the first type of a union such as `X | None`."""
    while get_args(annotation) and get_origin(annotation) not in (Literal, tuple, dict):
        annotation = get_args(annotation)[0]
    return annotation
