"""Chooses each curve's colour, marker and dashes.

A *family* is a scheme without the parameters that a figure varies. Its curves share a style.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from jtbf_dist.report.charts.points import ResultRow
from jtbf_dist.report.labels import printable


@dataclass(frozen=True)
class Style:
    """How a curve looks, and what the legend calls it."""

    label: str
    colour: str
    marker: str
    dashes: tuple[float, ...]  # the lengths of dashes and gaps in turn; none for a solid line
    filled: bool


# The first seven colours are Okabe and Ito's. Markers and dashes alone tell the schemes apart.
BUILT_IN = {
    "r-jtbf": Style("R-JTBF", "#0072B2", "o", (), True),
    "r-jtbf-tight": Style("R-JTBF-tight", "#CC79A7", "D", (5, 1.5, 1, 1.5, 1, 1.5), False),
    "nr-jtbf": Style("NR-JTBF", "#D55E00", "s", (5, 2), False),
    "nr-jtbf-printed": Style("NR-JTBF-printed", "#56B4E9", "x", (2, 2), True),
    "nr-njtbf": Style("NR-NJTBF", "#009E73", "^", (5, 1.5, 1, 1.5), True),
    "zf": Style("ZF", "#000000", "v", (1, 1.5), False),
    "mrt": Style("MRT", "#E69F00", "P", (8, 2), True),
    "rzf": Style("RZF", "#CC6677", "<", (2, 1), False),
    "wmmse": Style("WMMSE", "#117733", "X", (4, 1), True),
    "max-min": Style("Max-min", "#8C510A", "p", (3, 1, 1, 1), False),
    "r-max-min": Style("R-max-min", "#332288", ">", (8, 1, 1, 1), True),
}
DASHES = ((), (5, 2), (1, 1.5), (5, 1.5, 1, 1.5), (9, 2), (2.5, 2.5), (5, 1.5, 1, 1.5, 1, 1.5))
_SPARE_COLOURS = ("#882255", "#666666", "#999933", "#AA4499", "#44AA99")
_SPARE_MARKERS = ("*", "h", "d", "+", "1", "H", "2")


def family_styles(rows: Sequence[ResultRow], free: Sequence[str | None] = ()) -> dict[str, Style]:
    """Return each family's style, where the figure varies the `free` dimensions.

    A built-in scheme looks the same in every run, under any label. Others get a spare style.
    """
    records = {row.family(free): row.record for row in rows}
    # Several families may run one built-in function, as rzf and rzf with a parameter do. Only its
    # *owner* gets the function's style: the family of that very name, or else the first.
    built_in = {
        n: one.function for n, one in records.items() if one.function in BUILT_IN and not one.source
    }
    owners = {function: name for name, function in reversed(built_in.items())}
    owners |= {name: name for name in built_in if name in BUILT_IN}
    styles, spare = {}, 0
    for name, record in records.items():
        known, label = BUILT_IN[record.function] if name in built_in else None, printable(name)
        if known and not record.label:
            in_capitals = label.replace(record.function, known.label, 1)
            if in_capitals not in records:  # else another scheme is called so already
                label = in_capitals
        if known and owners[record.function] == name:
            styles[name] = replace(known, label=label)
            continue
        colour = _SPARE_COLOURS[spare % len(_SPARE_COLOURS)]
        marker = _SPARE_MARKERS[spare % len(_SPARE_MARKERS)]
        styles[name] = Style(label, colour, marker, (3, 1 + spare % 3), filled=spare % 2 == 0)
        spare += 1
    return styles


def variant(styles: Mapping[str, Style], family: str, number: int) -> Style:
    """Return the style of one of a family's curves. A lone family also varies the colour."""
    style = styles[family]
    if len(styles) == 1:
        style = replace(list(BUILT_IN.values())[number % len(BUILT_IN)], label=style.label)
    # Once the dashes are used up, they repeat with the markers' filling flipped.
    laps, place = divmod(number, len(DASHES))
    return replace(style, dashes=DASHES[place], filled=style.filled != bool(laps % 2))
