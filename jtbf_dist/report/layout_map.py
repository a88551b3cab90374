"""The map of a run's network."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jtbf_dist.report.canvas import Picture, new_figure, picture

MAX_NUMBERED_UES = 24


def layout_picture(layout: Mapping[str, Any]) -> Picture:
    caption = (
        "The BSs, and the UEs of realization 0 with their numbers. Lines join each UE to the BSs "
        "of its cell."
    )
    return picture("layout", caption, new_figure(partial(_draw, layout=layout)))


def _draw(axes: Axes, layout: Mapping[str, Any]) -> list[str]:
    bs_xy_m, ue_xy_m = np.array(layout["bs_xy_m"]), np.array(layout["ue_xy_m"])
    for outline in layout["cell_outlines_m"]:
        axes.fill(*np.transpose(outline), facecolor="0.96", edgecolor="0.5", linewidth=0.6)
    for bs, ue in np.argwhere(np.equal.outer(layout["cell_of_bs"], layout["cell_of_ue"])):
        axes.plot(*np.transpose([bs_xy_m[bs], ue_xy_m[ue]]), color="0.65", linewidth=0.5)
    axes.plot(*bs_xy_m.T, "^", color="black", label="BS", gid="legend")
    axes.plot(*ue_xy_m.T, "o", color="#D55E00", markerfacecolor="white", label="UE", gid="legend")
    if len(ue_xy_m) <= MAX_NUMBERED_UES:
        for ue, position in enumerate(ue_xy_m):
            axes.annotate(str(ue), position, (3, 3), textcoords="offset points", fontsize=8)
    axes.set(xlabel="$x$ (m)", ylabel="$y$ (m)")
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(False)
    return []
