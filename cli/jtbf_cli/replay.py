"""The command `jtbf replay`, which solves one realization again and prints its design in detail."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jtbf_cli.run_options import RunArgument, SchemeOfRun
from jtbf_cli.study_options import given_settings
from jtbf_cli.terminal import print_columns, say

if TYPE_CHECKING:
    from jtbf_dist.runs.replay import Replay
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.store.manifest import NetworkRecord

_SHOWN_WEIGHTS = 3  # of each beam's antennas


def replay(
    context: typer.Context,
    run: RunArgument,
    realization: Annotated[int, typer.Option(metavar="K", help="Counted from 0.")] = 0,
    scheme: SchemeOfRun = None,
    export: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Write the channels and beams to a .npz, .mat or .h5 file."
        ),
    ] = None,
) -> None:
    """Solve one realization again, and show its beams and margins.

    An axis that is not given takes the run's first value, and --solver may name another solver,
    to compare. Changes nothing in the run. Powers are in mW, and SINRs and margins in dB.
    For an own scheme this runs its code, after checking that against the run's hash.

    \b
    Example:
      jtbf replay runs/first --realization 17 --gamma 12 --export case.mat
    """
    # Imports are inside the functions, so that `jtbf --help` loads no slow package.
    from jtbf_dist.runs.array_files import export_location
    from jtbf_dist.runs.replay import replay as solve_again
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.sweeping.progress import PlainProgress

    destination = None if export is None else export_location(export)
    folder = RunFolder.open(run)
    design = solve_again(folder, PlainProgress(), realization, scheme, given_settings(context))
    _print_summary(folder, design)
    if design.status == "ok":
        _print_margins(design)
        _print_beams(design, folder.manifest.network_at(tuple(design.at.items())))
    if destination:
        design.export(destination)
        say(f"Wrote {destination}.")


def _print_summary(folder: "RunFolder", design: "Replay") -> None:
    from jtbf_dist.study.study import describe_values

    print(
        f"{design.point.scheme} at {describe_values(design.at)}, realization {design.realization}"
    )
    print(f"Now:     {_verdict(design.status, design.power_mw, design.power_bound_mw)}")
    print(f"Stored:  {_stored_verdict(folder, design)}")
    if math.isfinite(design.achieved_gamma_db):
        print(f"Reached: a common target of {design.achieved_gamma_db:.4f} dB (scored below at γ)")
    if design.cause:
        print(f"Cause:   {design.cause}")
    if own := {name: value for name, value in design.metrics.items() if name != "seconds"}:
        print(f"Metrics: {', '.join(f'{name} = {_metric_text(one)}' for name, one in own.items())}")


def _metric_text(value: Any) -> str:
    """Return a number, or the first and last of a metric's values per iteration."""
    return f"{value:.6g}" if isinstance(value, float) else f"{value[0]:.6g} … {value[-1]:.6g}"


def _verdict(status: str, power_mw: float | None, bound_mw: float | None) -> str:
    """Return a design's status, followed by its power and the lower bound if it has them."""
    power = f", {power_mw:.7g} mW" if status == "ok" else ""
    bound = f" (lower bound {bound_mw:.7g} mW)" if bound_mw and bound_mw > 0 else ""
    return status + power + bound


def _stored_verdict(folder: "RunFolder", design: "Replay") -> str:
    """Return the verdict that the run's rows hold for the same design, to compare with."""
    import pyarrow as pa
    import pyarrow.compute as pc

    this_design = pc.field("realization") == design.realization
    for name, value in ({"scheme": design.point.scheme} | design.at).items():
        this_design &= pc.field(name).is_null() if value is None else pc.field(name) == value
    try:
        rows = folder.dataset().head(1, filter=this_design).to_pylist()
    except (OSError, pa.ArrowException):
        return "unknown, as a part cannot be read; `jtbf status` names it"
    if not rows:
        return "not computed yet"
    return _verdict(rows[0]["status"], rows[0]["total_power_mw"], rows[0]["power_bound_mw"])


def _print_margins(design: "Replay") -> None:
    """Print each UE's SINR on the estimate and on the true channel, and its outage."""
    print("\nSINR and its margin over the target, in dB")
    scores = (design.target_db, design.design_sinr_db, design.sinr_db, design.outage, design.rho)
    rows = [
        [
            *(str(ue), f"{target:.2f}"),
            *(f"{estimated:.2f}", f"{estimated - target:+z.2f}"),
            *(f"{true:.2f}", f"{true - target:+z.2f}"),
            *("n/a" if math.isnan(outage) else f"{outage:.4g}", f"{rho:g}"),
        ]
        for ue, (target, estimated, true, outage, rho) in enumerate(zip(*scores, strict=True))
    ]
    headings = ["UE", "target", "on estimate", "margin", "true", "margin", "outage", "allowed"]
    print_columns(headings, rows)


def _print_beams(design: "Replay", network: "NetworkRecord | None") -> None:
    """Print the power and direction of each beam that has a real share of its UE's power."""
    import numpy as np

    from jtbf_dist.beamforming.sinr import link_power
    from jtbf_dist.store.columns import SERVING_SHARE

    limit = f" A BS's maximum power is {network.max_bs_power_mw:.4g} mW." if network else ""
    print(f"\nBeams.{limit}")
    power_mw = link_power(design.beams)  # (BS, UE), or (BS, UE, stream)
    ue_mw = power_mw.sum(axis=(0, *range(2, power_mw.ndim)), keepdims=True)
    rows = []
    for beam in map(tuple, np.argwhere(power_mw > SERVING_SHARE * ue_mw)):
        direction = design.beams[beam] / np.sqrt(power_mw[beam])
        weights = " ".join(f"{weight:+.2f}" for weight in direction[:_SHOWN_WEIGHTS])
        more = " …" if len(direction) > _SHOWN_WEIGHTS else ""
        powers = [f"{power_mw[beam]:.4g}", f"{power_mw[beam[0]].sum():.4g}"]
        rows.append([*map(str, beam), *powers, weights + more])
    print_columns([*("BS", "UE", "stream")[: power_mw.ndim], "mW", "BS's mW", "direction"], rows)
