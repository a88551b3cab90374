"""A run's report/ folder: figures, LaTeX tables and index.html."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping

import pyarrow as pa

from jtbf_dist.analysis.tables import build_tables, renew_tables
from jtbf_dist.report import page
from jtbf_dist.report.canvas import Picture
from jtbf_dist.report.figures import FIGURE_FILE, Family, run_figures
from jtbf_dist.report.latex import latex_table
from jtbf_dist.report.layout_map import layout_picture
from jtbf_dist.report.summary import context, summarise
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.stretches import point_stretches

REPORT = "report"
PAGE = f"{REPORT}/index.html"


def write_report(folder: RunFolder) -> dict[str, pa.Table]:
    """Rebuild and store the tables, write report/, and return the tables."""
    tables = renew_tables(folder)
    families = list(run_figures(tables))
    if folder.manifest.layout:
        families.append(Family([layout_picture(folder.manifest.layout)]))
    store_pictures(folder.location, (p for family in families for p in family.pictures))
    summaries = summarise(tables, all_intervals=True)
    notes, warnings = context(tables["power"]), unfinished_notes(folder, tables)
    for summary in summaries:
        source = latex_table(summary, notes + warnings)
        folder.write_file(f"{REPORT}/{summary.name}.tex", source.encode())
    body = [
        *(page.element("p", warning, "warning") for warning in warnings),
        page.element("p", " ".join(notes)),
        page.element("h2", "To reproduce"),
        page.element("pre", folder.manifest.command),
        page.element("h2", "Figures"),
        page.element("p", "Bands and bars are 95% intervals.", "legend"),
        page.gallery(families),
        *map(page.table, summaries),
        *settings_sections(folder.manifest),
    ]
    name = folder.location.root.rpartition("/")[2]
    folder.write_file(PAGE, page.page(f"jtbf run: {name}", body))
    return tables


def notebook_view(folder: RunFolder) -> str:
    """The run as HTML for a notebook's cell."""
    tables = build_tables(folder)
    notes = [*context(tables["power"]), *unfinished_notes(folder, tables)]
    summaries = summarise(tables, all_intervals=False)
    shown = [page.table(one) for one in summaries if one.name in ("power", "satisfaction")]
    return "".join(
        [page.element("code", str(folder.location)), *shown, page.element("p", " ".join(notes))]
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


def store_pictures(location: Location, pictures: Iterable[Picture]) -> None:
    """Figures of an earlier, smaller grid go, so that none outlives the rows it was drawn from."""
    written = set()
    for picture in pictures:
        for suffix, data in (("pdf", picture.pdf), ("png", picture.png)):
            location.write_file(f"{REPORT}/{picture.name}.{suffix}", data)
            written.add(f"{picture.name}.{suffix}")
    for entry in location.entries(REPORT):
        if FIGURE_FILE.fullmatch(entry.base_name) and entry.base_name not in written:
            location.delete_file(f"{REPORT}/{entry.base_name}")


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
        page.element("h2", "Settings"),
        page.settings(texts),
        page.element("h2", "Versions"),
        page.settings(manifest.versions),
    ]
