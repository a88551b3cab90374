"""The rank-one search's derivatives against finite differences, and how often it certifies."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from uncompiled_kernels import uncompiled

from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.network.factory import open_network
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.solvers.robust import by_local_search
from jtbf_dist.solvers.transmitters import block_product, error_factors, full_size, take
from jtbf_dist.status import Status

PENALTY, STEP = 3.0, 1e-4


@pytest.fixture(scope="module")
def kernels():
    """Import the kernels as plain Python, so that a test can call and replace any of them."""
    names = ("iterate", "constraints", "dual", "hessian")
    modules = uncompiled(*(f"jtbf_dist.solvers.rank_one.{name}" for name in names))
    return SimpleNamespace(**dict(zip(names, modules, strict=True)))


@pytest.fixture(params=["noncoherent", "coherent"])
def combining(request):
    return request.param


@pytest.fixture(params=["white", "singular"])
def at(request, combining, kernels, network):
    """Draw random beams and multipliers, with a step that leaves each beam's phase alone."""
    rng = np.random.default_rng(0)
    settings = {"gamma_db": [-3, 0, 2], "rho": [0.1, 0.01, 0.3], "max_bs_power": 0.5}
    drawn = network(1, seed=1, bss=(2, 2), ues=(2, 1), antennas=3, csi_error=0.3)
    if request.param == "singular":
        factor = rng.standard_normal((*drawn["h"].shape, 4)).view(complex) / 2
        factor *= drawn.pop("error_std")[..., None, None]
        drawn["error_cov"] = factor @ factor.conj().swapaxes(-1, -2)
    problem = make_problem(**drawn, **settings, capped=True, combining=combining)
    one = take(full_size(problem).batch, 0)
    beams = rng.standard_normal((*one.h.shape, 2)).view(complex)[..., 0] * one.serves[..., None]
    if combining == "noncoherent":
        beams[0, 1] = 0  # so that one beam has its BS to itself
    point = kernels.iterate.gather(beams, kernels.iterate.new_iterate(one))
    dual = kernels.dual.new_dual(one)
    kernels.constraints.linearise(one, point)
    dual.uplink[:], dual.signal_cost[:] = rng.uniform(1, 2, (2, 3))
    dual.peak_weights[:] = rng.dirichlet(np.ones(len(one.h)), 3) * (point.peak > 0)
    kernels.dual.penalised_power(one, point, dual, PENALTY)
    assert dual.price.all()
    point.metric[:] = 1
    w, step = point.w, rng.standard_normal((*point.w.shape, 2)).view(complex)[..., 0]
    step -= 1j * w * ((w.conj() * step).sum(1).imag / (abs(w) ** 2).sum(1))[:, None]
    return SimpleNamespace(one=one, point=point, dual=dual, step=step)


def matrices(at, w):
    """Return each link's w w^H, as (transmitter, UE, coordinate, coordinate)."""
    placed = np.zeros((*at.one.h.shape, w.shape[1]), complex)
    placed[at.point.tx, at.point.ue] = w[:, :, None] * w[:, None].conj()
    return placed


def lagrangian_terms(at, matrix):
    """Return the Lagrangian's terms at the links' matrices, and each UE's constraint f."""
    one, dual = at.one, at.dual
    a = np.einsum("uv,gvij->guij", np.where(np.eye(3), 1 / one.gamma, -1), matrix)
    root = block_product(error_factors(one), np.eye(one.h.shape[2]))
    omega, a_h = root @ a @ root, np.einsum("guij,guj->gui", a, one.h)
    r = np.einsum("guij,guj->gui", root, a_h)
    mean = (np.einsum("gui,gui->u", one.h.conj(), a_h) + np.einsum("guii->u", omega)).real
    variance = (abs(omega) ** 2).sum((0, 2, 3)) + 2 * (abs(r) ** 2).sum((0, 2))
    deviation = np.sqrt(2 * one.tau * variance)
    peak = one.tau * (dual.peak_weights * np.linalg.eigvalsh(-omega)[..., -1].clip(0).T).sum(1)
    power = np.bincount(one.bs.ravel(), np.einsum("gvii->gi", matrix).real.ravel())
    return {
        "linear": power.sum() - dual.uplink @ mean,
        "deviation": dual.uplink @ deviation,
        "peaks": dual.uplink @ peak,
        "caps": PENALTY / 2 * one.cap @ (power / one.cap - 1) ** 2,
    }, mean - deviation - peak


def lagrangian(at, matrix):
    return sum(lagrangian_terms(at, matrix)[0].values())


