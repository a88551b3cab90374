"""Gives a problem's gains, covariances, pilots and positions as plain arrays, when asked for.

A `Problem` holds them once per drop. Own schemes, replays and exports show them by realization.
"""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.large_scale import PerDrop
from jtbf_dist.beamforming.problem import Problem

Value = TypeVar("Value")


class OnDemand(Generic[Value]):
    """A dataclass field that may be given as a function, which is called when it is first read.

    Its default is None.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Value | None:
        if instance is None:  # this is how a dataclass asks for the default
            return None
        values = vars(instance)
        if callable(values[self._name]):
            values[self._name] = values[self._name]()
        value: Value | None = values[self._name]
        return value

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, kw_only=True)
class NetworkArrays:
    """What a network knows besides its channels, over a noise of 1. What it lacks is None."""

    error_cov: OnDemand[Complexes] = OnDemand()  # (BS, UE, antenna, antenna)
    channel_cov: OnDemand[Complexes] = OnDemand()  # likewise, of the scattered part
    channel_mean: OnDemand[Complexes] = OnDemand()  # (BS, UE, antenna): the line-of-sight part
    gain: OnDemand[Reals] = OnDemand()  # (BS, UE): the mean power at one antenna
    pilot: OnDemand[Ints] = OnDemand()  # (UE,): the pilot that it sends
    bs_xy_m: OnDemand[Reals] = OnDemand()  # (BS, 2)
    ue_xy_m: OnDemand[Reals] = OnDemand()  # (UE, 2)


NAMES = tuple(field.name for field in fields(NetworkArrays))


def network_array(problem: Problem, name: str, rows: int | slice) -> NDArray[Any] | None:
    """Return an array for one realization or a slice of them, or None if the network lacks it.

    `name` is "error_cov" or a field of `LargeScale`. The result is a copy, or read-only.
    """
    if isinstance(rows, int):
        of_one = network_array(problem, name, slice(rows, rows + 1))
        return None if of_one is None else of_one[0].copy()
    if name == "error_cov":
        if problem.error_cov:
            return problem.error_cov.take(rows).expanded()
        variance = problem.error_std[rows] ** 2
        identity = np.eye(problem.h.shape[-1], dtype=complex)
        return None if np.isnan(variance).any() else variance[..., None, None] * identity
    if not problem.large_scale or (held := getattr(problem.large_scale, name)) is None:
        return None
    drops, index = np.unique(problem.large_scale.index[rows], return_inverse=True)
    return PerDrop(held(drops) if callable(held) else held[drops], index).expanded()


def on_demand_arrays(problem: Problem, rows: int | slice) -> dict[str, Any]:
    """Return the keywords for a `NetworkArrays` that makes each array when it is first read."""
    return {name: partial(network_array, problem, name, rows) for name in NAMES}
