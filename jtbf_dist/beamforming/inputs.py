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
    if combining not in COMBININGS:
        raise unknown_name("combining", combining, COMBININGS)
    channels = _channels(h)
    count, bss, ues, _ = channels.shape
    per_ue = {"realization": count, "UE": ues}
    targets_db = _spread("gamma_db", gamma_db, per_ue)
    low_db, high_db = GAMMA_DB_RANGE
    in_range = (targets_db >= low_db) & (targets_db <= high_db)
    _require("gamma_db", targets_db, in_range, f"from {low_db:g} to {high_db:g} dB")
    outage = _spread("rho", rho, per_ue)
    _require("rho", outage, (outage > 0) & (outage < 1), "above 0 and below 1, such as 0.1")
    errors = _spread("error_std", error_std, {"realization": count, "BS": bss, "UE": ues})
    _require("error_std", errors, np.isfinite(errors) & (errors >= 0), "finite, and 0 or more")
    noise = _spread("noise_power", noise_power, per_ue)
    _require("noise_power", noise, np.isfinite(noise) & (noise > 0), "finite and above 0")
    caps = _spread("max_bs_power", max_bs_power, {"BS": bss})
    _require("max_bs_power", caps, caps > 0, "above 0, in the unit of the beams' power")
    per_noise = 1 / np.sqrt(noise)[:, None, :]
    problem = Problem(
        h=np.multiply(channels, per_noise[..., None], order="C"),
        serves=_serving(serves, count, bss, ues),
        error_std=np.multiply(errors, per_noise, order="C"),
        gamma=10 ** (targets_db / 10),
        rho=outage,
        max_bs_power=caps,
        capped=bool(capped and np.isfinite(caps).any()),
        coherent=combining == "coherent",
    )
    for name, values in (("h", problem.h.view(np.float64)), ("error_std", problem.error_std)):
        if not max(values.max(initial=0), -values.min(initial=0)) < _LARGEST_AMPLITUDE:
            raise InputError(
                f"{name} must be finite and below {_LARGEST_AMPLITUDE:g} times the noise's "
                "amplitude. Remove NaN and infinite entries, and check noise_power."
            )
    return problem


def _numbers(name: str, value: ArrayLike, kinds: str, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of {what}.") from None
    if array.dtype.kind not in kinds:
        found = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise InputError(f"{name} must hold {what}, but is {found}.")
    return array


def _channels(h: ArrayLike) -> Complexes:
    array = _numbers("h", h, "iufc", "numbers")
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


def _spread(name: str, value: ArrayLike, axes: dict[str, int]) -> Reals:
    array = _numbers(name, value, "iuf", "real numbers")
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


def _serving(serves: ArrayLike, count: int, bss: int, ues: int) -> Bools:
    array = _numbers("serves", serves, "biuf", "true or false")
    if array.shape not in ((bss, ues), (1, bss, ues), (count, bss, ues)):
        raise InputError(
            f"serves has shape {array.shape}, but h has (BS, UE) = {(bss, ues)} and {count} "
            "realization(s). Give it as (BS, UE) or (realization, BS, UE)."
        )
    _require("serves", array, (array == 0) | (array == 1), "true or false")
    mask = array.astype(np.bool_)
    if not mask.any(axis=-2).all():
        *row, ue = np.argwhere(~mask.any(axis=-2))[0]
        where, index = (f" in realization {row[0]}", f"{row[0]}, ") if row else ("", "")
        raise InputError(
            f"No BS serves UE {ue}{where}. Set serves[{index}bs, {ue}] for at least one BS."
        )
    return np.broadcast_to(mask, (count, bss, ues)).copy()


def check_fits_solver(problem: Problem, antennas: int, solver: str) -> None:
    """`antennas` is the most per BS that the problem will be solved with."""
    if solver == "auto" or not len(problem):
        return
    per_beam = antennas * layout_sizes(problem)[:, 1].max()
    if per_beam > MAX_CVXPY_ANTENNAS:
        raise InputError(
            f"The CVXPY model takes at most {MAX_CVXPY_ANTENNAS} antennas per beam, counting "
            f"coherent clusters that overlap as one, and this problem has {per_beam}. Choose "
            "the solver 'auto', which has no such limit."
        )