def slope(function):
    return (function(STEP) - function(-STEP)) / (2 * STEP)


def half_curvature(function):
    return (function(STEP) - 2 * function(0) + function(-STEP)) / (2 * STEP**2)


def form(kernels, at, fill):
    """Return stepᵀ H step, for the Hessian H that `fill` builds."""
    system = kernels.hessian.new_system(at.one, at.point)
    kernels.hessian.fill_gradient(at.one, at.point, at.dual, system)
    fill(system)
    x, factors = at.step.ravel().view(float), system.factors
    upper = np.triu(factors.matrix[: len(x), : len(x)])
    terms = np.s_[: factors.term_count[0], : len(x)]
    matrix = upper + np.triu(upper, 1).T - factors.lower[terms].T @ factors.scaled[terms]
    return x @ matrix @ x


def expected_forms(kernels, at):
    """Return what each term of the Hessian should give for the step, by finite differences.

    For a step e, W moves by t (w e^H + e w^H) + t² e e^H. The slack is the t² part, and the other
    terms come from the t part.
    """
    w, second = matrices(at, at.point.w), matrices(at, at.step)
    first = matrices(at, at.point.w + at.step) - w - second
    forms = {
        name: half_curvature(lambda t, name=name: lagrangian_terms(at, w + t * first)[0][name])
        for name in ("deviation", "peaks", "caps")
    }
    change = slope(lambda t: lagrangian_terms(at, w + t * first)[1]) / 2
    weights = kernels.hessian._TANGENT_WEIGHT * at.dual.uplink**2 / at.dual.signal_cost
    return forms | {
        "slack": slope(lambda t: lagrangian(at, w + t * second)),
        "tangent": weights @ change**2,
    }


def test_the_gradient(kernels, at):
    system = kernels.hessian.new_system(at.one, at.point)
    kernels.hessian.fill_gradient(at.one, at.point, at.dual, system)
    found = 2 * np.vdot(at.step, system.gradient).real
    expected = slope(lambda t: lagrangian(at, matrices(at, at.point.w + t * at.step)))
    assert found == pytest.approx(expected, rel=1e-6)


def test_the_gains_are_the_slopes_in_each_ues_power(kernels, at):
    kernels.constraints.fill_gains(at.one, at.point, at.dual.peak_weights)
    w = matrices(at, at.point.w)
    for v, own in enumerate(np.eye(3)[:, :, None, None]):
        expected = slope(lambda t, own=own: lagrangian_terms(at, w * (1 + t * own))[1])
        assert_allclose(at.point.gains[:, v], expected, rtol=1e-6)


@pytest.mark.parametrize("term", ["slack", "deviation", "peaks", "caps", "tangent"])
def test_the_hessian_holds_the_term(kernels, at, monkeypatch, term):
    forms = expected_forms(kernels, at)
    for other in set(forms) - {term}:
        monkeypatch.setattr(kernels.hessian, f"add_{other}", lambda *_: None)
    fill = kernels.hessian.fill_hessian
    found = form(kernels, at, lambda system: fill(at.one, at.point, at.dual, PENALTY, system))
    assert abs(forms[term]) > 0.1
    assert found == pytest.approx(forms[term], rel=1e-4)


def test_the_hessian_pins_each_beams_phase(kernels, at):
    def slack(system):
        kernels.hessian.add_slack(at.one, at.point, at.dual, 0, system)

    at.step = at.point.w
    along_beam = form(kernels, at, slack)
    at.step = 1j * at.point.w
    pin = 2 * kernels.hessian._PHASE_WEIGHT * (abs(at.point.w[0]) ** 2).sum()
    assert form(kernels, at, slack) - along_beam == pytest.approx(pin)


@pytest.mark.parametrize(
    ("combining", "cap_mw", "floor"),
    [("noncoherent", np.inf, 0.94), ("noncoherent", 251.0, 0.87), ("coherent", np.inf, 0.95)],
)
def test_the_search_alone_certifies_most_of_the_default_scenario(combining, cap_mw, floor):
    network = open_network(Scenario())
    channels = network.batch(0, range(1000)).draw(4)
    settings = {"gamma_db": 12, "rho": 0.1, "error_std": 0.1**0.5 * channels.link_std}
    problem = make_problem(
        channels.h,
        network.serves,
        **settings,
        max_bs_power=cap_mw,
        capped=True,
        combining=combining,
    )
    found = by_local_search(problem)
    assert np.mean(np.isfinite(found.power_bound) | (found.status == Status.INFEASIBLE)) > floor
