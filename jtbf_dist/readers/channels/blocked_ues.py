"""UEs with no channel at all, as ray tracers leave them behind buildings."""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.errors import InputError, counted
from jtbf_dist.readers.channels.axes import AxisMap
from jtbf_dist.readers.channels.axis_names import Factor
from jtbf_dist.readers.channels.coefficients import Coefficients


def blocked(coefficients: Coefficients, serves: Bools, count: int) -> Bools:
    """(realization, UE) of the first realizations: whether every serving link is all zeros."""
    serves = serves[:count] if serves.ndim == 3 else serves
    is_reached: Bools = np.asarray((coefficients.survey(count).has_channel & serves).any(axis=1))
    return ~is_reached


def describe_blocked(is_blocked: Bools) -> list[str]:
    if not is_blocked.any():
        return []
    count = len(is_blocked)
    return [
        f"UEs with no channel from their BSs: {is_blocked.sum():,} of {is_blocked.size:,}, in "
        f"{is_blocked.any(axis=1).sum():,} of {counted(count, 'realization')}. No scheme can "
        "meet their targets, so those realizations are infeasible. To leave such UEs out, add "
        "--skip-blocked-ues."
    ]


def reached_in_list(coefficients: Coefficients, axis: int) -> Ints:
    """Which entries of a long list of UEs have a channel from any BS."""
    axes, length = list(coefficients.axes.axes), coefficients.axes.shape[axis]
    axes[axis] = (Factor("realization", "realization", length),)
    singly = replace(coefficients, axes=AxisMap(tuple(axes), coefficients.axes.shape))
    entries = singly.axes.indices(np.arange(singly.realizations))[axis].ravel()
    reached = np.unique(entries[singly.survey(singly.realizations).has_channel.any(axis=(1, 2))])
    if len(reached) < (coefficients.axes.axes[axis][1].size or 1):
        raise InputError(
            f"Only {len(reached):,} of the {counted(length, 'UE')} have a channel, too few for "
            "one group. Check --variable and --axes."
        )
    return reached


def without_blocked(is_blocked: Bools, per_drop: int) -> tuple[Ints, Ints, list[str]]:
    """The realizations and UEs to keep, and notes.

    A UE that is always blocked goes. Then so does every drop in which another is.
    """
    count, ue_count = is_blocked.shape
    ues = np.flatnonzero(~is_blocked.all(axis=0))
    drop_of = np.arange(count) // per_drop
    spoilt = drop_of[is_blocked[:, ues].any(axis=1)]
    realizations = np.flatnonzero(~np.isin(drop_of, spoilt))
    if not (len(ues) and len(realizations)):
        raise InputError(
            "Every realization has a UE with no channel, so --skip-blocked-ues leaves none. Pick "
            "fewer UEs with a range in --axes, or group a list of them with realization*ue:4."
        )
    notes = []
    if gone := sorted(set(range(ue_count)) - set(ues.tolist())):
        notes.append(f"Left out, never having a channel: the file's UEs {gone}.")
    if len(realizations) < count:
        notes.append(
            f"Left out, for a UE with no channel: {count - len(realizations):,} of the file's "
            f"{counted(count, 'realization')}."
        )
    return realizations, ues, notes
