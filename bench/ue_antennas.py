"""WMMSE for UEs with several antennas, against the textbook's iteration in batched numpy."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.common import show
from jtbf_dist import solve
from jtbf_dist.beamforming.sinr import sinr

# BSs, UEs per BS, antennas per UE and per BS, and each BS's power over the noise.
SHAPES = ((1, 4, 2, 8, 100.0), (3, 2, 2, 4, 10.0), (1, 4, 3, 6, 10.0))
_REALIZATIONS = 400
_NEAR = 0.999  # of the mean sum rate in the limit
_BISECTIONS = 25


def plain_wmmse(h: Any, serves: Any, cap: float, beams: Any) -> Iterator[Any]:
    """Shi, Razaviyayn, Luo and He's iteration on a whole batch, for UEs that have one BS each."""
    count, bss, ues, ue_antennas, _ = h.shape
    bs, every_ue = serves.argmax(axis=0), np.arange(ues)
    channel, v = h.conj(), beams[:, bs, every_ue].swapaxes(2, 3)  # a column for each stream
    own, from_sender = channel[:, bs, every_ue], channel[:, bs].swapaxes(1, 2)

    def adjoint(matrices: Any) -> Any:
        return matrices.conj().swapaxes(-1, -2)

    while True:
        received = (from_sender @ v[:, None]).swapaxes(2, 3).reshape(count, ues, ue_antennas, -1)
        signal = own @ v
        receiver = np.linalg.solve(np.eye(ue_antennas) + received @ adjoint(received), signal)
        weighted = receiver @ np.linalg.inv(np.eye(v.shape[3]) - adjoint(receiver) @ signal)
        loss = (weighted @ adjoint(receiver))[:, None] @ channel
        stacked = (array.reshape(count, bss, ues * ue_antennas, -1) for array in (channel, loss))
        values, vectors = np.linalg.eigh(adjoint(next(stacked)) @ next(stacked))
        wanted, values = adjoint(vectors)[:, bs] @ adjoint(own) @ weighted, values.clip(0)
        energy = serves @ (abs(wanted) ** 2).sum(axis=3)
        high = np.sqrt(energy.sum(axis=2, keepdims=True) / cap)
        low = 1e-12 * high
        for _ in range(_BISECTIONS):
            price = np.sqrt(low * high)
            over = (energy / (values + price) ** 2).sum(axis=2, keepdims=True) > cap
            low, high = np.where(over, price, low), np.where(over, high, price)
        v = vectors[:, bs] @ (wanted / (values + high)[:, bs, :, None])
        yield v


def _mean_sum_rate(h: Any, beams: Any) -> float:
    return float(np.log2(1 + sinr(h, beams, coherent=False)).sum(axis=1).mean())


def _show_shape(bss: int, ues_per_bs: int, nr: int, nt: int, cap: float) -> None:
    shape = (_REALIZATIONS, bss, bss * ues_per_bs, nr, 2 * nt)
    h = np.random.default_rng(0).standard_normal(shape).view(complex) / np.sqrt(2)
    serves = np.eye(bss).repeat(ues_per_bs, axis=1)

    def timed(scheme: str) -> tuple[float, Any]:
        """The least CPU time of three calls of `solve`, per realization, and the beams."""
        times_s = []
        for _ in range(3):
            started_s = time.process_time()
            beams = solve(h, serves, scheme, ue_antennas=nr, max_bs_power=cap).beams
            times_s.append(time.process_time() - started_s)
        return min(times_s) / len(h), beams

    converged_s, beams = timed("wmmse(starts=1)")
    limit, iterations = _mean_sum_rate(h, beams), 0
    while not iterations or _mean_sum_rate(h, beams) < _NEAR * limit:
        iterations += 1
        near_s, beams = timed(f"wmmse(starts=1, iterations={iterations})")
    default_s, beams = timed("wmmse")
    gain = _mean_sum_rate(h, beams) / limit - 1

    # From the same start, which is not timed, and towards its own limit if that is lower.
    limit = min(limit, _mean_sum_rate(h, timed("wmmse(starts=1, accelerate=False)")[1]))
    beams, plain_s, plain_iterations = timed("rzf")[1], 0.0, 0
    steps = plain_wmmse(h, serves, cap, beams)
    while _mean_sum_rate(h, beams) < _NEAR * limit:
        started_s = time.process_time()
        v = next(steps)
        plain_s += (time.process_time() - started_s) / len(h)
        beams, plain_iterations = (
            serves[..., None, None] * v.swapaxes(2, 3)[:, None],
            plain_iterations + 1,
        )
    show(
        f"{bss} × {nt} antennas to {len(serves.T)} × {nr}: numpy",
        f"{plain_s * 1e6:.0f} µs, {plain_iterations} iterations",
    )
    show(
        "  one start, to within 0.1%",
        f"{near_s * 1e6:.0f} µs, {iterations} iterations: {plain_s / near_s:.0f}×",
    )
    show("  one start, to the end", f"{converged_s * 1e6:.0f} µs: {plain_s / converged_s:.0f}×")
    show("  the default", f"{default_s * 1e6:.0f} µs, {gain:+.1%} in rate")


def run() -> None:
    for shape in SHAPES:
        _show_shape(*shape)
