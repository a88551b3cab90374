"""The schemes that maximise rates, and a plain numpy WMMSE to hold ours against."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.common import first, realizations, show, timed
from bench.solvers import baseline_s
from jtbf_dist import solve
from jtbf_dist.beamforming.sinr import link_power, sinr

RATE_SCHEMES = ("rzf", "max-min", "wmmse", "r-max-min")
_CAP_MW = 10**2.4
_NEAR_RATES = (0.999, 0.9999)  # of our mean sum rate
_MOST_ITERATIONS = 4000


def _sum_rate(h: Any, beams: Any) -> Any:
    return np.log2(1 + sinr(h, beams, coherent=False)).sum(axis=1)


def plain_wmmse(h: Any, serves: Any, beams: Any) -> Iterator[Any]:
    """The textbook's non-coherent iteration on a whole batch, with bisection for each cap."""
    own = np.eye(h.shape[2], dtype=bool)
    while True:
        amplitude = np.einsum("rbun,rbvn->rbuv", h.conj(), beams)
        received = (abs(amplitude) ** 2).sum(axis=1)
        total = received.sum(axis=2) + 1
        receiver = amplitude[:, :, own] / total[:, None]
        weight = total / (total - received[:, own])
        uplink = weight * (abs(receiver) ** 2).sum(axis=1)
        values, vectors = np.linalg.eigh(np.einsum("ru,rbum,rbun->rbmn", uplink, h, h.conj()))
        wanted = (weight[:, None] * receiver * serves)[..., None] * h @ vectors.conj()
        energy, values = (abs(wanted) ** 2).sum(axis=2), values.clip(0)
        high = np.sqrt(energy.sum(axis=2, keepdims=True) / _CAP_MW)
        low = 1e-12 * high
        for _ in range(25):
            price = np.sqrt(low * high)
            over = (energy / (values + price) ** 2).sum(axis=2, keepdims=True) > _CAP_MW
            low, high = np.where(over, price, low), np.where(over, high, price)
        beams = wanted / (values + high)[:, :, None] @ vectors.swapaxes(2, 3)
        yield beams


def _show_plain(drawn: dict[str, Any], ours_s: float) -> None:
    """From RZF, which is our first start and far better for it than MRT."""
    h, spent_s, count = drawn["h"], 0.0, 0
    rate = _sum_rate(h, solve(**drawn, scheme="wmmse").beams).mean()
    one_start_s, one_start = timed(drawn, scheme="wmmse(starts=1)")
    reached = _sum_rate(h, one_start.beams).mean() / rate
    show("wmmse(starts=1)", f"{one_start_s * 1e6:.0f} µs, {reached:.3%} of the default's rate")
    steps, reached = plain_wmmse(h, drawn["serves"], solve(**drawn, scheme="rzf").beams), 0.0
    for near in _NEAR_RATES:
        while reached < near and count < _MOST_ITERATIONS:
            started_s = time.perf_counter()
            beams = next(steps)
            spent_s, count = spent_s + time.perf_counter() - started_s, count + 1
            reached = _sum_rate(h, beams).mean() / rate
        assert link_power(beams).sum(axis=2).max() <= _CAP_MW * (1 + 1e-9)
        each_s = spent_s / len(h)
        show(
            f"Plain WMMSE to {reached:.3%} of that rate",
            f"{count} iterations, {each_s * 1e3:.1f} ms: {each_s / ours_s:.0f}× the default, "
            f"{each_s / one_start_s:.0f}× one start",
        )


def _show_starts() -> None:
    for ues in (4, 8):
        h = np.random.default_rng(0).standard_normal((200, 1, ues, 8)).view(complex) / np.sqrt(2)
        rates = {
            starts: _sum_rate(
                h, solve(h, np.ones((1, ues)), f"wmmse(starts={starts})", max_bs_power=100).beams
            )
            for starts in (1, 12, 50, 500)
        }
        best = rates.pop(500)
        short = (
            f"{starts}: {np.mean(rate < best - 0.005):.0%} by {1 - rate.mean() / best.mean():.2%}"
            for starts, rate in rates.items()
        )
        show(f"Starts short of 500, {ues} UEs on 4 antennas", "; ".join(short))


def run() -> None:
    drawn = realizations(2000)
    unit_s, seconds = baseline_s(first(100, drawn)), {}
    show("Baseline", f"{unit_s * 1e3:.1f} ms")
    for scheme in RATE_SCHEMES:
        seconds[scheme], design = timed(drawn, 1, scheme=scheme)
        ratio, ok = unit_s / seconds[scheme], np.mean(design.status == "ok")
        show(scheme, f"{seconds[scheme] * 1e6:.0f} µs, 1/{ratio:.0f} of the baseline; {ok:.1%} ok")
    _show_plain(first(100, drawn), seconds["wmmse"])
    _show_starts()
