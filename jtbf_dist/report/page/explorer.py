"""Makes the page's interactive figure: its markup, and the numbers that explorer.js draws.

The numbers go into the page as JSON. There a *point* is an index into the run's rows, and a
*measure* is a column that can be drawn. A *dimension* is a swept setting or a scheme's parameter.
A *caveat* is a footnote on why a comparison may be unfair, and its *mark* is its sign, such as †.
"""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jtbf_dist.analysis.catalogue import applies_to
from jtbf_dist.report.caveats import by_scheme, caveats_of
from jtbf_dist.report.charts.building import are_numbers, x_scale
from jtbf_dist.report.charts.chart import WIDEST_BAND
from jtbf_dist.report.charts.dimensions import (
    DEFAULT,
    NETWORK,
    NETWORK_FAMILY,
    PARAMETER,
    SCHEME,
    Coordinates,
    dimension_label,
    is_parameter,
    network_parameters,
    short_name,
    value_text,
)
from jtbf_dist.report.charts.points import Points, values_of
from jtbf_dist.report.charts.selection import partners, plotted_dimensions, select_curves
from jtbf_dist.report.charts.styles import BUILT_IN, DASHES, family_styles
from jtbf_dist.report.page.markup import asset
from jtbf_dist.report.page.series import rounded, series_data

MAX_ESTIMATES = 100_000  # beyond them the page has only the columns of the report's figures

_MARKUP = """<noscript><p class="warning">This part needs JavaScript.</p></noscript>
<div id="controls"></div><div id="curves"></div>
<div id="stage"><svg id="plot" role="img"></svg>
<div id="tip" hidden></div></div>
<div id="caveats"></div><p id="note" class="legend"></p><pre id="command"></pre>"""


def explorer(points: Points) -> str:
    """Return the figure's HTML, with one run's numbers and the script."""
    data = json.dumps(_data(points), separators=(",", ":"), allow_nan=False)
    data = data.replace("<", r"\u003c")  # so that no name can end the script
    return (
        f'{_MARKUP}\n<script id="data" type="application/json">{data}</script>\n'
        f"<script>{asset('explorer.js')}</script>"
    )


def _data(points: Points) -> dict[str, Any]:
    x = next(iter(plotted_dimensions(points, points.rows)), SCHEME)  # the x axis at the start
    held = select_curves(points, x, by=(), where={}).held  # the values that the other axes start at
    series = series_data(points)
    points, varying = _with_varying_dimensions(points)
    rows = points.rows
    schemes = values_of(rows, SCHEME)
    return {
        "x": x,
        "by": NETWORK_FAMILY if NETWORK_FAMILY in varying else "",
        "dimensions": [_dimension(points, name, held) for name in varying],
        "schemes": [schemes.index(row.point.scheme) for row in rows],
        "families": _families(points, [n for n in varying if n.startswith(PARAMETER)]),
        "measures": _measures(points),
        "series": series,
        "widest_band": WIDEST_BAND,
        "caveats": _caveats(points),
        "common": points.is_common,
        "rho": [row.at["rho"] for row in rows],  # the outage probability allowed
        "palette": [style.colour for style in BUILT_IN.values()],
        "dashes": DASHES,
    }


def _with_varying_dimensions(points: Points) -> tuple[Points, list[str]]:
    """Return the points, and what varies. Own networks are told apart by family and parameters."""

    def varying(points: Points) -> list[str]:
        return [name for name in points.dimensions if len(values_of(points.rows, name)) > 1]

    if not (parameters := network_parameters(varying(points))):
        return points, varying(points)
    points = points.by_network_family(parameters)
    return points, [name for name in varying(points) if name != NETWORK]


