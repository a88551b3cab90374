"""The command `jtbf export`, which writes a run's channels and beams as a training set."""

from typing import Annotated

import typer

from jtbf_cli.run_options import Address, NoRay, RunArgument, SchemeOfRun, Workers
from jtbf_cli.study_options import given_settings
from jtbf_cli.terminal import say


def export(
    context: typer.Context,
    run: RunArgument,
    out: Annotated[str, typer.Option(metavar="FILE", help="A .npz, .mat or .h5 file.")],
    scheme: SchemeOfRun = None,
    address: Address = None,
    workers: Workers = None,
    no_ray: NoRay = False,
) -> None:
    """Write the channels and beams of all realizations at one grid point.

    An axis that is not given takes the run's first value. The designs are computed again, on Ray
    if that pays, and `jtbf sweep --channels FILE` reads the channels back. For an own scheme this
    runs its code, after checking that against the run's hash.

    \b
    Example:
      jtbf export runs/first --scheme r-jtbf --gamma 12 --out data.npz
    """
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.sweeping.request import Resources

    folder, resources = RunFolder.open(run), Resources(address, workers, no_ray)

    # Only now, so that a mistyped run or option is reported without waiting for the solvers.
    from jtbf_cli.progress_bar import make_progress
    from jtbf_dist.runs.export import export as export_point

    chosen = given_settings(context)
    written = export_point(folder, out, scheme, chosen, resources, make_progress())
    say(f"Wrote {written}.")
