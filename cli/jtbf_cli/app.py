"""Assembles the `jtbf` command from its subcommands, and turns their errors into exit codes."""

import sys
from typing import Annotated

import typer

from jtbf_cli import cluster
from jtbf_cli.command import Command
from jtbf_cli.compare import compare
from jtbf_cli.drop import drop
from jtbf_cli.export import export
from jtbf_cli.init import init
from jtbf_cli.merge import merge
from jtbf_cli.paper import paper
from jtbf_cli.plot import plot
from jtbf_cli.replay import replay
from jtbf_cli.report import report
from jtbf_cli.status import status
from jtbf_cli.streams import forgiving_streams
from jtbf_cli.study_options import PointCommand, StudyCommand
from jtbf_cli.submit import submit
from jtbf_cli.sweep import sweep
from jtbf_cli.terminal import complain
from jtbf_dist import InputError, RunError, __version__
from jtbf_dist.system.interrupts import immediate_interrupts

EXIT_FAULT = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130

app = typer.Typer(
    name="jtbf",
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # its tracebacks could show credentials held in locals
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# These classes add a flag for each setting of a study, or of one grid point.
_WITH_SETTINGS = {"sweep": StudyCommand, "replay": PointCommand, "export": PointCommand}
_COMMANDS = sweep, status, report, plot, compare, replay, export, merge, drop, paper, init, submit
for command in _COMMANDS:
    app.command(cls=_WITH_SETTINGS.get(command.__name__, Command))(command)
app.add_typer(cluster.app, name="cluster")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jtbf {__version__}")
        raise typer.Exit


@app.callback()
def _jtbf(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Monte Carlo sweeps of multi-cell joint-transmission beamforming, on Ray.

    \b
    Example, with SINR targets from 0 to 20 dB:
      jtbf sweep --gamma 0:2:20

    Exit codes: 0 done, 2 bad input, 130 interrupted, 1 anything else.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command line and exit. Typer turns a KeyboardInterrupt into exit code 130."""
    try:
        with immediate_interrupts(), forgiving_streams():
            app(arguments, prog_name="jtbf")
    except (InputError, RunError) as error:
        with forgiving_streams():
            complain("\n".join([f"Error: {error}", *getattr(error, "__notes__", [])]))
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAULT)
    except KeyboardInterrupt:  # before Typer has begun
        sys.exit(EXIT_INTERRUPTED)
