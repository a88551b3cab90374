"""Gives every jtbf command the same handling of flags: hints, warnings and shell completion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from typer.core import TyperCommand

from jtbf_cli.terminal import QUIET, say
from jtbf_dist.errors import InputError

# What people type by mistake, and the setting that they probably mean.
_SETTING_BY_SYNONYM = {
    "sinr": "gamma_db",
    "snr": "gamma_db",
    "sinr_target": "gamma_db",
    "target": "gamma_db",
    "antennas": "nt",
    "outage": "rho",
    "trials": "realizations",
    "samples": "realizations",
}


class Command(TyperCommand):
    """Points a likely wrong flag to the right one, warns of repeated flags, and obeys --quiet."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # A first parse lists each option as often as it was typed, which the real one forgets.
        try:
            _, _, given_options = self.make_parser(ctx).parse_args(args=list(args))
        except Exception as error:  # typer keeps the class of this one private
            if hint := self._hint(getattr(error, "option_name", "")):
                raise InputError(hint) from None
            raise
        rest = super().parse_args(ctx, args)
        for option, count in Counter(given_options).items():
            is_repeated = count > 1 and not option.multiple
            # Parsing is "resilient" during shell completion, which must print nothing.
            if is_repeated and not (ctx.resilient_parsing or ctx.params.get("quiet")):
                say(f"Warning: {option.opts[0]} is given {count} times, and only the last counts.")
        return rest

    def invoke(self, ctx: Any) -> Any:
        before = QUIET.set(bool(ctx.params.get("quiet")))
        try:
            return super().invoke(ctx)
        finally:
            QUIET.reset(before)

    def _hint(self, typed: str) -> str | None:
        """Say how to give the setting that an unknown flag seems to mean, if there is one."""
        flags = {flag for option in self.params for flag in option.opts}
        if not typed or typed in flags:
            return None

        from jtbf_dist.settings.catalogue import SETTINGS
        from jtbf_dist.settings.values import canonical_name

        setting = SETTINGS.get(
            _SETTING_BY_SYNONYM.get(canonical_name(typed), canonical_name(typed))
        )
        general_flag = next((flag for flag in ("--set", "--where") if flag in flags), None)
        if setting and setting.flag in flags:
            return f"There is no {typed}. Use {setting.flag}: {setting.description}"
        if setting and general_flag:
            return f"There is no {typed}. Use {general_flag} {setting.name}=VALUE."
        return None


def completing(choices: Sequence[str]) -> Callable[[str], list[str]]:
    """Make a shell completion for the last item of a comma-separated list of these choices."""

    def complete(incomplete: str) -> list[str]:
        before, comma, start = incomplete.rpartition(",")
        return [before + comma + choice for choice in choices if choice.startswith(start)]

    return complete
