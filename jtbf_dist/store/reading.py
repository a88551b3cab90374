"""What a run remembers of how its files were read: a hash shows only that they are the same."""

import json
from collections.abc import Mapping
from hashlib import sha256
from typing import Any


def reading_mark(
    settings: Mapping[str, Any], layout: Mapping[str, Any] | None, *, is_corrected: bool = False
) -> str | None:
    """Equal for equal readings. None for a network that no file describes.

    `is_corrected` says that release 1.0.0 read this channel file otherwise.
    """
    if settings.get("channels"):
        return "2" if is_corrected else "1"
    if not (layout and (settings.get("sites") or settings.get("ue_positions"))):
        return None
    points = layout["bs_xy_m"] + (layout["ue_xy_m"] if settings.get("ue_positions") else [])
    millimetres = [round(1000 * value) for point in points for value in point]
    read = [millimetres, layout["cell_of_bs"], layout["cell_of_ue"]]
    return sha256(json.dumps(read).encode()).hexdigest()[:16]
