"""A task's rows on their way from the worker to results/."""

from __future__ import annotations

from dataclasses import dataclass
from uuid import uuid4

import pyarrow as pa

from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store.location import Location
from jtbf_dist.store.parts import encode, part_name
from jtbf_dist.store.paths import WRITER

STAGING = f"{WRITER}/staged"
MIN_PART_ROWS = 10_000


@dataclass(frozen=True)
class LooseRows:
    """Too few for a file of their own, so the writer gathers them."""

    record_batch: bytes  # in Arrow's wire format


@dataclass(frozen=True)
class EncodedPart:
    """A whole Parquet file, for the writer to write."""

    data: bytes
    staging_fault: str | None = None  # why the worker did not write it itself, if it tried


@dataclass(frozen=True)
class StagedPart:
    """A Parquet file that is written, but is not yet among the results."""

    staged: str
    name: str


Parcel = LooseRows | EncodedPart | StagedPart


def pack(rows: pa.RecordBatch, fingerprint: str, location: Location | None) -> Parcel:
    """Do in the worker all that can be done there. `location` is the run's, if it is in reach."""
    if len(rows) < MIN_PART_ROWS:
        return LooseRows(rows.serialize().to_pybytes())
    data = encode(pa.Table.from_batches([rows]), fingerprint)
    if location is None:
        return EncodedPart(data)
    try:
        return stage(data, part_name(data), location)
    except (InputError, RunError) as error:
        return EncodedPart(data, str(error))


def stage(data: bytes, name: str, location: Location) -> StagedPart:
    """Each attempt has a file of its own, so a retried or orphaned task disturbs nothing."""
    staged = f"{STAGING}/{uuid4().hex}"
    location.write_in_place(staged, data)
    return StagedPart(staged, name)
