"""`solve`'s arguments: the forms it accepts, and its answers to wrong ones."""

from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtbf_dist import InputError, solve
from jtbf_dist.solvers.numerics.jit import kernel_folder

H, SERVES = np.arange(1, 25).reshape(2, 2, 2, 3) * np.exp(1j * np.arange(3)), np.eye(2)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"scheme": "rjtbf"}, "Did you mean 'r-jtbf'"),
        ({"solver": "gurobi"}, "Choose from: auto, clarabel"),
        ({"combining": "coherant"}, "Did you mean 'coherent'"),
        ({"h": H[0, 0]}, r"h has shape \(2, 3\)"),
        ({"h": H[..., :0]}, "at least one BS, UE and antenna"),
        ({"h": [[[1, 2], [3]]]}, "rectangular"),
        ({"h": H * [1, np.nan, 1]}, "h must be finite"),
        ({"h": H * 1e60}, "check noise_power"),
        ({"h": np.broadcast_to(1.0, (2, 2, 10**9))}, "1000000000 antennas, and the limit is"),
        ({"serves": np.ones((2, 3))}, r"serves has shape \(2, 3\)"),
        ({"serves": [[1, 0], [1, 0]]}, "No BS serves UE 1"),
        ({"serves": [[0, 1], [2, 0]]}, "true or false, but holds 2"),
        ({"serves": np.ones((7, 2, 2))}, r"serves has shape \(7, 2, 2\)"),
        ({"serves": [[[1, 0], [1, 0]]]}, "No BS serves UE 1 in realization 0"),
        ({"rho": 1}, "rho must be above 0 and below 1"),
        ({"rho": 0}, "rho must be above 0 and below 1"),
        ({"gamma_db": np.nan}, "gamma_db must be from"),
        ({"gamma_db": "12"}, "must hold real numbers"),
        ({"gamma_db": [1, 2, 3]}, r"broadcasts to \(realization, UE\) = \(2, 2\)"),
        ({"error_std": -1}, "error_std must be finite, and 0 or more"),
        ({"error_std": 1j}, "must hold real numbers"),
        ({"noise_power": 0}, "noise_power must be finite and above 0"),
        ({"max_bs_power": -3}, "max_bs_power must be above 0"),
        ({"max_bs_power": np.inf, "scheme": "zf"}, "Give a finite one"),
        ({"h": np.ones((2, 2, 64)), "solver": "scs"}, "Choose the solver 'auto'"),
    ],
)
def test_bad_input(wrong, message):
    with pytest.raises(InputError, match=message):
        solve(**{"h": H, "serves": SERVES} | wrong)


@pytest.mark.skipif(find_spec("mosek") is not None, reason="MOSEK is installed")
def test_a_missing_solver():
    with pytest.raises(InputError, match="pip install mosek"):
        solve(H, SERVES, solver="mosek")


def test_the_realization_axis_is_optional_and_may_be_empty():
    one, none = solve(H[0], SERVES, "mrt"), solve(H[:0], SERVES)
    assert (one.status.shape, one.beams.shape, one.outage.shape) == ((), (2, 2, 3), (2,))
    assert (none.status.shape, none.beams.shape, none.outage.shape) == ((0,), (0, 2, 2, 3), (0, 2))


def test_no_size_or_memory_layout_compiles_anew_or_changes_the_input(network):
    drawn = network(4, seed=0)
    expected = solve(**drawn).power
    compiled = set(kernel_folder().iterdir())
    awkward = {name: np.asfortranarray(array) for name, array in drawn.items()}
    for array in awkward.values():
        array.flags.writeable = False
    assert_allclose(solve(**awkward).power, expected)
    assert_allclose(
        solve(**drawn | {"h": drawn["h"].astype(np.complex64)}).power, expected, rtol=1e-4
    )
    for scheme in ("r-jtbf-tight", "nr-jtbf-printed", "zf"):
        solve(**network(30, 1, (1, 2), (2, 1), antennas=5), scheme=scheme, combining="coherent")
    assert set(kernel_folder().iterdir()) == compiled
