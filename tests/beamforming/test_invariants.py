"""What `solve` owes any problem: the symmetries of the model, and more power for more demands."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jtbf_dist import solve

pytestmark = pytest.mark.slow

# Beams of higher rank come from a local search, so for r-jtbf only the bound is unique.
OPTIMUM = {"r-jtbf": "power_bound", "nr-jtbf": "power", "zf": "power", "mrt": "power"}
LEAST_POWER = ["r-jtbf", "nr-jtbf"]
ACCURACY = 1e-5  # as against the solved cases
ROUNDING = 1e-12
REALIZATIONS = 3

generators = st.integers(0, 2**32).map(np.random.default_rng)


@st.composite
def problems(draw):
    """Arguments for `solve`. Hypothesis picks the structure, and a seed the channels."""
    bss, ues, antennas = draw(st.integers(1, 4)), draw(st.integers(1, 3)), draw(st.integers(1, 4))
    coherent = draw(st.booleans())
    rng = draw(generators)
    if coherent:  # whose cells must not overlap
        cell_of_bs = rng.integers(0, 3, bss)
        serves = cell_of_bs[:, None] == rng.choice(cell_of_bs, ues)
    else:
        serves = rng.random((bss, ues)) < draw(st.sampled_from([0, 0.5, 1]))
        serves[rng.integers(0, bss, ues), range(ues)] = True
    gain = 10 ** (rng.uniform(-1, 1, (REALIZATIONS, bss, ues)) + serves - 0.5)
    fading = rng.standard_normal((*gain.shape, 2 * antennas)).view(complex)
    return {
        "h": np.sqrt(gain / 2)[..., None] * fading,
        "serves": serves,
        "error_std": np.sqrt(gain * draw(st.sampled_from([0.01, 0.001, 0.1, 0]))),
        "gamma_db": draw(st.integers(-10, 10)) + rng.uniform(-3, 3, ues),
        "rho": 10 ** rng.uniform(-3, -0.3, ues),
        "noise_power": 10 ** rng.uniform(-1, 1, ues),
        "max_bs_power": 10 ** rng.uniform(-1, 1, bss) if draw(st.booleans()) else None,
        "combining": "coherent" if coherent else "noncoherent",
    }


def optimum(scheme, problem):
    """Infinite where the problem is infeasible."""
    design = solve(**problem, scheme=scheme)
    assert set(design.status) <= {"ok", "infeasible", "no_rank_one"}
    values = np.where(design.status == "infeasible", np.inf, getattr(design, OPTIMUM[scheme]))
    assert not np.isnan(values).any()
    return values


def assert_same(scheme, problem, changes, *, power_factor=1.0, ue_order=slice(None)):
    changed = problem | changes
    found, expected = optimum(scheme, changed), optimum(scheme, problem) * power_factor
    assert_allclose(found, expected, rtol=ACCURACY)
    if scheme in ("zf", "mrt"):  # their beams are unique, and so is each outage
        before, after = (solve(**each, scheme=scheme).outage for each in (problem, changed))
        assert_allclose(after, before[:, ue_order], atol=1e-6)


def assert_no_cheaper(scheme, problem, stricter):
    cheaper = optimum(scheme, problem | stricter) < optimum(scheme, problem) * (1 - ACCURACY)
    assert not cheaper.any()


@pytest.mark.parametrize("scheme", OPTIMUM)
@given(problem=problems(), rng=generators)
def test_the_order_of_bss_and_ues_does_not_matter(scheme, problem, rng):
    bs, ue = map(rng.permutation, problem["serves"].shape)
    changes = {name: problem[name][:, bs][:, :, ue] for name in ("h", "error_std")}
    changes |= {name: problem[name][ue] for name in ("gamma_db", "rho", "noise_power")}
    changes["serves"] = problem["serves"][bs][:, ue]
    if problem["max_bs_power"] is not None:
        changes["max_bs_power"] = problem["max_bs_power"][bs]
    assert_same(scheme, problem, changes, ue_order=ue)


@pytest.mark.parametrize("scheme", OPTIMUM)
@given(problem=problems(), rng=generators, unused=st.integers(0, 2))
def test_the_antennas_basis_and_a_ues_phase_do_not_matter(scheme, problem, rng, unused):
    # Antennas that add no direction change nothing either, unless their error counts.
    _, bss, ues, antennas = problem["h"].shape
    size = antennas + unused * (scheme == "nr-jtbf")
    basis = np.linalg.qr(rng.standard_normal((bss, size, 2 * antennas)).view(complex))[0]
    phase = np.exp(2j * np.pi * rng.random(ues))
    assert_same(scheme, problem, {"h": np.einsum("bmn,rbun,u->rbum", basis, problem["h"], phase)})


@pytest.mark.parametrize("scheme", OPTIMUM)
@given(problem=problems(), rng=generators, decades=st.integers(-9, 9))
def test_each_ues_unit_and_the_unit_of_power_do_not_matter(scheme, problem, rng, decades):
    amplitude, factor = 10 ** rng.uniform(-6, 6, len(problem["rho"])), 10.0**decades
    if problem["max_bs_power"] is None and scheme not in LEAST_POWER:
        problem = problem | {"max_bs_power": 1.0}
    changes = {
        "h": problem["h"] * amplitude[:, None],
        "error_std": problem["error_std"] * amplitude,
        "noise_power": problem["noise_power"] * amplitude**2 * factor,
    }
    if problem["max_bs_power"] is not None:
        changes["max_bs_power"] = problem["max_bs_power"] * factor
    assert_same(scheme, problem, changes, power_factor=factor)


@pytest.mark.parametrize("scheme", LEAST_POWER)
@given(problem=problems(), ue=st.integers(0, 2), step_db=st.floats(0.01, 10))
def test_a_higher_target_costs_no_less(scheme, problem, ue, step_db):
    gamma_db = problem["gamma_db"].copy()
    gamma_db[ue % len(gamma_db)] += step_db
    assert_no_cheaper(scheme, problem, {"gamma_db": gamma_db})


@given(problem=problems(), factor=st.floats(0.01, 0.99))
def test_a_lower_outage_costs_no_less(problem, factor):
    assert_no_cheaper("r-jtbf", problem, {"rho": problem["rho"] * factor})


@given(problem=problems(), factor=st.floats(1.01, 3))
def test_a_larger_error_costs_no_less(problem, factor):
    # The error also adds to a UE's mean gain. Bernstein's margin takes that back if 2τ is at least
    # the number of antennas in the network; beyond that, the beams can gain from more error.
    _, bss, _, antennas = problem["h"].shape
    problem = problem | {"rho": np.minimum(problem["rho"], np.exp(-bss * antennas / 2))}
    assert_no_cheaper("r-jtbf", problem, {"error_std": problem["error_std"] * factor})
    assert_no_cheaper("r-jtbf", problem | {"error_std": 0}, problem)


@pytest.mark.parametrize("scheme", LEAST_POWER)
@given(problem=problems(), cap=st.floats(0.01, 10))
def test_a_cap_or_fewer_links_cost_no_less(scheme, problem, cap):
    problem = problem | {"max_bs_power": None}
    assert_no_cheaper(scheme, problem, {"max_bs_power": cap})
    first_bs = problem["serves"] & (problem["serves"].cumsum(axis=0) == 1)
    assert_no_cheaper(scheme, problem, {"serves": first_bs})


@pytest.mark.parametrize("scheme", [*LEAST_POWER, "r-jtbf-tight"])
@given(problem=problems())
def test_a_design_keeps_its_promises(plain, scheme, problem):
    problem = problem | {"noise_power": 1.0}
    design = solve(**problem, scheme=scheme)
    ok, coherent = design.status == "ok", problem["combining"] == "coherent"
    beams, load = design.beams[ok], (abs(design.beams[ok]) ** 2).sum(axis=(2, 3))
    assert_array_equal(np.isfinite(design.power), ok)
    assert_allclose(design.power[ok], load.sum(axis=1), rtol=ROUNDING)
    assert not (design.power_bound > design.power).any()
    assert not beams[:, ~problem["serves"]].any()
    assert problem["max_bs_power"] is None or (load <= problem["max_bs_power"]).all()
    if scheme == "nr-jtbf":
        sinr = plain.sinr(problem["h"][ok], beams, coherent)
        assert (sinr >= 10 ** (problem["gamma_db"] / 10)).all()
    else:
        assert (design.outage[ok] <= problem["rho"]).all()
    if scheme == "r-jtbf":
        for one in zip(problem["h"][ok], problem["error_std"][ok], beams, strict=True):
            assert (plain.bernstein(*one, problem["gamma_db"], problem["rho"], coherent) >= 1).all()
