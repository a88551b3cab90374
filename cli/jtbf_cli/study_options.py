"""The flags that describe a study. Each defaults to None, so that a config file shows through."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from jtbf_dist.beamforming.registry import SCHEMES, SOLVERS
from jtbf_dist.study.flags import FLAGS

# Values stay text here, so that flags, config files and Python get one check and one message.
_HELP = {
    "gamma_db": (
        "AXIS",
        "SINR target in dB. An axis is a number, a list (0,6,12) or start:step:stop (0:2:20).  "
        "[default: 12]",
    ),
    "rho": ("AXIS", "Outage probability allowed, between 0 and 1.  [default: 0.1]"),
    "nt": ("AXIS", "Antennas per BS.  [default: 4, or a channel file's]"),
    "csi_error": ("AXIS", "Error variance ε², relative to the link's gain.  [default: 0.1]"),
    "schemes": (
        "LIST",
        f"Any of {', '.join(SCHEMES)}, or your own as FILE.py:FUNCTION.  "
        "[default: r-jtbf,nr-jtbf,nr-njtbf,zf]",
    ),
    "realizations": ("N", "Per grid point.  [default: 1000, or a channel file's]"),
    "seed": ("N", "Decides every random draw.  [default: 0]"),
    "solver": ("NAME", f"One of {', '.join(SOLVERS)}.  [default: auto]"),
    "combining": (
        "KIND",
        "A cell's BSs add in power (noncoherent) or in amplitude (coherent).  "
        "[default: noncoherent]",
    ),
    "cells": ("N", "Number of cells.  [default: 3]"),
    "bs_per_cell": ("N", "BSs in each cell.  [default: 3]"),
    "ues_per_cell": ("N", "UEs in each cell.  [default: 1]"),
    "sites": ("FILE", "CSV of BS positions: x and y in metres, or lat and lon in degrees."),
    "centre": ("LAT,LON", "Use the sites nearest to this point (X,Y for a file in metres)."),
    "channels": ("FILE", "Your own channels: .npy, .npz, .mat or HDF5."),
    "variable": ("NAME", "The channel file's variable, or REAL,IMAGINARY."),
    "axes": ("LIST", "Its axes in order, as in realization,ue,antenna."),
    "convention": ("hHw|Hw", "Whether a UE receives h^H w or H w."),
    "noise_power": ("MW", "Its noise power in mW, or as in -94dBm."),
    "serves": ("LIST", "Each UE's BSs from 0 (0+1,0+1,2), all, or a (BS, UE) variable."),
}


def _option(name: str) -> Any:
    metavar, text = _HELP[name]
    return typer.Option(FLAGS[name], metavar=metavar, help=text)


Seed = Annotated[str | None, _option("seed")]

_Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="TOML file of settings, from `jtbf init`. Flags override it."
    ),
]
_Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Any setting of the config file, as in --set shadowing_db=6. May be repeated.",
    ),
]
_EnforceMaxPower = Annotated[
    bool | None,
    typer.Option(
        "--enforce-max-power/--no-enforce-max-power",
        help="Hold each BS to its maximum power, 24 dBm unless set.  [default: no]",
        show_default=False,
    ),
]
STUDY_PARAMETERS: dict[str, Any] = {
    **{
        name: Annotated[str | None, _option(name)] if name in _HELP else _EnforceMaxPower
        for name in FLAGS
    },
    "config": _Config,
    "assignments": _Assignments,
}


def with_study(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all of these flags in place of its `study` parameter."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        from jtbf_dist.study.config import make_study, parse_assignments

        flags = {name: arguments.pop(name) for name in STUDY_PARAMETERS}
        settings = parse_assignments(flags.pop("assignments") or [])
        settings |= {name: value for name, value in flags.items() if value is not None}
        command(study=make_study(**settings), **arguments)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command).parameters
    parameters = [
        inspect.Parameter(name, keyword, default=None, annotation=annotation)
        for name, annotation in STUDY_PARAMETERS.items()
    ] + [parameter.replace(kind=keyword) for name, parameter in own.items() if name != "study"]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
