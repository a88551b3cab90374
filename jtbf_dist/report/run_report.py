"""Writes a run's report/ folder (figures, LaTeX tables, index.html) and its notebook view."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from jtbf_dist.analysis.catalogue import LONG_TERM, TABLES, main_quantities
from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing
from jtbf_dist.analysis.stored_tables import update_tables
from jtbf_dist.analysis.tables import build_tables, common_tables
from jtbf_dist.report.canvas import Picture
from jtbf_dist.report.caveats import by_scheme, caveats_of
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.run_tables import RunTables
from jtbf_dist.report.charts_of_1_0_0 import charts_of_1_0_0
from jtbf_dist.report.default_charts import chart_picture, run_charts
from jtbf_dist.report.drawing import font_notes
from jtbf_dist.report.labels import printable
from jtbf_dist.report.latex import latex_table
from jtbf_dist.report.layout_map import layout_picture
from jtbf_dist.report.page import markup
from jtbf_dist.report.page.explorer import explorer
from jtbf_dist.report.short_paths import with_short_names, without_folders
from jtbf_dist.report.summary import COMMON_REPORT, sample_notes, summarise
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.row_ranges import consecutive_points

REPORT = "report"
PAGE = f"{REPORT}/index.html"
_RESULT_SUFFIXES = (".pdf", ".png", ".tex", ".csv")
_NAMED_FILES = 3  # in a message; the page lists them all
_REDRAW_HINT = " --all-figures (in Python, all_figures=True) draws those of jtbf 1.0.0 again."


class Report(NamedTuple):
    """What a written report rests on, and where it is."""

    tables: dict[str, pa.Table]
    pairing: Pairing  # which realizations the tables count
    page: str  # its path within the run
    warnings: list[str]


def write_report(
    folder: RunFolder,
    announce: Callable[[str], None] = lambda message: None,
    *,
    common: bool = False,
    all_figures: bool = False,
) -> Report:
    """Rebuild and store the tables, and write report/.

    With `common`, the report rests on the realizations that all schemes have solved. It then has a
    folder of its own, with its tables as CSV, so that it replaces no file that a paper may use.
    `all_figures` adds every figure that release 1.0.0 drew.
    """
    place = COMMON_REPORT if common else REPORT
    folder.location.refuse_links(place)
    announce(f"Building the tables of {folder.location}.")
    tables, pairing = update_tables(folder), NO_PAIRING
    folder = RunFolder.open(folder.location)  # the tables may be of a newer run.json
    warnings = unfinished_notes(folder, tables)
    files = {}
    if common:
        tables, pairing = common_tables(folder, with_metrics="metrics" in tables)
        files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    points = Points([with_short_names(RunTables(folder, tables, pairing))])
    pictures = _pictures(points, announce, all_figures=all_figures)
    summaries = summarise(points, all_intervals=True)
    notes = sample_notes(points.runs[0].tables["power"])
    files |= {f"{one.name}.tex": latex_table(one, notes + warnings).encode() for one in summaries}
    older = store_files(folder.location, place, pictures, files)
    caveats = [caveat.note for caveat in caveats_of(by_scheme(points.rows))]
    body = [
        *(markup.element("p", warning, "warning") for warning in warnings + caveats),
        markup.element("p", " ".join(notes)),
        *([markup.element("h2", "Explore"), explorer(points)] if points.rows else []),
        markup.element("h2", "Figures"),
        markup.element("p", "Bands and bars are 95% intervals.", "legend"),
        markup.gallery(pictures),
        *older_files_section(older),
        markup.element("h2", "Tables"),
        *(markup.folded(summary.title, markup.table(summary)) for summary in summaries),
        *_how_to_reproduce(folder.manifest),
        *settings_sections(points.runs[0].folder.manifest),
    ]
    name, page = folder.location.root.rpartition("/")[2], f"{place}/index.html"
    folder.write_file(page, markup.page(f"jtbf run: {name}", body))
    if older:
        warnings.append(older_files_warning(older, place) + ("" if all_figures else _REDRAW_HINT))
    return Report(tables, pairing, page, warnings)


def _pictures(
    points: Points, announce: Callable[[str], None], *, all_figures: bool
) -> list[Picture]:
    charts, pictures = run_charts(points), []
    if all_figures:  # where both have a name, the figure is as 1.0.0 drew it
        charts = list({one.name: one for one in (*charts, *charts_of_1_0_0(points))}.values())
    for number, chart in enumerate(charts, 1):
        announce(f"Figure {number} of {len(charts)}: {chart.name}")
        pictures.append(chart_picture(chart))
    for note in dict.fromkeys(note for chart in charts for note in font_notes(chart)):
        announce(note)
    if layout := points.runs[0].folder.manifest.layout:
        pictures.append(layout_picture(layout))
    return pictures


def _how_to_reproduce(manifest: Manifest) -> list[str]:
    command, hint = without_folders(manifest.command), ""
    if command != manifest.command:
        hint = markup.element("p", "Run it in a folder that holds the files it names.", "legend")
    if manifest.pool:
        command += "\njtbf merge THOSE_RUNS --pool --out NEW"
    return [markup.element("h2", "To reproduce"), markup.element("pre", command), hint]


def notebook_view(folder: RunFolder) -> str:
    """Return the tables that hold the schemes' main results as HTML, for a notebook's cell."""
    tables = build_tables(folder)
    notes = [*sample_notes(tables["power"]), *unfinished_notes(folder, tables)]
    points = Points.of(folder, tables)
    summaries = {one.name: one for one in summarise(points, all_intervals=False)}
    main = set(main_quantities(points.schemes.values(), tables))
    in_order = (LONG_TERM, "rate", "power", "satisfaction")
    names = [name for name in in_order if main & set(TABLES[name].quantities)]
    shown = [markup.element("h3", summaries[n].title) + markup.table(summaries[n]) for n in names]
    return "".join(
        [markup.element("code", str(folder.location)), *shown, markup.element("p", " ".join(notes))]
    )


def unfinished_notes(folder: RunFolder, tables: Mapping[str, pa.Table]) -> list[str]:
    """Return a warning if the tables rest on less than the run's sweeps asked for."""
    points, _ = consecutive_points(tables["power"])
    stored = dict(zip(points, tables["power"]["realizations"].to_pylist(), strict=True))
    wanted = folder.manifest.wanted()
    done = sum(min(count, stored.get(point, 0)) for point, count in wanted.items())
    total = sum(wanted.values())
    if done == total:
        return []
    return [
        f"This run is unfinished: it holds {done:,} of the {total:,} realizations asked for, "
        "over all schemes and grid points."
    ]


