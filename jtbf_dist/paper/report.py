"""Writes the report of `jtbf paper`: four figures, and the paper's numbers beside ours.

Each *experiment* is a sweep with a run folder of its own: "gamma", "rho" and "nt" for the figures,
and "drops" and "readings" for other *readings* of the paper, which might explain a difference.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import pyarrow as pa

from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.errors import InputError
from jtbf_dist.paper.comparison import Tables
from jtbf_dist.paper.experiments import EXPERIMENTS, NOT_THE_PAPERS, SWEEPS, realizations_of
from jtbf_dist.paper.findings import findings, summarise_findings
from jtbf_dist.paper.readings import Reading, other_margins, printed_zf, single_drops
from jtbf_dist.report.charts.building import ONE_MINUS_RHO, column_chart
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.series_charts import CurveChoice, cdf_chart
from jtbf_dist.report.default_charts import chart_picture
from jtbf_dist.report.latex import latex_table
from jtbf_dist.report.page import markup
from jtbf_dist.report.run_report import (
    PAGE,
    REPORT,
    older_files_section,
    older_files_warning,
    settings_sections,
    store_files,
)
from jtbf_dist.report.short_paths import without_folders
from jtbf_dist.report.summary import Summary, status_count
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.location import Location
from jtbf_dist.study.config import make_study

TITLE = "QoS-Aware Downlink Beamforming for Joint Transmission in Multi-Cell Networks"


@dataclass(frozen=True)
class PaperReport:
    """The comparison with the paper: as numbers, as text, and with what it rests on."""

    tables: dict[str, pa.Table]
    summaries: list[Summary]
    notes: list[str]


def write_paper_report(
    location: Location, announce: Callable[[str], None], realizations: int | None = None
) -> PaperReport:
    """Write report/ beside the experiments' runs.

    Only the experiments' own grids and first `realizations` count, whatever else the runs hold. By
    default those are as many as all of them were asked for.
    """
    location.refuse_links(REPORT)
    location.remove_temporary_files()
    announce(f"Building the tables of {location}.")
    found = {name: RunFolder.find(location.child(name)) for name in SWEEPS}
    folders = {name: folder for name, folder in found.items() if folder}
    count = realizations or min(_realizations_asked(found[name], name) for name in EXPERIMENTS)
    results = {name: tables for name in folders if (tables := _tables(folders[name], name, count))}
    if unfinished := [name for name in EXPERIMENTS if name not in results]:
        raise InputError(
            f"The paper's experiment {unfinished[0]} in {location} is unfinished. Run the same "
            "`jtbf paper` again to go on."
        )
    seed = folders["gamma"].manifest.identity["seed"]
    readings: list[Reading] = []
    if "drops" in results:
        readings += single_drops(folders["drops"], realizations_of("drops", count))
    if "readings" in results:
        readings += other_margins(results["readings"])
    tables = findings(results, [*readings, *printed_zf(seed, count)])
    points = {name: Points.of(folders[name], results[name]) for name in EXPERIMENTS}
    summaries = summarise_findings(tables, points["rho"])
    report = PaperReport(tables, summaries, list(_notes(results, count)))
    announce("Drawing the figures.")
    command = f"jtbf paper --realizations {count} --seed {seed}"
    _store(location, report, _charts(points), folders, command, announce)
    return report


def _points_of(experiment: str) -> set[Point]:
    return set(make_study(**SWEEPS[experiment]).grid.points())


def _realizations_asked(folder: RunFolder | None, experiment: str) -> int:
    """Return the fewest realizations that any of an experiment's points was asked for, or 1."""
    wanted = folder.manifest.wanted() if folder else {}
    return min(wanted.get(point, 0) for point in _points_of(experiment)) or 1


def _tables(folder: RunFolder, experiment: str, count: int) -> Tables | None:
    """Return an experiment's tables, or None unless all its points have all their realizations."""
    own, count = _points_of(experiment), realizations_of(experiment, count)
    tables = build_tables(folder, count, points=own)
    return tables if sum(tables["power"]["realizations"].to_pylist()) == count * len(own) else None


def _notes(results: Mapping[str, Tables], count: int) -> Iterator[str]:
    yield f"Realizations per point: {count:,}."
    if failed := sum(status_count(results[name]["power"], "failed") for name in results):
        yield f"Failed designs, which count as unsolved: {failed:,}."
    if len(results) < len(SWEEPS):
        yield "Some possible causes have not been computed. `jtbf paper` adds them."


def _charts(points: Mapping[str, Points]) -> list[Chart]:
    """Return the paper's four figures, from each experiment's points."""
    charts = [
        cdf_chart(points["gamma"], choice=CurveChoice(where={"gamma_db": [12]})),
        column_chart(points["gamma"], "median_dbm", "gamma_db"),
        column_chart(points["rho"], "satisfied", ONE_MINUS_RHO),
        column_chart(points["nt"], "median_bps_hz_per_w", "nt"),
    ]
    tags = dict.fromkeys(NOT_THE_PAPERS, " (not in the paper)")
    return [
        replace(
            chart,
            curves=[replace(c, label=c.label + tags.get(c.family, "")) for c in chart.curves],
        )
        for chart in charts
    ]


def _store(
    location: Location,
    report: PaperReport,
    charts: list[Chart],
    folders: Mapping[str, RunFolder],
    command: str,
    announce: Callable[[str], None],
) -> None:
    """Write the figures, the tables as CSV and LaTeX, and the page."""
    pictures = [*map(chart_picture, charts)]
    files = {}
    for summary in report.summaries:
        files[f"{summary.name}.csv"] = csv_bytes(report.tables[summary.name])
        files[f"{summary.name}.tex"] = latex_table(summary, report.notes).encode()
    older = store_files(location, REPORT, pictures, files)
    if older:
        announce(older_files_warning(older, REPORT))
    body = [
        markup.element("p", "Lin and Liu's experiments, run again. Bands are 95% intervals."),
        markup.gallery(pictures),
        *older_files_section(older),
    ]
    for summary in report.summaries:
        body += [markup.element("h2", summary.title), markup.table(summary)]
    sweeps = (without_folders(folder.manifest.command) for folder in folders.values())
    body += [
        markup.element("p", " ".join(report.notes), "legend"),
        markup.element("h2", "To reproduce"),
        markup.element("pre", command),
        markup.element("p", "That runs these sweeps:"),
        markup.element("pre", "\n".join(sweeps)),
        *settings_sections(folders["gamma"].manifest),
    ]
    location.write_file(PAGE, markup.page(TITLE, body))
