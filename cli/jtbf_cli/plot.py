"""`jtbf plot`: one figure of the user's choosing."""

import re
from typing import Annotated, Any

import typer

from jtbf_cli.command import completing
from jtbf_cli.run_options import Common, Quiet
from jtbf_cli.terminal import say
from jtbf_dist.errors import InputError

_RESULTS = (  # the usual ones, for the help and the shell's completion
    *("sinr", "power", "ue-rate", "sum-rate", "uatf-rate", "ergodic-rate", "outage", "ue-power"),
    *("serving-bs-count", "seconds"),
)


def _option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, **more)


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return _option(flag, metavar, f"{text} May be repeated.")


def plot(
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="Folders or URIs of runs.")],
    x: Annotated[
        str | None,
        _option(
            "--x",
            "AXIS",
            "An axis, a scheme's parameter, 1-rho, scheme, run or ue.  [default: the longest]",
        ),
    ] = None,
    y: Annotated[
        str | None,
        _option(
            "--y",
            "COLUMN",
            "A column of any table, outage, or what --cdf takes, for its mean.  "
            "[default: median_dbm, or what the schemes maximise]",
        ),
    ] = None,
    cdf: Annotated[
        str | None,
        _option(
            "--cdf",
            "OF",
            f"A CDF instead: {', '.join(_RESULTS)}, another column of the rows, or an own metric.",
            autocompletion=completing(_RESULTS),
        ),
    ] = None,
    histogram: Annotated[
        str | None,
        _option(
            "--histogram",
            "OF",
            "A histogram instead, of what --cdf takes.",
            autocompletion=completing(_RESULTS),
        ),
    ] = None,
    bins: Annotated[int | None, _option("--bins", "N", "Of a histogram.")] = None,
    trace: Annotated[
        list[str] | None,
        _repeatable("--trace", "METRIC", "An own metric's mean at each iteration instead."),
    ] = None,
    against: Annotated[
        str | None,
        _option(
            "--against",
            "SCHEME",
            "Draw each scheme's paired difference from this one. --y is then as for jtbf compare.",
        ),
    ] = None,
    common: Common = False,
    by: Annotated[
        list[str] | None, _repeatable("--by", "AXIS", "A curve for each value, or for each ue.")
    ] = None,
    where: Annotated[
        list[str] | None,
        _repeatable("--where", "NAME=VALUES", "What to keep of an axis, a parameter or scheme."),
    ] = None,
    label: Annotated[list[str] | None, _repeatable("--label", "CURVE=TEXT", "A new name.")] = None,
    order: Annotated[
        list[str] | None, _repeatable("--order", "CURVES", "These come first.")
    ] = None,
    hide: Annotated[list[str] | None, _repeatable("--hide", "CURVES", "Leave these out.")] = None,
    bands: Annotated[bool, typer.Option(help="Draw the 95% intervals.")] = True,
    log_x: Annotated[bool | None, typer.Option("--log-x/--linear-x", help="The x scale.")] = None,
    log_y: Annotated[bool | None, typer.Option("--log-y/--linear-y", help="The y scale.")] = None,
    xlim: Annotated[str | None, _option("--xlim", "LOW,HIGH", "Either may be left empty.")] = None,
    ylim: Annotated[str | None, _option("--ylim", "LOW,HIGH", "Either may be left empty.")] = None,
    xlabel: Annotated[str | None, _option("--xlabel", "TEXT", "Along the x axis.")] = None,
    ylabel: Annotated[str | None, _option("--ylabel", "TEXT", "Along the y axis.")] = None,
    scale: Annotated[
        str, _option("--scale", "FACTOR", "Multiply the result, such as by 20 (MHz) or by 1/40.")
    ] = "1",
    math: Annotated[
        bool, typer.Option("--math", help="Read $...$ in the labels that you type as formulas.")
    ] = False,
    style: Annotated[
        list[str] | None, _repeatable("--style", "STYLE", "A matplotlib style's name or file.")
    ] = None,
    legend: Annotated[
        str, _option("--legend", "PLACE", "above, none, best, or such as 'lower left'.")
    ] = "above",
    out: Annotated[
        list[str] | None,
        _repeatable(
            "--out", "FILE", "A .pdf, .png, .svg, .eps, .csv or .tex file; by default Y_vs_X.pdf."
        ),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Draw any column against any axis, a CDF, a histogram or a trace, from one run or several.

    There is a curve for each scheme. An axis that no flag names is held nearest to its default,
    which the figure then says. The plotted numbers go beside the figure as CSV.

    A CURVE is a scheme, a run, a value such as nt=4, or one curve such as "r-jtbf nt=4".

    \b
    Examples:
      jtbf plot runs/first --x gamma --y median_dbm --by nt --out power.pdf
      jtbf plot runs/first --x rho --y outage_exact --where nt=4 --hide zf
      jtbf plot runs/old runs/new --cdf sum-rate --label r-jtbf=Robust
      jtbf plot runs/rates --against wmmse --y sum_rate_bps_hz
      jtbf plot runs/first --histogram serving_bs_count --legend 'upper right'
    """
    # Each import waits until it is needed, so that bad input is refused before slow packages load.
    from jtbf_dist.report.charts.request import PlotRequest, output_paths, read_limits, read_scale

    request = PlotRequest(
        x=x,
        y=y,
        cdf=cdf,
        histogram=histogram,
        bins=bins,
        trace=trace or (),
        by=",".join(by or ()),
        where=_conditions(where or []),
        labels=label or (),
        order=",".join(order or ()),
        hide=",".join(hide or ()),
        bands=bands,
        log_x=log_x,
        log_y=log_y,
        xlim=read_limits(xlim, "--xlim"),
        ylim=read_limits(ylim, "--ylim"),
        xlabel=xlabel,
        ylabel=ylabel,
        common=common,
        against=against,
        scale=read_scale(scale),
        math=math,
    )
    paths = output_paths(out)

    from jtbf_dist.store.folder import RunFolder

    folders = [RunFolder.open(run) for run in runs]

    from jtbf_dist.report.look import read_look

    look = read_look(style, legend, warn=say)

    from jtbf_dist.report.charts.resolve_request import requested_chart

    chart = requested_chart(folders, request)

    from jtbf_dist.report.charts.captions import full_caption
    from jtbf_dist.report.requested_figure import figure_of, write_files

    paths = paths or output_paths(f"{chart.file_stem}.pdf")
    written = write_files(chart, figure_of(chart, axes=None, warn=say, look=look), paths, warn=say)
    say(full_caption(chart))
    say(f"Wrote {', '.join(map(str, written))}.")


def _conditions(texts: list[str]) -> dict[str, str]:
    """Return the values that --where keeps of each name, as they were typed.

    >>> _conditions(["nt=4,8,rho=0.1", "scheme=f(a=1,b=2),zf"])
    {'nt': '4,8', 'rho': '0.1', 'scheme': 'f(a=1,b=2),zf'}
    """
    conditions: dict[str, str] = {}
    for text in texts:
        # Split at each comma that is followed by NAME=, unless it is inside a scheme's brackets.
        for part in re.split(r",\s*(?=[\w.-]+=(?![^(]*\)))", text):
            name, equals, values = map(str.strip, part.partition("="))
            if not (name and equals and values):
                raise InputError(f"--where cannot be {text!r}. Write NAME=VALUE, as in nt=4.")
            if name in conditions:
                say(f"Warning: --where {name} is given twice, and only {values} counts.")
            conditions[name] = values
    return conditions
