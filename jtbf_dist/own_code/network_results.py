"""Checks what a user's network function returns: a dict of arrays for one drop.

`read_drop` checks each drop's keys and shapes. `joined` checks the values of many drops at once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools
from jtbf_dist.beamforming.covariance import checked_covariances, mean_variance
from jtbf_dist.errors import InputError, unknown_name

Arrays = dict[str, NDArray[Any]]


class _Key(NamedTuple):
    axes: tuple[str, ...]
    dtype: type


_CHANNEL = _Key(("realization", "BS", "UE", "UE antenna", "antenna"), np.complex128)
_MATRICES = _Key(("BS", "UE", "antenna", "antenna"), np.complex128)
_KEYS = {
    "bs_xy_m": _Key(("BS", "xy"), np.float64),
    "ue_xy_m": _Key(("UE", "xy"), np.float64),
    "gain": _Key(("BS", "UE"), np.float64),
    "channel_cov": _MATRICES,
    "h": _CHANNEL,
    "true_h": _CHANNEL,
    "error_std": _Key(("BS", "UE"), np.float64),
    "error_cov": _MATRICES,
    "serves": _Key(("BS", "UE"), np.float64),  # until its values are checked
    "pilot": _Key(("UE",), np.float64),  # likewise
}
_BROADCAST_KEYS = ("error_std", "error_cov")
_LARGEST_VALUE = 1e30  # the solvers take fourth powers and more, which must not overflow
_GAIN_TOLERANCE = 1e-3


class WrongDropError(Exception):
    """The function's result for a drop is of no use. The text follows "in drop 7, "."""


class Form(NamedTuple):
    """What all drops of a network have in common."""

    keys: frozenset[str]
    bs_count: int
    ue_count: int


def read_drop(returned: Any, form: Form | None, sizes: dict[str, int]) -> tuple[Arrays, Form]:
    """Return copies of one drop's arrays, and their form, which must be `form` if that is given.

    `sizes` has those of all axes but "BS" and "UE". It lacks "UE antenna" if a UE has only one.
    """
    if not isinstance(returned, Mapping):
        raise WrongDropError(
            f"it returned {type(returned).__name__}. Return a dict, such as "
            '{"bs_xy_m": …, "ue_xy_m": …} or {"gain": …}.'
        )
    arrays = {key: _as_array(key, value) for key, value in returned.items() if value is not None}
    form = form or _form_of(arrays, sizes)
    if changed := arrays.keys() ^ form.keys:
        raise WrongDropError(
            f"{min(changed)} is {'new' if min(changed) in arrays else 'missing'}. Return the same "
            "keys in every drop."
        )
    sizes = sizes | {"BS": form.bs_count, "UE": form.ue_count}
    for key, array in arrays.items():
        axes = _axes_of(key, sizes)
        shape = tuple(sizes[axis] for axis in axes)
        if array.shape != shape:
            arrays[key] = _broadcast(key, array, axes, shape)
    return arrays, form


def _axes_of(key: str, sizes: dict[str, int]) -> list[str]:
    return [axis for axis in _KEYS[key].axes if axis != "UE antenna" or axis in sizes]


def _as_array(key: Any, value: Any) -> NDArray[Any]:
    if key not in _KEYS:
        raise WrongDropError(f"it returned a wrong key. {unknown_name('key', key, _KEYS)}")
    dtype = _KEYS[key].dtype
    try:
        return np.asarray(value).astype(dtype, casting="same_kind", order="C")
    except (TypeError, ValueError):
        numbers = "real numbers" if dtype is np.float64 else "numbers"
        raise WrongDropError(f"{key} must be a rectangular array of {numbers}.") from None


