"""The values and gradients that L-BFGS works with, against finite differences.

The kernels run as plain Python, since only their entries can be called once they are compiled.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from uncompiled_kernels import uncompiled

from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.outage import (
    bernstein_margin,
    exact_outage,
    kernel_errors,
    worst_case_margin,
)
from jtbf_dist.solvers.quasi_newton.quantiles import BERNSTEIN, EXACT, WORST_CASE

GAMMA_DB, RHO = np.array([-14.0, -11.0, -13.0]), np.array([0.1, 0.02, 0.3])
STEP = 1e-4


@pytest.fixture(scope="module")
def kernels():
    names = ("quasi_newton.state", "quasi_newton.cost", "numerics.common_target")
    state, cost, common_target = uncompiled(*(f"jtbf_dist.solvers.{name}" for name in names))
    # Power control leaves nothing undone that a finite difference could see.
    cost._ROUGH_POWER_CHANGE = 1e-10
    return SimpleNamespace(state=state, cost=cost, common_target=common_target)


def complex_normal(rng, shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.fixture(
    params=["noncoherent white", "coherent white", "noncoherent rank-2", "coherent rank-2"]
)
def point(request, network):
    """Beams far from any optimum, on clusters that overlap, and directions to differentiate in.

    The BSs carry three, two and one of the UEs, and the UEs have one, two and three BSs.
    """
    drawn = network(1, seed=1, bss=(3,), ues=(3,), antennas=3, csi_error=0.03)
    drawn["serves"] = serves = np.triu(np.ones((3, 3), bool))
    settings = {"gamma_db": GAMMA_DB, "rho": RHO, "max_bs_power": [0.1, 0.05, 0.02]}
    combining, error = request.param.split()
    if error == "rank-2":
        factor = complex_normal(np.random.default_rng(2), (1, 3, 3, 3, 2))
        factor *= drawn.pop("error_std")[..., None, None] / 2
        drawn["error_cov"] = factor @ factor.conj().swapaxes(-1, -2)
    problem = make_problem(**drawn, **settings, capped=True, combining=combining)
    rng, h = np.random.default_rng(0), problem.h[0]
    along_channels = h / np.linalg.norm(h, axis=2, keepdims=True)
    beams = 0.2 * (along_channels + 0.15 * complex_normal(rng, h.shape)) * serves[..., None]
    directions = 0.1 * complex_normal(rng, (2, *h.shape)) * serves[..., None]
    return SimpleNamespace(problem=problem, beams=beams, directions=directions)


def new_search(kernels, problem, beams, constraint, max_min=False, sharpness=4.0):
    """Return the arguments of the cost's kernels, for a search that stands at `beams`."""
    arrays = kernels.state.ProblemArrays(
        error=kernel_errors(problem)[0][0],
        h=problem.h[0],
        variance=problem.error_std[0] ** 2,
        serves=problem.serves[0],
        gamma=problem.gamma[0],
        rho=RHO,
        cap=problem.max_bs_power,
        coherent=problem.coherent,
        constraint=constraint,
        max_min=max_min,
    )
    progress = kernels.state.new_progress(1, evaluations=100)[0]
    progress.target_factor, progress.sharpness, progress.cap_exponent = 1.0, sharpness, 2.0
    state = kernels.state.SearchState(
        beams=beams.copy(),
        best_beams=beams.copy(),
        uplink=np.zeros(3),
        price=np.ones(3),
        progress=progress,
        shortfalls=kernels.state.new_shortfalls(3),
        power=np.zeros(3),
        price_threshold=np.array([np.inf, 1e-3, 1e-3]),
        gains=np.zeros((3, 3)),
        power_factor=np.zeros(3),
        interference_weight=np.zeros(3),
        fading_weight=np.zeros(3),
        loads=kernels.common_target.new_common_target(arrays.cap, 3),
    )
    return arrays, state, kernels.state.find_streams(arrays, state.beams)


def slope_along(kernels, streams, direction):
    """Return the derivative along `direction` that the streams' gradient, ∂/∂w̄, predicts."""
    gradient = np.zeros_like(direction)
    kernels.state.write_beams(streams, streams.gradient, gradient)
    return 2 * np.vdot(gradient, direction).real


def central_difference(function, beams, direction):
    return (function(beams + STEP * direction) - function(beams - STEP * direction)) / (2 * STEP)


