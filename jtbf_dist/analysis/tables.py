"""The four tables of a run: cdf, power, satisfaction and efficiency."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from jtbf_dist.analysis import measures
from jtbf_dist.analysis.samples import GAP_REFERENCE, Sample, read_samples
from jtbf_dist.beamforming.registry import scheme_order
from jtbf_dist.status import Status
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.manifest import Manifest, Point
from jtbf_dist.store.schema import POINT, SCHEMA

Row = dict[str, Any]


def build_tables(folder: RunFolder, realizations: int | None = None) -> dict[str, pa.Table]:
    """Aggregate the rows stored so far, or only those of the first `realizations`.

    Each table has a row for every scheme and grid point with stored rows; `cdf` has one for every
    SINR threshold. What is undefined, such as a mean over no solved realization, is null.
    """
    measured: dict[Point, dict[str, Row]] = {}
    reference = None
    for sample in read_samples(folder, realizations):
        if sample.point.scheme == GAP_REFERENCE:
            reference = sample
        elif reference and reference.point[1:] != sample.point[1:]:
            reference = None
        measured[sample.point] = _measure(sample, reference, folder.manifest)
    points = sorted(measured, key=lambda point: (scheme_order(point.scheme), point))
    # A placeholder's row gives the columns, even when nothing is stored yet.
    blank = _measure(_placeholder(folder.manifest.ue_count), None, folder.manifest)
    return {
        name: _table(columns, [measured[point][name] for point in points])
        for name, columns in blank.items()
    }


def store_tables(folder: RunFolder, tables: Mapping[str, pa.Table]) -> None:
    """Write each table under tables/, as Parquet and as CSV."""
    for name, table in tables.items():
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink)
        folder.write_file(f"tables/{name}.parquet", sink.getvalue().to_pybytes())
        folder.write_file(f"tables/{name}.csv", csv_bytes(table))


def rows_at(table: pa.Table, **values: object) -> pa.Table:
    for column, value in values.items():
        table = table.filter(pc.equal(table[column], value))
    return table


def csv_bytes(table: pa.Table) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front.

    Arrow's own writer prints 0.0 as 0, and polars then fails on a column that starts with zeros.
    """
    columns = [
        pc.replace_substring_regex(column, r"^(\s*[=+\-@])", r"'\1")
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.column_names)
    for batch in pa.table(columns, names=table.column_names).to_batches(4096):
        writer.writerows(zip(*batch.to_pydict().values(), strict=True))
    return text.getvalue().encode()


def _measure(sample: Sample, reference: Sample | None, manifest: Manifest) -> dict[str, Row]:
    common = (
        sample.point._asdict()
        | {"realizations": len(sample.realization), "drops": int(sample.drop[-1]) + 1}
        | measures.status_shares(sample)
    )
    return {
        "cdf": common | measures.cdf(sample),
        "power": common | measures.power(sample, reference, manifest.max_bs_power_mw),
        "satisfaction": common | measures.satisfaction(sample, np.array(manifest.gamma_offset_db)),
        "efficiency": common | measures.efficiency(sample),
    }


def _placeholder(ue_count: int) -> Sample:
    first, unknown = np.zeros(1, dtype=np.int64), np.full((1, ue_count), np.nan)
    return Sample(
        point=Point("", 0.0, 0.0, 0, 0.0),
        realization=first,
        drop=first,
        status=np.array([Status.FAILED]),
        used_fallback=np.array([False]),
        total_power_mw=unknown[:, 0],
        max_bs_power_mw=unknown[:, 0],
        sinr_db=unknown,
        outage=unknown,
    )


def _table(example: Row, rows: list[Row]) -> pa.Table:
    """A row that holds arrays becomes one row for each of their entries."""
    lengths = np.array([len(row.get("sinr_db", [0])) for row in rows], dtype=np.int64)
    source_row = np.repeat(np.arange(len(rows)), lengths)
    columns = {}
    for name, value in example.items():
        values = [row[name] for row in rows]
        if isinstance(value, np.ndarray):
            columns[name] = pa.array(np.concatenate([np.empty(0), *values]), from_pandas=True)
        else:
            kind = SCHEMA.field(name).type if name in POINT else pa.scalar(value).type
            columns[name] = pa.array(values, kind, from_pandas=True).take(source_row)
    return pa.table(columns)
