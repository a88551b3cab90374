"""A point's CSI error comes from its pilots or, if it has none, from `csi_error`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jtbf_dist.errors import InputError

# A grid with points of both kinds steps these side by side, and one of them is unset at each step.
ERROR_AXES = ("csi_error", "pilots")


def refuse_idle_csi_error(read: Mapping[str, list[Any]], labels: Mapping[str, str]) -> None:
    if "csi_error" in read and all(read.get("pilots", [None])):
        raise InputError(
            f"{labels['pilots']} decides each link's error, and so replaces "
            f"{labels['csi_error']}. Leave out one of them, or compare the two by adding none to "
            "the pilots, as in --pilots none,2."
        )


def has_both_models(pilots: Sequence[int | None]) -> bool:
    return any(pilots) and not all(pilots)


def error_steps(csi_errors: Sequence[float], pilots: Sequence[int | None]) -> dict[str, list[Any]]:
    """The values of `ERROR_AXES` on a grid with both models.

    >>> error_steps([0.05, 0.1], [None, 2])
    {'csi_error': [0.05, 0.1, None], 'pilots': [None, None, 2]}
    """
    counts = list(filter(None, pilots))
    return {
        "csi_error": [*csi_errors, *[None] * len(counts)],
        "pilots": [*[None] * len(csi_errors), *counts],
    }


def typed_values(axes: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """What `error_steps` made these axes from."""
    return {
        "csi_error": [error for error in axes["csi_error"] if error is not None],
        "pilots": list(dict.fromkeys(axes["pilots"])),
    }
