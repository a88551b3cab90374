"""Each design's time and own metrics. Unlike rows and tables, they need not repeat."""

import pyarrow as pa

from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.row_ranges import first_ues
from jtbf_dist.store.survey import refuse_doubled_rows


def design_metrics(folder: RunFolder) -> pa.Table:
    """One row per design, in the key's order and in memory."""
    refuse_doubled_rows(folder)
    key = list(folder.manifest.row_format.key[:-1])
    empty = folder.manifest.row_format.schema.empty_table().select(key)
    pieces = [empty.append_column("seconds", pa.array([], pa.float64()))]
    for stored in map(folder.read_with_metrics, folder.parts()):
        designs = stored.rows.select(key).filter(first_ues(stored.rows))
        pieces.append(
            pa.table([*designs.columns, *stored.metrics.columns], key + stored.metrics.column_names)
        )
    table = pa.concat_tables(pieces, promote_options="default")
    own = [
        name for name in table.column_names[len(key) + 1 :] if table[name].null_count < len(table)
    ]
    return table.select([*key, "seconds", *sorted(own)]).sort_by([(n, "ascending") for n in key])
