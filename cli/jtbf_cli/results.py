"""Prints a run's results on stdout: as an overview that fits the screen, full tables or JSON.

Imports are inside the functions because every command loads this file, and `jtbf --help` must not
wait for NumPy and Arrow.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from shutil import get_terminal_size
from typing import TYPE_CHECKING

from jtbf_cli.terminal import QUIET

if TYPE_CHECKING:
    import pyarrow as pa

    from jtbf_dist.analysis.pairing import Pairing
    from jtbf_dist.report.overview import Screen
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.store.location import Location

_MIN_WIDTH = 40
_CLOSING_LINES = 3  # below the overview: a last message, which may wrap, and the shell's prompt


def print_run(
    folder: RunFolder,
    tables: Mapping[str, pa.Table],
    *,
    full: bool,
    as_json: bool,
    pairing: Pairing | None = None,
) -> None:
    """Print a run's tables as --json or --full asks, or else its overview unless --quiet is given.

    `pairing` comes from `jtbf report --common`, whose tables count only the realizations that all
    schemes solved. It says which those are, for the footnotes. None means that all count.
    """
    if as_json:
        print_json(folder.location, tables)
    elif full or not QUIET.get():
        from jtbf_dist.analysis.pairing import NO_PAIRING
        from jtbf_dist.report.charts.points import Points
        from jtbf_dist.report.overview import overview_lines

        # `Points` joins the tables into one row of results for each scheme and grid point.
        points = Points.of(folder, tables, pairing or NO_PAIRING)
        if full:
            from jtbf_dist.report.terminal_tables import print_tables

            print_tables(points)
        else:
            print(*overview_lines(points, _screen()), sep="\n", flush=True)


def _screen() -> Screen:
    """Return the terminal's room for the overview. A pipe gets one usual screen."""
    from jtbf_dist.report.overview import ONE_SCREEN, Screen

    if not sys.stdout.isatty():
        return ONE_SCREEN
    columns, lines = get_terminal_size()
    return Screen(max(columns, _MIN_WIDTH), lines - _CLOSING_LINES)


def print_json(location: Location, tables: Mapping[str, pa.Table]) -> None:
    """Print the tables, and where their run is, as one JSON object."""
    from jtbf_dist.report.json_tables import json_chunks

    for piece in json_chunks(str(location), tables):
        sys.stdout.write(piece)
