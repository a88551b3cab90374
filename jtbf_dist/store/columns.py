"""The measured columns of results/: each one's type, and how a design gives its value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jtbf_dist.arrays import Bools, Complexes, Reals

# Solvers leave specks of power on BSs that the optimum does not use.
SERVING_SHARE = 1e-4
MAX_MIN_COLUMNS = ("achieved_gamma_db", "gamma_bound_db")  # null for every other scheme


@dataclass(frozen=True)
class Scored:
    """The designs of some realizations at one point. Each array starts with the realization."""

    beams: Complexes  # (BS, UE, antenna)
    link_mw: Reals  # (BS, UE)
    bs_mw: Reals  # (BS,)
    ue_mw: Reals  # (UE,), as are the next three
    sinr_db: Reals
    design_sinr_db: Reals
    outage: Reals
    power_bound_mw: Reals
    used_fallback: Bools
    achieved_gamma_db: Reals
    gamma_bound_db: Reals


@dataclass(frozen=True)
class Column:
    name: str
    measure: Callable[[Scored], Any]  # (realization, UE), or (realization,) to repeat on each UE
    arrow_type: str = "float64"
    needs_design: bool = True  # whether it is null unless the status is ok
    # How far two computations of one design may lie apart, as on two machines. None: any.
    agreement: tuple[float, float] | None = (1e-5, 0.0)  # relative, absolute


def _serving_bs_count(scored: Scored) -> Any:
    return (scored.link_mw > SERVING_SHARE * scored.ue_mw[:, None]).sum(axis=1)


# A run keeps the columns that it began with, so add new ones at the end and take none away.
COLUMNS = {
    column.name: column
    for column in (
        Column("sinr_db", lambda scored: scored.sinr_db, agreement=(0.0, 1e-3)),
        Column("design_sinr_db", lambda scored: scored.design_sinr_db, agreement=(0.0, 1e-3)),
        Column("outage", lambda scored: scored.outage, agreement=(0.0, 1e-4)),
        Column("ue_power_mw", lambda scored: scored.ue_mw, agreement=(1e-4, 0.0)),
        Column("serving_bs_count", _serving_bs_count, "int32", agreement=None),
        # cumsum adds in one fixed order; sum picks its order by the batch's shape.
        Column("total_power_mw", lambda scored: scored.ue_mw.cumsum(axis=1)[:, -1]),
        Column("max_bs_power_mw", lambda scored: scored.bs_mw.max(axis=1), agreement=(1e-4, 0.0)),
        Column(
            "power_bound_mw",
            lambda scored: scored.power_bound_mw,
            needs_design=False,
            agreement=None,
        ),
        Column(
            "used_fallback",
            lambda scored: scored.used_fallback,
            "bool",
            needs_design=False,
            agreement=None,
        ),
        Column("achieved_gamma_db", lambda scored: scored.achieved_gamma_db, agreement=(0.0, 1e-2)),
        Column("gamma_bound_db", lambda scored: scored.gamma_bound_db, agreement=None),
    )
}
