"""The stored realizations of one point, as the arrays that the measures work on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.regrouping import by_point
from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.beamforming.outage import TARGET_TOLERANCE_DB
from jtbf_dist.errors import RunError
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.manifest import Manifest, NetworkRecord

GAP_REFERENCE = "nr-jtbf"
_SCHEMA = pa.schema(
    {"realization": pa.int64(), "ue": pa.int32(), "status": pa.int8(), "used_fallback": pa.bool_()}
    | dict.fromkeys(("sinr_db", "outage", "total_power_mw", "max_bs_power_mw"), pa.float64())
)


@dataclass(frozen=True)
class Sample:
    """In rising order of the realizations. NaN where there is no design."""

    point: Point
    network: NetworkRecord
    realization: Ints
    drop: Ints
    status: Ints
    used_fallback: Bools
    total_power_mw: Reals
    max_bs_power_mw: Reals
    target_db: Reals  # (UE,)
    sinr_db: Reals  # (realization, UE); the target itself, if within the tolerance below it
    outage: Reals  # (realization, UE)

    @property
    def solved(self) -> Bools:
        solved: Bools = self.status == Status.OK
        return solved


def reference_scheme(manifest: Manifest) -> str:
    """The name under which the run has the scheme that gaps are measured from."""
    names = [name for name, one in manifest.schemes.items() if one.function == GAP_REFERENCE]
    return min(names, default=GAP_REFERENCE)


def read_samples(folder: RunFolder, realizations: int | None = None) -> Iterator[Sample]:
    """One sample at a time. At each place on the grid, the reference scheme comes first."""

    def parts() -> Iterator[pa.Table]:
        for rows in map(folder.read_part, folder.parts()):
            if realizations is not None:
                rows = rows.filter(pc.less(rows["realization"], realizations))
            codes = pc.index_in(rows["status"], pa.array(STATUS_NAMES)).cast(pa.int8())
            yield rows.set_column(rows.column_names.index("status"), "status", codes)

    for point, rows in by_point(parts(), _SCHEMA, reference_scheme(folder.manifest)):
        yield _sample(folder, point, rows)


def placeholder(manifest: Manifest) -> Sample:
    """One failed design, whose measures tell a table's columns even when nothing is stored."""
    network = manifest.networks[0]
    first, unknown = np.zeros(1, dtype=np.int64), np.full((1, network.ue_count), np.nan)
    return Sample(
        point=Point("", tuple(dict.fromkeys(manifest.axes, 0).items())),
        network=network,
        realization=first,
        drop=first,
        status=np.array([Status.FAILED]),
        used_fallback=np.array([False]),
        total_power_mw=unknown[:, 0],
        max_bs_power_mw=unknown[:, 0],
        target_db=np.zeros(network.ue_count),
        sinr_db=unknown,
        outage=unknown,
    )


def drops_of(realizations: Ints, network: NetworkRecord) -> Ints:
    """Each realization's drop, counted from 0 among these."""
    return np.unique(realizations // network.realizations_per_drop, return_inverse=True)[1]


def _sample(folder: RunFolder, point: Point, rows: pa.Table) -> Sample:
    network = folder.manifest.network_at(point.place)
    assert network  # reading a part checks that
    ue_count = network.ue_count
    ue, realization = rows["ue"].to_numpy(), rows["realization"].to_numpy()
    if (
        len(rows) % ue_count
        or (ue.reshape(-1, ue_count) != np.arange(ue_count)).any()
        or (realization[::ue_count] != realization[ue_count - 1 :: ue_count]).any()
        or (np.diff(realization[::ue_count]) == 0).any()
    ):
        raise RunError(
            f"{folder.location} holds some rows of {point.scheme!r} twice, or only in part. If a "
            "sweep is writing there, try again. If not, run the sweep again to mend the folder."
        )

    sinr_db, outage = (
        rows[name].to_numpy().reshape(-1, ue_count) for name in ("sinr_db", "outage")
    )
    target_db = point.at["gamma_db"] + np.array(network.gamma_offset_db)
    just_short = (sinr_db < target_db) & (sinr_db >= target_db - TARGET_TOLERANCE_DB)
    if point.at["csi_error"] == 0:  # release 1.0.0 stored an outage of 1 for these
        outage = np.where(just_short, 0.0, outage)
    first_ue = rows.take(np.arange(0, len(rows), ue_count))
    numbers = first_ue["realization"].to_numpy()
    return Sample(
        point=point,
        network=network,
        realization=numbers,
        drop=drops_of(numbers, network),
        status=first_ue["status"].to_numpy(),
        used_fallback=first_ue["used_fallback"].to_numpy(),
        total_power_mw=first_ue["total_power_mw"].to_numpy(),
        max_bs_power_mw=first_ue["max_bs_power_mw"].to_numpy(),
        target_db=target_db,
        sinr_db=np.where(just_short, target_db, sinr_db),
        outage=outage,
    )
