"""Encodes rows as a *part*, which is one Parquet file of a run, and decodes and checks parts.

A part carries its run's *fingerprint*, a hash of the settings, so that a foreign file is noticed.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jtbf_dist.store.manifest import Manifest, RowFormat
from jtbf_dist.store.row_ranges import consecutive_points

_RUN_STAMP = b"jtbf_run"  # the key of the run's fingerprint in a part's footer


def encode(rows: pa.Table, row_format: RowFormat) -> bytes:
    """Return the bytes of a part with these rows, stamped with the run's fingerprint."""
    # Dictionaries and statistics help on these columns. On the others they only double the time.
    labels = [*row_format.key, "cell", "status", "serving_bs_count"]
    stamped = rows.replace_schema_metadata({_RUN_STAMP: row_format.fingerprint})
    return parquet_bytes(stamped, use_dictionary=labels, write_statistics=labels)


def parquet_bytes(table: pa.Table, **options: object) -> bytes:
    """Return any table as Parquet with page checksums. `options` go to Arrow's writer."""
    sink = pa.BufferOutputStream()
    # Snappy is the codec that every reader has, MATLAB included.
    pq.write_table(table, sink, compression="snappy", write_page_checksum=True, **options)
    data: bytes = sink.getvalue().to_pybytes()
    return data


def parquet_table(data: Any, columns: list[str] | None = None) -> pa.Table:
    """Read Parquet bytes: all columns, or those of `columns` that the file has.

    Raises ValueError with the reason if the file is damaged.
    """
    try:
        file = pq.ParquetFile(pa.BufferReader(pa.py_buffer(data)), page_checksum_verification=True)
        table = file.read(columns, use_threads=False)
        table.validate()
    except (OSError, ValueError, pa.ArrowException):
        raise ValueError("it is cut short, corrupt or not Parquet") from None
    if len(table) != file.metadata.num_rows:
        raise ValueError("it lacks some of its rows")
    return table


def decode(data: bytes, manifest: Manifest) -> pa.Table:
    """Return a part's rows. Raises ValueError with the reason if it is damaged or foreign."""
    rows = parquet_table(data)
    if not rows.schema.equals(manifest.row_format.schema):
        raise ValueError("its columns are not this run's")
    stamp = (rows.schema.metadata or {}).get(_RUN_STAMP)
    if stamp is not None and stamp != manifest.row_format.fingerprint.encode():
        raise ValueError("it belongs to a run with other settings")
    _check_whole_designs(rows, manifest)
    return rows.replace_schema_metadata()


def _check_whole_designs(rows: pa.Table, manifest: Manifest) -> None:
    """Raise ValueError unless each design (one scheme on one realization) has a row per UE."""
    swept_network_settings = manifest.networks[0].at
    if not swept_network_settings:  # then all grid points have the same number of UEs
        ue_counts = [manifest.networks[0].ue_count]
        row_counts = np.array([len(rows)])
    else:
        points, row_counts = consecutive_points(rows)
        networks = [manifest.network_at(point.place) for point in points]
        ue_counts = [network.ue_count for network in networks if network]
        if len(ue_counts) < len(points):
            raise ValueError("it holds a grid point that run.json does not")
    if (row_counts % ue_counts).any():
        raise ValueError("it lacks some of its rows")
