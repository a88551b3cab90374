"""Checks a caller's arrays and turns them into a `Problem`."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.covariance import (
    check_covariance_size,
    checked_covariances,
    mean_variance,
)
from jtbf_dist.beamforming.large_scale import LargeScale, PerDrop
from jtbf_dist.beamforming.limits import (
    GAMMA_DB_RANGE,
    MAX_ANTENNAS,
    MAX_BSS,
    MAX_CVXPY_ANTENNAS,
    MAX_UE_ANTENNAS,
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
    error_std: ArrayLike = 0.0,
    error_cov: ArrayLike | None = None,
    noise_power: ArrayLike = 1.0,
    max_bs_power: ArrayLike,
    capped: bool,
    combining: str,
    gain: ArrayLike | None = None,
    ue_antennas: int = 1,
    streams: int | None = None,
) -> Problem:
    """Check and broadcast the arguments, which are `solve`'s, and scale them to a noise power of 1.

    `capped` says whether `max_bs_power` also binds the schemes that minimise power.
    """
    if combining not in COMBININGS:
        raise unknown_name("combining", combining, COMBININGS)
    ue_antennas = _count("ue_antennas", ue_antennas, MAX_UE_ANTENNAS)
    channels = _channels(h, ue_antennas)
    count, bss, ues, *_, antennas = channels.shape
    per_antenna = (count, bss, ues, antennas)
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
    errors = np.multiply(errors, over_noise_std, order="C")
    covariances = None
    if error_cov is not None:
        if errors.any():
            raise InputError("error_std and error_cov both describe the error. Give one of them.")
        covariances = _error_covariances(error_cov, per_antenna, noise)
        errors = np.sqrt(mean_variance(covariances.values))[covariances.index]
    problem = Problem(
        h=np.multiply(
            channels, np.expand_dims(over_noise_std, tuple(range(3, channels.ndim))), order="C"
        ),
        serves=_serves(serves, count, bss, ues),
        error_std=errors,
        gamma=10 ** (targets_db / 10),
        rho=outage,
        max_bs_power=caps,
        capped=bool(capped and np.isfinite(caps).any()),
        coherent=combining == "coherent",
        error_cov=covariances,
        large_scale=None if gain is None else _large_scale(gain, per_antenna, noise),
        streams=ue_antennas if streams is None else _count("streams", streams, ue_antennas),
    )
    # The view is h's real and imaginary parts. A NaN fails the comparison, and so is refused too.
    error_name = "error_cov's square root" if covariances else "error_std"
    for name, values in (("h", problem.h.view(np.float64)), (error_name, problem.error_std)):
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


def _count(name: str, value: Any, most: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not 1 <= int(value) <= most:
        limit = f"ue_antennas, {most}" if name == "streams" else most
        raise InputError(f"{name} must be a whole number from 1 to {limit}, but is {value!r}.")
    return int(value)


def _channels(h: ArrayLike, ue_antennas: int) -> Complexes:
    """Return `h` with a realization axis, after checking its shape."""
    given = _as_array("h", h, "iufc", "numbers")
    axes = "BS, UE, antenna" if ue_antennas == 1 else "BS, UE, UE antenna, antenna"
    ndim = axes.count(",") + 2
    array = given if given.ndim == ndim else given[None]
    if array.ndim != ndim or 0 in array.shape[1:]:
        hint = " For UEs with several antennas, give ue_antennas." if given.ndim == 5 else ""
        raise InputError(
            f"h has shape {given.shape}. Give it as (realization, {axes}) or ({axes}), with at "
            f"least one BS, UE and antenna.{hint}"
        )
    if ue_antennas > 1 and array.shape[3] != ue_antennas:
        raise InputError(
            f"ue_antennas is {ue_antennas}, but h has shape {given.shape}. Give it as "
            f"(realization, {axes})."
        )
    limits = {"BSs": MAX_BSS, "UEs": MAX_UES, "antennas": MAX_ANTENNAS}
    for size, (what, limit) in zip(
        (*array.shape[1:3], array.shape[-1]), limits.items(), strict=True
    ):
        if size > limit:
            raise InputError(
                f"h has {size} {what}, and the limit is {limit}. Check that its axes are "
                f"(realization, {axes})."
            )
    return np.asarray(array, dtype=np.complex128)


def _error_covariances(error_cov: ArrayLike, h_shape: tuple[int, ...], noise: Reals) -> PerDrop:
    """Return `error_cov` checked, broadcast and divided by `noise`, which is (realization, UE)."""
    array = _as_array("error_cov", error_cov, "iufc", "numbers").astype(np.complex128)
    count, bss, ues, antennas = h_shape
    shape = (*h_shape, antennas)
    sizes = zip(array.shape[::-1], shape[::-1], strict=False)
    broadcasts = array.ndim <= len(shape) and all(size in (1, full) for size, full in sizes)
    if array.shape[-2:] != shape[-2:] or not broadcasts:
        raise InputError(
            f"error_cov has shape {array.shape}. Give matrices of {antennas} × {antennas} that "
            f"broadcast to (realization, BS, UE, antenna, antenna) = {shape}."
        )
    check_covariance_size(bss * ues, antennas, "Use a smaller network, or error_std.")
    axes = ("realization", "BS", "UE")[len(shape) - array.ndim :]
    matrices = checked_covariances("error_cov", array, axes)
    if (noise == noise[:1]).all():  # so that matrices which all realizations share are held once
        noise = noise[:1]
    values = np.divide(matrices, noise[:, None, :, None, None] * np.ones((bss, 1, 1, 1)), order="C")
    return PerDrop(values, np.arange(count) if len(values) > 1 else np.zeros(count, np.int64))


def _large_scale(gain: ArrayLike, h_shape: tuple[int, ...], noise: Reals) -> LargeScale:
    """Return `gain` checked, broadcast and divided by `noise`, which is (realization, UE)."""
    count, bss, ues, _ = h_shape
    gains = _broadcast("gain", gain, {"realization": count, "BS": bss, "UE": ues})
    _require("gain", gains, np.isfinite(gains) & (gains >= 0), "finite, and 0 or more")
    return LargeScale(np.arange(count), gain=gains / noise[:, None, :])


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
