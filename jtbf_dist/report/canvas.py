"""Makes and saves figures in their shared look: one IEEE column wide, and legible in grey."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from textwrap import fill
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from rich.cells import cell_len

from jtbf_dist.report.fonts import fonts_for

SIZE_INCHES = (3.5, 2.8)
LINE_INCHES = 0.14  # the height of a line of small text
LEGEND_LETTERS = 56  # how many fit across a figure
_SAMPLE_LETTERS = 7  # the width of the piece of line in front of a legend's label
NOTE_LETTERS = 68  # how many fit on a line under a figure
IN_LEGEND = "legend"  # begins the gid of each line that belongs in the legend
_SETTINGS = {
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
}
_SAVING: Any = {
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # IEEE refuses Type 3 fonts
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "jtbf",
}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

Drawing = Callable[[Axes], Sequence[str]]  # returns notes to print under the figure


class ColumnFigure(Figure):
    """A figure that saves itself fit for a paper, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_SAVING):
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


def new_figure(draw: Drawing, text: str = "") -> Figure:
    """Return a figure that `draw` has drawn on, in our style whatever matplotlibrc says.

    Its fonts cover the letters of `text`, and it grows taller to hold its legend and notes.
    """
    with _our_style({"font.family": fonts_for(text).families}):
        figure = ColumnFigure(figsize=SIZE_INCHES, layout="constrained")
        axes = figure.add_subplot()
        note = "\n".join(fill(note, NOTE_LETTERS, max_lines=6) for note in draw(axes))
        # The usual height has room for two lines of legend.
        lines = max(0, _add_legend(figure, axes) - 2) + len(note.splitlines())
        lines += 2 * axes.get_xlabel().count("\n")  # the ticks then have as many lines
        figure.set_figheight(SIZE_INCHES[1] + LINE_INCHES * lines)
        if note:
            figure.supxlabel(escape_math(note), fontsize=7, color="0.3", linespacing=1.1)
        for axis in (axes.xaxis, axes.yaxis):  # later ticks copy the look of the first
            axis.get_major_ticks()
            axis.get_minor_ticks()
    return figure


def file_bytes(figure: Figure, suffix: str, **options: Any) -> bytes:
    """Return a figure's file in the format `suffix`, undated so that it is the same each time."""
    file = BytesIO()
    with _our_style(_SAVING):
        figure.savefig(file, format=suffix, metadata=_UNDATED.get(suffix), **options)
    return file.getvalue()


def picture(name: str, caption: str, figure: Figure) -> Picture:
    """Render a figure as PNG and PDF."""
    png = file_bytes(figure, "png")
    figure.set_layout_engine("none")  # laying it out once more would take a third of the time
    return Picture(name, caption, file_bytes(figure, "pdf"), png)


def escape_math(text: str) -> str:
    """Return a user's text such that matplotlib does not read it as a formula."""
    return text.replace("$", r"\$")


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


@contextmanager
def _our_style(more: dict[str, Any]) -> Iterator[None]:
    with matplotlib.style.context(["default", _SETTINGS, more]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said once, by `fonts_for`
        yield


def _add_legend(figure: Figure, axes: Axes) -> int:
    """Put the legend above the axes, where it hides no curve, and return its height in lines."""
    entries = legend_entries(axes)
    if not entries:
        return 0
    labels = [fill(text, LEGEND_LETTERS - _SAMPLE_LETTERS) for text in entries.values()]
    for columns in (3, 2, 1):  # take the most that fit; labels fill one column after another
        rows = math.ceil(len(labels) / columns)
        starts = range(0, len(labels), rows)
        widths = [max(map(cell_len, labels[at : at + rows])) + _SAMPLE_LETTERS for at in starts]
        if sum(widths) <= LEGEND_LETTERS:
            break
    figure.legend(list(entries), labels, loc="outside upper center", ncols=len(widths))
    return rows + "".join(labels).count("\n")
