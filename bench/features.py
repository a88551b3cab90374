"""What exact outage, power caps and coherent combining gain, and what they cost."""

import numpy as np

from bench.common import realizations, show, timed
from jtbf_dist import Design
from jtbf_dist.arrays import Reals

CAP_MW = 10**2.4


def _solved(design: Design) -> str:
    return f"{np.mean(design.status == 'ok'):.1%} ok, {(design.status == 'failed').sum()} failed"


def _saving(before_mw: Reals, after_mw: Reals) -> str:
    saving_db = 10 * np.log10(before_mw / after_mw)
    saving_db = saving_db[np.isfinite(saving_db)]
    return f"median {np.median(saving_db):.2f} dB, mean {saving_db.mean():.2f} dB"


def run() -> None:
    drawn = realizations(10_000)
    plain = {scheme: timed(drawn, scheme=scheme) for scheme in ("r-jtbf", "nr-jtbf")}
    robust_s, robust = plain["r-jtbf"]
    tight_s, tight = timed(drawn, scheme="r-jtbf-tight")
    show("r-jtbf", f"{robust_s * 1e6:.0f} µs; {_solved(robust)}")
    show("r-jtbf-tight", f"{tight_s * 1e6:.0f} µs ({tight_s / robust_s:.2f}×); {_solved(tight)}")
    show("  saves over r-jtbf", _saving(robust.power, tight.power))
    show(
        "  ρ − outage",
        f"{0.1 - np.nanmax(tight.outage):.0e} to {0.1 - np.nanmin(tight.outage):.0e}",
    )
    seconds, capped = timed(drawn, 1, scheme="r-jtbf-tight", max_bs_power=CAP_MW)
    show("r-jtbf-tight, capped at 24 dBm", f"{seconds * 1e6:.0f} µs; {_solved(capped)}")

    for scheme, (_, free) in plain.items():
        seconds, capped = timed(drawn, 1, scheme=scheme, max_bs_power=CAP_MW)
        over = (np.abs(free.beams) ** 2).sum(axis=(2, 3)).max(axis=1) > CAP_MW
        show(f"{scheme}, capped at 24 dBm", f"{seconds * 1e6:.0f} µs; {_solved(capped)}")
        rescued = f"{np.mean(capped.status[over] == 'ok'):.0%} of them ok"
        show(f"  {over.mean():.1%} were over the cap", rescued)
        show("  which costs them", _saving(capped.power[over], free.power[over]))
        seconds, coherent = timed(drawn, 1, scheme=scheme, combining="coherent")
        show(f"{scheme}, coherent", f"{seconds * 1e6:.0f} µs; {_solved(coherent)}")
        show("  saves", _saving(free.power, coherent.power))