def exact_quantile(problem, beams, u):
    """Return the ρ-quantile of UE u's margin, found from the outage alone.

    Beams with 1/f of the power meet a noise of 1 as these meet a noise of f.
    """

    def excess_outage(f):
        scaled = beams[None] / np.sqrt(f)
        return exact_outage(problem, scaled, coherent=problem.coherent)[0, u] - RHO[u]

    return brentq(excess_outage, 1e-3, 1e3, xtol=1e-14) - 1


@pytest.mark.parametrize("constraint", [EXACT, BERNSTEIN, WORST_CASE])
def test_each_constraints_gradient_and_power_derivatives(kernels, point, constraint):
    problem = point.problem

    def constraints(beams):
        if constraint == EXACT:
            return np.array([1 + exact_quantile(problem, beams, u) for u in range(3)])
        if constraint == BERNSTEIN:
            return 1 + bernstein_margin(problem, beams[None])[0]
        return 1 + worst_case_margin(problem, beams[None], np.ones((1, 3)))[0]

    # The exact quantile's slopes are those at f = 1, so the powers are fitted first.
    arrays, state, streams = new_search(kernels, problem, point.beams, constraint, sharpness=np.inf)
    assert kernels.cost.fit_powers(arrays, state, streams, True)
    beams = state.beams.copy()
    assert_allclose(constraints(beams), 1, rtol=1e-5)
    by_direction = [central_difference(constraints, beams, each) for each in point.directions]
    # Half of a UE's beams is the direction in which the logarithm of its power rises by 1.
    by_power = [
        central_difference(constraints, beams, 0.5 * beams * own[:, None]) for own in np.eye(3)
    ]
    for u in range(3):
        for each in range(3):
            kernels.cost._linearise_constraint(arrays, state, streams, each)
        assert_allclose(state.gains, np.transpose(by_power), rtol=1e-4)
        state.price[:], state.uplink[:] = 0, -np.eye(3)[u]  # which makes the Lagrangian f_u
        kernels.cost._fill_gradient(arrays, state, streams)
        slopes = [slope_along(kernels, streams, each) for each in point.directions]
        assert_allclose(slopes, np.array(by_direction)[:, u], rtol=1e-4)


@pytest.mark.parametrize(
    ("constraint", "max_min"),
    [(BERNSTEIN, False), (WORST_CASE, False), (EXACT, False), (EXACT, True)],
    ids=["bernstein", "worst-case", "exact", "max-min"],
)
def test_the_costs_gradient_allows_for_power_control_and_prices(
    kernels, point, constraint, max_min
):
    def evaluate(beams):
        arrays, state, streams = new_search(
            kernels, point.problem, beams, constraint, max_min=max_min
        )
        return kernels.cost.evaluate(arrays, state, streams), state, streams

    cost, state, streams = evaluate(point.beams)
    assert np.isfinite(cost)
    assert max_min or (state.price[0] == 1 and state.price[1:].min() > 1)
    for direction in point.directions:
        expected = central_difference(lambda beams: evaluate(beams)[0], state.beams, direction)
        assert slope_along(kernels, streams, direction) == pytest.approx(expected, rel=1e-4)


def test_the_gradient_of_the_shortfalls(kernels, point):
    def evaluate(beams):
        arrays, state, streams = new_search(kernels, point.problem, beams, WORST_CASE)
        state.progress.shortfall_exponent, state.progress.noise_per_power = 4.0, 2.0
        state.shortfalls.weight[:], state.shortfalls.unit[:] = [1, 2, 0.5], [0.3, 1, 0.7]
        return kernels.cost.evaluate(arrays, state, streams), streams

    cost, streams = evaluate(point.beams)
    assert evaluate(3 * point.beams)[0] == pytest.approx(cost, rel=1e-9)
    for direction in point.directions:
        expected = central_difference(lambda beams: evaluate(beams)[0], point.beams, direction)
        assert slope_along(kernels, streams, direction) == pytest.approx(expected, rel=1e-4)


def test_smoothing_only_tightens_bernsteins_constraint(kernels, point):
    problem, largest_room = point.problem, []
    for sharpness in (2.0, 144.0):
        arrays, state, streams = new_search(
            kernels, problem, point.beams, BERNSTEIN, sharpness=sharpness
        )
        assert kernels.cost.fit_powers(arrays, state, streams, True)
        room = bernstein_margin(problem, state.beams[None])
        assert room.min() >= 0
        largest_room.append(room.max())
    assert largest_room[0] > 100 * largest_room[1]
