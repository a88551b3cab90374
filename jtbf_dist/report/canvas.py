"""The look of every figure: one IEEE column wide, and legible in grey."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from io import BytesIO
from textwrap import wrap
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jtbf_dist.report.labels import printable

SIZE_INCHES = (3.5, 2.8)
PNG_DPI = 300
LEGEND_LETTERS = 56  # how many fit across a figure, a line's sample counting as seven
_SETTINGS = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.2,
    "legend.borderaxespad": 0.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.0,
    "lines.markeredgewidth": 0.8,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts
}


@dataclass(frozen=True)
class Style:
    label: str
    colour: str
    marker: str
    dashes: tuple[float, ...]
    filled: bool

    def line(self) -> dict[str, Any]:
        return {
            "label": self.label,
            "color": self.colour,
            "marker": self.marker,
            "markerfacecolor": self.colour if self.filled else "white",
            "linestyle": (0, self.dashes) if self.dashes else "-",
        }


# Okabe and Ito's colours. Markers and dashes alone tell the schemes apart.
_STYLES = {
    "r-jtbf": Style("R-JTBF", "#0072B2", "o", (), True),
    "r-jtbf-tight": Style("R-JTBF-tight", "#CC79A7", "D", (5, 1.5, 1, 1.5, 1, 1.5), False),
    "nr-jtbf": Style("NR-JTBF", "#D55E00", "s", (5, 2), False),
    "nr-jtbf-printed": Style("NR-JTBF-printed", "#56B4E9", "x", (2, 2), True),
    "nr-njtbf": Style("NR-NJTBF", "#009E73", "^", (5, 1.5, 1, 1.5), True),
    "zf": Style("ZF", "#000000", "v", (1, 1.5), False),
    "mrt": Style("MRT", "#E69F00", "P", (8, 2), True),
}
_SPARE_COLOURS = ("#882255", "#666666", "#999933", "#332288", "#44AA99")
_SPARE_MARKERS = ("*", "h", "<", ">", "p", "X", "d")


def scheme_styles(schemes: Iterable[str]) -> dict[str, Style]:
    """Built-in schemes look the same in every run, and users' own throughout one."""
    names = list(dict.fromkeys(schemes))
    spare = {
        name: Style(
            printable(name).replace("$", r"\$"),
            _SPARE_COLOURS[index % len(_SPARE_COLOURS)],
            _SPARE_MARKERS[index % len(_SPARE_MARKERS)],
            (3, 1 + index % 3),
            filled=index % 2 == 0,
        )
        for index, name in enumerate(sorted(set(names) - set(_STYLES)))
    }
    return {name: (_STYLES | spare)[name] for name in names}


@dataclass(frozen=True)
class Picture:
    name: str  # of its files, without the suffix
    caption: str
    pdf: bytes
    png: bytes


def render(name: str, caption: str, draw: Callable[[Axes], None]) -> Picture:
    """Draw under our own settings, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=SIZE_INCHES, layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        _add_legend(figure, axes)
        png, pdf = BytesIO(), BytesIO()
        figure.savefig(png, format="png", dpi=PNG_DPI)
        figure.set_layout_engine("none")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, caption, pdf.getvalue(), png.getvalue())


def _add_legend(figure: Figure, axes: Axes) -> None:
    """Above the axes, where it hides no curve. Lines with a `gid` of "legend" are listed."""
    lines = [line for line in axes.lines if line.get_gid() == "legend"]
    labels = [_wrapped(str(line.get_label())) for line in lines]
    if not lines:
        return
    for columns in (3, 2, 1):
        rows = -(-len(labels) // columns)
        widths = [max(map(len, labels[at : at + rows])) + 7 for at in range(0, len(labels), rows)]
        if sum(widths) <= LEGEND_LETTERS:
            break
    extra_lines = max(0, rows + "".join(labels).count("\n") - 2)
    figure.set_figheight(SIZE_INCHES[1] + 0.14 * extra_lines)
    figure.legend(lines, labels, loc="outside upper center", ncols=len(widths))


def _wrapped(label: str) -> str:
    return "\n".join(wrap(label, LEGEND_LETTERS - 7))
