"""The command `jtbf drop`, which takes a scheme out of a run."""

from typing import Annotated

import typer

from jtbf_cli.run_options import RunArgument
from jtbf_cli.terminal import say


def drop(
    run: RunArgument,
    scheme: Annotated[
        list[str],
        typer.Option(
            metavar="NAME",
            help="As in the tables. A label or function alone means all its parameter values. "
            "May be repeated.",
        ),
    ],
) -> None:
    """Remove a scheme and its rows from a run, and rebuild the tables.

    If it is stopped, run it again.

    \b
    Example:
      jtbf drop runs/first --scheme mine.py:draft
    """
    from jtbf_dist.store.folder import RunFolder

    folder = RunFolder.open(run)

    # Imported only now, so that a wrong path is refused before the slow packages load.
    from jtbf_dist.runs.drop import drop_schemes

    drop_schemes(folder, scheme, say)
