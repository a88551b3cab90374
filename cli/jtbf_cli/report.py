"""`jtbf report`: tables, figures and a page from a run's stored rows."""

from typing import Annotated

import typer

from jtbf_cli.paper import is_paper_folder, report_on_paper
from jtbf_cli.results import print_run
from jtbf_cli.run_options import Common, Full, Json, Quiet, RunArgument
from jtbf_cli.terminal import say
from jtbf_dist.errors import InputError


def report(
    run: RunArgument,
    common: Common = False,
    all_figures: Annotated[
        bool,
        typer.Option(
            "--all-figures",
            help="Also draw every figure that jtbf 1.0.0 drew, under the same name: each "
            "measure against γ, ρ, Nt and ε², at up to 12 values of the others.",
        ),
    ] = False,
    full: Full = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Rebuild a run's tables, and draw its main figures and a page.

    Works on an unfinished run too, and on the folder of `jtbf paper`. Writes tables/ (Parquet and
    CSV) and report/ (figures as PDF and PNG, LaTeX tables, and index.html, on which every column
    can be drawn against every axis). Powers are in dBm, SINR in dB, and intervals are 95%.
    With --common the report goes to report/common/, along with its tables as CSV.
    Older figures are never deleted, and a warning names those that were not drawn again.

    \b
    Example:
      jtbf sweep --gamma 0:2:20 --out runs/first
      jtbf report runs/first
    """
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.store.location import Location

    if is_paper_folder(location := Location.parse(run)):
        if common:
            raise InputError(
                f"--common is for one run, and {location} holds the paper's several. Name one of "
                f"them, such as {location.child('gamma')}."
            )
        report_on_paper(location, realizations=None, full=full, as_json=as_json)
        return
    folder = RunFolder.open(location)

    # Imported only now, so that a wrong path is refused before the slow packages load.
    from jtbf_dist.report.run_report import write_report

    written = write_report(folder, say, common=common, all_figures=all_figures)
    folder = RunFolder.open(location)  # the tables may be of a newer run.json
    print_run(folder, written.tables, full=full, as_json=as_json, pairing=written.pairing)
    for warning in written.warnings:
        say(warning)
    say(f"Report: {folder.location.child(written.page)}")