def store_files(
    location: Location, place: str, pictures: Sequence[Picture], tables: Mapping[str, bytes]
) -> list[str]:
    """Write the figures, their list and the tables' files into the folder `place`.

    Return the names of the older figures and tables there. They are never deleted, since a user's
    paper may include them, but they may show rows that the run no longer has, or too few.
    """
    figures = {f"{one.name}.pdf": one.pdf for one in pictures}
    figures |= {f"{one.name}.png": one.png for one in pictures}
    figure_list = "".join(f"{name}\n" for name in sorted(figures)).encode()
    files = {**figures, "figures.txt": figure_list, **tables}
    for name, data in files.items():
        location.write_file(f"{place}/{name}", data)
    present = (entry.base_name for entry in location.entries(place) if entry.is_file)
    return [name for name in present if name.endswith(_RESULT_SUFFIXES) and name not in files]


def older_files_section(names: Sequence[str]) -> list[str]:
    """Return the page's warning about the files that this report did not write, as HTML."""
    text = f"These files beside this page are older, and may be out of date: {', '.join(names)}."
    return [markup.element("p", printable(text), "warning")] if names else []


def older_files_warning(names: Sequence[str], place: str) -> str:
    """Return a warning that names the first few of the files that this report did not write."""
    shown = printable(", ".join(names[:_NAMED_FILES]))
    if len(names) > _NAMED_FILES:
        shown += f" and {len(names) - _NAMED_FILES:,} more, which the page lists"
    return (
        f"Warning: {place}/ keeps older files, which may be out of date: {shown}. Delete those "
        "that you no longer need."
    )


def settings_sections(manifest: Manifest) -> list[str]:
    """Return the page's sections on a run's settings and software versions, as HTML."""
    settings = manifest.identity | {
        f"source of {name}": one.source for name, one in manifest.schemes.items()
    }
    texts = {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in settings.items()
        if value is not None
    }
    return [
        markup.element("h2", "Settings"),
        markup.settings(texts),
        markup.element("h2", "Versions"),
        markup.settings(manifest.versions),
    ]
