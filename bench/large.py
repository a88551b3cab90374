"""Networks of real size, in units of the baseline: with and without a cap that binds."""

import resource
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bench.common import realizations, show
from bench.rates import RATE_SCHEMES
from bench.solvers import baseline_s
from jtbf_dist import Design, solve
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.system.clocks import work_cpu_s

COUNT = 3  # realizations for each figure
CSI_ERRORS = (0.01, 0.1)
CAP_SHARE = 0.8  # of the busiest BS's power under the same scheme without a cap
_SIDE_M = 1500


def _cells(count: int) -> dict[str, Any]:
    return realizations(count, nt=8, cells=19, ues_per_cell=3) | {"gamma_db": 0}


def _one_bs(count: int) -> dict[str, Any]:
    drawn = realizations(count, nt=64, cells=1, bs_per_cell=1, ues_per_cell=32)
    return drawn | {"gamma_db": 5}


def _scattered(count: int, best: int = 100, **settings: Any) -> dict[str, Any]:
    """100 BSs with 4 antennas and 40 UEs, uniform in a square, with the default's link budget."""
    gains, fading = [], []
    for r in range(count):
        rng = np.random.default_rng(r)
        bs, ue = (rng.uniform(0, _SIDE_M, 2 * n).view(complex) for n in (100, 40))
        distance_km = np.abs(bs[:, None] - ue).clip(10) / 1000
        loss_db = 145.4 + 37.5 * np.log10(distance_km) + rng.normal(0, 8, distance_km.shape)
        gains.append(10 ** ((5 + 104 - loss_db) / 10))
        fading.append(rng.standard_normal((100, 40, 8)).view(complex) / np.sqrt(2))
    gain = np.array(gains)
    serves = gain >= np.sort(gain, axis=1)[:, None, -best]
    h = np.sqrt(gain)[..., None] * fading
    return {"h": h, "serves": serves, "error_std": np.sqrt(0.1 * gain), **settings}


NETWORKS: dict[str, Callable[[int], dict[str, Any]]] = {
    "19 cells × 3 BSs × 3 UEs": _cells,
    "one BS, 64 antennas, 32 UEs": _one_bs,
    "100 BSs, non-coherent": partial(_scattered, gamma_db=0),
    "100 BSs, coherent, all": partial(_scattered, gamma_db=5, combining="coherent"),
    "100 BSs, coherent, best 5": partial(_scattered, best=5, gamma_db=5, combining="coherent"),
}


def realization_of(drawn: dict[str, Any], r: int, csi_error: float) -> dict[str, Any]:
    serves = np.broadcast_to(drawn["serves"], drawn["error_std"].shape)[r]
    error_std = drawn["error_std"][r] * np.sqrt(csi_error / 0.1)
    return drawn | {"h": drawn["h"][r], "serves": serves, "error_std": error_std}


def _timed(one: dict[str, Any], **settings: Any) -> tuple[float, Design]:
    started_s = work_cpu_s()
    design = solve(**one, **settings)
    return work_cpu_s() - started_s, design


def _verdicts(designs: list[Design]) -> str:
    status = np.array([design.status for design in designs])
    gap_db = 10 * np.log10([design.power / design.power_bound for design in designs])
    certified = (gap_db < 10 * np.log10(1 + 1e-5)) | (status == "infeasible")
    text = f"{np.mean(status == 'ok'):4.0%} ok, {certified.mean():4.0%} certified, "
    text += f"{np.isin(status, ('not_found', 'failed')).mean():4.0%} no verdict"
    gaps = gap_db[np.isfinite(gap_db) & ~certified]
    return text + (f", other gaps to {gaps.max():.2f} dB" if len(gaps) else "")


def _times(results: list[tuple[float, Design]], unit_s: float) -> str:
    """Give the mean time at each ε², and the longest of all, in baselines."""
    baselines = np.array([seconds for seconds, _ in results]).reshape(-1, COUNT) / unit_s
    means = "".join(f"{mean:7.2f}" for mean in baselines.mean(axis=1))
    return f"{means:14}, at most {baselines.max():5.1f}"


def run() -> None:
    unit_s = baseline_s(realizations(100))
    show("Baseline", f"{unit_s * 1e3:.1f} ms; below, the mean at ε² = 0.01 and 0.1 in baselines")
    for name, draw in NETWORKS.items():
        drawn = draw(COUNT)
        print(f"  {name}")
        for scheme in ("nr-jtbf", "r-jtbf", "r-jtbf-tight", "worst-case", "sphere-bounding"):
            solve(**realizations(1), scheme=scheme)  # loads the code
            free, capped = [], []
            for csi_error in CSI_ERRORS:
                for r in range(COUNT):
                    one = realization_of(drawn, r, csi_error) | {"scheme": scheme}
                    free.append(_timed(one))
                    busiest = link_power(free[-1][1].beams).sum(axis=1).max()
                    cap = CAP_SHARE * busiest if np.isfinite(busiest) else 10**2.4
                    capped.append(_timed(one, max_bs_power=cap))
            for label, results in ((scheme, free), (f"{scheme}, capped", capped)):
                verdicts = _verdicts([design for _, design in results])
                show(f"  {label}", f"{_times(results, unit_s)}; {verdicts}")
        for scheme in RATE_SCHEMES:
            solve(**realizations(1), scheme=scheme)
            errors = CSI_ERRORS if scheme == "r-max-min" else CSI_ERRORS[:1]
            results = [
                _timed(realization_of(drawn, r, e), scheme=scheme)
                for e in errors
                for r in range(COUNT)
            ]
            ok = np.mean([design.status == "ok" for _, design in results])
            show(f"  {scheme}", f"{_times(results, unit_s)}; {ok:4.0%} ok")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    show("Peak memory", f"{peak / 1e6:.0f} MB")
