"""Solved cases, random networks, and the model's formulas written out plainly."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def case():
    """A file of cases/, with `arguments` ready for `solve`."""

    def load(name, rows=slice(None)):
        data = dict(np.load(Path(__file__).parent / "cases" / f"{name}.npz"))
        data |= {key: data[key][rows] for key in data if key != "serves" and data[key].ndim}
        names = ("h", "serves", "gamma_db", "rho", "error_std", "max_bs_power")
        return SimpleNamespace(**data, arguments={key: data[key] for key in names})

    return load


@pytest.fixture(scope="session")
def network():
    """`h`, `serves` and `error_std` for cells of the given sizes, with gains over 30 dB."""

    def draw(count, seed, bss=(3, 3, 3), ues=(1, 1, 1), antennas=4, csi_error=0.05):
        rng = np.random.default_rng(seed)
        cells = np.arange(len(bss))
        serves = cells.repeat(bss)[:, None] == cells.repeat(ues)
        gain = 10 ** (rng.uniform(-1, 1, (count, *serves.shape)) + serves - 0.5)
        fading = rng.standard_normal((*gain.shape, 2 * antennas)).view(complex)
        h = np.sqrt(gain / 2)[..., None] * fading
        return {"h": h, "serves": serves, "error_std": np.sqrt(csi_error * gain)}

    return draw


def _sinr(h, beams, coherent=False):
    amplitude = np.einsum("...bun,...bvn->...buv", h.conj(), beams)
    power = abs(amplitude.sum(-3)) ** 2 if coherent else (abs(amplitude) ** 2).sum(-3)
    signal = np.diagonal(power, axis1=-2, axis2=-1)
    return signal / ((power * (1 - np.eye(h.shape[-2]))).sum(-1) + 1)


def _bernstein(h, error_std, beams, gamma_db, rho, coherent=False):
    """The constraint's left side for each UE of one realization; it must be at least 1."""
    bss, ues, antennas = h.shape
    std = error_std[..., None] * np.ones(antennas)
    if coherent:
        h, std, beams = (a.swapaxes(0, 1).reshape(1, ues, bss * antennas) for a in (h, std, beams))
    gamma, tau = np.broadcast_to(10 ** (gamma_db / 10), ues), np.broadcast_to(-np.log(rho), ues)
    sides = []
    for u in range(ues):
        sign = np.where(np.arange(ues) == u, 1 / gamma[u], -1)
        a = np.einsum("v,bvi,bvj->bij", sign, beams, beams.conj())
        omega = std[:, u, :, None] * a * std[:, u, None, :]
        a_h = np.einsum("bij,bj->bi", a, h[:, u])
        mean = (np.vdot(h[:, u], a_h) + np.einsum("bii->", omega)).real
        variance = (abs(omega) ** 2).sum() + 2 * (abs(std[:, u] * a_h) ** 2).sum()
        peak = max(-np.linalg.eigvalsh(omega).min(), 0)
        sides.append(mean - np.sqrt(2 * tau[u] * variance) - tau[u] * peak)
    return np.array(sides)


def _sampled_outage(h, error_std, beams, gamma_db, coherent=False, draws=100_000):
    rng = np.random.default_rng(0)
    error = rng.standard_normal((draws, *h.shape[:2], 2 * h.shape[2])).view(complex)
    true_h = h + error_std[..., None] / np.sqrt(2) * error
    return (_sinr(true_h, beams, coherent) < 10 ** (gamma_db / 10)).mean(axis=0)


@pytest.fixture(scope="session")
def plain():
    return SimpleNamespace(sinr=_sinr, bernstein=_bernstein, sampled_outage=_sampled_outage)
