"""From designs to rows."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.beamforming.problem import Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.schema import POINT, SCHEMA
from jtbf_dist.sweeping.plan import Batch

# Solvers leave specks of power on BSs that the optimum does not use.
SERVING_SHARE = 1e-4


def decibels(linear: Reals) -> Reals:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(linear)


class Rows:
    """A batch's rows, as one (point, realization, UE) array per column."""

    def __init__(self, batch: Batch, cell_of_ue: Ints) -> None:
        self._batch = batch
        self._cell_of_ue = cell_of_ue
        self._shape = (len(batch.points), len(batch.realizations), len(cell_of_ue))
        self.status = np.empty(self._shape[:2], dtype=np.int8)
        self.used_fallback = np.empty(self._shape[:2], dtype=np.bool_)
        self._measured: dict[str, Reals] = {}

    def put_solution(self, points: slice, solution: Solution) -> None:
        link_mw = link_power(solution.beams)
        # cumsum adds in one fixed order; sum picks its order by the batch's shape.
        ue_power = link_mw.cumsum(axis=1)[:, -1]
        bs_power = link_mw.cumsum(axis=2)[:, :, -1]
        self.status[points] = solution.status
        self.used_fallback[points] = solution.used_fallback
        self.put(
            points,
            ue_power_mw=ue_power,
            serving_bs_count=(link_mw > SERVING_SHARE * ue_power[:, None]).sum(axis=1),
            total_power_mw=ue_power.cumsum(axis=1)[:, -1:],
            max_bs_power_mw=bs_power.max(axis=1, keepdims=True),
            power_bound_mw=solution.power_bound[:, None],
        )

    def put(self, points: slice, **columns: Reals) -> None:
        for name, values in columns.items():
            if name not in self._measured:
                self._measured[name] = np.empty(self._shape)
            self._measured[name][points] = values

    def to_arrow(self) -> pa.RecordBatch:
        point_count, realization_count, ue_count = self._shape
        point_of_row = np.repeat(np.arange(point_count), realization_count * ue_count)
        realizations = np.arange(self._batch.realizations.start, self._batch.realizations.stop)
        status = np.repeat(self.status, ue_count)
        columns = {
            name: pa.array(values, SCHEMA.field(name).type).take(point_of_row)
            for name, values in zip(POINT, zip(*self._batch.points, strict=True), strict=True)
        }
        columns |= {
            "realization": np.tile(np.repeat(realizations, ue_count), point_count),
            "ue": np.tile(np.arange(ue_count, dtype=np.int32), self.status.size),
            "cell": np.tile(self._cell_of_ue.astype(np.int32), self.status.size),
            "status": pa.array(STATUS_NAMES).take(status),
            "used_fallback": np.repeat(self.used_fallback, ue_count),
        }
        no_design = status != Status.OK
        for name, values in self._measured.items():
            absent = np.isnan(values.ravel())
            if name != "power_bound_mw":  # which can stand without a design
                absent |= no_design
            columns[name] = pa.array(values.ravel(), mask=absent).cast(SCHEMA.field(name).type)
        return pa.record_batch([columns[name] for name in SCHEMA.names], schema=SCHEMA)
