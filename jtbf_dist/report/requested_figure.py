"""Draws the figure that `jtbf plot` or `Run.plot` is asked for, and writes its files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jtbf_dist.errors import InputError
from jtbf_dist.report import canvas
from jtbf_dist.report.charts.as_table import chart_summary
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.request import FORMATS
from jtbf_dist.report.charts.wide_csv import wide_csv
from jtbf_dist.report.drawing import chart_figure, draw_chart, font_notes
from jtbf_dist.report.latex import latex_table
from jtbf_dist.report.look import ABOVE, NO_LEGEND, USUAL_LOOK, Look
from jtbf_dist.store.location import Location


def figure_of(
    chart: Chart, axes: Axes | None, warn: Callable[[str], None], look: Look = USUAL_LOOK
) -> Figure:
    """Draw a chart on a new figure, or on a user's `axes`, and return the figure.

    On a user's axes their own style holds, and the legend goes inside, under the footnotes.
    """
    if axes is None:
        for note in font_notes(chart):
            warn(note)
        return chart_figure(chart, look)
    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(axes).__name__}.")
    # Curves that an earlier call drew here still have footnote signs, so their notes must stay.
    legend = axes.get_legend() if canvas.legend_entries(axes) else None
    earlier = legend.get_title().get_text().splitlines() if legend else []
    with matplotlib.style.context(dict(look.style)):
        title = "\n".join(dict.fromkeys([*earlier, *draw_chart(chart, look, axes)]))
        if look.legend != NO_LEGEND:
            entries = canvas.legend_entries(axes)
            place: Any = None if look.legend == ABOVE else look.legend
            axes.legend(
                entries, entries.values(), loc=place, title=title or None, title_fontsize="small"
            )
    figure = axes.get_figure(root=True)
    assert figure
    return figure


def write_files(
    chart: Chart, figure: Figure, paths: Sequence[Path], warn: Callable[[str], None]
) -> list[Path]:
    """Write a figure, CSV file or LaTeX table to each path, and return the paths written.

    The numbers also go beside the first figure, unless `paths` names a CSV file.
    """
    paths = list(dict.fromkeys(paths))
    figures = [path for path in paths if path.suffix.lower()[1:] in FORMATS]
    if figures and all(path.suffix.lower() != ".csv" for path in paths):
        beside = figures[0].with_suffix(".csv")
        if not beside.exists() or _is_of_an_earlier_figure(beside):
            paths.append(beside)
        else:
            warn(f"{beside} is not a figure's, so it is kept. Name a .csv file for the numbers.")
    contents = [_content(chart, figure, path.suffix.lower()[1:]) for path in paths]
    for path, data in zip(paths, contents, strict=True):
        Location.parse(path.parent).write_file(path.name, data)
    return paths


def _content(chart: Chart, figure: Figure, suffix: str) -> bytes:
    if suffix == "tex":
        return latex_table(chart_summary(chart), notes=[]).encode()
    return wide_csv(chart) if suffix == "csv" else canvas.file_bytes(figure, suffix)


def _is_of_an_earlier_figure(path: Path) -> bool:
    """Return whether a CSV file lies beside a figure and has a header as `wide_csv` writes."""
    if not (path.is_file() and any(path.with_suffix(f".{one}").exists() for one in FORMATS)):
        return False
    header = Location.parse(path.parent).read_file(path.name).partition(b"\n")[0].rstrip()
    # A run's own tables may end in "_high" too, but they all have a column "realizations".
    return header.endswith(b"_high") and b",realizations," not in header