def _caveats(points: Points) -> list[dict[str, Any]]:
    """Return the run's caveats. "needs" is "" for one that applies to every measure.

    Otherwise it names the key that must be true in a measure: "over_solved" (unsolved realizations
    are left out), "has_mean_power" (its interval can be too narrow) or "long_term".
    """
    groups = by_scheme(points.rows)
    needs = dict.fromkeys(caveats_of(groups), "")
    for flag, caveats in {
        "over_solved": caveats_of(groups, over_solved=True),
        "has_mean_power": caveats_of(groups, has_mean_power=True),
        "long_term": caveats_of(groups, long_term=True),
    }.items():
        needs |= {caveat: flag for caveat in caveats if caveat not in needs}
    return [
        {
            "mark": caveat.mark,
            "note": caveat.note,
            "needs": flag,
            "points": sorted(row.index for row in caveat.rows),
            "template": caveat.template,
            "findings": dict(sorted((row.index, one) for row, one in caveat.findings.items())),
        }
        for caveat, flag in needs.items()
    ]


def _dimension(points: Points, name: str, held: Coordinates) -> dict[str, Any]:
    """Describe a dimension. "held" (its starting value) and "of_point" index into its values."""
    values = values_of(points.rows, name)
    index = {value: number for number, value in enumerate(values)}
    return {
        "name": name,
        "typed": short_name(name),  # as in a curve's key
        "in_flags": name if is_parameter(name) else short_name(name),  # not to clash with a setting
        "label": dimension_label(name, is_snr=points.is_snr),
        # Only a scheme's. A network's parameter is held at one value, as an axis is.
        "is_parameter": name.startswith(PARAMETER),
        "partners": partners(points, points.rows, name),  # the axes swept together with it
        "numbers": values if are_numbers(values) else None,
        "log": are_numbers(values) and x_scale(name, values) == "log",
        "texts": [value_text(value) for value in values],
        "phrases": [points.describe({name: value}) for value in values],
        "held": index[held[name]] if name in held else 0,
        "of_point": [index[row.at[name]] if name in row.at else None for row in points.rows],
    }


def _families(points: Points, parameters: list[str]) -> dict[str, Any]:
    """Return the schemes' styles for each choice of x: a parameter, or "" for anything else.

    With a parameter as x, schemes that differ only in it form one curve, and so share a style.
    One that leaves it at its default stands apart from them.
    """
    row_of_scheme = {row.point.scheme: row for row in points.rows}
    families: dict[str, list[dict[str, Any]]] = {}
    for x in ("", *parameters):
        styles = family_styles(points.rows, [x])
        along_x = {row.family([x]) for row in row_of_scheme.values() if x in row.at}
        families[x] = []
        for row in row_of_scheme.values():
            key = row.family([x])  # as in --hide
            style = styles[key]
            if key in along_x and x not in row.at:
                key += f" {short_name(x)}={DEFAULT}"
                label = f"{style.label}, {points.describe({x: DEFAULT})}"
                style = replace(style, label=label, dashes=())
            families[x].append(asdict(style) | {"key": key})
    return families


def _measures(points: Points) -> list[dict[str, Any]]:
    """Describe each column that can be drawn, the report's own figures first."""
    estimates = points.runs[0].estimates  # by column: (point, 3), the value and its 95% bounds
    is_large = len(points.rows) * len(estimates) > MAX_ESTIMATES
    plotted = [one.column for one in points.plotted_quantities()]
    rhos = values_of(points.rows, "rho")

    def is_offered(column: str) -> bool:
        if column in plotted:
            return True
        return not is_large and not np.isnan(estimates[column][:, 0]).all()

    def rank(column: str) -> int:
        return plotted.index(column) if column in plotted else len(plotted)

    quantities = [one for one in points.quantities.values() if is_offered(one.column)]
    quantities.sort(key=lambda one: (rank(one.column), not one.label))  # unlabelled ones last
    return [
        {
            "name": one.column,
            "label": one.label or one.column,
            "meaning": one.meaning,
            "log": one.logarithmic,
            "is_share": one.is_share,
            "over_solved": one.over_solved,
            "has_mean_power": one.has_mean_power,
            "long_term": one.is_long_term,
            # For each ρ, the value that the schemes aim for: ρ for outage, 1 − ρ for satisfaction.
            "asked": [(rho, one.asked_for(rho)) for rho in rhos] if one.asked_for else None,
            "schemes": [applies_to(one.column, record) for record in points.schemes.values()],
            "estimates": [rounded(row, digits=6) for row in estimates[one.column]],
        }
        for one in quantities
    ]
