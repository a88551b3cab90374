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
RECEIVED_POWER, LINK_SIGNALS = "received_over_noise", "link_signals"
MEAN_BS_POWER = "max_bs_mean_power_mw"
TEXT = "large_string"  # Arrow's type for a column of text that may pass 2 GB


@dataclass(frozen=True)
class ScoredDesigns:
    """The designs of some realizations at one grid point, with what was measured on them.

    Each array's first axis is the realization. The comments give its other axes, if any.
    """

    beams: Complexes  # (BS, UE, antenna), or (BS, UE, stream, antenna)
    h: Complexes  # the estimated channel, with the UE's antennas in place of any streams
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
    # (UE,): the power from all beams on the true channel, over the noise power. It is None if UEs
    # have several antennas.
    received_power: Reals | None
    # For a scheme that designs whole drops: the highest of the BSs' mean powers over the drop
    mean_bs_mw: Reals | None = None
    # (UE,), if coherent: the amplitude of its own beam, on the estimated and on the true channel
    design_amplitude: Complexes | None = None
    amplitude: Complexes | None = None


class Tolerance(NamedTuple):
    """The two tolerances of `numpy.isclose`."""

    relative: float = 0.0
    absolute: float = 0.0


_DEFAULT_TOLERANCE = Tolerance(relative=1e-5)


@dataclass(frozen=True)
class Column:
    """One measured column of the rows."""

    name: str
    # Returns the values as (realization, UE), as (realization,) if all UEs share them, or None if
    # they are unknown. For TEXT it returns an Arrow array with a row for each realization and UE.
    measure: Callable[[ScoredDesigns], Any]
    arrow_type: str = "float64"
    needs_design: bool = True  # if so, an unsolved design gets the value `without_design`
    without_design: float | str | None = None
    # How far two machines' values for one design may differ before a merge refuses them.
    tolerance: Tolerance | None = _DEFAULT_TOLERANCE  # None: the column is not compared


def _serving_bs_count(scored: ScoredDesigns) -> Any:
    return (scored.link_mw > SERVING_SHARE * scored.ue_mw[:, None]).sum(axis=1)


def _link_signals(scored: ScoredDesigns) -> Any:
    from jtbf_dist.store import link_signals  # which loads Arrow

    if scored.received_power is None:
        return None
    if scored.coherent:
        assert scored.design_amplitude is not None and scored.amplitude is not None
        links = link_signals.coherent_signals(scored.design_amplitude, scored.amplitude)
    else:
        has_beam = scored.link_mw > 0
        links = link_signals.noncoherent_signals(scored.h, scored.true_h, scored.beams, has_beam)
    return link_signals.packed(links, row_count=scored.ue_mw.size)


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
# Only runs with several realizations in a drop have these. In the first two, an unsolved design
# counts as zero beams. Null there means a row of an earlier release, or UEs with several antennas.
LONG_DROP_COLUMNS = {
    column.name: column
    for column in (
        Column(
            RECEIVED_POWER, lambda scored: scored.received_power, without_design=0.0, tolerance=None
        ),
        Column(LINK_SIGNALS, _link_signals, TEXT, without_design="", tolerance=None),
        Column(MEAN_BS_POWER, lambda scored: scored.mean_bs_mw, tolerance=None),
    )
}
ALL_COLUMNS = COLUMNS | LONG_DROP_COLUMNS
