"""Finds the result that a name typed in --y, --cdf, --histogram or --trace stands for.

A *column* is one of the summary tables'. A `Variable` is a result of each UE or design, and a
`Mean` is that of a variable. `points` has the UE as a dimension if the figure tells the UEs apart.
"""

from __future__ import annotations

from collections.abc import Sequence

from jtbf_dist.analysis.catalogue import LONG_TERM_COLUMNS, LONG_TERM_RATES, TABLES, maximised_by
from jtbf_dist.analysis.differences import COMPARED, own_metric
from jtbf_dist.analysis.distributions import UE
from jtbf_dist.analysis.long_term import check_has_long_term_rates
from jtbf_dist.analysis.variables import (
    MEANS,
    UE_RATE,
    VARIABLES,
    Mean,
    Variable,
    metric_variable,
)
from jtbf_dist.beamforming.registry import COMMON_TARGET, SUM_RATE
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.report.charts.dimensions import SCHEME
from jtbf_dist.report.charts.paired_points import Comparison
from jtbf_dist.report.charts.points import Points, values_of
from jtbf_dist.report.charts.typed_names import name_list
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.values import canonical_name

# Each name of a variable, with its column: "sum_rate" and "sum_rate_bps_hz" both give the latter.
VARIABLE_NAMES = {
    **{variable.name: column for column, variable in VARIABLES.items()},
    **{column: column for column in VARIABLES},
    "power_dbm": "total_power_dbm",  # as `jtbf compare` calls it
}
_COMPARED_AS = {"total_power_dbm": "power_dbm", "satisfaction": "satisfied"}


def column_names(points: Points) -> dict[str, str]:
    """Map each name of a column to the column: "median_dbm" to itself, and "power" to it too."""
    figures = {one.figure: name for name, one in points.quantities.items() if one.figure}
    return figures | {name: name for name in points.quantities}


def y_called(points: Points, typed: str | None) -> str | Mean:
    """Return the column that --y names, or else the mean that it names."""
    if UE in points.dimensions:
        return _mean_of_each_ue(points, typed)
    if typed is None:
        return points.plotted_quantities()[0].column
    names, column = column_names(points), _column_of(typed)
    _check_long_term(points, column)
    # With an axis as x, "cdf" means the column of the share of UEs below the target + 0 dB.
    alias = "cdf+0" if typed == "cdf" else typed
    for name in (typed, canonical_name(typed), alias, column):
        if name in names:
            return names[name]
    if column in MEANS:
        return MEANS[column]
    raise unknown_name("column", typed, dict.fromkeys([*names, *MEANS]))


def variable_called(points: Points, typed: str) -> Variable:
    """Return the variable that --cdf or --histogram names. A built-in one goes before a metric."""
    if (column := _column_of(typed)) in VARIABLES:
        _check_long_term(points, column)
        variable = VARIABLES[column]
    elif metric := _metric_called(points, typed):
        variable = metric_variable(metric, printable(metric))
    else:
        known = [*(one.name for one in VARIABLES.values()), *points.own_metrics]
        raise unknown_name("result of each UE or design:", typed, known)
    if UE in points.dimensions and not variable.is_per_ue:
        raise _not_per_ue(typed, [name for name, one in VARIABLES.items() if one.is_per_ue])
    return variable


def metrics_called(points: Points, typed: str | Sequence[str]) -> list[str]:
    """Return the own metrics that --trace names."""
    if not (own := points.own_metrics):
        raise InputError(
            "--trace draws an own scheme's metric, and none is stored here. Return one with a "
            'value per iteration, as in `return beams, {"objective": values}`.'
        )
    if UE in points.dimensions:
        raise InputError("A metric belongs to a whole design, and to no UE. Leave out ue.")
    metrics = []
    for one in [typed] if isinstance(typed, str) else typed:
        for name in [one] if one in own else name_list(one):  # a metric's name may hold a comma
            if not (metric := _metric_called(points, name)):
                raise unknown_name("own metric", name, own)
            metrics.append(metric)
    return list(dict.fromkeys(metrics))


