"""Makes a command-line flag for each setting, from the setting's declaration.

A *study* is all the settings of a sweep, and an *axis* is a setting that may take several values.
Values stay text here, so that flags, config files and Python get one check and one message.
"""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperOption

from jtbf_cli.command import Command, completing
from jtbf_cli.terminal import say

if TYPE_CHECKING:
    from jtbf_dist.settings.declaration import Setting
    from jtbf_dist.study.study import Study

_GIVEN = "jtbf settings"  # the key under which a context keeps the flags' values
_ASSIGNMENTS = "assignments"  # the name under which the values of --set arrive
_REPEATABLE = ("channels", "true_channels", "variable", "site_filter", "position_columns", "accept")


class _WithSettings(Command):
    """A command with flags for settings, whose values `given_settings` returns.

    The flags are made only when the command is called, which keeps `jtbf --help` quick.
    """

    @property
    def params(self) -> list[Any]:
        """Typer's list of arguments and options. It sets the function's own; we add the rest."""
        return self._all_options

    @params.setter
    def params(self, own: list[Any]) -> None:
        self._own_options = own

    @cached_property
    def _all_options(self) -> list[Any]:
        arguments = [one for one in self._own_options if not isinstance(one, TyperOption)]
        own_flags = self._own_options[len(arguments) :]  # the arguments come first
        return [*arguments, *self._setting_options, *own_flags]

    @cached_property
    def _setting_options(self) -> list[Any]:
        def placeholder(**_: Any) -> None:
            """Carry the options, since Typer reads them from a function's signature."""

        options = self.options()
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = [
            inspect.Parameter(name, keyword, default=None, annotation=annotation)
            for name, annotation in options.items()
        ]
        placeholder.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        placeholder.__annotations__ = options
        app = typer.Typer(add_completion=False)
        app.command()(placeholder)
        return list(typer.main.get_command(app).params)

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """Return each flag's Typer annotation, by the name of its setting."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, args)
        names = [str(option.name) for option in self._setting_options]
        # Taken out of `ctx.params`, since the command's function has no parameters for them.
        ctx.meta[_GIVEN] = {name: ctx.params.pop(name, None) for name in names}
        return rest


class StudyCommand(_WithSettings):
    """A command that describes a study, and so takes every setting."""

    def options(self) -> dict[str, Any]:
        from jtbf_dist.settings.catalogue import SETTINGS

        options = {name: _study_option(one) for name, one in SETTINGS.items() if one.flag}
        config = "TOML file of settings, from `jtbf init`. Flags override it."
        any_setting = "Any setting of the config file, as in --set shadowing_db=6,8."
        return options | {
            "config": _option(["--config"], "FILE", config),
            _ASSIGNMENTS: _option(["--set"], "NAME=VALUE", f"{any_setting} May be repeated."),
        }


class PointCommand(_WithSettings):
    """A command that picks one grid point of a run, and so takes one value for each axis."""

    def options(self) -> dict[str, Any]:
        from jtbf_dist.settings.catalogue import AXES

        flagged = [axis for axis in AXES.values() if axis.flag and axis.kind is not bool]
        options = {a.name: _option([str(a.flag)], "VALUE", _label(a) + ".") for a in flagged}
        any_axis = "A value of any axis, as in --set shadowing_db=6. May be repeated."
        return options | {_ASSIGNMENTS: _option(["--set"], "NAME=VALUE", any_axis)}


def given_settings(context: typer.Context) -> dict[str, Any]:
    """Return the settings that the command line gives, by their names.

    A repeated setting keeps its last value, and its own flag counts as later than --set. Only the
    values of the settings in `_REPEATABLE` are joined into one list.
    """
    from jtbf_dist.study.config import parse_assignments

    flags = dict(context.meta[_GIVEN])
    pairs = parse_assignments(flags.pop(_ASSIGNMENTS) or ())
    for name, values in flags.items():
        values = values if isinstance(values, tuple | list) else [values]
        if name == "together" and values:  # each --together is one group, and ; separates groups
            values = [";".join(values)]
        pairs += [(name, value) for value in values if value is not None]
    settings = dict(pairs)
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1 and name in _REPEATABLE:
            settings[name] = [item for key, v in pairs if key == name for item in _items(name, v)]
        elif count > 1:
            say(
                f"Warning: {name} is given {count} times, and only {settings[name]} counts. "
                "Several values go in one list, with commas."
            )
    return settings


def given_study(context: typer.Context) -> Study:
    """Build and check the study that the command line describes."""
    from jtbf_dist.study.config import make_study

    return make_study(**given_settings(context))


def _items(name: str, value: Any) -> list[Any]:
    """Split one value of a repeatable setting at its commas, unless it names a file or variable."""
    from jtbf_dist.settings.value_types import split_pairs

    is_whole = name in ("channels", "true_channels", "variable") and isinstance(value, str)
    return [value] if is_whole else list(split_pairs(value))


def _option(flags: list[str], metavar: str, text: str, choices: Sequence[str] = ()) -> Any:
    complete = completing(choices) if choices else None
    option = typer.Option(*flags, metavar=metavar, help=text, autocompletion=complete)
    return Annotated[list[str] | None, option]


def _label(setting: Setting) -> str:
    return f"{setting.label} in {setting.unit}" if setting.unit else setting.label


def _study_option(setting: Setting) -> Any:
    from jtbf_dist.beamforming.registry import SCHEMES
    from jtbf_dist.settings.ranges import format_axis

    flag, default = str(setting.flag), setting.default
    text = setting.description
    if setting.unit and not setting.metavar and setting.unit not in text:
        text = f"{text.removesuffix('.')}, in {setting.unit}."
    if setting.default_text or default is not None:
        values = default if isinstance(default, tuple) else [default]
        text += f"  [default: {setting.default_text or format_axis(values)}]"
    if setting.kind is bool:
        both = f"{flag}/{flag.replace('--', '--no-')}"
        return Annotated[bool | None, typer.Option(both, help=text, show_default=False)]
    flags, as_symbol = [flag], f"--{setting.symbol}"
    if as_symbol != flag and as_symbol.lower() == flag:
        flags.append(as_symbol)  # --Nt, as papers write it
    choices = tuple(SCHEMES) if setting.name == "schemes" else setting.choices
    return _option(flags, setting.metavar or "AXIS", text, choices)
