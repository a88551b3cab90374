"""`jtbf compare`: paired differences between one scheme of a run and its others."""

from typing import Annotated

import typer

from jtbf_cli.results import print_json
from jtbf_cli.run_options import Common, Json, Quiet, RunArgument
from jtbf_cli.terminal import QUIET, say


def compare(
    run: RunArgument,
    against: Annotated[
        str, typer.Option(metavar="SCHEME", help="The scheme that is subtracted from the others.")
    ],
    y: Annotated[
        str | None,
        typer.Option(
            "--y",
            metavar="RESULT",
            help="power_dbm, sum_rate_bps_hz, worst_ue_rate_bps_hz, satisfied, seconds or an own "
            "metric.  [default: power_dbm, or what the schemes maximise]",
        ),
    ] = None,
    common: Common = False,
    out: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Also write a .csv or .tex file. May be repeated."),
    ] = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Compare schemes realization by realization, on the same channels.

    Prints each scheme's mean difference from the one named by --against, with its 95% interval,
    and the share of realizations in which the difference is above zero. This can tell two schemes
    apart whose own intervals overlap. `jtbf plot --against` draws the same numbers.

    \b
    Example:
      jtbf sweep --max-power 0:10:30 --schemes rzf,wmmse --out runs/rates
      jtbf compare runs/rates --against wmmse --y sum_rate_bps_hz
    """
    # Each import waits until it is needed, so that bad input is refused before slow packages load.
    from jtbf_dist.report.charts.request import output_paths

    paths = output_paths(out, suffixes=("csv", "tex"))

    from jtbf_dist.store.folder import RunFolder

    folder = RunFolder.open(run)

    from jtbf_dist.analysis.csv_text import csv_bytes
    from jtbf_dist.report.comparison import RunComparison
    from jtbf_dist.report.latex import latex_table
    from jtbf_dist.report.terminal_tables import print_summaries
    from jtbf_dist.store.location import Location

    comparison = RunComparison.of(folder, against, y, common=common)
    summary = comparison.summary()
    for path in paths:
        is_csv = path.suffix.lower() == ".csv"
        data = csv_bytes(comparison.table) if is_csv else latex_table(summary, notes=[]).encode()
        Location.parse(path.parent).write_file(path.name, data)
    if as_json:
        print_json(folder.location, {"comparison": comparison.table})
        say("\n".join([f"{summary.title}.", *summary.notes]))
    elif not QUIET.get():
        print_summaries([summary])
    if paths:
        say(f"Wrote {', '.join(map(str, paths))}.")
