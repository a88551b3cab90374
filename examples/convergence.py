"""An iterative own scheme that reports its objective at each iteration, for a convergence figure.

jtbf sweep --cells 1 --bs-per-cell 1 --ues-per-cell 4 --schemes WMMSE=examples/convergence.py:wmmse

Then `jtbf plot RUN --trace sum_rate` draws the mean over the realizations. This is the weighted
MMSE algorithm for one BS. The built-in wmmse is far faster, and takes any network.
"""

import numpy as np

import jtbf_dist


@jtbf_dist.scheme(ignores=["gamma_db", "rho", "csi_error"])
def wmmse(problem, start="mrt", iterations=50):
    """Return beams of a locally greatest sum rate, from the `start` "mrt" or "random"."""
    if len(problem.h) > 1:
        raise ValueError("this scheme is for one BS: give --cells 1 --bs-per-cell 1")
    h, power_mw = problem.h[0], problem.max_bs_power[0]  # h and the beams w are (UE, antenna)
    w = h if start == "mrt" else problem.rng.normal(size=(*h.shape, 2)) @ [1, 1j]
    rates = []
    while True:
        w = w * np.sqrt(power_mw) / np.linalg.norm(w)
        received = h.conj() @ w.T  # (UE that receives, UE that the beam is for)
        signal, total = received.diagonal(), (abs(received) ** 2).sum(axis=1) + 1
        weight = total / (total - abs(signal) ** 2)  # 1 + SINR
        rates.append(np.log2(weight).sum())
        if len(rates) == iterations or (len(rates) > 1 and rates[-1] - rates[-2] < 1e-4):
            return w[None], {"sum_rate": rates, "iterations": len(rates)}
        receiver = signal / total
        cost = weight * abs(receiver) ** 2
        covariance = (h.T * cost) @ h.conj() + cost.sum() / power_mw * np.eye(h.shape[1])
        w = np.linalg.solve(covariance, h.T * weight * receiver).T
