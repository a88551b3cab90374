"""Makes and saves figures. Unless a style says otherwise, they are one IEEE column wide."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import BytesIO
from textwrap import fill
from typing import Any

import matplotlib.style
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from jtbf_dist.report.fonts import fonts_for
from jtbf_dist.report.look import ABOVE, NO_LEGEND, USUAL_LOOK, Look
from jtbf_dist.report.text_table import packed

IN_LEGEND = "legend"  # begins the gid of each line that belongs in the legend
_FONT_POINTS = 9
_LETTER_WIDTH = 0.5  # on average, as a share of the font's size
_LINE_HEIGHT = 1.26  # likewise
_SAMPLE_LETTERS = 8  # the width of the piece of line in front of a legend's label
_SETTINGS = {
    "figure.figsize": (3.5, 2.8),
    "mathtext.fontset": "stix",
    "font.size": _FONT_POINTS,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.2,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.0,
    "lines.markeredgewidth": 0.8,
}
_SMALLER_TEXT = ("xtick.labelsize", "ytick.labelsize", "legend.fontsize")
_SAVING: Any = {
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts
    "ps.fonttype": 42,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "jtbf",
}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

Drawing = Callable[[Axes], Sequence[str]]  # returns footnotes to print under the figure


class ColumnFigure(Figure):
    """A figure that saves itself fit for a paper, and shows in a notebook without pyplot."""

    style: Mapping[str, Any] = {}  # the user's rcParams

    def savefig(self, *arguments: Any, **options: Any) -> None:
        saving = _SAVING | {"savefig.dpi": self.style.get("figure.dpi", _SAVING["savefig.dpi"])}
        with matplotlib.style.context([saving, dict(self.style)]):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return file_bytes(self, "png", dpi=160)


@dataclass(frozen=True)
class Picture:
    """A drawn figure's files, with its caption."""

    name: str  # of its files, without the suffix
    caption: str
    pdf: bytes
    png: bytes


def new_figure(draw: Drawing, text: str = "", look: Look = USUAL_LOOK) -> Figure:
    """Return a figure that `draw` has drawn on, in our style and `look` whatever matplotlibrc says.

    Its fonts cover the letters of `text`. Unless the style sets its size, it grows taller to hold
    its legend and footnotes.
    """
    with _our_style(*_styles_of(look, text)):
        figure = ColumnFigure(layout="constrained")
        figure.style = look.style
        FigureCanvasAgg(figure)  # for measuring text
        axes = figure.add_subplot()
        footnotes = draw(axes)
        lines = 2 * axes.get_xlabel().count("\n")  # the ticks then have as many lines
        if look.legend == ABOVE:  # the usual height has room for two of its lines
            lines += max(0, _add_legend_above(figure, axes) - 2)
        elif look.legend != NO_LEGEND and (entries := legend_entries(axes)):
            location: Any = look.legend
            axes.legend(entries, entries.values(), loc=location)
        if footnotes and look.legend != NO_LEGEND:
            lines += _add_footnotes(figure, footnotes)
        letters = letters_in(0.85 * figure.get_figheight(), "axes.labelsize")
        axes.set_ylabel(_wrapped(axes.get_ylabel(), letters))
        if "figure.figsize" not in look.style:
            line_inches = _LINE_HEIGHT * _points("legend.fontsize") / 72
            figure.set_figheight(figure.get_figheight() + line_inches * lines)
        for axis in (axes.xaxis, axes.yaxis):  # later ticks copy the look of the first
            axis.get_major_ticks()
            axis.get_minor_ticks()
    return figure


def file_bytes(figure: Figure, suffix: str, **options: Any) -> bytes:
    """Return a figure's file in the format `suffix`, undated so that it is the same each time."""
    file = BytesIO()
    with _our_style(_SAVING), ExitStack() as changes:
        if suffix == "eps":
            for collection in figure.findobj(Collection):
                changes.enter_context(_made_opaque(collection))
        figure.savefig(file, format=suffix, metadata=_UNDATED.get(suffix), **options)
    data = file.getvalue()
    return re.sub(rb"%%CreationDate: .*\n", b"", data, count=1) if suffix == "eps" else data


def picture(name: str, caption: str, figure: Figure) -> Picture:
    """Render a figure as PNG and PDF."""
    png = file_bytes(figure, "png")
    figure.set_layout_engine("none")  # laying it out once more would take a third of the time
    return Picture(name, caption, file_bytes(figure, "pdf"), png)


