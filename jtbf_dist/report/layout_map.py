"""Draws the map of a run's network: its cells, base stations (BSs) and users (UEs).

A `layout` is run.json's record of the positions in realization 0, in metres. With wrap-around,
`copies_xy_m` holds the shifts at which the whole network repeats. If each UE is served by its
`cluster_size` strongest BSs, `serving_xy_m` (UE, BS, xy) holds all of those, or only the strongest.
Under any other rule for clusters it holds the strongest.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from jtbf_dist.arrays import Reals
from jtbf_dist.report.canvas import IN_LEGEND, Picture, new_figure, picture

MAX_NUMBERED_UES = 24
_UNCROWDED_MARKERS = 40
_UE_COLOUR = "#D55E00"


def layout_picture(layout: Mapping[str, Any]) -> Picture:
    """Return the map's files and caption."""
    return picture("layout", _caption(layout), new_figure(partial(draw_layout, layout=layout)))


def _caption(layout: Mapping[str, Any]) -> str:
    numbered = " with their numbers" if len(layout["ue_xy_m"]) <= MAX_NUMBERED_UES else ""
    joined = "the BSs of its cell"
    if size := layout.get("cluster_size"):
        shown = len(layout["serving_xy_m"][0])
        joined = f"its {size} BSs" if shown > 1 else "its strongest BS"
        joined += f", of the {size} that serve it" if shown < size else ""
    elif "cluster_size" in layout:  # it is None, as the UEs have clusters of different sizes
        joined = "its strongest BS, though others may serve it too"
    wrap = " Copies of the BSs around the layout show the wrap." if "copies_xy_m" in layout else ""
    return f"The BSs and UEs of realization 0{numbered}. Lines join each UE to {joined}.{wrap}"


def draw_layout(axes: Axes, layout: Mapping[str, Any]) -> list[str]:
    """Draw the map on `axes`. Returns the notes to print under it, of which there are none."""
    bs_xy_m, ue_xy_m = np.array(layout["bs_xy_m"]), np.array(layout["ue_xy_m"])
    size = rcParams["lines.markersize"]
    if len(bs_xy_m) + len(ue_xy_m) > _UNCROWDED_MARKERS:
        size *= 0.65
    marker: dict[str, Any] = {"markersize": size, "markeredgewidth": size / 5, "gid": IN_LEGEND}
    outlines_m = list(np.array(layout["cell_outlines_m"]))  # each (corner, xy); there may be none
    axes.add_collection(
        PolyCollection(outlines_m, facecolor="0.96", edgecolor="0.5", linewidth=0.6, zorder=1)
    )
    colour, opacity = (_UE_COLOUR, 0.55) if "cluster_size" in layout else ("0.65", 1)
    axes.add_collection(
        LineCollection(_links_m(layout), color=colour, alpha=opacity, linewidth=0.5, zorder=1.5)
    )
    axes.plot(*bs_xy_m.T, "^", color="black", label="BS", **marker)
    axes.plot(*ue_xy_m.T, "o", color=_UE_COLOUR, markerfacecolor="white", label="UE", **marker)
    if len(ue_xy_m) <= MAX_NUMBERED_UES:
        for ue, position in enumerate(ue_xy_m):
            axes.annotate(str(ue), position, (3, 3), textcoords="offset points", fontsize=8)
    axes.set(xlabel="$x$ (m)", ylabel="$y$ (m)")
    axes.margins(0.08)
    axes.grid(False)
    if "copies_xy_m" not in layout:
        axes.set_aspect("equal", adjustable="datalim")
        return []

    # The copies fill the frame, and must not widen it.
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), aspect="equal")
    shifts_m = np.array(layout["copies_xy_m"])[:, None]  # (copy, 1, xy)
    copies_m = [outline_m + shift_m for shift_m in shifts_m for outline_m in outlines_m]
    axes.add_collection(
        PolyCollection(copies_m, facecolor="none", edgecolor="0.85", linewidth=0.4, zorder=0)
    )
    axes.plot(*np.concatenate(bs_xy_m + shifts_m).T, "^", color="0.7", label="Wrapped BS", **marker)
    return []


def _links_m(layout: Mapping[str, Any]) -> list[Reals]:
    """Return a line (2 ends, xy) from each UE to each of its BSs, or to the copy that it sees."""
    serving = layout.get("serving_xy_m") or [
        [xy for xy, at in zip(layout["bs_xy_m"], layout["cell_of_bs"], strict=True) if at == cell]
        for cell in layout["cell_of_ue"]
    ]
    pairs = zip(layout["ue_xy_m"], serving, strict=True)
    return [np.array([ue_xy, bs_xy]) for ue_xy, own in pairs for bs_xy in own]