def read_comparison(points: Points, against: str, y: str | None) -> Comparison:
    """Check a user's choice of a scheme and a result against the runs."""
    scheme, *more = points.schemes_called(str(against))
    if more:
        raise InputError(
            f"--against takes one scheme, and {against} stands for several. Choose from: "
            f"{', '.join([scheme, *more])}."
        )
    if len(points.schemes) == 1:
        raise InputError(f"There is only {scheme} here. Sweep another scheme into the same run.")
    for run in points.runs:
        if all(point.scheme != scheme for point in run.points):
            raise InputError(
                f"{run.folder.location} has no rows of {scheme} to pair with. Join the runs with "
                "`jtbf merge`, or sweep that scheme into this one."
            )
    typed = _compared_by_default(points) if y is None else str(y)
    column = _column_of(typed)
    name = _COMPARED_AS.get(column, column)
    for run in points.runs if name in LONG_TERM_RATES else ():
        check_has_long_term_rates(run.folder, name)
    if name in COMPARED:
        return Comparison(scheme, name, COMPARED[name])
    metric = _compared_metric(points, scheme, typed)
    return Comparison(scheme, metric, own_metric(metric, printable(metric)))


def _compared_by_default(points: Points) -> str:
    """Return the rate that the schemes are made for, or else their power."""
    if (leading := points.plotted_quantities()[0]).is_long_term:
        return leading.column
    aims = set(map(maximised_by, points.schemes.values()))
    if SUM_RATE in aims:
        return SUM_RATE
    return "worst_ue_rate_bps_hz" if COMMON_TARGET in aims else "power_dbm"


def _compared_metric(points: Points, against: str, typed: str) -> str:
    """Return the own metric that --y names, which `against` and another scheme must report."""
    points = Points([run.with_metrics() for run in points.runs])
    if not (metric := _metric_called(points, typed)):
        known = [*COMPARED, *points.own_metrics]
        if canonical_name(typed) not in points.quantities:
            raise unknown_name("result to compare:", typed, known)
        raise InputError(
            f"{typed} sums up many realizations, and a paired difference needs a result of each. "
            f"Give --y one of: {', '.join(known)}."
        )
    schemes = values_of(points.reporting(metric).rows, SCHEME)
    if against not in schemes or len(schemes) < 2:
        raise InputError(
            f"Only {', '.join(sorted(schemes))} reports {metric}. Compare two schemes that both "
            "report it, or give another --y."
        )
    return metric


def _mean_of_each_ue(points: Points, typed: str | None) -> Mean:
    """Return the mean that --y names: by default a rate if a report starts with one, else power."""
    if typed is None:
        leading = points.plotted_quantities()[0]
        typed = UE_RATE.column if leading in TABLES["rate"].quantities else "ue_power_dbm"
        typed = leading.column if leading.is_long_term else typed
    per_ue = [name for name, mean in MEANS.items() if mean.variable.is_per_ue]
    if (column := _column_of(typed)) not in per_ue:
        raise _not_per_ue(typed, per_ue)
    _check_long_term(points, column)
    return MEANS[column]


def _column_of(typed: str) -> str:
    name = canonical_name(typed)
    return VARIABLE_NAMES.get(name, name)


def _metric_called(points: Points, typed: str) -> str | None:
    """Return the own metric that is typed as NAME, or as metrics.NAME."""
    own = points.own_metrics
    return next((name for name in (typed, typed.removeprefix("metrics.")) if name in own), None)


def _check_long_term(points: Points, column: str) -> None:
    """Refuse a long-term rate that some run cannot have, with the reason."""
    if column in LONG_TERM_COLUMNS and column not in points.metric_columns:
        for run in points.runs:
            check_has_long_term_rates(run.folder, column)


def _not_per_ue(typed: str, known: Sequence[str]) -> InputError:
    return InputError(
        f"A single UE has no {typed}. Leave out ue, or choose from: {', '.join(known)}."
    )
