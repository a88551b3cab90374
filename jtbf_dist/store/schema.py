"""The columns of results/: one flat row per scheme, grid point, realization and UE."""

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.store.manifest import Grid

SCHEMA = pa.schema(
    [
        ("scheme", pa.string()),
        ("gamma_db", pa.float64()),
        ("rho", pa.float64()),
        ("nt", pa.int32()),
        ("csi_error", pa.float64()),
        ("realization", pa.int64()),
        ("ue", pa.int32()),
        ("cell", pa.int32()),
        ("status", pa.string()),
        # This UE's. Null where there is no design.
        ("sinr_db", pa.float64()),
        ("design_sinr_db", pa.float64()),
        ("outage", pa.float64()),
        ("ue_power_mw", pa.float64()),
        ("serving_bs_count", pa.int32()),
        # The realization's, repeated on each of its UEs.
        ("total_power_mw", pa.float64()),
        ("max_bs_power_mw", pa.float64()),
        ("power_bound_mw", pa.float64()),
        ("used_fallback", pa.bool_()),
    ]
)

POINT = ("scheme", "gamma_db", "rho", "nt", "csi_error")
KEY = (*POINT, "realization", "ue")


def on_grid(grid: Grid) -> pc.Expression:
    """A filter for the rows at the grid's points."""
    condition = pc.scalar(True)
    for name, values in zip(POINT, grid.axes, strict=True):
        condition &= pc.field(name).isin(values)
    return condition


def failed_rows(grid: Grid) -> pc.Expression:
    """A filter for the rows that the grid asks for and that have the status `failed`."""
    asked_for = on_grid(grid) & (pc.field("realization") < grid.realizations)
    return asked_for & (pc.field("status") == "failed")
