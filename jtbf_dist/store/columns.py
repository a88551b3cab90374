"""Declares the measured columns of a run's rows: each one's type, and how its value is found.

A *design* is the beams that one scheme gives at one grid point on one channel realization. It has
one row per user (UE), who is served by base stations (BSs). See docs/reference/format.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from jtbf_dist.arrays import Bools, Complexes, Reals

# A BS counts as serving a UE if it sends more than this share of the UE's power. Solvers leave
# tiny powers on BSs that the optimum does not use.
SERVING_SHARE = 1e-4
MAX_MIN_COLUMNS = ("achieved_gamma_db", "gamma_bound_db")  # null for every other scheme


@dataclass(frozen=True)
class ScoredDesigns:
    """The designs of some realizations at one grid point, with what was measured on them.

    Each array's first axis is the realization. The comments give its other axes, if any.
    """

    beams: Complexes  # (BS, UE, antenna)
    h: Complexes  # like the beams: the estimated channel
    true_h: Complexes  # likewise
    coherent: bool  # whether the BSs' amplitudes add at a UE, and not their powers
    link_mw: Reals  # (BS, UE)
    bs_mw: Reals  # (BS,)
    ue_mw: Reals  # (UE,)
    sinr_db: Reals  # (UE,), on the true channel
    design_sinr_db: Reals  # (UE,), on the estimated channel
    outage: Reals  # (UE,)
    power_bound_mw: Reals  # a lower bound on the total power
    used_fallback: Bools  # whether Clarabel took over from the native solver
    achieved_gamma_db: Reals  # the common SINR target that a max-min scheme reached
    gamma_bound_db: Reals  # an upper bound on that target


class Tolerance(NamedTuple):
    """The two tolerances of `numpy.isclose`."""

    relative: float = 0.0
    absolute: float = 0.0


_DEFAULT_TOLERANCE = Tolerance(relative=1e-5)


@dataclass(frozen=True)
class Column:
    """One measured column of the rows."""

    name: str
    measure: Callable[[ScoredDesigns], Any]  # (realization, UE), or (realization,) for all UEs
    arrow_type: str = "float64"
    needs_design: bool = True  # whether it is null unless the status is ok
    # How far two machines' values for one design may differ before a merge refuses them.
    tolerance: Tolerance | None = _DEFAULT_TOLERANCE  # None: the column is not compared


def _serving_bs_count(scored: ScoredDesigns) -> Any:
    return (scored.link_mw > SERVING_SHARE * scored.ue_mw[:, None]).sum(axis=1)


# A run keeps the columns that it began with, so add new ones at the end and take none away.
COLUMNS = {
    column.name: column
    for column in (
        Column("sinr_db", lambda scored: scored.sinr_db, tolerance=Tolerance(absolute=1e-3)),
        Column(
            "design_sinr_db",
            lambda scored: scored.design_sinr_db,
            tolerance=Tolerance(absolute=1e-3),
        ),
        Column("outage", lambda scored: scored.outage, tolerance=Tolerance(absolute=1e-4)),
        Column("ue_power_mw", lambda scored: scored.ue_mw, tolerance=Tolerance(relative=1e-4)),
        Column("serving_bs_count", _serving_bs_count, "int32", tolerance=None),
        # The sum over UEs. Unlike sum, cumsum rounds alike whatever the number of realizations.
        Column("total_power_mw", lambda scored: scored.ue_mw.cumsum(axis=1)[:, -1]),
        Column(
            "max_bs_power_mw",
            lambda scored: scored.bs_mw.max(axis=1),
            tolerance=Tolerance(relative=1e-4),
        ),
        Column(
            "power_bound_mw",
            lambda scored: scored.power_bound_mw,
            needs_design=False,
            tolerance=None,
        ),
        Column(
            "used_fallback",
            lambda scored: scored.used_fallback,
            "bool",
            needs_design=False,
            tolerance=None,
        ),
        Column(
            "achieved_gamma_db",
            lambda scored: scored.achieved_gamma_db,
            tolerance=Tolerance(absolute=1e-2),
        ),
        Column("gamma_bound_db", lambda scored: scored.gamma_bound_db, tolerance=None),
    )
}
