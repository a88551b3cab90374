"""Chooses each curve's colour, marker and dashes.

A *family* is a scheme without the parameters that a figure varies. Its curves share a style.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from colorsys import hls_to_rgb
from dataclasses import dataclass, replace
from hashlib import sha256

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
    "worst-case": Style("Worst-case", "#882255", "d", (6, 1, 2, 1), True),
    "sphere-bounding": Style("Sphere bounding", "#999933", "h", (3, 2), False),
    "conjugate": Style("Conjugate", "#B8860B", "+", (1, 1.5), True),
    "l-mmse": Style("L-MMSE", "#44AA99", "^", (5, 1.5, 1, 1.5), False),
    "lp-mmse": Style("LP-MMSE", "#CC3311", "s", (5, 2), True),
    "c-mmse": Style("C-MMSE", "#AA4499", "D", (2, 1), True),
    "p-mmse": Style("P-MMSE", "#004488", "o", (), False),
    "bd": Style("BD", "#666666", "H", (4, 2), True),
}
DASHES = ((), (5, 2), (1, 1.5), (5, 1.5, 1, 1.5), (9, 2), (2.5, 2.5), (5, 1.5, 1, 1.5, 1, 1.5))
_SPARE_MARKERS = ("*", "h", "d", "+", "1", "H", "2")
_GOLDEN_TURN, _MOST_TURNS = 0.382, 21  # of the colour wheel; such turns spread hues evenly
# The least distances between colours, with RGB levels from 0 to 255. Different schemes may be
# nearer than variants of one scheme, so that adding a scheme seldom changes another's colour.
_BETWEEN_VARIANTS, _BETWEEN_SCHEMES = 70, 50


def family_styles(rows: Sequence[ResultRow], free: Sequence[str | None] = ()) -> dict[str, Style]:
    """Return each family's style. `free` names what the figure varies, such as "scheme.alpha".

    A built-in scheme looks the same in every run, under any label. If several families run it, as
    rzf and rzf(alpha=2) do, only one gets that style. All other families get spare styles.
    """
    records = {row.family(free): row.record for row in rows}
    function_of = {  # only of the built-in families: a user's own code has a `source` hash
        family: record.function
        for family, record in records.items()
        if record.function in BUILT_IN and not record.source
    }
    owners: dict[str, str] = {}  # by function: the family of that very name, or else the first
    for family, function in function_of.items():
        owners.setdefault(function, family)
    owners |= {family: family for family in function_of if family in BUILT_IN}

    styles: dict[str, Style] = {}
    spare_colours: list[str] = []
    colours_by_name = defaultdict[str, list[str]](list)  # the name without any parameters
    for family, record in records.items():
        function, label = record.function, printable(family)
        if family in function_of and not record.label:
            in_capitals = label.replace(function, BUILT_IN[function].label, 1)
            if in_capitals not in records:  # else another scheme is called so already
                label = in_capitals
        of_variants = colours_by_name[record.label or function]
        if family in function_of and owners[function] == family:
            style = BUILT_IN[function]
        else:
            avoided = dict.fromkeys(spare_colours, _BETWEEN_SCHEMES)
            colour = _colour_of(family, avoided | dict.fromkeys(of_variants, _BETWEEN_VARIANTS))
            style = _spare_style(colour, number=len(spare_colours))
            spare_colours.append(colour)
        of_variants.append(style.colour)
        styles[family] = replace(style, label=label)
    return styles


def _colour_of(family: str, avoided: Mapping[str, float]) -> str:
    """Return a colour that follows from the name, and so is the same in any figure.

    `avoided` maps other colours to the distance to keep from each. If one is too near, the hue is
    turned until none is. If no hue keeps all the distances, the one that comes closest is taken.
    """
    hue, lightness, *_ = sha256(family.encode(errors="replace")).digest()
    others = {bytes.fromhex(colour[1:]): distance for colour, distance in avoided.items()}

    def turned(turns: int) -> bytes:
        levels = hls_to_rgb(hue / 256 + turns * _GOLDEN_TURN, 0.28 + 0.2 * lightness / 256, 0.62)
        return bytes(round(255 * level) for level in levels)

    def shortfall(rgb: bytes) -> float:
        return max([0, *(distance - math.dist(rgb, other) for other, distance in others.items())])

    return f"#{min(map(turned, range(_MOST_TURNS)), key=shortfall).hex().upper()}"


def _spare_style(colour: str, number: int) -> Style:
    """Return a style whose marker and dashes go by `number`, since two colours may be similar."""
    marker = _SPARE_MARKERS[number % len(_SPARE_MARKERS)]
    return Style(
        "", colour, marker, dashes=DASHES[(number + 4) % len(DASHES)], filled=number % 2 == 0
    )


def variant(styles: Mapping[str, Style], family: str, number: int) -> Style:
    """Return the style of a family's curve `number`. A figure's only family also varies colour."""
    style = styles[family]
    if len(styles) == 1:
        style = replace(list(BUILT_IN.values())[number % len(BUILT_IN)], label=style.label)
    # Once the dashes are used up, they repeat with the markers' filling flipped.
    laps, place = divmod(number, len(DASHES))
    return replace(style, dashes=DASHES[place], filled=style.filled != bool(laps % 2))
