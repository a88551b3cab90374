"""Checks a caller's arrays and turns them into a `Problem`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.limits import (
    GAMMA_DB_RANGE,
    MAX_ANTENNAS,
    MAX_BSS,
    MAX_CVXPY_ANTENNAS,
    MAX_UES,
)
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.registry import COMBININGS
from jtbf_dist.errors import InputError, unknown_name

# The solvers take fourth powers of amplitudes, which must not overflow.
_LARGEST_AMPLITUDE = 1e50


def make_problem(
    h: ArrayLike,
    serves: ArrayLike,
    *,
    gamma_db: ArrayLike,
    rho: ArrayLike,
    error_std: ArrayLike,
    noise_power: ArrayLike = 1.0,
    max_bs_power: ArrayLike,
    capped: bool,
    combining: str,
) -> Problem:
    """Check and broadcast the arguments, which are `solve`'s, and scale them to a noise power of 1.

    `capped` says whether `max_bs_power` also binds the schemes that minimise power.
    """
    if combining not in COMBININGS:
        raise unknown_name("combining", combining, COMBININGS)
    channels = _channels(h)
    count, bss, ues, _ = channels.shape
    per_ue = {"realization": count, "UE": ues}
    targets_db = _broadcast("gamma_db", gamma_db, per_ue)
    low_db, high_db = GAMMA_DB_RANGE
    in_range = (targets_db >= low_db) & (targets_db <= high_db)
    _require("gamma_db", targets_db, in_range, f"from {low_db:g} to {high_db:g} dB")
    outage = _broadcast("rho", rho, per_ue)
    _require("rho", outage, (outage > 0) & (outage < 1), "above 0 and below 1, such as 0.1")
    errors = _broadcast("error_std", error_std, {"realization": count, "BS": bss, "UE": ues})
    _require("error_std", errors, np.isfinite(errors) & (errors >= 0), "finite, and 0 or more")
    noise = _broadcast("noise_power", noise_power, per_ue)
    _require("noise_power", noise, np.isfinite(noise) & (noise > 0), "finite and above 0")
    caps = _broadcast("max_bs_power", max_bs_power, {"BS": bss})
    _require("max_bs_power", caps, caps > 0, "above 0, in the unit of the beams' power")
    over_noise_std = 1 / np.sqrt(noise)[:, None, :]
    problem = Problem(
        h=np.multiply(channels, over_noise_std[..., None], order="C"),
        serves=_serves(serves, count, bss, ues),
        error_std=np.multiply(errors, over_noise_std, order="C"),
        gamma=10 ** (targets_db / 10),
        rho=outage,
        max_bs_power=caps,
        capped=bool(capped and np.isfinite(caps).any()),
        coherent=combining == "coherent",
    )
    # The view is h's real and imaginary parts. A NaN fails the comparison, and so is refused too.
    for name, values in (("h", problem.h.view(np.float64)), ("error_std", problem.error_std)):
        if not max(values.max(initial=0), -values.min(initial=0)) < _LARGEST_AMPLITUDE:
            raise InputError(
                f"{name} must be finite and below {_LARGEST_AMPLITUDE:g} times the noise's "
                "amplitude. Remove NaN and infinite entries, and check noise_power."
            )
    return problem


def _as_array(name: str, value: ArrayLike, kinds: str, what: str) -> NDArray[Any]:
    """Return `value` as an array whose dtype is one of `kinds`, which `what` describes in words.

    The kinds are NumPy's letters: b(ool), i(nt), u(nsigned), f(loat) and c(omplex).
    """
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of {what}.") from None
    if array.dtype.kind not in kinds:
        found = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise InputError(f"{name} must hold {what}, but is {found}.")
    return array


def _channels(h: ArrayLike) -> Complexes:
    """Return `h` as (realization, BS, UE, antenna), after checking its shape."""
    array = _as_array("h", h, "iufc", "numbers")
    if array.ndim not in (3, 4) or 0 in array.shape[-3:]:
        raise InputError(
            f"h has shape {array.shape}. Give it as (realization, BS, UE, antenna) or "
            "(BS, UE, antenna), with at least one BS, UE and antenna."
        )
    limits = {"BSs": MAX_BSS, "UEs": MAX_UES, "antennas": MAX_ANTENNAS}
    for size, (what, limit) in zip(array.shape[-3:], limits.items(), strict=True):
        if size > limit:
            raise InputError(
                f"h has {size} {what}, and the limit is {limit}. Check that its axes are "
                "(realization, BS, UE, antenna)."
            )
    return np.asarray(array if array.ndim == 4 else array[None], dtype=np.complex128)


def _broadcast(name: str, value: ArrayLike, axes: dict[str, int]) -> Reals:
    """Return `value` broadcast to the sizes of the named `axes`, as a new array."""
    array = _as_array(name, value, "iuf", "real numbers")
    shape = tuple(axes.values())
    try:
        return np.broadcast_to(array, shape).astype(np.float64, order="C")
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}. Give one number, or an array that broadcasts to "
            f"({', '.join(axes)}) = {shape}."
        ) from None


def _require(name: str, values: Reals, valid: Bools, rule: str) -> None:
    if not valid.all():
        raise InputError(f"{name} must be {rule}, but holds {values[~valid][0]:g}.")


def _serves(serves: ArrayLike, count: int, bss: int, ues: int) -> Bools:
    """Return `serves` as (realization, BS, UE), after checking that every UE has a BS."""
    array = _as_array("serves", serves, "biuf", "true or false")
    if array.shape not in ((bss, ues), (1, bss, ues), (count, bss, ues)):
        raise InputError(
            f"serves has shape {array.shape}, but h has (BS, UE) = {(bss, ues)} and {count} "
            "realization(s). Give it as (BS, UE) or (realization, BS, UE)."
        )
    _require("serves", array, (array == 0) | (array == 1), "true or false")
    mask = array.astype(np.bool_)
    if not mask.any(axis=-2).all():
        *row, ue = np.argwhere(~mask.any(axis=-2))[0]  # `row` is empty without a realization axis
        where, index = (f" in realization {row[0]}", f"{row[0]}, ") if row else ("", "")
        raise InputError(
            f"No BS serves UE {ue}{where}. Set serves[{index}bs, {ue}] for at least one BS."
        )
    return np.broadcast_to(mask, (count, bss, ues)).copy()


def check_fits_solver(problem: Problem, antennas: int, solver: str) -> None:
    """Raise InputError if the problem is too large for the CVXPY model, where `solver` uses that.

    `antennas` is the most per BS that the problem will be solved with.
    """
    if solver == "auto" or not len(problem):
        return
    per_beam = antennas * layout_sizes(problem)[:, 1].max()
    if per_beam > MAX_CVXPY_ANTENNAS:
        raise InputError(
            f"The CVXPY model takes at most {MAX_CVXPY_ANTENNAS} antennas per beam, counting "
            f"coherent clusters that overlap as one, and this problem has {per_beam}. Choose "
            "the solver 'auto', which has no such limit."
        )
