"""Declares the experiments in Lin and Liu's paper, the numbers that it quotes, and further runs.

γ (`gamma_db`) is the SINR target, ρ (`rho`) the outage that is allowed, `nt` a BS's antenna count,
and `csi_error` the variance of the channel error. A *drop* is one set of UE positions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

REALIZATIONS = 10_000
NOT_THE_PAPERS = ("r-jtbf-tight",)  # schemes that we add to its figures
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

# The paper draws many channels "for each UE location", and may report a single location. So the
# experiment "drops" has enough realizations in each drop to give that drop's own result.
PER_DROP = 100  # realizations in each drop of the experiment "drops"
ASKED_PER_DROP = 50  # one more drop for every so many realizations that the command is asked for
# The experiment "readings" tries two other ways to read the paper, each with a smaller safety
# margin: half of τ = −ln ρ, which is the same as √ρ in place of ρ, or half of the error variance.
HALF_TAU = {"rho": round(math.sqrt(0.1), 12), "csi_error": 0.1}
HALF_ERROR = {"rho": 0.1, "csi_error": 0.05}

# Further runs, for the possible causes of a difference. They change no figure and no verdict.
SIDE_EXPERIMENTS: dict[str, dict[str, Any]] = {
    "drops": _USUAL
    | {
        "schemes": ("r-jtbf", "nr-jtbf", "nr-njtbf", "zf", "mrt"),
        "gamma_db": (6, 12, 20),
        "realizations_per_drop": PER_DROP,
    },
    "readings": _USUAL
    | {
        "rho": (HALF_TAU["rho"], HALF_ERROR["rho"]),
        "csi_error": (HALF_TAU["csi_error"], HALF_ERROR["csi_error"]),
        "schemes": ("r-jtbf", "nr-jtbf", "nr-njtbf"),
        "gamma_db": (12, 20),
        "together": "rho,csi_error",  # two points, not all four combinations
    },
}
SWEEPS = EXPERIMENTS | SIDE_EXPERIMENTS


def realizations_of(experiment: str, asked: int) -> int:
    """Return how many realizations an experiment takes, if `jtbf paper` is `asked` for so many."""
    return PER_DROP * math.ceil(asked / ASKED_PER_DROP) if experiment == "drops" else asked


@dataclass(frozen=True)
class Quote:
    """A number in the paper's text, given there to the nearest whole unit."""

    # The share of UEs below or at their target, or the gap between two schemes' median powers.
    kind: Literal["below", "satisfied", "gap"]
    scheme: str
    gamma_db: float
    value: int  # in percent, or in dB for a gap
    over: str = ""  # for a gap: the scheme whose power is subtracted

    @property
    def unit(self) -> str:
        return "dB" if self.over else "%"

    @property
    def name(self) -> str:
        """What the tables call the number, such as "r-jtbf below 12 dB"."""
        verb = {"below": "below", "satisfied": "satisfied at", "gap": f"over {self.over} at"}
        return f"{self.scheme} {verb[self.kind]} {self.gamma_db:g} dB"


QUOTES = (
    Quote("below", "r-jtbf", 12, 4),
    Quote("below", "nr-jtbf", 12, 49),
    Quote("below", "nr-njtbf", 12, 61),
    Quote("gap", "r-jtbf", 12, 2, over="nr-jtbf"),
    # The paper says that this gap stays the same at stricter targets.
    Quote("gap", "r-jtbf", 20, 2, over="nr-jtbf"),
    Quote("gap", "nr-njtbf", 12, 12, over="r-jtbf"),
    Quote("satisfied", "nr-jtbf", 6, 51),
    Quote("satisfied", "nr-njtbf", 6, 42),
    Quote("satisfied", "zf", 6, 63),
    Quote("satisfied", "mrt", 6, 63),
)
