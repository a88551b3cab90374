"""Offers what the `jtbf` commands do as functions and as the class `Run`, for use from Python."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jtbf_dist.errors import InputError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.sweeping.notebook import python_progress
from jtbf_dist.sweeping.progress import PlainProgress, Progress

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.dataset as ds
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jtbf_dist.runs.replay import Replay


def sweep(
    *,
    config: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    address: str | None = None,
    workers: int | None = None,
    no_ray: bool = False,
    precision: float | tuple[float, float] | None = None,
    retry_failed: bool = False,
    redo_changed: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Run:
    """Compute and store the results that are not yet in `out`, as `jtbf sweep` does.

    Args:
        config: A TOML file of settings.
        out: A folder or an s3:// or gs:// URI. An existing run is resumed or extended.
        address: A Ray cluster. Without one, the Ray that this process is connected to is used,
            or else a private one is started.
        workers: How many CPU cores to use; all, if not given.
        no_ray: Run in this process.
        precision: Stop short of `realizations` once the 95% intervals are this narrow: ± dB of
            median power, or of what a scheme maximises, and ± percentage points of satisfaction.
            One number serves for both.
        retry_failed: Redo the rows whose status is `failed`.
        redo_changed: Redo the rows of own schemes whose code or data has changed.
        progress: Report on stderr, and with a bar in a notebook.
        **settings: Any key of the config file, such as `gamma_db`, `rho`, `nt`, `csi_error`,
            `schemes`, `realizations` or `seed`. Any number, choice or switch can be swept with a
            sequence or a range such as "0:2:20". `schemes` holds names and functions, in a list
            or in a dict by their labels.

    Raises:
        InputError: A setting is wrong, or does not fit the run at `out`.
        RunError: The sweep could not go on. Finished work is kept, as on an interrupt.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     run = sweep(gamma_db=[0, 6], schemes="nr-jtbf", realizations=5, out=folder, no_ray=True)
    ...     run.tables()["power"].select(["gamma_db", "realizations"]).to_pylist()
    [{'gamma_db': 0.0, 'realizations': 5}, {'gamma_db': 6.0, 'realizations': 5}]
    """
    from jtbf_dist.study.config import make_study
    from jtbf_dist.sweeping.request import make_request

    request = make_request(
        make_study(config, **settings),
        out,
        address=address,
        workers=workers,
        no_ray=no_ray,
        precision=precision,
        retry_failed=retry_failed,
        redo_changed=redo_changed,
    )

    from jtbf_dist.sweeping.driver import run_sweep

    return Run(run_sweep(request, python_progress() if progress else Progress()).folder)


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run, finished or not, in a folder or at an s3:// or gs:// URI.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = sweep(schemes="zf", realizations=10, out=folder, no_ray=True)
    ...     run = open_run(folder)
    ...     run.settings["realizations"], run.rows().num_rows, run.replay(7).beams.shape
    (10, 30, (9, 3, 4))
    """
    return Run(RunFolder.open(path))


def merge(
    *runs: Run | str | os.PathLike[str],
    out: str | os.PathLike[str],
    add_axis: str | Sequence[str] = (),
    pool: bool = False,
) -> Run:
    """Join runs into the new run `out`, as `jtbf merge` does. They stay as they are.

    Settings that differ between them become columns, as do those named in `add_axis`. With
    `pool`, the seed does not: all seeds' realizations are one sample, numbered seed after seed.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     options = {"schemes": "zf", "realizations": 2, "no_ray": True}
    ...     runs = [sweep(seed=seed, out=f"{folder}/{seed}", **options) for seed in (1, 2)]
    ...     merge(*runs, out=f"{folder}/both").tables()["power"]["seed"].to_pylist()
    [1, 2]
    """
    import jtbf_dist.runs.merge
    from jtbf_dist.settings.value_types import split_list

    locations = [run._location if isinstance(run, Run) else run for run in runs]
    announce = PlainProgress().announce
    axes = split_list(add_axis)
    return Run(jtbf_dist.runs.merge.merge(locations, out, axes, announce, pool=pool))


