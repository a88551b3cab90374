"""Turns the scores of one task into rows: one for each UE of each design.

A *point* is one scheme at one combination of the swept settings, and a *design* is its beams for
one realization. A task's batch has several points on the same realizations.
"""

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.columns import COLUMNS, ScoredDesigns
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.staging import RowsWithMetrics
from jtbf_dist.sweeping.job import DesignResult
from jtbf_dist.sweeping.plan import Batch


class Rows:
    """Collects a batch's scores, as one (point, realization, UE) array per column."""

    def __init__(self, batch: Batch, cell_of_ue: Ints, row_format: RowFormat) -> None:
        self._batch, self._cell_of_ue, self._format = batch, cell_of_ue, row_format
        self._shape = (len(batch.points), len(batch.realizations), cell_of_ue.shape[-1])
        self._status = np.empty(self._shape[:2], dtype=np.int8)
        self._measured = {name: np.empty(self._shape) for name in row_format.columns}
        self._metrics: dict[str, Reals] = {}

    def put(self, points: slice, designed: DesignResult, scored: ScoredDesigns) -> None:
        """Record the same designs and scores for a range of the batch's points."""
        self._status[points] = designed.solution.status
        for name, values in self._measured.items():
            # A column with one value per design becomes (realization, 1), and repeats for each UE.
            values[points] = COLUMNS[name].measure(scored).reshape(self._shape[1], -1)
        for name, metric in designed.metrics.items():
            if name not in self._metrics:
                self._metrics[name] = np.full(self._shape[:2], np.nan)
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
        for name, values in self._measured.items():
            absent = np.isnan(values.ravel())
            if COLUMNS[name].needs_design:
                absent |= no_design
            columns[name] = pa.array(values.ravel(), mask=absent).cast(schema.field(name).type)
        metrics = {name: pa.array(v.ravel(), from_pandas=True) for name, v in self._metrics.items()}
        return RowsWithMetrics(
            pa.table([columns[name] for name in schema.names], schema=schema), pa.table(metrics)
        )
