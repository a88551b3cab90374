"""The realizations, the clock and the output that the sections share."""

import time
from typing import Any

import numpy as np

from jtbf_dist import Design, solve
from jtbf_dist.network.factory import open_network
from jtbf_dist.settings.scenario import Scenario


def realizations(count: int, nt: int = 4, **scenario: Any) -> dict[str, Any]:
    """`solve`'s arguments for the first realizations of seed 0, at ε² = 0.1."""
    network = open_network(Scenario(**scenario))
    channels = network.batch(0, range(count)).draw(nt)
    error_std = np.sqrt(0.1) * channels.link_std
    return {"h": channels.h, "serves": network.serves, "error_std": error_std}


def first(count: int, drawn: dict[str, Any]) -> dict[str, Any]:
    return drawn | {name: drawn[name][:count] for name in ("h", "error_std")}


def timed(drawn: dict[str, Any], repeats: int = 3, **settings: Any) -> tuple[float, Design]:
    """Mean seconds per realization of the whole of `solve`, once its code is loaded."""
    solve(**first(1, drawn), **settings)
    started_s = time.perf_counter()
    for _ in range(repeats):
        design = solve(**drawn, **settings)
    return (time.perf_counter() - started_s) / (repeats * len(drawn["h"])), design


def show(what: str, figure: str) -> None:
    print(f"  {what:<44}{figure}", flush=True)
