"""Lays out the two axes that choose a grid point's error model: `csi_error` and `pilots`.

A point has one model, so one of the two is unset at each point. `--csi-error 0.05,0.1 --pilots
none,2` therefore makes three points, not four: the two axes step side by side, as by `--together`.
`pilots` is None where it is unset and otherwise at least 1, so `all(pilots)` means that every point
has pilots. `labels` holds what messages call each setting, such as its flag.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from jtbf_dist.errors import InputError

ERROR_AXES = ("csi_error", "pilots")

ValueLists = Mapping[str, Sequence[Any]]  # each setting's values, by its name
Groups = Sequence[tuple[str, ...]]  # of axes that step side by side


def refuse_replaced_error(given: ValueLists, labels: Mapping[str, str]) -> None:
    """Refuse a `csi_error` that no point would use, since all have pilots."""
    if "csi_error" in given and all(given.get("pilots", [None])):
        raise InputError(
            f"{labels['pilots']} decides each link's error, and so replaces "
            f"{labels['csi_error']}. Leave out one of them, or compare the two by adding none to "
            "the pilots, as in --pilots none,2."
        )


def refuse_grouping(values: ValueLists, groups: Groups) -> None:
    """Refuse a `--together` that names an error axis while those two step side by side."""
    names = {name for group in groups for name in group}
    if _has_both_models(values) and names & set(ERROR_AXES):
        raise InputError(
            "--together cannot name pilots or csi_error while only some points have pilots. Sweep "
            "with and without pilots apart, and `jtbf merge` the runs."
        )


def to_grid(typed: ValueLists, groups: Groups) -> tuple[ValueLists, Groups]:
    """Turn the typed values and groups into those of a grid with one error model at each point.

    >>> to_grid({"csi_error": [0.05, 0.1], "pilots": [None, 2]}, [])
    ({'csi_error': [0.05, 0.1, None], 'pilots': [None, None, 2]}, [('csi_error', 'pilots')])
    """
    if all(typed["pilots"]):
        return {**typed, "csi_error": [None]}, groups
    if not _has_both_models(typed):
        return typed, groups
    variances, counts = typed["csi_error"], [count for count in typed["pilots"] if count]
    steps = {
        "csi_error": [*variances, *(None for _ in counts)],
        "pilots": [*(None for _ in variances), *counts],
    }
    return {**typed, **steps}, [*groups, ERROR_AXES]


def to_typed(axes: ValueLists, groups: Groups) -> tuple[ValueLists, Groups]:
    """Undo `to_grid`: return the axes and groups that a user would type to get this grid."""
    typed = dict(axes)
    typed["csi_error"] = [variance for variance in axes["csi_error"] if variance is not None]
    if not typed["csi_error"]:
        del typed["csi_error"]
    if _has_both_models(axes):
        typed["pilots"] = list(dict.fromkeys(axes["pilots"]))
        groups = [group for group in groups if group != ERROR_AXES]
    return typed, groups


def _has_both_models(values: ValueLists) -> bool:
    pilots = values.get("pilots", ())
    return any(pilots) and not all(pilots)
