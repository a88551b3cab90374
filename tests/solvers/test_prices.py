"""NR-JTBF by prices, against the solved cases and the solvers that small problems take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtbf_dist import solve
from jtbf_dist.solvers import costs


def by_prices(**arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(costs, "_DUALITY_KERNEL", 0)
        patch.setattr(costs, "_TINY_UNKNOWNS", 0)
        return solve(**arguments, scheme="nr-jtbf")


@pytest.mark.parametrize("name", ["capped", "gamma_20", "nt_1", "nt_64", "seven_cells", "two_ues"])
def test_solved_cases(case, name):
    known = case(name)
    design = by_prices(**known.arguments)
    assert_array_equal(design.status, np.where(np.isinf(known.nr_power), "infeasible", "ok"))
    expected = np.where(np.isinf(known.nr_power), np.nan, known.nr_power)
    assert_allclose(design.power, expected, rtol=1e-5)
    assert_allclose(design.power_bound, expected, rtol=1e-5)


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
def test_caps_that_bind_cost_what_the_relaxation_says(network, monkeypatch, combining):
    arguments = network(30, seed=4, bss=(3, 2), ues=(2, 1)) | {"combining": combining}
    arguments |= {"gamma_db": 6, "max_bs_power": [0.1, 0.1, 0.1, 0.1, np.inf]}
    monkeypatch.setattr(costs, "_TINY_UNKNOWNS", np.inf)
    expected, design = solve(**arguments, scheme="nr-jtbf"), by_prices(**arguments)
    assert set(design.status) == {"ok", "infeasible"}
    assert_array_equal(design.status, expected.status)
    assert_allclose(design.power, expected.power, rtol=1e-6)
    assert_allclose(design.power_bound, expected.power, rtol=1e-6)
