"""A run's tables: building them from its rows, and storing them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Mapping
from itertools import product

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from jtbf_dist.analysis import measures
from jtbf_dist.analysis.catalogue import TABLES
from jtbf_dist.analysis.metrics import metrics_table
from jtbf_dist.analysis.samples import Sample, placeholder, read_samples, reference_scheme
from jtbf_dist.analysis.table_rows import Row, tabulate
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.paths import METRICS

_FORMULA = r"^(\s*[=+\-@])"
_FORMATS = ("parquet", "csv")


def build_tables(folder: RunFolder, realizations: int | None = None) -> dict[str, pa.Table]:
    """Aggregate the rows stored so far, or only those of the first `realizations`.

    Each table has a row for every scheme and grid point with stored rows; `cdf` has one for every
    SINR threshold. What is undefined, such as a mean over no solved realization, is null.
    """
    measured: dict[Point, dict[str, Row]] = {}
    reference, reference_name = None, reference_scheme(folder.manifest)
    for sample in read_samples(folder, realizations):
        if sample.point.scheme == reference_name:
            reference = sample
        elif reference and reference.point.place != sample.point.place:
            reference = None
        measured[sample.point] = _measure(sample, reference)
    return {
        name: tabulate(folder.manifest, example, {p: row[name] for p, row in measured.items()})
        for name, example in _measure(placeholder(folder.manifest), None).items()
    }


def renew_tables(folder: RunFolder, *, with_metrics: bool = False) -> dict[str, pa.Table]:
    """Build and store the tables. `metrics` is among them if asked for, or with an own scheme."""
    tables = build_tables(folder)
    if with_metrics or any(scheme.source for scheme in folder.manifest.schemes.values()):
        tables["metrics"] = metrics_table(folder)
    else:
        discard_tables(folder, ["metrics"])
    store_tables(folder, tables)
    return tables


def store_tables(folder: RunFolder, tables: Mapping[str, pa.Table]) -> None:
    for name, table in tables.items():
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink)
        folder.write_file(table_path(name, "parquet"), sink.getvalue().to_pybytes())
        folder.write_file(table_path(name, "csv"), csv_bytes(table))


def discard_tables(folder: RunFolder, names: Iterable[str] = (*TABLES, "metrics")) -> None:
    """For when they no longer tell what the rows hold."""
    for name, suffix in product(names, _FORMATS):
        folder.location.delete_file(table_path(name, suffix))


def table_path(name: str, suffix: str) -> str:
    """All of tables/ repeats exactly, so times are kept apart."""
    return f"{METRICS if name == 'metrics' else 'tables'}/{name}.{suffix}"


def rows_at(table: pa.Table, **values: object) -> pa.Table:
    for name, value in values.items():
        table = table.filter(
            table[name].is_null() if value is None else pc.equal(table[name], value)
        )
    return table


def csv_bytes(table: pa.Table) -> bytes:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front.

    Arrow's own writer prints 0.0 as 0, and polars then fails on a column that starts with zeros.
    """
    columns = [
        pc.replace_substring_regex(column, _FORMULA, r"'\1")
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(re.sub(_FORMULA, r"'\1", name) for name in table.column_names)
    for batch in pa.table(columns, names=table.column_names).to_batches(4096):
        writer.writerows(zip(*batch.to_pydict().values(), strict=True))
    return text.getvalue().encode()


def _measure(sample: Sample, reference: Sample | None) -> dict[str, Row]:
    common = {"realizations": len(sample.realization), "drops": int(sample.drop[-1]) + 1}
    shares = measures.status_shares(sample)
    return {
        name: {**common, **shares, **kind.measure(sample, reference)}
        for name, kind in TABLES.items()
    }
