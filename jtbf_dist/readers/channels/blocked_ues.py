"""Finds, reports and leaves out blocked UEs: those whose serving links are all zeros.

Ray tracers give such channels to UEs behind buildings. `serves` says which BSs serve each UE, as
(BS, UE) or (realization, BS, UE). A *drop* is consecutive realizations with the same UE positions.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.errors import InputError, counted
from jtbf_dist.readers.channels.axis_map import AxisMap
from jtbf_dist.readers.channels.axis_names import Factor
from jtbf_dist.readers.channels.coefficients import Coefficients


def find_blocked_ues(coefficients: Coefficients, serves: Bools, count: int) -> Bools:
    """Return whether each UE is blocked in the first `count` realizations, as (realization, UE)."""
    serves = serves[:count] if serves.ndim == 3 else serves
    has_channel = coefficients.summarize_links(count).has_channel  # (realization, BS, UE)
    return np.asarray(~(has_channel & serves).any(axis=1))


def describe_blocked(is_blocked: Bools) -> list[str]:
    """Return a note that counts the blocked UEs of a (realization, UE) array, if it has any."""
    if not is_blocked.any():
        return []
    count = len(is_blocked)
    return [
        f"UEs with no channel from their BSs: {is_blocked.sum():,} of {is_blocked.size:,}, in "
        f"{is_blocked.any(axis=1).sum():,} of {counted(count, 'realization')}. No scheme can "
        "meet their targets, so those realizations are infeasible. To leave such UEs out, add "
        "--skip-blocked-ues."
    ]


def unblocked_in_list(coefficients: Coefficients, axis: int) -> Ints:
    """Return the indices along the array's `axis` of the UEs that have a channel from any BS.

    That axis is a long list of UEs, which --axes cuts into groups: `realization*ue:4` makes a
    realization of every 4. Here it is read again with each UE as a realization of its own.
    """
    axes, length = list(coefficients.axes.axes), coefficients.axes.shape[axis]
    ue_factor = axes[axis][1]  # the `ue:4` of `realization*ue:4`
    axes[axis] = (Factor(name="realization", role="realization", size=length),)
    ungrouped = replace(coefficients, axes=AxisMap(tuple(axes), coefficients.axes.shape))
    # The index in the list of each such realization. Other axes, such as time, repeat the indices.
    entries = ungrouped.axes.indices(np.arange(ungrouped.realizations))[axis].ravel()
    has_channel = ungrouped.summarize_links(ungrouped.realizations).has_channel
    reached = np.unique(entries[has_channel.any(axis=(1, 2))])
    ues_per_group = ue_factor.size or 1
    if len(reached) < ues_per_group:
        raise InputError(
            f"Only {len(reached):,} of the {counted(length, 'UE')} have a channel, too few for "
            "one group. Check --variable and --axes."
        )
    return reached


def without_blocked(is_blocked: Bools, per_drop: int) -> tuple[Ints, Ints, list[str]]:
    """Return the realizations and the UEs that --skip-blocked-ues keeps, and notes on the rest.

    `is_blocked` is (realization, UE). First the UEs that are always blocked are left out, and then
    each drop, of `per_drop` realizations, in which any remaining UE is ever blocked.
    """
    count, ue_count = is_blocked.shape
    ues = np.flatnonzero(~is_blocked.all(axis=0))
    drop_of = np.arange(count) // per_drop
    blocked_drops = drop_of[is_blocked[:, ues].any(axis=1)]
    realizations = np.flatnonzero(~np.isin(drop_of, blocked_drops))
    if not (len(ues) and len(realizations)):
        raise InputError(
            "Every realization has a UE with no channel, so --skip-blocked-ues leaves none. Pick "
            "fewer UEs with a range in --axes, or group a list of them with realization*ue:4."
        )
    notes = []
    if always_blocked := sorted(set(range(ue_count)) - set(ues.tolist())):
        notes.append(f"Left out, never having a channel: the file's UEs {always_blocked}.")
    if len(realizations) < count:
        notes.append(
            f"Left out, for a UE with no channel: {count - len(realizations):,} of the file's "
            f"{counted(count, 'realization')}."
        )
    return realizations, ues, notes
