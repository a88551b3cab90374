"""Records how a run's input files were understood, so that a corrected reader is noticed.

A file's hash shows only that the file is the same. A later release may read other positions or
channels from it. That is another network, whose rows must not be added to the old ones.
"""

import json
from collections.abc import Mapping
from hashlib import sha256
from typing import Any


def reading_mark(
    settings: Mapping[str, Any], layout: Mapping[str, Any] | None, *, is_corrected: bool = False
) -> str | None:
    """Return a short text that changes when the same files give another network.

    It is None for a network that comes from no file.

    Args:
        layout: The positions and cells that were read, as run.json stores them.
        is_corrected: Whether an earlier release read other channels from this channel file.
    """
    if settings.get("channels"):
        return "2" if is_corrected else "1"  # the version of the reader that this file needs
    if not (layout and (settings.get("sites") or settings.get("ue_positions"))):
        return None
    points = list(layout["bs_xy_m"])
    if settings.get("ue_positions"):
        points += layout["ue_xy_m"]
    millimetres = [round(1000 * value) for point in points for value in point]
    read = [millimetres, layout["cell_of_bs"], layout["cell_of_ue"]]
    return sha256(json.dumps(read).encode()).hexdigest()[:16]
