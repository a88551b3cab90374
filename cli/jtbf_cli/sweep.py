"""`jtbf sweep`: solves a study's grid, stores the rows, and prints the main results."""

import json
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jtbf_cli.results import print_run
from jtbf_cli.run_options import Address, Full, Json, NoRay, Quiet, RetryFailed, Workers
from jtbf_cli.study_options import given_study
from jtbf_cli.terminal import QUIET, complain, print_facts, say

if TYPE_CHECKING:
    from jtbf_dist.store.location import Target
    from jtbf_dist.study.study import Study
    from jtbf_dist.sweeping.driver import SweepOutcome


def sweep(
    context: typer.Context,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="RUN",
            help="Folder, or s3:// or gs:// URI, for the run. An existing run is resumed or "
            "extended.  [default: runs/NAME-HASH]",
        ),
    ] = None,
    address: Address = None,
    workers: Workers = None,
    no_ray: NoRay = False,
    precision: Annotated[
        str | None,
        typer.Option(
            metavar="DB[,POINTS]",
            help="Add realizations, up to --realizations, until each 95% interval is within ±DB "
            "of the median power and ±POINTS percentage points of the satisfied share. DB also "
            "holds for what a scheme maximises.",
        ),
    ] = None,
    retry_failed: RetryFailed = False,
    redo_changed: Annotated[
        bool,
        typer.Option(
            "--redo-changed",
            help="Compute again the rows of own schemes whose code or data has changed, and keep "
            "all others.",
        ),
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Show the grid, the missing work, and the time and disk it takes."
        ),
    ] = False,
    full: Full = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Solve every scheme at every grid point, and print the main results.

    Rows are stored as they finish. Stop it at any time: the same command goes on from there.
    Progress goes to stderr and the results to stdout.

    An AXIS is one value, a list (0,6,12), start:step:stop (0:2:20) or log:first:last:count.
    With --set, every setting that is a number, a choice or a switch is one.

    \b
    Examples:
      jtbf sweep --gamma 0:2:20
      jtbf sweep --gamma 6 --rho 0.1:0.1:0.9 --nt 4,8 --out runs/outage
      jtbf sweep --bs-per-cell 1,2,3 --nt 12,6,4 --together nt,bs_per_cell
      jtbf sweep --config study.toml --realizations 100000 --precision 0.2
    """
    options: dict[str, Any] = {"address": address, "workers": workers, "no_ray": no_ray}
    options |= {"precision": precision, "retry_failed": retry_failed, "redo_changed": redo_changed}
    study = given_study(context)
    # Each import waits until it is needed, so that bad input is refused before slow packages load.
    if dry_run:
        from jtbf_dist.sweeping.request import make_request

        request = make_request(study, out, **options)

        from jtbf_cli.progress_bar import make_progress
        from jtbf_dist.sweeping.forecast import forecast

        facts = forecast(request, make_progress())
        if as_json:
            print(json.dumps(facts))
        else:
            print_facts(facts)
        return
    outcome = run_with_progress(study, out, **options)
    print_run(outcome.folder, outcome.tables, full=full, as_json=as_json)
    say(f"The run is in {outcome.folder.location}. `jtbf report` or `jtbf plot` draws it.")


def run_with_progress(study: "Study", out: "Target | None", **options: Any) -> "SweepOutcome":
    """Sweep, showing progress but no tables. The options are those of `make_request`."""
    from jtbf_dist.sweeping.request import make_request

    request = make_request(study, out, **options)

    from jtbf_cli.progress_bar import make_progress
    from jtbf_dist.sweeping.driver import run_sweep

    import_module("jtbf_dist.report.overview")  # now, so that the results print without a pause
    try:
        outcome = run_sweep(request, make_progress())
    except KeyboardInterrupt as stop:
        complain(" ".join(["Interrupted.", *getattr(stop, "__notes__", [])]))
        raise
    if QUIET.get():  # the progress would have said why designs failed, and those are errors
        for cause in outcome.tally.causes():
            complain(cause)
    return outcome
