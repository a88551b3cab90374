"""A run's results on stdout: the short answer, the full tables, or JSON."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from jtbf_cli.terminal import QUIET
from jtbf_dist.report.terminal_tables import print_tables

if TYPE_CHECKING:
    import pyarrow as pa

    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.store.location import Location


def print_run(
    folder: RunFolder, tables: Mapping[str, pa.Table], *, full: bool, as_json: bool
) -> None:
    if as_json:
        print_json(folder.location, tables)
    elif full:
        print_tables(tables)
    elif not QUIET.get():
        from jtbf_dist.report.brief import brief_lines
        from jtbf_dist.report.charts.points import Points

        print(*map(str.rstrip, brief_lines(Points.of(folder, tables))), sep="\n", flush=True)


def print_json(location: Location, tables: Mapping[str, pa.Table]) -> None:
    from jtbf_dist.report.json_tables import json_pieces

    for piece in json_pieces(str(location), tables):
        sys.stdout.write(piece)
