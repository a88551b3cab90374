"""An own scheme: beams that leak little to other UEs, with a safety margin on the target.

jtbf sweep --gamma 0:4:20 --schemes r-jtbf,nr-jtbf,examples/leakage.py:low_leakage
"""

import numpy as np


def low_leakage(problem, margin_db=3.0):
    """Beams shaped (BS, UE, antenna) in √mW, or None where no powers reach the targets."""
    h = problem.h
    _, ue_count, antenna_count = h.shape
    ues = np.arange(ue_count)
    bs_of_ue = np.where(problem.serves, np.linalg.norm(h, axis=-1), -1).argmax(axis=0)

    # The direction with the best ratio of signal to leakage plus noise, at full power.
    directions = np.empty((ue_count, antenna_count), dtype=complex)
    for ue, bs in enumerate(bs_of_ue):
        leakage = h[bs].T @ h[bs].conj() + np.eye(antenna_count) / problem.max_bs_power[bs]
        directions[ue] = np.linalg.solve(leakage, h[bs, ue])
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if not lengths.all():
        return None
    directions /= lengths

    # gain[u, v] is what UE u receives of UE v's beam. Meet every raised target exactly.
    gain = np.abs(np.einsum("vun,vn->uv", h[bs_of_ue].conj(), directions)) ** 2
    target = problem.gamma * 10 ** (margin_db / 10)
    power = np.linalg.solve(np.diag(gain.diagonal() * (1 + 1 / target)) - gain, np.ones(ue_count))
    bs_power = np.bincount(bs_of_ue, power, minlength=len(h))
    if (power <= 0).any() or (problem.capped and (bs_power > problem.max_bs_power).any()):
        return None

    beams = np.zeros_like(h)
    beams[bs_of_ue, ues] = np.sqrt(power)[:, None] * directions
    return beams
