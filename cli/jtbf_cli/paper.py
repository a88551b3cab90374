"""`jtbf paper`: the paper's experiments, its four figures, and its numbers beside ours."""

from typing import TYPE_CHECKING, Annotated

import typer

from jtbf_cli.results import print_json
from jtbf_cli.run_options import Address, Full, Json, NoRay, Quiet, RetryFailed, Workers
from jtbf_cli.sweep import run_with_progress
from jtbf_cli.terminal import QUIET, say
from jtbf_dist.errors import InputError
from jtbf_dist.paper.experiments import EXPERIMENTS, REALIZATIONS, SWEEPS, realizations_of

if TYPE_CHECKING:
    from jtbf_dist.store.location import Location

_Realizations = Annotated[str, typer.Option(metavar="N", help="Per grid point.")]
_Seed = Annotated[
    str | None, typer.Option(metavar="N", help="Decides every random draw.  [default: 0]")
]
_Out = Annotated[
    str | None,
    typer.Option(
        metavar="FOLDER_OR_URI",
        help="Where the runs and their report go.  [default: runs/paper-seedN]",
    ),
]


def paper(
    realizations: _Realizations = str(REALIZATIONS),
    seed: _Seed = None,
    out: _Out = None,
    address: Address = None,
    workers: Workers = None,
    no_ray: NoRay = False,
    retry_failed: RetryFailed = False,
    full: Full = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Run the paper's experiments and compare the results.

    Draws the SINR CDF at 12 dB, power in dBm against targets of 0 to 20 dB, satisfaction against
    1 - ρ at 6 dB, and efficiency in bit/s/Hz/W against the antenna count. Ends with each number
    that the paper quotes beside ours, and with possible causes of the differences. Run it again
    to resume, or to add realizations.

    \b
    Example, a quick look and then the full scale:
      jtbf paper --realizations 500
      jtbf paper
    """
    # Imports are inside the functions, so that `jtbf --help` loads no slow package.
    from jtbf_dist.store.location import Location
    from jtbf_dist.study.config import make_study

    asked = make_study(realizations=realizations, seed=seed)
    if "seed" in asked.axes:
        raise InputError("`jtbf paper` takes one --seed. Run it once for each.")
    count, seed_used = asked.realizations, asked.settings.seed
    studies = {
        name: make_study(realizations=realizations_of(name, count), seed=seed, **settings)
        for name, settings in SWEEPS.items()
    }
    location = Location.parse(f"runs/paper-seed{seed_used}" if out is None else out)
    _check_folder(location)
    for number, (name, study) in enumerate(studies.items(), 1):
        say(f"Experiment {number} of {len(studies)}: {name}")
        run_with_progress(
            study,
            location.child(name),
            address=address,
            workers=workers,
            no_ray=no_ray,
            retry_failed=retry_failed,
        )
    report_on_paper(location, count, full=full, as_json=as_json)


def report_on_paper(
    location: "Location", realizations: int | None, *, full: bool, as_json: bool
) -> None:
    """Write the report on the paper's experiments, and print its tables.

    It counts the first `realizations`, or with None as many as all experiments were asked for.
    """
    from jtbf_dist.paper.report import write_paper_report
    from jtbf_dist.report.run_report import PAGE
    from jtbf_dist.report.terminal_tables import print_paragraph, print_summaries

    report = write_paper_report(location, say, realizations)
    say(f"Figures and page: {location.child(PAGE)}")
    if as_json:
        print_json(location, report.tables)
    elif full or not QUIET.get():
        print_summaries(report.summaries)
        print_paragraph(" ".join(report.notes))


def is_paper_folder(location: "Location") -> bool:
    """Return whether a folder is no run itself, but holds the runs of `jtbf paper`."""
    from jtbf_dist.store.paths import MANIFEST

    inside = (location.info(f"{name}/{MANIFEST}").is_file for name in EXPERIMENTS)
    return not location.info().is_file and not location.info(MANIFEST).is_file and any(inside)


def _check_folder(location: "Location") -> None:
    """Refuse a folder that is neither new nor this command's, since report/ is overwritten."""
    remedy = "Give --out a new or empty folder, or one that `jtbf paper` wrote."
    if location.info().is_file:
        raise InputError(f"{location} is a file. {remedy}")
    names = {entry.base_name for entry in location.entries()}
    visible = sorted(name for name in names if not name.startswith("."))
    if visible and names.isdisjoint(EXPERIMENTS):
        raise InputError(f"{location} already holds {visible[0]!r}. {remedy}")
