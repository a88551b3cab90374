"""Turns the scores of one task into rows: one for each UE of each design.

A *point* is one scheme at one combination of the swept settings, and a *design* is its beams for
one realization. A task's batch has several points on the same realizations.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.columns import ALL_COLUMNS, TEXT, ScoredDesigns
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.metrics import metric_column
from jtbf_dist.store.staging import RowsWithMetrics
from jtbf_dist.sweeping.job import DesignResult
from jtbf_dist.sweeping.plan import Batch


class Rows:
    """Collects a batch's scores, as one (point, realization, UE) array per column."""

    def __init__(self, batch: Batch, cell_of_ue: Ints, row_format: RowFormat) -> None:
        self._batch, self._cell_of_ue, self._format = batch, cell_of_ue, row_format
        self._shape = (len(batch.points), len(batch.realizations), cell_of_ue.shape[-1])
        self._status = np.empty(self._shape[:2], dtype=np.int8)
        texts = [name for name in row_format.columns if ALL_COLUMNS[name].arrow_type == TEXT]
        # A column of text has an Arrow array for each point, which `put` fills in.
        self._texts: dict[str, list[pa.Array]] = {name: [None] * self._shape[0] for name in texts}
        self._numbers = {n: np.empty(self._shape) for n in row_format.columns if n not in texts}
        self._metrics: dict[str, Reals] = {}
        # The columns that apply to some of the batch's points. The others are null throughout.
        self._applicable: set[str] = set()

    def put(self, points: slice, designed: DesignResult, scored: ScoredDesigns) -> None:
        """Record the same designs and scores for a range of the batch's points."""
        self._status[points] = designed.solution.status
        found = {name: ALL_COLUMNS[name].measure(scored) for name in self._format.columns}
        self._applicable |= {name for name, measured in found.items() if measured is not None}
        for name, values in self._numbers.items():
            measured = found[name]
            # A column with one value per design becomes (realization, 1), and repeats for each UE.
            values[points] = np.nan if measured is None else measured.reshape(self._shape[1], -1)
        for name, of_points in self._texts.items():
            of_points[points] = [found[name]] * len(of_points[points])
        for name, metric in designed.metrics.items():
            if name not in self._metrics:
                self._metrics[name] = np.full(self._shape[:2], np.nan)
            if metric.dtype == object:  # it has a value per iteration
                self._metrics[name] = self._metrics[name].astype(object, copy=False)
            self._metrics[name][points] = metric

    def to_arrow(self) -> RowsWithMetrics:
        """Return the rows, one per UE of each design, and the metrics, one row per design."""
        point_count, realization_count, ue_count = self._shape
        schema, points = self._format.schema, self._batch.points
        point_of_row = np.repeat(np.arange(point_count), realization_count * ue_count)
        realizations = np.arange(self._batch.realizations.start, self._batch.realizations.stop)
        status = np.repeat(self._status, ue_count)
        # For the scheme and then each axis, its values at all the points.
        keys = zip(*((point.scheme, *point.at.values()) for point in points), strict=True)
        columns = {
            name: pa.array(values, schema.field(name).type).take(point_of_row)
            for name, values in zip(("scheme", *self._format.axes), keys, strict=True)
        }
        columns |= {
            "realization": np.tile(np.repeat(realizations, ue_count), point_count),
            "ue": np.tile(np.arange(ue_count, dtype=np.int32), self._status.size),
            "cell": np.broadcast_to(self._cell_of_ue.astype(np.int32), self._shape).ravel(),
            "status": pa.array(STATUS_NAMES).take(status),
        }
        no_design = status != Status.OK
        for name, values in self._numbers.items():
            column, flat = ALL_COLUMNS[name], values.ravel()
            if column.needs_design and name in self._applicable:
                flat[no_design] = column.without_design  # NumPy takes None as NaN
            columns[name] = pa.array(flat, mask=np.isnan(flat)).cast(schema.field(name).type)
        for name, of_points in self._texts.items():
            columns[name] = pa.nulls(len(status), TEXT)
            if name in self._applicable:
                without_design = ALL_COLUMNS[name].without_design
                columns[name] = pc.if_else(no_design, without_design, pa.concat_arrays(of_points))
        metrics = {name: metric_column(values.ravel()) for name, values in self._metrics.items()}
        return RowsWithMetrics(
            pa.table([columns[name] for name in schema.names], schema=schema), pa.table(metrics)
        )
