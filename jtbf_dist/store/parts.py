"""Rows to Parquet bytes and back."""

from hashlib import sha256

import pyarrow as pa
import pyarrow.parquet as pq

from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.paths import RESULTS
from jtbf_dist.store.schema import KEY, SCHEMA

_RUN_STAMP = b"jtbf_run"
# Dictionaries and statistics pay on these. On the measurements they only double the time.
_LABELS = [*KEY, "cell", "status", "serving_bs_count"]


def encode(rows: pa.Table, fingerprint: str) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(
        rows.replace_schema_metadata({_RUN_STAMP: fingerprint}),
        sink,
        compression="snappy",  # the codec that every reader has, MATLAB included
        use_dictionary=_LABELS,
        write_statistics=_LABELS,
        write_page_checksum=True,
    )
    data: bytes = sink.getvalue().to_pybytes()
    return data


def decode(data: bytes, manifest: Manifest) -> pa.Table:
    """Raises ValueError with the reason if these are not sound rows of this run."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        rows = file.read(use_threads=False)
        rows.validate()
    except (OSError, ValueError, pa.ArrowException):
        raise ValueError("it is cut short, corrupt or not Parquet") from None
    if not rows.schema.equals(SCHEMA):
        raise ValueError("its columns are not a run's")
    if len(rows) != file.metadata.num_rows or len(rows) % manifest.ue_count:
        raise ValueError("it lacks some of its rows")
    stamp = (rows.schema.metadata or {}).get(_RUN_STAMP)
    if stamp not in (None, manifest.fingerprint.encode()):
        raise ValueError("it belongs to a run with other settings")
    return rows.replace_schema_metadata()


def part_name(data: bytes) -> str:
    """Named by content, so that storing the same part twice leaves one file."""
    return f"{RESULTS}/part-{sha256(data).hexdigest()[:20]}.parquet"
