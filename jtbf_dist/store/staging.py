"""A task's rows on their way from the worker to results/."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Bools
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.parts import encode, parquet_bytes
from jtbf_dist.store.paths import STAGING, digest_of, metrics_name, part_name
from jtbf_dist.store.row_ranges import PartContents, first_ues

MIN_PART_ROWS = 3_000  # under what the default sweep's shortest tasks give


@dataclass(frozen=True)
class LooseRows:
    """Rows in memory. The writer gathers those that are too few for a file of their own."""

    rows: pa.Table
    metrics: pa.Table  # one row per design, in their order: `seconds`, and own metrics

    def filter(self, kept: Bools) -> LooseRows:
        return LooseRows(self.rows.filter(kept), self.metrics.filter(kept[first_ues(self.rows)]))

    @staticmethod
    def joined(pieces: Sequence[LooseRows]) -> LooseRows:
        metrics = pa.concat_tables([piece.metrics for piece in pieces], promote_options="default")
        rows = pa.concat_tables([piece.rows for piece in pieces])
        return LooseRows(rows.combine_chunks(), metrics.combine_chunks())

    def encoded(self, row_format: RowFormat, name: str | None = None) -> EncodedPart:
        data = encode(self.rows, row_format)
        metrics = parquet_bytes(self.metrics, write_statistics=False)
        digest = digest_of(data)
        files = {metrics_name(digest): metrics, name or part_name(digest): data}
        arrays = {name: np.frombuffer(file, np.uint8) for name, file in files.items()}
        return EncodedPart(arrays, PartContents.of(self.rows, digest))


@dataclass(frozen=True)
class EncodedPart:
    """Whole Parquet files by their names, for the writer to write. The rows come last."""

    files: dict[str, Any]  # arrays of bytes, which Ray does not copy
    contents: PartContents
    staging_fault: str | None = None  # why the worker did not write them itself, if it tried


@dataclass(frozen=True)
class StagedPart:
    """Files that are written, but are not yet in their places."""

    staged: dict[str, tuple[str, int]]  # where each belongs -> where it is, and its bytes
    contents: PartContents


Parcel = LooseRows | EncodedPart | StagedPart


def pack(
    loose: LooseRows, row_format: RowFormat, location: Location | None, witness: str | None = None
) -> Parcel:
    """Do in the worker all that can be done there.

    Args:
        location: The run's, if the worker is to write there.
        witness: A file that the location must hold, or else it is not the writer's folder.
    """
    if len(loose.rows) < MIN_PART_ROWS:
        return loose
    part = loose.encoded(row_format)
    if location is None:
        return part
    try:
        if witness and not location.info(witness).is_file:
            return replace(part, staging_fault=f"It does not share {location}.")
        return stage(part, location)
    except (InputError, RunError) as error:
        return replace(part, staging_fault=str(error))


def stage(part: EncodedPart, location: Location) -> StagedPart:
    """Each attempt has files of its own, so a retried or orphaned task disturbs nothing."""
    staged = {name: (f"{STAGING}/{uuid4().hex}", len(data)) for name, data in part.files.items()}
    for name, data in part.files.items():
        location.write_in_place(staged[name][0], data)
    return StagedPart(staged, part.contents)
