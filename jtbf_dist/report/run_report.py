"""A run's report/ folder: figures, LaTeX tables and index.html."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence

import pyarrow as pa

from jtbf_dist.analysis.catalogue import TABLES, main_quantities
from jtbf_dist.analysis.stored_tables import renew_tables
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.report.canvas import Picture
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.figures import EARLIER_FIGURE, chart_picture, run_charts
from jtbf_dist.report.latex import latex_table
from jtbf_dist.report.layout_map import layout_picture
from jtbf_dist.report.page import markup
from jtbf_dist.report.page.explorer import explorer
from jtbf_dist.report.plots import font_notes
from jtbf_dist.report.portable import with_short_names, without_folders
from jtbf_dist.report.summary import context, summarise
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.row_ranges import point_stretches

REPORT = "report"
PAGE = f"{REPORT}/index.html"
FIGURE_LIST = f"{REPORT}/figures.txt"


def write_report(
    folder: RunFolder, announce: Callable[[str], None] = lambda message: None
) -> dict[str, pa.Table]:
    """Rebuild and store the tables, write report/, and return the tables."""
    announce(f"Building the tables of {folder.location}.")
    tables = renew_tables(folder)
    shown, shown_tables = with_short_names(folder, tables)
    points = Points.of(shown, shown_tables)
    charts, pictures = run_charts(points), []
    for number, chart in enumerate(charts, 1):
        announce(f"Figure {number} of {len(charts)}: {chart.name}")
        pictures.append(chart_picture(chart))
    for note in dict.fromkeys(note for chart in charts for note in font_notes(chart)):
        announce(note)
    if folder.manifest.layout:
        pictures.append(layout_picture(folder.manifest.layout))
    store_pictures(folder.location, pictures)
    summaries = summarise(shown_tables, all_intervals=True)
    notes, warnings = context(tables["power"]), unfinished_notes(folder, tables)
    for summary in summaries:
        source = latex_table(summary, notes + warnings)
        folder.write_file(f"{REPORT}/{summary.name}.tex", source.encode())
    body = [
        *(markup.element("p", warning, "warning") for warning in warnings),
        markup.element("p", " ".join(notes)),
        *([markup.element("h2", "Explore"), explorer(points)] if points.rows else []),
        markup.element("h2", "Figures"),
        markup.element("p", "Bands and bars are 95% intervals.", "legend"),
        markup.gallery(pictures),
        markup.element("h2", "Tables"),
        *(markup.folded(summary.title, markup.table(summary)) for summary in summaries),
        *_how_to_reproduce(folder.manifest),
        *settings_sections(shown.manifest),
    ]
    name = folder.location.root.rpartition("/")[2]
    folder.write_file(PAGE, markup.page(f"jtbf run: {name}", body))
    return tables


def _how_to_reproduce(manifest: Manifest) -> list[str]:
    command = without_folders(manifest.command)
    where = markup.element("p", "Run it in a folder that holds the files it names.", "legend")
    is_shortened = command != manifest.command
    return [
        markup.element("h2", "To reproduce"),
        markup.element("pre", command),
        where * is_shortened,
    ]


def notebook_view(folder: RunFolder) -> str:
    """The run as HTML for a notebook's cell."""
    tables = build_tables(folder)
    notes = [*context(tables["power"]), *unfinished_notes(folder, tables)]
    summaries = {one.name: one for one in summarise(tables, all_intervals=False)}
    main = main_quantities(map(folder.manifest.scheme, set(tables["power"]["scheme"].to_pylist())))
    names = [n for n in ("rate", "power", "satisfaction") if set(main) & set(TABLES[n].quantities)]
    shown = [markup.element("h3", summaries[n].title) + markup.table(summaries[n]) for n in names]
    return "".join(
        [markup.element("code", str(folder.location)), *shown, markup.element("p", " ".join(notes))]
    )


def unfinished_notes(folder: RunFolder, tables: Mapping[str, pa.Table]) -> list[str]:
    """A sentence if the tables rest on less than the run's sweeps asked for."""
    points, _ = point_stretches(tables["power"])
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


def store_pictures(location: Location, pictures: Sequence[Picture]) -> None:
    """Figures of an earlier, smaller grid go, so that none outlives the rows it was drawn from."""
    present = {entry.base_name for entry in location.entries(REPORT)}
    earlier = set(filter(EARLIER_FIGURE.fullmatch, present))
    if location.info(FIGURE_LIST).is_file:
        earlier = present & set(location.read_file(FIGURE_LIST).decode(errors="replace").split())
    files = {f"{one.name}.pdf": one.pdf for one in pictures}
    files |= {f"{one.name}.png": one.png for one in pictures}
    for name in earlier - set(files):
        location.delete_file(f"{REPORT}/{name}")
    location.write_file(FIGURE_LIST, "".join(f"{name}\n" for name in sorted(files)).encode())
    for name, data in files.items():
        location.write_file(f"{REPORT}/{name}", data)


def settings_sections(manifest: Manifest) -> list[str]:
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
