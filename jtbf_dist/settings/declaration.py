"""How a setting is declared. Its flag, help, identity, column and labels all follow from that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, get_args, get_origin

from pydantic import Field

from jtbf_dist.settings.value_types import Settings

_AS_DEFAULT: Any = ...


class Role(Enum):
    """What a setting changes, and so what grid points that differ in it can share."""

    DRAWS = auto()  # the channels: they share nothing
    PROBLEM = auto()  # what is asked of the same channels
    TABLES = auto()  # only how the tables weigh the same designs
    EXTENT = auto()  # how much is computed, but no stored row: not part of a run's identity


@dataclass(frozen=True)
class Setting:
    name: str
    group: type[Settings]
    kind: type | None  # float, int, bool, or str for a choice; None if it cannot be an axis
    default: Any
    description: str
    example: Any
    role: Role
    formerly: Any
    flag: str | None
    metavar: str
    default_text: str
    label: str
    symbol: str
    unit: str
    choices: tuple[str, ...]
    exported: bool

    @property
    def typed_as(self) -> str:
        """What messages call it."""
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
    label: str = "",
    symbol: str = "",
    unit: str = "",
    choices: tuple[str, ...] = (),
    exported: bool = False,
    **bounds: Any,
) -> Any:
    """Declare a field of a group of settings. A number, a choice or a switch is also an axis.

    Args:
        description: Its help, and its comment in the file of `jtbf init`.
        example: What that file shows if the default is None.
        formerly: What releases without this setting did, as JSON, if that is not the default.
            Their runs are taken to have this value.
        flag: A flag of its own. `--set NAME=VALUE` reaches every setting.
        default_text: The default as the help puts it, where the value does not tell it.
        label: Along a figure's axis.
        symbol: In captions and headings, if not the name.
        unit: Shown with the label, and allowed after a typed number.
        choices: Its values, if it is text and not a `Literal`.
        exported: Whether a channel file written by jtbf sets it. Never for what can run code.
        **bounds: Pydantic's, such as `ge`.
    """
    declared = {
        "example": example,
        "role": role,
        "formerly": default if formerly is _AS_DEFAULT else formerly,
        "flag": flag,
        "metavar": metavar,
        "default_text": default_text,
        "label": label,
        "symbol": symbol,
        "unit": unit,
        "choices": choices,
        "exported": exported,
    }
    return Field(default, description=description, json_schema_extra=declared, **bounds)


def settings_of(group: type[Settings]) -> Iterator[Setting]:
    for name, field in group.model_fields.items():
        if not isinstance(field.json_schema_extra, dict):
            raise TypeError(f"Declare {group.__name__}.{name} with setting().")
        declared: dict[str, Any] = dict(field.json_schema_extra)
        inner = _innermost(field.annotation)
        if get_origin(inner) is Literal:
            declared["choices"] = get_args(inner)
        kind = str if declared["choices"] else inner if inner in (float, int, bool) else None
        declared["label"] = declared["label"] or name
        declared["symbol"] = declared["symbol"] or name
        yield Setting(name, group, kind, field.default, field.description or "", **declared)


def _innermost(annotation: Any) -> Any:
    """The type inside `Annotated[...]` and `... | None`. Of a union, the first."""
    while get_args(annotation) and get_origin(annotation) not in (Literal, tuple, dict):
        annotation = get_args(annotation)[0]
    return annotation
