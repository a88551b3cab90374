"""`jtbf init`: write a config file to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from jtbf_cli.terminal import say
from jtbf_dist import InputError


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml"),
) -> None:
    """Write a config file with every setting, its unit and its default.

    \b
    Example:
      jtbf init study.toml
      jtbf sweep --config study.toml
    """
    from jtbf_dist.settings.config_file import template

    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as stream:
            stream.write(template())
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Choose another name.") from None
    say(f"Wrote {file}. Edit it, then run: jtbf sweep --config {shlex.quote(str(file))}")
