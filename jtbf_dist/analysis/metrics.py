"""Times per design and own schemes' metrics. Unlike rows and tables, they need not repeat."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.intervals import UNDEFINED, mean
from jtbf_dist.analysis.measures import with_intervals
from jtbf_dist.analysis.regrouping import by_point
from jtbf_dist.analysis.samples import drops_of
from jtbf_dist.analysis.table_rows import tabulate
from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.parts import parquet_table
from jtbf_dist.store.paths import METRIC_PARTS
from jtbf_dist.store.stretches import first_ues


def design_metrics(folder: RunFolder) -> pa.Table:
    """One row per design, in the key's order and in memory."""
    key = list(folder.manifest.row_format.key[:-1])
    empty = folder.manifest.row_format.schema.empty_table().select(key)
    empty = empty.append_column("seconds", pa.array([], pa.float64()))
    table = pa.concat_tables([empty, *_pieces(folder)], promote_options="default")
    unused = [n for n in table.column_names[len(key) + 1 :] if table[n].null_count == len(table)]
    return table.drop_columns(unused).sort_by([(name, "ascending") for name in key])


def metrics_table(folder: RunFolder) -> pa.Table:
    """Per scheme and grid point, each metric's mean over the designs that have it."""
    names = _names(folder)
    schema = pa.schema({"realization": pa.int64()} | dict.fromkeys(names, pa.float64()))
    rows, used = {}, {"seconds"}
    for point, designs in by_point(_pieces(folder, names), schema):
        network = folder.manifest.network_at(point.place)
        assert network  # reading a part checks that
        drop, means = drops_of(designs["realization"].to_numpy(), network), {}
        for name in names:
            known = ~np.isnan(values := designs[name].to_numpy())
            means[name] = mean(values[known], drop[known])
            used |= {name} if known.any() else set()
        rows[point] = {"realizations": len(drop), "drops": int(drop[-1]) + 1} | with_intervals(
            **means
        )
    columns = with_intervals(**{name: UNDEFINED for name in names if name in used})
    return tabulate(folder.manifest, {"realizations": 0, "drops": 0} | columns, rows)


def _names(folder: RunFolder) -> list[str]:
    names: set[str] = set()
    if any(scheme.source for scheme in folder.manifest.schemes.values()):
        for entry in folder.location.entries(METRIC_PARTS):
            with suppress(ValueError, RunError):  # damaged, or just replaced
                data = folder.location.read_file(f"{METRIC_PARTS}/{entry.base_name}")
                names.update(parquet_table(data).column_names)
    return ["seconds", *sorted(names - {"seconds"})]


def _pieces(folder: RunFolder, names: list[str] | None = None) -> Iterator[pa.Table]:
    """Each part's designs, with the named metrics or with those that it has."""
    for stored in map(folder.read_with_metrics, folder.parts()):
        designs = stored.rows.select(folder.manifest.row_format.key[:-1])
        designs = designs.filter(first_ues(stored.rows))
        for name in names or stored.metrics.column_names:
            is_there = name in stored.metrics.column_names
            values = stored.metrics[name] if is_there else pa.nulls(len(designs), pa.float64())
            designs = designs.append_column(name, values)
        yield designs
