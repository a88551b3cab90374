"""The command `jtbf merge`, which joins several runs into a new one."""

from typing import Annotated

import typer

from jtbf_cli.terminal import say


def merge(
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="Folders or URIs of runs.")],
    out: Annotated[str, typer.Option(metavar="RUN", help="The new run.")],
    add_axis: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Make this setting a column even if it does not differ, so that a sweep can add "
            "other values of it. May be a list, or repeated.",
        ),
    ] = None,
    pool: Annotated[
        bool,
        typer.Option(
            "--pool", help="Make one sample of all seeds' realizations, with no column of seeds."
        ),
    ] = False,
) -> None:
    """Join runs from other machines, seeds or settings into a new run.

    Settings that differ become columns. Rows that several hold are kept once, and rows that
    contradict each other are refused. The inputs are never changed.

    \b
    Examples:
      jtbf merge runs/piece-* --out runs/whole
      jtbf merge runs/seed1 runs/seed2 --pool --out runs/both
    """
    from jtbf_dist.runs.merge import merge as merge_runs
    from jtbf_dist.settings.value_types import split_list

    merge_runs(runs, out, split_list(",".join(add_axis or ())), say, pool=pool)
