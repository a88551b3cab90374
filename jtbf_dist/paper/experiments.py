"""The experiments in Lin and Liu's paper, and the figures that its text quotes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

REALIZATIONS = 10_000
NOT_THE_PAPERS = ("r-jtbf-tight",)
_OPTIMISED = ("r-jtbf", "r-jtbf-tight", "nr-jtbf", "nr-njtbf")
_USUAL = {"gamma_db": (12,), "rho": (0.1,), "nt": (4,), "csi_error": (0.1,)}

# Each is a sweep of the default scenario, and a run folder of that name.
EXPERIMENTS: dict[str, dict[str, Any]] = {
    "gamma": _USUAL | {"schemes": _OPTIMISED, "gamma_db": tuple(range(0, 21, 2))},
    "rho": _USUAL
    | {
        "schemes": (*_OPTIMISED, "zf", "mrt"),
        "gamma_db": (6,),
        "rho": tuple(tenths / 10 for tenths in range(1, 10)),
    },
    # The paper's text does not say which antenna counts it used.
    "nt": _USUAL | {"schemes": (*_OPTIMISED, "zf"), "nt": tuple(range(2, 13, 2))},
}


@dataclass(frozen=True)
class Quote:
    """A number in the paper's text, given there to the nearest whole unit."""

    kind: str  # "below", "satisfied" or "gap"
    scheme: str
    gamma_db: float
    value: int  # in percent, or in dB for a gap
    cause: str  # what is known about a difference from ours
    over: str = ""  # for a gap: the scheme whose power is subtracted


_OPEN_SCENARIO = (
    "Cause unknown. The paper does not give the BS positions, the shadowing's spread or the number "
    "of UE positions, so our scenario may differ from its own."
)
_OPEN_AVERAGE = (
    "Cause unknown. Besides leaving the scenario open, the paper does not say how it averages "
    "power, or what it does with realizations that have no design. Ours is a difference of medians."
)
_OPEN_RECOVERY = (
    "Cause unknown. We check every design against the robust constraint, which is conservative. "
    "The paper does not say how it counts realizations without such a design; ours leaves them out."
)
_OPEN_ZF = (
    "Cause partly known. The paper's text describes zero forcing over the whole network (our zf), "
    "but its formula is maximum-ratio transmission (our mrt). Which one gave its figure, and why "
    "that differs from ours, is unknown."
)

QUOTES = (
    Quote("below", "r-jtbf", 12, 4, _OPEN_RECOVERY),
    Quote("below", "nr-jtbf", 12, 49, _OPEN_SCENARIO),
    Quote("below", "nr-njtbf", 12, 61, _OPEN_SCENARIO),
    Quote("gap", "r-jtbf", 12, 2, _OPEN_AVERAGE, over="nr-jtbf"),
    # The paper says that this gap stays the same at stricter targets.
    Quote("gap", "r-jtbf", 20, 2, _OPEN_AVERAGE, over="nr-jtbf"),
    Quote("gap", "nr-njtbf", 12, 12, _OPEN_AVERAGE, over="r-jtbf"),
    Quote("satisfied", "nr-jtbf", 6, 51, _OPEN_SCENARIO),
    Quote("satisfied", "nr-njtbf", 6, 42, _OPEN_SCENARIO),
    Quote("satisfied", "zf", 6, 63, _OPEN_ZF),
    Quote("satisfied", "mrt", 6, 63, _OPEN_ZF),
)
