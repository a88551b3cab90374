"""Carries a task's rows from the worker to the driver, which alone puts files into results/.

The worker does as much as it can, and hands over the rows in one of three forms:

- `RowsWithMetrics`: as tables in memory, if they are too few for a file.
- `EncodedPart`: as the bytes of a *part*, a Parquet file of rows, if it cannot reach the run.
- `StagedPart`: as a part that it has written into the run's staging folder, ready to be renamed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Bools
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.metrics import joined_metrics
from jtbf_dist.store.parts import encode, parquet_bytes
from jtbf_dist.store.paths import STAGING, digest_of, metrics_name, part_name
from jtbf_dist.store.row_ranges import PartContents, first_ue_mask

MIN_PART_ROWS = 2_000  # low enough that the default sweep's shortest tasks still make parts


@dataclass(frozen=True)
class RowsWithMetrics:
    """Result rows in memory, with the metrics of their designs.

    A design is one scheme at one grid point on one realization, and has one row per UE.
    """

    rows: pa.Table
    metrics: pa.Table  # one row per design, in their order: `seconds`, and own metrics

    def filter(self, kept: Bools) -> RowsWithMetrics:
        """Return the rows where `kept` is true, which must be all or none of a design's."""
        return RowsWithMetrics(
            self.rows.filter(kept), self.metrics.filter(kept[first_ue_mask(self.rows)])
        )

    @staticmethod
    def joined(pieces: Sequence[RowsWithMetrics]) -> RowsWithMetrics:
        """Concatenate rows. A metric that only some pieces have is null in the others."""
        metrics = joined_metrics([piece.metrics for piece in pieces])
        rows = pa.concat_tables([piece.rows for piece in pieces])
        return RowsWithMetrics(rows.combine_chunks(), metrics.combine_chunks())

    def encoded(self, row_format: RowFormat, name: str | None = None) -> EncodedPart:
        """Encode a part and its metrics. `name` is given when it replaces a stored part."""
        data = encode(self.rows, row_format)
        metrics = parquet_bytes(self.metrics, write_statistics=False)
        digest = digest_of(data)
        return EncodedPart(
            path=name or part_name(digest),
            data=np.frombuffer(data, np.uint8),
            metrics=np.frombuffer(metrics, np.uint8),
            contents=PartContents.of(self.rows, digest),
        )


@dataclass(frozen=True)
class EncodedPart:
    """The bytes of a part and of its metrics, not yet written."""

    path: str  # where the part belongs in the run
    data: Any  # the part's bytes, as a numpy array, which Ray does not copy
    metrics: Any  # likewise
    contents: PartContents
    staging_fault: str | None = None  # why the worker did not write them itself, if it tried

    @property
    def files(self) -> dict[str, Any]:
        """Both files' bytes by path. The metrics come first, so that no stored part lacks them."""
        return {metrics_name(self.contents.digest): self.metrics, self.path: self.data}


class StagedFile(NamedTuple):
    """Where a file lies in the staging folder, and how large it must be."""

    path: str
    size_bytes: int


@dataclass(frozen=True)
class StagedPart:
    """A part and its metrics, written into the staging folder but not yet moved into place."""

    path: str  # where the part belongs in the run
    staged: dict[str, StagedFile]  # by the path where each belongs, in the order of storing
    contents: PartContents


PackedRows = RowsWithMetrics | EncodedPart | StagedPart


def pack(
    loose: RowsWithMetrics,
    row_format: RowFormat,
    location: Location | None,
    marker_file: str | None = None,
) -> PackedRows:
    """Return a task's rows as they are if they are few, else staged if possible, else encoded.

    Args:
        location: The run, if the worker is to write there.
        marker_file: A file that the driver has made in the run. If this worker does not see it,
            it does not share the driver's disk.
    """
    if len(loose.rows) < MIN_PART_ROWS:
        return loose
    part = loose.encoded(row_format)
    if location is None:
        return part
    try:
        if marker_file and not location.info(marker_file).is_file:
            return replace(part, staging_fault=f"It does not share {location}.")
        return stage(part, location)
    except (InputError, RunError) as error:
        return replace(part, staging_fault=str(error))


def stage(part: EncodedPart, location: Location) -> StagedPart:
    """Write a part into the staging folder, under random names so that no two tasks collide."""
    staged = {}
    for destination, data in part.files.items():
        path = f"{STAGING}/{uuid4().hex}"
        location.write_in_place(path, data)
        staged[destination] = StagedFile(path, len(data))
    return StagedPart(part.path, staged, part.contents)
