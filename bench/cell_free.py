"""The cell-free book's network: a whole sweep against plain numpy, and a long drop's memory."""

import json
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bench.common import show
from jtbf_dist import sweep
from jtbf_dist.runs.replay import Replay

BOOK = Path(__file__).parents[1] / "examples/cell-free-book.toml"
SCHEMES = ["lp-mmse", "p-mmse"]
DROP_LENGTH, PILOTS, PILOT_MW, MAX_MW = 200, 10, 100.0, 200.0


def _plain_channels(drop: Replay, rng: np.random.Generator) -> tuple[Any, Any]:
    """Draw one drop's true channels and their MMSE estimates, as (BS, UE, antenna, realization)."""
    bss, ues, antennas = drop.h.shape

    def normal(columns: int) -> Any:
        return rng.standard_normal((bss, columns, antennas, 2 * DROP_LENGTH)).view(complex) / 2**0.5

    cov: Any = drop.channel_cov
    values, vectors = np.linalg.eigh(cov)
    true_h = (vectors * np.sqrt(values.clip(0))[..., None, :]) @ normal(ues)
    energy, h, noise = PILOTS * PILOT_MW, np.empty_like(true_h), normal(PILOTS)
    for pilot in range(PILOTS):
        on = drop.pilot == pilot
        received = energy**0.5 * true_h[:, on].sum(axis=1) + noise[:, pilot]
        whitened = np.linalg.solve(np.eye(antennas) + energy * cov[:, on].sum(axis=1), received)
        h[:, on] = energy**0.5 * cov[:, on] @ whitened[:, None]
    return true_h, h


def _plain_directions(drop: Replay, h: Any, bss: Any, wanted: Any) -> Any:
    """Return the partial MMSE directions of these BSs, as (realization, antenna, wanted UE).

    It solves the smaller of the two equivalent systems: in the antennas, or in the UEs.
    """
    error_cov: Any = drop.error_cov
    ues = np.flatnonzero(drop.serves[bss].any(axis=0))
    noise = np.eye(h.shape[3]) / PILOT_MW + error_cov[bss][:, ues].sum(axis=1)
    blocks = h[:, np.array(bss)[:, None], ues].swapaxes(2, 3)  # (realization, BS, antenna, UE)
    stacked, is_wanted = blocks.reshape(len(h), -1, len(ues)), np.isin(ues, wanted)
    adjoint = stacked.conj().swapaxes(1, 2)
    if len(bss) == 1:
        return np.linalg.solve(noise + stacked @ adjoint, stacked[..., is_wanted])
    weighted, identity = (np.linalg.inv(noise) @ blocks).reshape(stacked.shape), np.eye(len(ues))
    return weighted @ np.linalg.solve(identity + adjoint @ weighted, identity[:, is_wanted])


def _plain_drop(drop: Replay, rng: np.random.Generator) -> list[Any]:
    """Return both schemes' use-and-then-forget SINRs in one drop, by batched numpy."""
    true_h, h = (np.moveaxis(array, 3, 0).copy() for array in _plain_channels(drop, rng))
    local, central, serves = np.zeros_like(h), np.zeros_like(h), drop.serves
    for bs in np.flatnonzero(serves.any(axis=1)):
        ues = np.flatnonzero(serves[bs])
        local[:, bs, ues] = _plain_directions(drop, h, [bs], ues).swapaxes(1, 2)
    for ue in range(serves.shape[1]):
        bss = np.flatnonzero(serves[:, ue])
        central[:, bss, ue] = _plain_directions(drop, h, bss, [ue]).reshape(len(h), len(bss), -1)

    gain = drop.gain * serves
    power = (abs(local) ** 2).sum(axis=3).mean(axis=0) + ~serves
    local *= np.sqrt(MAX_MW * gain**0.5 / (gain**0.5).sum(axis=1)[:, None] / power)[..., None]
    power = (abs(central) ** 2).sum(axis=3).mean(axis=0)
    omega = power.max(axis=0) / power.sum(axis=0)
    weight = (omega * gain.sum(axis=0)) ** -0.5
    load = (serves * (serves @ (weight * omega))[:, None]).max(axis=0)
    central *= np.sqrt(MAX_MW * weight / load / power.sum(axis=0))[:, None]

    sinrs, rows = [], true_h.swapaxes(1, 2).reshape(len(h), serves.shape[1], -1).conj()
    for beams in (local, central):
        received = rows @ beams.swapaxes(2, 3).reshape(len(h), -1, serves.shape[1])
        signal = abs(np.diagonal(received.mean(axis=0))) ** 2
        sinrs.append(signal / ((abs(received) ** 2).sum(axis=2).mean(axis=0) - signal + 1))
    return sinrs


def _time_sweep() -> None:
    drops, plain_drops, rng = 10, 2, np.random.default_rng(0)
    book: dict[str, Any] = {"config": BOOK, "schemes": SCHEMES}
    with TemporaryDirectory() as folder:
        # The first sweep loads the code.
        sweep(**book, realizations=DROP_LENGTH, out=f"{folder}/first", no_ray=True)
        started_s = time.process_time()
        swept = sweep(**book, realizations=drops * DROP_LENGTH, out=f"{folder}/timed", no_ray=True)
        sweep_ms = 1e3 * (time.process_time() - started_s) / (drops * DROP_LENGTH)
        replays = [swept.replay(realization=k * DROP_LENGTH) for k in range(plain_drops)]
    started_s = time.process_time()
    for replay in replays:
        _plain_drop(replay, rng)
    plain_ms = 1e3 * (time.process_time() - started_s) / (plain_drops * DROP_LENGTH)
    show("lp-mmse and p-mmse, whole sweep", f"{sweep_ms:.2f} ms a realization")
    show("  plain numpy, drawing and computing", f"{plain_ms:.2f} ms ({plain_ms / sweep_ms:.1f}×)")


def _measure_long_drop() -> None:
    long_drop = {"realizations": 10_000, "realizations_per_drop": 10_000, "workers": 1}
    settings = json.dumps(tomllib.loads(BOOK.read_text("utf-8")) | long_drop | {"schemes": SCHEMES})
    command = [sys.executable, "-m", "bench.one_sweep", settings]
    figures = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    show("a drop of 10,000, largest process", f"{figures['peak_mb']:.0f} MB")


def run() -> None:
    _time_sweep()
    _measure_long_drop()
