"""Declares the flags that commands share: which run, where it is computed, what is printed."""

from typing import Annotated

import typer

RunArgument = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's folder, or its s3:// or gs:// URI.")
]
SchemeOfRun = Annotated[
    str | None,
    typer.Option(
        "--scheme", metavar="NAME", help="One of the run's schemes.  [default: its first]"
    ),
]
Address = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Run on this Ray cluster, or with auto on the one this machine is a node of.  "
        "[default: a private Ray on this machine]",
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="CPU cores to use.  [default: all there are]")
]
NoRay = Annotated[bool, typer.Option("--no-ray", help="Run in this one process, for debugging.")]
RetryFailed = Annotated[
    bool, typer.Option("--retry-failed", help="Redo the rows whose status is failed.")
]
Common = Annotated[
    bool,
    typer.Option(
        "--common", help="Use only the realizations that every scheme has stored and solved."
    ),
]
Full = Annotated[bool, typer.Option("--full", help="Print the tables in full.")]
Json = Annotated[bool, typer.Option("--json", help="Print the tables as JSON, for programs.")]
Quiet = Annotated[
    bool, typer.Option("--quiet", help="Print only errors, and what --full or --json ask for.")
]
