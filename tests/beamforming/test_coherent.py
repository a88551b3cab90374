"""Coherent combining against models that share no code with the package."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtbf_dist import solve
from jtbf_dist.beamforming.problem import Solution
from jtbf_dist.solvers import robust

GAMMA_DB, GAMMA, RHO = 3.0, 10**0.3, 0.1
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def second_order_optimum(h, serves, cap):
    """NR-JTBF as the classic cone program in the beams."""
    bss, ues, antennas = h.shape
    w = cp.Variable((bss * antennas, ues), complex=True)
    received = h.swapaxes(0, 1).reshape(ues, -1).conj() @ w
    constraints = [cp.multiply(~serves.repeat(antennas, axis=0), w) == 0]
    for u in range(ues):
        others = cp.hstack([received[u, v] for v in range(ues) if v != u] + [1])
        constraints.append(cp.real(received[u, u]) >= np.sqrt(GAMMA) * cp.norm(others))
    for b in range(bss if cap else 0):
        constraints.append(cp.sum_squares(w[b * antennas : (b + 1) * antennas]) <= cap)
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), constraints).solve(cp.CLARABEL)


def relaxed_optimum(h, error_std, serves, cap):
    """R-JTBF's relaxation with one matrix per UE, placed in the array of the whole network."""
    bss, ues, antennas = h.shape
    tau, identity = -np.log(RHO), np.eye(bss * antennas)
    places = [identity[:, serves[:, u].repeat(antennas)] for u in range(ues)]
    blocks = [cp.Variable((place.shape[1],) * 2, hermitian=True) for place in places]
    w = [place @ block @ place.T for place, block in zip(places, blocks, strict=True)]
    constraints = [block >> 0 for block in blocks]
    for u in range(ues):
        a = w[u] * (1 + 1 / GAMMA) - sum(w)
        root, channel = np.diag(error_std[:, u].repeat(antennas)), h[:, u].ravel()
        omega, x = root @ a @ root, cp.Variable(nonneg=True)
        spread = cp.norm(cp.hstack([cp.norm(omega, "fro"), 2**0.5 * cp.norm(root @ a @ channel)]))
        mean = cp.real(cp.trace(omega) + channel.conj() @ a @ channel)
        constraints += [mean - np.sqrt(2 * tau) * spread - tau * x >= 1, x * identity + omega >> 0]
    loads = cp.real(cp.diag(sum(w)))
    constraints += [
        cp.sum(loads[b * antennas : (b + 1) * antennas]) <= cap for b in range(bss) if cap
    ]
    return cp.Problem(cp.Minimize(cp.sum(loads)), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize(("bss", "ues", "antennas"), [((2, 2), (1, 1), 3), ((2, 1), (2, 1), 2)])
@pytest.mark.slow
def test_against_independent_models(network, plain, monkeypatch, bss, ues, antennas, capped):
    drawn = network(1, seed=7, bss=bss, ues=ues, antennas=antennas, csi_error=0.02)
    h, error_std, serves = drawn["h"][0], drawn["error_std"][0], drawn["serves"]

    def design(scheme, cap, solver="auto"):
        settings = {"gamma_db": GAMMA_DB, "rho": RHO, "max_bs_power": cap, "solver": solver}
        return solve(h, serves, scheme, error_std=error_std, combining="coherent", **settings)

    def binding_cap(scheme):
        return (
            0.95 * (abs(design(scheme, None).beams) ** 2).sum(axis=(1, 2)).max() if capped else None
        )

    cap = binding_cap("nr-jtbf")
    assert design("nr-jtbf", cap).power == pytest.approx(
        second_order_optimum(h, serves, cap), rel=1e-5
    )

    cap = binding_cap("r-jtbf")
    expected = pytest.approx(relaxed_optimum(h, error_std, serves, cap), rel=1e-5)
    designed = design("r-jtbf", cap)
    assert designed.power_bound == expected
    assert (plain.bernstein(h, error_std, designed.beams, GAMMA_DB, RHO, coherent=True) >= 1).all()
    assert design("r-jtbf", cap, "clarabel").power_bound == expected
    monkeypatch.setattr(robust, "by_local_search", Solution.blank)
    assert design("r-jtbf", cap).power_bound == expected


@pytest.mark.parametrize("scheme", ["r-jtbf", "r-jtbf-tight", "nr-jtbf", "mrt"])
def test_one_bs_per_cell_is_the_same_either_way(network, scheme):
    arguments = network(30, seed=8, bss=(1, 1, 1), ues=(1, 2, 1)) | {
        "scheme": scheme,
        "gamma_db": 0,
    }
    coherent, noncoherent = solve(**arguments, combining="coherent"), solve(**arguments)
    assert "ok" in coherent.status
    assert_allclose(coherent.power, noncoherent.power, rtol=1e-9)
    assert_allclose(coherent.outage, noncoherent.outage, atol=1e-8)
