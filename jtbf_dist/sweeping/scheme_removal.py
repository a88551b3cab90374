"""Removes schemes' rows from a run, for `jtbf drop` and for `--redo-changed`."""

from __future__ import annotations

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.store.writer import Writer


def drop_rows(writer: Writer, schemes: Collection[str]) -> None:
    """Rewrite each part that holds rows of these schemes. The tables and run.json stay."""
    dropped = pa.array(schemes, pa.string())
    for part, contents in list(writer.parts.items()):
        if any(point.scheme in schemes for point, _ in contents.ranges):
            writer.drop(part, lambda rows: pc.is_in(rows["scheme"], dropped).to_numpy())
