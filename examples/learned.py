"""A learned scheme that takes whole batches: a small network predicts R-JTBF's SINR margin.

jtbf sweep --schemes r-jtbf --realizations 5000 --seed 1 --out runs/training
jtbf export runs/training --out training.npz
python examples/learned.py training.npz
jtbf sweep --schemes r-jtbf,nr-jtbf,Learned=examples/learned.py:design

It is trained on one seed and tested on another, and knows only the ρ and ε² that it was trained at.
"""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np

import jtbf_dist

WEIGHTS = Path(__file__).with_name("learned.npz")
HIDDEN_UNITS = 32
RIDGE = 1.0


@jtbf_dist.scheme(batch=True, ignores=["rho", "csi_error"], files=[WEIGHTS])
def design(problem):
    """NR-JTBF's beams for targets raised by the predicted margins; NaN where there are none."""
    weights = load_weights()
    margin_db = hidden_layer(problem.h, problem.serves, weights["inner"]) @ weights["outer"]
    raised = jtbf_dist.solve(
        problem.h,
        problem.serves,
        "nr-jtbf",
        gamma_db=10 * np.log10(problem.gamma) + margin_db,
        max_bs_power=problem.max_bs_power if problem.capped else None,
        combining="coherent" if problem.coherent else "noncoherent",
    )
    return raised.beams, {"margin_db": margin_db.mean(axis=1)}


@cache
def load_weights():
    return dict(np.load(WEIGHTS))


def hidden_layer(h, serves, inner):
    """(realization, UE, unit), from how strongly each UE hears the others' BSs beside its own."""
    gain = (abs(h) ** 2).sum(axis=-1)
    own = np.where(serves, gain, 0).max(axis=1, keepdims=True)
    strongest = np.where(serves, gain, 0).argmax(axis=1)
    # heard[r, v, u] is UE u's gain from UE v's BS, over that UE's gain from the same BS.
    heard = np.take_along_axis(gain, strongest[..., None], axis=1) / own.swapaxes(1, 2)
    others = ~np.eye(h.shape[2], dtype=bool)
    features = [
        (heard * others).sum(axis=1),
        (heard * others).sum(axis=2),
        np.full_like(own[:, 0], 10),
    ]
    return np.tanh(np.log10(np.stack(features, axis=-1) + 1e-9) @ inner)


def train(export):
    """The inner layer stays random, so fitting the outer one is least squares."""
    data = np.load(export)
    solved = data["status"] == "ok"
    h, beams = data["h"][solved], data["beams"][solved]
    received = (abs(np.einsum("rbun,rbvn->rbuv", h.conj(), beams)) ** 2).sum(axis=1)
    wanted = np.einsum("ruu->ru", received)
    sinr_db = 10 * np.log10(wanted / (received.sum(axis=2) - wanted + 1))
    margin_db = sinr_db - json.loads(str(data["jtbf_settings"]))["gamma_db"]

    inner = np.random.default_rng(0).normal(0, 0.5, (3, HIDDEN_UNITS))
    units = hidden_layer(h, data["serves"][solved], inner).reshape(-1, HIDDEN_UNITS)
    normal = units.T @ units + RIDGE * np.eye(HIDDEN_UNITS)
    np.savez(WEIGHTS, inner=inner, outer=np.linalg.solve(normal, units.T @ margin_db.ravel()))


if __name__ == "__main__":
    train(sys.argv[1])