def _form_of(arrays: Arrays, sizes: dict[str, int]) -> Form:
    """Return the form of a first drop, or refuse keys that do not make a network."""
    has_positions = "bs_xy_m" in arrays and "ue_xy_m" in arrays
    if ("bs_xy_m" in arrays) != ("ue_xy_m" in arrays):
        raise WrongDropError("it returned only one of bs_xy_m and ue_xy_m. Return both.")
    if not (has_positions or arrays.keys() & {"gain", "channel_cov", "h"}):
        raise WrongDropError("it returned none of bs_xy_m and ue_xy_m, gain, channel_cov or h.")
    if "true_h" in arrays and "h" not in arrays:
        raise WrongDropError("it returned true_h without h. Return the estimate as h.")
    if "error_std" in arrays and "error_cov" in arrays:
        raise WrongDropError("it returned both error_std and error_cov. Return one of them.")
    counts: dict[str, int] = {}
    for key in (key for key in _KEYS if key in arrays and key not in _BROADCAST_KEYS):
        axes, shape = _axes_of(key, sizes), arrays[key].shape
        if len(shape) != len(axes) or 0 in shape:
            raise WrongDropError(f"{key} has the shape {shape}. It must be ({', '.join(axes)}).")
        counts = dict(zip(axes, shape, strict=True)) | counts
    return Form(frozenset(arrays), counts["BS"], counts["UE"])


def _broadcast(
    key: str, array: NDArray[Any], axes: list[str], shape: tuple[int, ...]
) -> NDArray[Any]:
    """Return an error that all links share in the full shape, and refuse any other misfit."""
    is_one_matrix = key == "error_cov" and array.shape == shape[2:]
    if is_one_matrix or (key == "error_std" and not array.shape):
        return np.broadcast_to(array, shape)
    raise WrongDropError(
        f"{key} has the shape {array.shape}, not ({', '.join(axes)}) = {shape}. Keep "
        "the same BSs and UEs in every key and drop, and take the other sizes from draw.nt, "
        "draw.ue_antennas and draw.realizations."
    )


def joined(results: list[Arrays], drops: range, pilots: int | None) -> Arrays:
    """Return the arrays of these drops, each with a first axis for the drop, or refuse a value."""
    arrays = {key: np.array([one[key] for one in results], order="C") for key in results[0]}

    def require(key: str, is_valid: Bools, fault: str) -> None:
        if not is_valid.all():
            drop = drops[int(np.argwhere(~is_valid)[0, 0])]
            raise InputError(f"in drop {drop}, {key} {fault}")

    for key, array in arrays.items():
        parts = array.view(np.float64).reshape(len(drops), -1)
        largest = np.maximum(parts.max(axis=1), -parts.min(axis=1))
        require(key, largest < _LARGEST_VALUE, "has a NaN, infinite or huge value.")
    for key in arrays.keys() & {"gain", "error_std"}:
        require(key, arrays[key] >= 0, "is negative. Give it as a ratio to the noise, not in dB.")
    for key in arrays.keys() & {"channel_cov", "error_cov"}:
        for row, drop in enumerate(drops):
            name = f"in drop {drop}, {key}"
            arrays[key][row] = checked_covariances(name, arrays[key][row], ("BS", "UE"))
    if {"gain", "channel_cov"} <= arrays.keys() and "h" not in arrays:
        gain = mean_variance(arrays["channel_cov"])
        agrees = np.isclose(gain, arrays["gain"], rtol=_GAIN_TOLERANCE, atol=0)
        require("channel_cov", agrees, "lacks gain on its diagonal. Multiply it by the gain.")
    if (serves := arrays.get("serves")) is not None:
        require("serves", (serves == 0) | (serves == 1), "must be true or false.")
        require("serves", np.asarray(serves.any(axis=1)), "gives a UE no BS. Give each one.")
        arrays["serves"] = serves.astype(np.bool_)
    if (pilot := arrays.get("pilot")) is not None:
        require("pilot", (pilot >= 0) & (pilot % 1 == 0), "must be whole numbers from 0.")
        too_high = f"must be below --pilots / --nr, {pilots}. Count from 0, or give more --pilots."
        require("pilot", pilot < (pilots or np.inf), too_high)
        arrays["pilot"] = pilot.astype(np.int64)
    return arrays
