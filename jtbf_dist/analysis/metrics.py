"""Lists the time of each design, and the metrics that own schemes report for it.

A *design* is one scheme at one place on the grid, on one realization. Unlike rows and tables, these
numbers may differ when a sweep is repeated.
"""

import pyarrow as pa

from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.inventory import refuse_doubled_rows
from jtbf_dist.store.row_ranges import first_ue_mask


def design_metrics(folder: RunFolder) -> pa.Table:
    """Return one row per design, in memory and sorted by scheme, grid point and realization."""
    refuse_doubled_rows(folder)
    row_format = folder.manifest.row_format
    key = [name for name in row_format.key if name != "ue"]
    empty = row_format.schema.empty_table().select(key)
    pieces = [empty.append_column("seconds", pa.array([], pa.float64()))]
    for stored in map(folder.read_with_metrics, folder.parts()):
        designs = stored.rows.select(key).filter(first_ue_mask(stored.rows))
        columns = [*designs.columns, *stored.metrics.columns]
        pieces.append(pa.table(columns, key + stored.metrics.column_names))
    table = pa.concat_tables(pieces, promote_options="default")
    own = table.column_names[empty.num_columns + 1 :]
    reported = sorted(name for name in own if table[name].null_count < len(table))
    return table.select([*key, "seconds", *reported]).sort_by([(name, "ascending") for name in key])
