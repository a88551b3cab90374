"""`jtbf replay`: one design under the magnifying glass."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from jtbf_cli.run_options import RunArgument
from jtbf_cli.terminal import print_columns, say

if TYPE_CHECKING:
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.sweeping.replay import Replay

_SHOWN_WEIGHTS = 3


def _choice(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text}  [default: the run's first]")


def replay(
    run: RunArgument,
    realization: Annotated[int, typer.Option(metavar="K", help="Counted from 0.")] = 0,
    scheme: Annotated[str | None, _choice("--scheme", "NAME", "One of the run's schemes.")] = None,
    gamma_db: Annotated[float | None, _choice("--gamma", "DB", "SINR target in dB.")] = None,
    rho: Annotated[float | None, _choice("--rho", "P", "Outage probability allowed.")] = None,
    nt: Annotated[int | None, _choice("--nt", "N", "Antennas per BS.")] = None,
    csi_error: Annotated[float | None, _choice("--csi-error", "VAR", "Error variance ε².")] = None,
    solver: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Another solver, to compare.  [default: the run's]"),
    ] = None,
    export: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the channels and beams to a .npz or .mat file."),
    ] = None,
) -> None:
    """Solve one realization again, and show its beams and margins.

    Changes nothing in the run. Powers are in mW, and SINRs and margins in dB.

    \b
    Example:
      jtbf replay runs/first --realization 17 --gamma 12 --export case.mat
    """
    from jtbf_dist.store.folder import RunFolder
    from jtbf_dist.sweeping import replay as replaying
    from jtbf_dist.sweeping.progress import PlainProgress

    destination = None if export is None else replaying.export_location(export)
    folder = RunFolder.open(run)
    axes = {"gamma_db": gamma_db, "rho": rho, "nt": nt, "csi_error": csi_error}
    design = replaying.replay(
        folder, PlainProgress(), realization=realization, scheme=scheme, solver=solver, **axes
    )
    print(f"{design.point}, realization {design.realization}")
    print(f"Now:     {_verdict(design.status, design.power_mw, design.power_bound_mw)}")
    print(f"Stored:  {_stored_verdict(folder, design)}")
    if design.status == "ok":
        _print_margins(design)
        _print_beams(design, folder.manifest.max_bs_power_mw)
    if destination:
        design.export(destination)
        say(f"Wrote {destination}.")


def _verdict(status: str, power_mw: float | None, bound_mw: float | None) -> str:
    power = f", {power_mw:.7g} mW" if status == "ok" else ""
    bound = f" (lower bound {bound_mw:.7g} mW)" if bound_mw and bound_mw > 0 else ""
    return status + power + bound


def _stored_verdict(folder: "RunFolder", design: "Replay") -> str:
    import pyarrow as pa
    import pyarrow.compute as pc

    this_design = pc.field("realization") == design.realization
    for name, value in design.point._asdict().items():
        this_design &= pc.field(name) == value
    try:
        rows = folder.dataset().head(1, filter=this_design).to_pylist()
    except (OSError, pa.ArrowException):
        return "unknown, as a part cannot be read; `jtbf status` names it"
    if not rows:
        return "not computed yet"
    return _verdict(rows[0]["status"], rows[0]["total_power_mw"], rows[0]["power_bound_mw"])


def _print_margins(design: "Replay") -> None:
    print("\nSINR and its margin over the target, in dB")
    scores = (design.target_db, design.design_sinr_db, design.sinr_db, design.outage, design.rho)
    rows = [
        [
            *(str(ue), f"{target:.2f}"),
            *(f"{estimated:.2f}", f"{estimated - target:+z.2f}"),
            *(f"{true:.2f}", f"{true - target:+z.2f}"),
            *(f"{outage:.4g}", f"{rho:g}"),
        ]
        for ue, (target, estimated, true, outage, rho) in enumerate(zip(*scores, strict=True))
    ]
    headings = ["UE", "target", "on estimate", "margin", "true", "margin", "outage", "allowed"]
    print_columns(headings, rows)


def _print_beams(design: "Replay", limit_mw: float) -> None:
    import numpy as np

    from jtbf_dist.beamforming.sinr import link_power
    from jtbf_dist.sweeping.rows import SERVING_SHARE

    print(f"\nBeams. A BS's maximum power is {limit_mw:.4g} mW.")
    power_mw = link_power(design.beams)
    rows = []
    for bs, ue in np.argwhere(power_mw > SERVING_SHARE * power_mw.sum(axis=0)):
        direction = design.beams[bs, ue] / np.sqrt(power_mw[bs, ue])
        weights = " ".join(f"{weight:+.2f}" for weight in direction[:_SHOWN_WEIGHTS])
        more = " …" if len(direction) > _SHOWN_WEIGHTS else ""
        powers = [f"{power_mw[bs, ue]:.4g}", f"{power_mw[bs].sum():.4g}"]
        rows.append([str(bs), str(ue), *powers, weights + more])
    print_columns(["BS", "UE", "mW", "BS's mW", "direction"], rows)