class Run:
    """A stored run, from `sweep` or `open_run`. Each call reads the run as it is by then.

    Tables are Arrow's. `.to_pylist()` gives their rows, and `.to_pandas()` or `polars.from_arrow`
    a data frame, if that package is installed.
    """

    def __init__(self, folder: RunFolder) -> None:
        self._location = folder.location

    def __repr__(self) -> str:
        return f"<Run {self.path}>"

    def _repr_html_(self) -> str:
        from jtbf_dist.report.run_report import notebook_view

        return notebook_view(self._open())

    @property
    def path(self) -> str:
        """Return the folder's absolute path, or its URI without credentials and options."""
        return self._location.root if self._location.is_local else str(self._location)

    @property
    def settings(self) -> dict[str, Any]:
        """Return the axes, schemes, seed and so on, with the network's settings in "scenario"."""
        return self._open().manifest.study

    def rows(self) -> pa.Table:
        """Return all rows in memory: one per scheme, grid point, realization and UE, in order."""
        import pyarrow as pa

        folder = self._open_refusing_duplicates()
        row_format = folder.manifest.row_format
        parts = [row_format.schema.empty_table(), *map(folder.read_part, folder.parts())]
        return pa.concat_tables(parts).sort_by([(name, "ascending") for name in row_format.key])

    def dataset(self) -> ds.Dataset:
        """Return the rows to be read on demand, in no set order, for a run too large for memory."""
        return self._open_refusing_duplicates().dataset()

    def tables(self, *, common: bool = False) -> dict[str, pa.Table]:
        """Return the tables `cdf`, `power`, `satisfaction`, `efficiency` and `rate`, by name.

        If a drop has several realizations, `long_term_rate` follows. With `common`, each grid
        point keeps only the realizations that every scheme there has stored and solved.
        """
        from jtbf_dist.analysis.tables import build_tables, common_tables

        return common_tables(self._open())[0] if common else build_tables(self._open())

    def ue_rates(self, *, common: bool = False) -> pa.Table:
        """Return each UE's long-term rates, for each scheme, grid point and drop.

        The columns are those of the key, then `drop`, `ue`, `ergodic_rate_bps_hz` and the
        use-and-then-forget bound `uatf_rate_bps_hz`. Both average over the drop's realizations,
        count an unsolved one as zero beams, and include the pre-log if the settings give one.
        Incomplete drops are left out, and rows stored by jtbf 1.1.0 or earlier have a null UatF
        rate. It warns of either, and of drops under 100 realizations. `common` is as for `tables`.

        Raises:
            InputError: Each drop has only one realization.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     counts = {"realizations": 200, "realizations_per_drop": 100}
        ...     rates = sweep(schemes="mrt", out=folder, no_ray=True, **counts).ue_rates()
        >>> rates["drop"].to_pylist(), rates["ue"].to_pylist()
        ([0, 0, 0, 1, 1, 1], [0, 1, 2, 0, 1, 2])
        """
        from jtbf_dist.analysis.tables import ue_rates

        return ue_rates(self._open(), warnings.warn, common=common)

    def compare(self, against: str, y: str | None = None, *, common: bool = False) -> pa.Table:
        """Return each other scheme's paired differences from one, as `jtbf compare` does.

        There is a row per scheme and grid point. `difference` is the mean of the scheme's `y`
        minus that of `against`, over the `paired_realizations` that both have stored and, for
        power, solved. `difference_low` and `difference_high` are its 95% interval over drops, and
        `above_share` is the share of the differences that are above zero.

        Args:
            against: The name of one of the run's schemes.
            y: "power_dbm", "sum_rate_bps_hz", "worst_ue_rate_bps_hz", "satisfied", "seconds" or
                an own metric. By default, power, or the rate that the schemes maximise.
            common: Pair only the realizations that every scheme has stored and solved.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     run = sweep(schemes="nr-jtbf,nr-njtbf", realizations=9, out=folder, no_ray=True)
        ...     table = run.compare(against="nr-jtbf", y="power_dbm")
        >>> table.select(["scheme", "paired_realizations"]).to_pylist()
        [{'scheme': 'nr-njtbf', 'paired_realizations': 9}]
        """
        from jtbf_dist.report.comparison import RunComparison

        return RunComparison.of(self._open(), against, y, common=common).table

    def metrics(self, *, means: bool = False) -> pa.Table:
        """Return `seconds` and the own metrics for each scheme, grid point and realization.

        A metric with a value per iteration is a column of lists. With `means`, return the means
        for each scheme and grid point instead, of the last values for such a metric.
        """
        from jtbf_dist.analysis.tables import design_metrics, metrics_table

        if means:
            return metrics_table(self._open())
        return design_metrics(self._open_refusing_duplicates())

    def arrays(
        self,
        *,
        scheme: str | Callable[..., Any] | None = None,
        address: str | None = None,
        workers: int | None = None,
        no_ray: bool = False,
        progress: bool = True,
        **axes: Any,
    ) -> dict[str, Any]:
        """Compute the channels and beams of all realizations at one point again, in memory.

        The point is chosen as for `replay`. `h`, `true_h` and `beams` are (realization, BS, UE,
        antenna), `error_std` and `serves` (realization, BS, UE), and `status` (realization,).
        Beams are NaN unless the status is "ok". The gains, covariances, pilots and positions of
        `SchemeProblem` follow where the study has them, each with the realization in front.
        Ray is started if it pays, or as for `sweep`.
        """
        from jtbf_dist.runs.export import point_arrays
        from jtbf_dist.sweeping.request import Resources

        shown = python_progress() if progress else Progress()
        return point_arrays(self._open(), scheme, axes, Resources(address, workers, no_ray), shown)

    def drop(self, *schemes: str) -> None:
        """Take schemes and their rows out of the run, as `jtbf drop` does."""
        from jtbf_dist.runs.drop import drop_schemes

        drop_schemes(self._open(), schemes, PlainProgress().announce)

    def status(self) -> pa.Table:
        """Return each scheme's counts of wanted, stored and missing designs, and of each status.

        A design is one scheme at one grid point, on one realization.
        """
        from jtbf_dist.store.overview import overview

        return overview(self._open()).designs

    def report(
        self, *, progress: bool = False, common: bool = False, all_figures: bool = False
    ) -> str:
        """Write tables/ and report/, as `jtbf report` does, and return the page's path.

        With `common`, the report is on the realizations that every scheme has stored and solved,
        and goes to report/common/. `all_figures` adds every figure that jtbf 1.0.0 drew, under the
        same name. A warning on stderr names any older figures there, which are never deleted.
        """
        from jtbf_dist.report.run_report import write_report

        announce = (PlainProgress() if progress else Progress()).announce
        written = write_report(self._open(), announce, common=common, all_figures=all_figures)
        for warning in written.warnings:
            PlainProgress().announce(warning)
        return f"{self.path}/{written.page}"

    def plot(
        self,
        *others: Run,
        x: str | None = None,
        y: str | None = None,
        cdf: str | None = None,
        histogram: str | None = None,
        bins: int | None = None,
        trace: str | Sequence[str] | None = None,
        against: str | None = None,
        common: bool = False,
        by: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        order: str | Sequence[str] | None = None,
        hide: str | Sequence[str] | None = None,
        bands: bool = True,
        log_x: bool | None = None,
        log_y: bool | None = None,
        xlim: tuple[float | None, float | None] | None = None,
        ylim: tuple[float | None, float | None] | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        scale: float = 1,
        math: bool = False,
        style: Any = None,
        legend: str | None = None,
        ax: Axes | None = None,
        out: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    ) -> Figure:
        """Draw a column against an axis, a distribution or a trace, as `jtbf plot` does.

        The notes that a caption needs are printed on stderr.

        Args:
            *others: More runs for the same figure.
            x: An axis, a scheme's parameter, "1-rho", "scheme", "run" or "ue". By default, the one
                with the most values.
            y: A column of any table, "outage", or what `cdf` takes, for its mean. By default,
                power, or what the schemes maximise.
            cdf, histogram: In place of `x` and `y`: a result of each UE or design, such as "sinr",
                "power", "ue_rate", "uatf_rate_bps_hz", "outage", "seconds" or an own metric.
            bins: How many a histogram has. By default they have a round width.
            trace: In place of `x` and `y`: own metrics that have a value per iteration.
            against: Draw each scheme's paired difference from this one. `y` is then as for
                `compare`.
            common: Use only the realizations that every scheme shown has stored and solved.
            by: An axis, or "ue", with a curve for each of its values, within each scheme.
            where: The value, or the values, to keep of an axis, a parameter or "scheme". Other
                axes are held nearest to their defaults, which the figure then says.
            labels: New names. A key, like an item of `order` or `hide`, is a scheme, a run, a
                value such as "nt=4", or one curve such as "r-jtbf nt=4".
            log_x, log_y: By default, whichever suits the values.
            scale: A factor for the result that is drawn, such as the bandwidth in MHz for Mbit/s.
            math: Read $…$ in `labels`, `xlabel` and `ylabel` as formulas.
            style: A matplotlib style's name or file, a dict of rcParams, or a list of these.
            legend: "above", "none", or one of matplotlib's places, such as "lower left".
            ax: Draw here, in your own style, and not on a new figure.
            out: Files to write: .pdf, .png, .svg, .eps, .csv, or .tex for a LaTeX table. The
                numbers go beside a figure as CSV.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     run = sweep(nt=[2, 4], schemes="zf", realizations=9, out=folder, no_ray=True)
        ...     figure = run.plot(x="nt", y="mean_rate_bps_hz", labels={"zf": "Zero forcing"})
        >>> [(line.get_label(), line.get_xdata().tolist()) for line in figure.axes[0].lines]
        [('Zero forcing', [2.0, 4.0])]
        """
        from jtbf_dist.report.charts.captions import all_notes
        from jtbf_dist.report.charts.request import (
            PlotRequest,
            output_paths,
            read_limits,
            read_scale,
        )
        from jtbf_dist.report.charts.resolve_request import requested_chart
        from jtbf_dist.report.look import read_look
        from jtbf_dist.report.requested_figure import figure_of, write_files

        if not all(isinstance(run, Run) for run in others):
            raise InputError('Only other runs go by position. Name the rest, as in x="gamma_db".')
        request = PlotRequest(
            x=x,
            y=y,
            cdf=cdf,
            histogram=histogram,
            bins=bins,
            trace=trace or (),
            by=by or (),
            where=where or {},
            labels=labels or {},
            order=order or (),
            hide=hide or (),
            bands=bands,
            log_x=log_x,
            log_y=log_y,
            xlim=read_limits(xlim, "xlim"),
            ylim=read_limits(ylim, "ylim"),
            xlabel=xlabel,
            ylabel=ylabel,
            common=common,
            against=against,
            scale=read_scale(scale),
            math=math,
        )
        paths, look = output_paths(out), read_look(style, legend, warnings.warn)
        chart = requested_chart([run._open() for run in (self, *others)], request)
        figure = figure_of(chart, ax, warnings.warn, look)
        write_files(chart, figure, paths, warnings.warn)
        for note in all_notes(chart):
            PlainProgress().announce(note)
        return figure

    def replay(
        self,
        realization: int = 0,
        *,
        scheme: str | Callable[..., Any] | None = None,
        gamma_db: float | None = None,
        rho: float | None = None,
        nt: int | None = None,
        csi_error: float | None = None,
        solver: str | None = None,
        **axes: Any,
    ) -> Replay:
        """Solve one realization again. A scheme or axis that is left out takes its first value."""
        from jtbf_dist.runs.replay import replay

        axes |= {"gamma_db": gamma_db, "rho": rho, "nt": nt, "csi_error": csi_error}
        return replay(self._open(), PlainProgress(), realization, scheme, axes | {"solver": solver})

    def _open_refusing_duplicates(self) -> RunFolder:
        from jtbf_dist.store.inventory import refuse_doubled_rows

        folder = self._open()
        refuse_doubled_rows(folder)
        return folder

    def _open(self) -> RunFolder:
        return RunFolder.open(self._location)