def legend_entries(axes: Axes) -> dict[Line2D, str]:
    """Return the lines that belong in the legend, each with its text there.

    That is the line's label and any footnote signs, such as †. The signs are kept in matplotlib's
    free-form `gid`, after IN_LEGEND, so that programs can still find a line by its plain label.
    """
    return {
        line: f"{line.get_label()}{gid.removeprefix(IN_LEGEND)}"
        for line in axes.lines
        if (gid := line.get_gid() or "").startswith(IN_LEGEND)
    }


def paled(colours: Any, opacity: float, axes: Axes) -> Any:
    """Return opaque colours that look as `colours` would at `opacity` on the axes' background."""
    background = to_rgba_array(axes.get_facecolor())[:, :3]
    return opacity * to_rgba_array(colours)[:, :3] + (1 - opacity) * background


def letters_in(inches: float, size_parameter: str) -> int:
    """Return how many letters fit in a length, at the font size that an rcParam gives."""
    return max(1, int(72 * inches / (_LETTER_WIDTH * _points(size_parameter))))


def _points(size_parameter: Any) -> float:
    """Return a font size in points, also if its rcParam is a word such as "small"."""
    return FontProperties(size=rcParams[size_parameter]).get_size_in_points()


def _styles_of(look: Look, text: str) -> list[Mapping[str, Any]]:
    """Return the sets of rcParams that override ours. A later set overrides an earlier one."""
    points = look.style.get("font.size", _FONT_POINTS)
    # The style's fonts come first, and ours supply the letters that they lack.
    families = [*look.style.get("font.family", ()), *fonts_for(text).families]
    return [
        dict.fromkeys(_SMALLER_TEXT, points * 8 / 9),
        {"legend.borderaxespad": 0.0 if look.legend == ABOVE else 0.3},
        look.style,
        {"font.family": families},
    ]


@contextmanager
def _our_style(*more: Mapping[str, Any]) -> Iterator[None]:
    styles: Any = ["default", _SETTINGS, *map(dict, more)]
    with matplotlib.style.context(styles), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said once, by `fonts_for`
        yield


@contextmanager
def _made_opaque(collection: Collection) -> Iterator[None]:
    """Turn a see-through band into a pale one behind all else, since EPS has no transparency."""
    opacity, colours = collection.get_alpha(), to_rgba_array(collection.get_facecolor())
    if opacity is None or opacity == 1 or not isinstance(collection.axes, Axes):
        yield
        return
    zorder = collection.get_zorder()
    collection.set(alpha=1, facecolor=paled(colours, opacity, collection.axes), zorder=0)
    try:
        yield
    finally:
        collection.set(alpha=opacity, facecolor=colours, zorder=zorder)


def _wrapped(text: str, letters: int) -> str:
    """Return a text wrapped to a width in letters, unless it has a formula, which cannot break."""
    has_formula = re.search(r"(?<!\\)\$", text)
    return text if has_formula else fill(text, max(letters, 12))


def _add_legend_above(figure: Figure, axes: Axes) -> int:
    """Put the legend above the axes, where it hides no curve, and return its height in lines.

    It gets the fewest rows with which it is no wider than the figure.
    """
    entries = legend_entries(axes)
    if not entries:
        return 0
    letters = letters_in(figure.get_figwidth(), "legend.fontsize")
    labels = [_wrapped(text, letters - 2 * _SAMPLE_LETTERS) for text in entries.values()]
    most_columns = max(1, letters // (_SAMPLE_LETTERS + min(map(len, labels))))
    for rows in range(math.ceil(len(labels) / most_columns), len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        legend = figure.legend(entries, labels, loc="outside upper center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            break
        legend.remove()
    return rows + "".join(labels).count("\n")


def _add_footnotes(figure: Figure, footnotes: Sequence[str]) -> int:
    """Print the footnotes under the figure, as many to a line as fit, and count the lines."""
    letters = letters_in(figure.get_figwidth(), "legend.fontsize")
    lines = [
        line
        for text in packed(footnotes, letters, gap="   ")
        for line in _wrapped(text, letters).splitlines()
    ]
    points = _points("legend.fontsize") * 7 / 8
    figure.supxlabel("\n".join(lines), fontsize=points, fontweight="normal", linespacing=1.1)
    return len(lines)
