"""The paper's four figures and the comparison, from the runs of its experiments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.paper.comparison import Results, compare, summarise_comparison
from jtbf_dist.paper.experiments import EXPERIMENTS, NOT_THE_PAPERS
from jtbf_dist.report import page
from jtbf_dist.report.canvas import Picture, scheme_styles
from jtbf_dist.report.figures import Family, cdf_picture, curve_picture
from jtbf_dist.report.latex import latex_table
from jtbf_dist.report.plots import EFFICIENCY, POWER, SATISFACTION
from jtbf_dist.report.run_report import PAGE, REPORT, settings_sections, store_pictures
from jtbf_dist.report.summary import Summary, status_count
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import FIRST_AXES, Grid
from jtbf_dist.store.location import Location
from jtbf_dist.store.stretches import at_points
from jtbf_dist.study.settings import SETTINGS


def write_paper_report(
    location: Location, *, realizations: int, command: str
) -> tuple[Summary, list[str]]:
    """Write report/ beside the experiments' runs. Returns the comparison and its notes.

    Only the experiments' own grids and first `realizations` count, whatever else the runs hold.
    """
    folders = {name: RunFolder.open(location.child(name)) for name in EXPERIMENTS}
    results = {
        name: _tables(folder, EXPERIMENTS[name], realizations) for name, folder in folders.items()
    }
    pictures = _pictures(results)
    store_pictures(location, pictures)
    comparison = compare(results)
    summary, causes = summarise_comparison(comparison)
    notes = [*causes, f"Realizations per point: {realizations:,}.", *_failures(results)]
    location.write_file(f"{REPORT}/comparison.csv", csv_bytes(comparison))
    location.write_file(f"{REPORT}/comparison.tex", latex_table(summary, notes).encode())
    body = [
        page.element("p", "Lin and Liu's experiments, run again. Bands are 95% intervals."),
        page.gallery([Family([picture]) for picture in pictures]),
        page.table(summary),
        *(page.element("p", note, "legend") for note in notes),
        page.element("h2", "To reproduce"),
        page.element("pre", command),
        page.element("p", "That runs these sweeps:"),
        page.element("pre", "\n".join(folder.manifest.command for folder in folders.values())),
        *settings_sections(folders["gamma"].manifest),
    ]
    title = "QoS-Aware Downlink Beamforming for Joint Transmission in Multi-Cell Networks"
    location.write_file(PAGE, page.page(title, body))
    return summary, notes


def _tables(folder: RunFolder, experiment: dict[str, Any], count: int) -> dict[str, pa.Table]:
    axes = {name: experiment[name] for name in FIRST_AXES}
    is_own = at_points(Grid(schemes=experiment["schemes"], axes=axes, realizations=count).points())
    return {
        name: table.filter(is_own(table)) for name, table in build_tables(folder, count).items()
    }


def _failures(results: Results) -> list[str]:
    failed = sum(status_count(tables["power"], "failed") for tables in results.values())
    return [f"Failed solves, counted as having no design: {failed:,}."] if failed else []


def _pictures(results: Results) -> list[Picture]:
    styles = scheme_styles(s for experiment in EXPERIMENTS.values() for s in experiment["schemes"])
    for scheme in NOT_THE_PAPERS:
        styles[scheme] = replace(styles[scheme], label=f"{styles[scheme].label} (not in the paper)")

    def held(experiment: str, along: str) -> dict[str, float]:
        return {axis: EXPERIMENTS[experiment][axis][0] for axis in FIRST_AXES if axis != along}

    return [
        cdf_picture(
            results["gamma"], styles, {axis: SETTINGS[axis].default for axis in FIRST_AXES}
        ),
        curve_picture(results["gamma"], styles, POWER, "gamma_db", held("gamma", "gamma_db")),
        curve_picture(results["rho"], styles, SATISFACTION, "rho", held("rho", "rho")),
        curve_picture(results["nt"], styles, EFFICIENCY, "nt", held("nt", "nt")),
    ]
