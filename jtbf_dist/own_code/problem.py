"""What an own scheme is given, and the check of what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.problem import Cause, Problem
from jtbf_dist.network.random_streams import Purpose

MAX_OVERSHOOT = 1e-3  # of a cap, as solvers' tolerances give it; such beams are scaled back
MAX_METRICS = 100
# What a scheme sees of an axis that it ignores, so that it cannot come to depend on it.
IGNORABLE = {
    "gamma_db": "gamma",
    "rho": "rho",
    "csi_error": "error_std",
    "max_bs_power_dbm": "max_bs_power",
    "combining": "coherent",
}
_LARGEST_AMPLITUDE = 1e50


@dataclass(frozen=True)
class SchemeProblem:
    """What an own scheme is given: one realization, with noise power 1 and powers in mW.

    UE u receives `h[b, u].conj() @ w[b, v]` from BS b's beam for UE v. The scheme returns `w`,
    shaped like `h` and zero where `serves` is false, or None if it finds none, or either
    with its own metrics: `(w, {"iterations": 7})`.

    For a scheme declared with `batch=True`, `h`, `serves`, `error_std`, `gamma`, `rho`,
    `realization` and `rng` have one entry per realization, along a first axis.
    """

    h: Complexes  # (BS, UE, antenna): the estimate
    serves: Bools  # (BS, UE)
    error_std: Reals  # (BS, UE): of each complex entry of the error
    gamma: Reals  # (UE,): the SINR target, linear
    rho: Reals  # (UE,): the outage probability allowed
    max_bs_power: Reals  # (BS,)
    capped: bool  # whether the beams must keep to max_bs_power
    coherent: bool
    realization: Any = 0  # its number
    # A NumPy generator that depends on the run's seed and the realization alone.
    rng: Any = field(default_factory=lambda: np.random.default_rng(0))


class Answer(NamedTuple):
    """A scheme's result for one realization."""

    beams: Complexes | None = None
    metrics: Mapping[str, float] = {}
    cause: Cause | None = None  # why it failed, if it did
    seconds: float = np.nan


class WrongReturnError(Exception):
    """Holds what is wrong, and a name for that kind of mistake."""


def pose(
    problem: Problem, rows: int | slice, realizations: range, seed: int, ignores: tuple[str, ...]
) -> SchemeProblem:
    """Copies, so that a function that writes to them cannot change how it is scored."""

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
        "realization": numbers if isinstance(numbers, int) else np.array(numbers),
        "rng": generator(numbers) if isinstance(numbers, int) else list(map(generator, numbers)),
    }
    for name in (IGNORABLE[axis] for axis in ignores):
        if name == "coherent":
            fields[name] = None
        elif name != "max_bs_power" or not problem.capped:  # a cap cannot be ignored
            fields[name][...] = np.nan
    return SchemeProblem(**fields)


def unbatched(returned: Any, count: int) -> list[tuple[Any, dict[str, Any]]]:
    """What a batch scheme returned, as one return value per realization."""
    beams, metrics = _split(returned)
    if beams is None:
        beams = [None] * count
    elif not isinstance(beams, list):
        beams = np.atleast_1d(_as_array(beams, "Return an array shaped like problem.h."))
    if len(beams) != count:
        raise WrongReturnError(
            f"it returned {len(beams)} sets of beams for {count} realizations. Return an array of "
            "shape (realization, BS, UE, antenna), like problem.h.",
            "shape",
        )
    try:
        columns = {name: np.broadcast_to(values, count) for name, values in metrics.items()}
    except (TypeError, ValueError, RuntimeError):
        raise WrongReturnError(
            "each metric must be one number, or one per realization.", "metric"
        ) from None
    return [
        (
            None if isinstance(one, np.ndarray) and np.isnan(one).all() else one,
            {name: values[row] for name, values in columns.items()},
        )
        for row, one in enumerate(beams)
    ]


def checked(
    returned: Any, problem: Problem, row: int, taken_names: frozenset[str], ignores: tuple[str, ...]
) -> Answer:
    beams, metrics = _split(returned)
    beams = None if beams is None else _checked_beams(beams, problem, row, ignores)
    return Answer(beams, _checked_metrics(metrics, taken_names))


def _split(returned: Any) -> tuple[Any, Mapping[str, Any]]:
    if isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping):
        return returned
    return returned, {}


def _as_array(returned: Any, remedy: str) -> Complexes:
    try:
        return np.array(returned, dtype=np.complex128)
    except (TypeError, ValueError, RuntimeError):
        kind = type(returned).__name__
        raise WrongReturnError(f"it returned a {kind}. {remedy}", "type") from None


def _checked_beams(
    returned: Any, problem: Problem, row: int, ignores: tuple[str, ...]
) -> Complexes:
    shape = problem.h.shape[1:]
    remedy = (
        f"Return an array of shape (BS, UE, antenna) = {shape}, like problem.h, alone or with a "
        "dict of metrics."
    )
    beams = _as_array(returned, remedy)
    if beams.shape != shape:
        raise WrongReturnError(f"it returned shape {beams.shape}. {remedy}", "shape")
    amplitude = np.abs(beams).max(axis=-1)
    if not (amplitude < _LARGEST_AMPLITUDE).all():
        bs, ue = np.argwhere(~(amplitude < _LARGEST_AMPLITUDE))[0]
        hint = f" The scheme ignores {', '.join(ignores)}, so the problem holds NaN there."
        raise WrongReturnError(
            f"the beam from BS {bs} to UE {ue} is NaN or infinite. Return None where there are "
            f"no beams.{hint if ignores else ''}",
            "NaN",
        )
    unserved = ~problem.serves[row]
    if amplitude[unserved].any():
        bs, ue = np.argwhere(amplitude * unserved)[0]
        raise WrongReturnError(
            f"BS {bs} has a beam for UE {ue}, which it does not serve. Multiply the beams by "
            "problem.serves[..., None].",
            "serves",
        )
    if problem.capped:
        load = (np.abs(beams) ** 2).sum(axis=(1, 2)) / problem.max_bs_power
        if load.max() > 1 + MAX_OVERSHOOT * (1 + 1e-9):
            raise WrongReturnError(
                f"BS {load.argmax()} spends {load.max():.7g} times its maximum power, which "
                "--enforce-max-power forbids. Keep to problem.max_bs_power, or return None.",
                "cap",
            )
        if load.max() > 1:  # all beams alike, which keeps their nulls
            beams *= (1 - 1e-13) / np.sqrt(load.max())
    return beams


def _checked_metrics(metrics: Mapping[str, Any], taken_names: frozenset[str]) -> dict[str, float]:
    if len(metrics) > MAX_METRICS:
        raise WrongReturnError(f"it returned over {MAX_METRICS} metrics. Return fewer.", "metric")
    numbers = {}
    for name, value in metrics.items():
        is_name = isinstance(name, str) and name.isprintable() and name.strip()
        if not is_name or name.lower() in taken_names or name.endswith(("_low", "_high")):
            raise WrongReturnError(
                f"a metric cannot be called {name!r}: jtbf's own columns take that name, or it is "
                "no name. Choose another.",
                "metric",
            )
        value = value.item() if getattr(value, "shape", None) == () else value
        if not (value is None or isinstance(value, Real)):
            raise WrongReturnError(
                f"the metric {name!r} is a {type(value).__name__}. Make it one real number.",
                "metric",
            )
        numbers[name] = np.nan if value is None else float(value)
    return numbers
