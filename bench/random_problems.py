"""Seeded problems from the corners of what `solve` accepts. None may end `failed`."""

from collections import Counter
from typing import Any

import numpy as np

from bench.common import show
from bench.rates import RATE_SCHEMES
from jtbf_dist import Design, solve
from jtbf_dist.beamforming.sinr import link_power

COUNT = 5000  # of the least-power schemes
RATE_COUNT = 1000  # of the rate schemes, which take the seeds after those
_SCHEMES = ("r-jtbf", "nr-jtbf", "r-jtbf", "nr-jtbf", "r-jtbf-tight", "nr-njtbf", "nr-jtbf-printed")


def draw(seed: int) -> dict[str, Any]:
    """`solve`'s arguments. A cap on a least-power scheme is near its busiest BS's free power."""
    rng = np.random.default_rng([seed, 1])
    bss, ues = int(rng.integers(1, 7)), int(rng.integers(1, 7))
    antennas = int(rng.choice([1, 2, 4, 4, 8, 16, 64]))
    serves = _serves(rng, bss, ues)
    spread_db = rng.choice([10, 40, 110])
    gain = 10 ** ((rng.uniform(-0.5, 0.5, serves.shape) * spread_db + 10 * serves - 10) / 10)
    fading = rng.standard_normal((bss, ues, 2 * antennas)).view(complex) / np.sqrt(2)
    if rng.random() < 0.15:  # nearly collinear
        fading = fading[:, :1] + 10 ** rng.uniform(-4, -1) * fading
    if rng.random() < 0.25:
        gain *= rng.random(serves.shape) > 0.25
    per_ue = ues if rng.random() < 0.5 else 1
    arguments = {
        "h": np.sqrt(gain)[..., None] * fading,
        "serves": serves,
        "scheme": _SCHEMES[seed % len(_SCHEMES)],
        "gamma_db": np.clip(rng.uniform(-10, 30) + rng.uniform(-5, 5, per_ue), -10, 30),
        "rho": 10 ** rng.uniform(-6, np.log10(0.9), per_ue),
        "error_std": np.sqrt(gain * 10 ** rng.uniform(-6, -0.5)),
        "combining": str(rng.choice(["noncoherent", "coherent"])),
    }
    if seed >= COUNT:
        arguments["scheme"] = RATE_SCHEMES[seed % len(RATE_SCHEMES)]
        arguments["max_bs_power"] = 10 ** rng.uniform(-2, 4)
    elif rng.random() < 0.5:
        free = solve(**arguments)
        busiest = link_power(free.beams).sum(axis=1).max() if free.status == "ok" else 1.0
        arguments["max_bs_power"] = busiest * 10 ** rng.uniform(-0.4, 0.05)
    return arguments


def _serves(rng: np.random.Generator, bss: int, ues: int) -> Any:
    """Cells, or clusters that overlap."""
    if rng.random() < 0.5:
        cells = rng.integers(1, min(bss, ues) + 1)
        return (np.arange(bss) % cells)[:, None] == np.arange(ues) % cells
    serves = rng.random((bss, ues)) < rng.uniform(0.2, 1)
    serves[rng.integers(bss, size=ues), np.arange(ues)] = True
    return serves


def run() -> None:
    designs: dict[str, list[Design]] = {}
    for seed in range(COUNT + RATE_COUNT):
        arguments = draw(seed)
        designs.setdefault(arguments["scheme"], []).append(solve(**arguments))
    for scheme, found in designs.items():
        counts = Counter({"failed": 0})
        counts.update(str(design.status) for design in found)
        show(scheme, ", ".join(f"{count} {status}" for status, count in sorted(counts.items())))
