"""The argument that a user's scheme is called with, and how it is made from a `Problem`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.network_arrays import NetworkArrays, on_demand_arrays
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.network.random_streams import Purpose
from jtbf_dist.own_code.declaration import IGNORABLE


@dataclass(frozen=True)
class SchemeProblem(NetworkArrays):
    """What an own scheme is given: one realization, with noise power 1 and powers in mW.

    UE u receives `h[b, u].conj() @ w[b, v]` from BS b's beam for UE v. The scheme returns `w`,
    shaped like `h` and zero where `serves` is false, or None if it finds none, or
    `"infeasible"` if it has proved that there are none. Each may come with the scheme's own
    metrics: `(w, {"iterations": 7})`.

    For a scheme declared with `batch=True` or `per_drop=True`, `realization`, `rng` and every array
    but `max_bs_power` have one entry per realization, along a first axis.

    With several `ue_antennas`, `h` is (BS, UE, UE antenna, antenna), and `w` is (BS, UE, stream,
    antenna) with up to `streams` streams. UE u's antennas receive `h[b, u].conj() @ w[b, v, s]`.
    """

    h: Complexes  # (BS, UE, antenna): the estimate
    serves: Bools  # (BS, UE)
    error_std: Reals  # (BS, UE): of one complex entry of the error, as an RMS over the antennas
    gamma: Reals  # (UE,): the SINR target, linear
    rho: Reals  # (UE,): the outage probability allowed
    max_bs_power: Reals  # (BS,)
    capped: bool  # whether the beams must keep to max_bs_power
    coherent: bool
    realization: Any = 0  # its number
    # A NumPy generator that depends on the run's seed and the realization alone.
    rng: Any = field(default_factory=lambda: np.random.default_rng(0))
    pilots: int | None = None  # how many orthogonal pilots there are
    pilot_power: float | None = None  # in mW
    ue_antennas: int = 1
    streams: int = 1  # the most that a UE may be sent


def scheme_problem(
    problem: Problem, rows: int | slice, realizations: range, seed: int, ignores: tuple[str, ...]
) -> SchemeProblem:
    """Return one row of the problem as a scheme sees it, or a slice of rows for a batch.

    Row i is realization number `realizations[i]`. The arrays are copies, so that a function that
    writes to them cannot change how it is scored. `ignores` names the settings that the scheme
    says it does not depend on. Their fields become NaN or None, so that a false claim shows.
    """

    def generator(realization: int) -> np.random.Generator:
        key = (Purpose.SCHEME, realization)
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))

    numbers = realizations[rows]
    fields: dict[str, Any] = {
        "h": problem.h[rows].copy(),
        "serves": problem.serves[rows].copy(),
        "error_std": problem.error_std[rows].copy(),
        "gamma": problem.gamma[rows].copy(),
        "rho": problem.rho[rows].copy(),
        "max_bs_power": problem.max_bs_power.copy(),
        "capped": problem.capped,
        "coherent": problem.coherent,
        "ue_antennas": problem.ue_antennas,
        "streams": problem.streams,
        "realization": numbers if isinstance(numbers, int) else np.array(numbers),
        "rng": generator(numbers) if isinstance(numbers, int) else list(map(generator, numbers)),
        **on_demand_arrays(problem, rows),
    }
    if known := problem.large_scale:
        fields |= {"pilots": known.pilots, "pilot_power": known.pilot_power}
    if "csi_error" in ignores:
        fields["error_cov"] = None
    ignored_fields = {IGNORABLE[axis] for axis in ignores}
    if problem.capped:  # an enforced cap cannot be ignored
        ignored_fields.discard("max_bs_power")
    for name in ignored_fields:
        if name == "coherent":
            fields[name] = None
        else:
            fields[name][...] = np.nan
    return SchemeProblem(**fields)
