"""The paper's four figures and the comparison, from the runs of its experiments."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa

from jtbf_dist.analysis.tables import build_tables, csv_bytes
from jtbf_dist.paper.comparison import Results, compare, summarise_comparison
from jtbf_dist.paper.experiments import EXPERIMENTS, NOT_THE_PAPERS
from jtbf_dist.report import page
from jtbf_dist.report.canvas import Picture, scheme_styles
from jtbf_dist.report.figures import Family, cdf_picture, curve_picture
from jtbf_dist.report.labels import AXES, GAMMA, NT, RHO, Axis
from jtbf_dist.report.latex import latex_table
from jtbf_dist.report.plots import EFFICIENCY, POWER, SATISFACTION
from jtbf_dist.report.run_report import PAGE, REPORT, settings_sections, store_pictures
from jtbf_dist.report.summary import Summary, status_count
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Grid
from jtbf_dist.store.schema import on_grid


def write_paper_report(
    location: Location, *, realizations: int, command: str
) -> tuple[Summary, list[str]]:
    """Write report/ beside the experiments' runs. Returns the comparison and its notes.

    Only the experiments' own grids and first `realizations` count, whatever else the runs hold.
    """
    folders = {name: RunFolder.open(location.child(name)) for name in EXPERIMENTS}
    results = {
        name: _tables(folder, Grid(**EXPERIMENTS[name], realizations=realizations))
        for name, folder in folders.items()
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


def _tables(folder: RunFolder, grid: Grid) -> dict[str, pa.Table]:
    tables = build_tables(folder, grid.realizations)
    return {name: table.filter(on_grid(grid)) for name, table in tables.items()}


def _failures(results: Results) -> list[str]:
    failed = sum(status_count(tables["power"], "failed") for tables in results.values())
    return [f"Failed solves, counted as having no design: {failed:,}."] if failed else []


def _pictures(results: Results) -> list[Picture]:
    styles = scheme_styles(s for experiment in EXPERIMENTS.values() for s in experiment["schemes"])
    for scheme in NOT_THE_PAPERS:
        styles[scheme] = replace(styles[scheme], label=f"{styles[scheme].label} (not in the paper)")

    def held(experiment: str, along: Axis) -> dict[Axis, float]:
        return {axis: EXPERIMENTS[experiment][axis.column][0] for axis in AXES if axis is not along}

    return [
        cdf_picture(results["gamma"], styles, {axis: axis.usual for axis in AXES}),
        curve_picture(results["gamma"], styles, POWER, GAMMA, held("gamma", GAMMA)),
        curve_picture(results["rho"], styles, SATISFACTION, RHO, held("rho", RHO)),
        curve_picture(results["nt"], styles, EFFICIENCY, NT, held("nt", NT)),
    ]
