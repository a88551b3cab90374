"""`solve`'s arguments: the forms it accepts, and its answers to wrong ones."""

from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtbf_dist import InputError, solve

H, SERVES = np.arange(1, 25).reshape(2, 2, 2, 3) * np.exp(1j * np.arange(3)), np.eye(2)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"scheme": "rjtbf"}, "'rjtbf'.*mean 'r-jtbf'"),
        ({"solver": "gurobi"}, "gurobi.*auto, clarabel"),
        ({"combining": "coherant"}, "'coherant'.*mean 'coherent'"),
        ({"h": H[0, 0]}, r"^h .*\(2, 3\).*BS, UE, antenna"),
        ({"h": H[..., :0]}, r"\(2, 2, 2, 0\).*at least one"),
        ({"h": [[[1, 2], [3]]]}, "rectangular"),
        ({"h": H * [1, np.nan, 1]}, "^h .*finite.*NaN"),
        ({"h": H * 1e60}, r"^h .*1e\+50.*noise_power"),
        ({"h": np.broadcast_to(1.0, (2, 2, 10**9))}, "1000000000 antennas.*1024.*axes"),
        ({"serves": np.ones((2, 3))}, r"^serves .*\(2, 3\).*\(2, 2\)"),
        ({"serves": [[1, 0], [1, 0]]}, r"UE 1.*serves\[bs, 1\]"),
        ({"serves": [[0, 1], [2, 0]]}, "^serves .*true or false.* 2"),
        ({"serves": np.ones((7, 2, 2))}, r"^serves .*\(7, 2, 2\).*2 realization"),
        ({"serves": [[[1, 0], [1, 0]]]}, r"UE 1.*realization 0.*serves\[0, bs, 1\]"),
        ({"rho": 1}, "^rho .*below 1"),
        ({"rho": 0}, "^rho .*above 0"),
        ({"gamma_db": np.nan}, "^gamma_db .*-60 to 60.*nan"),
        ({"gamma_db": "12"}, "^gamma_db .*real numbers"),
        ({"gamma_db": [1, 2, 3]}, r"^gamma_db .*\(3,\).*broadcasts.*\(2, 2\)"),
        ({"error_std": -1}, "^error_std .*0 or more.*-1"),
        ({"error_std": 1j}, "^error_std .*real numbers"),
        ({"noise_power": 0}, "^noise_power .*above 0"),
        ({"max_bs_power": -3}, "^max_bs_power .*above 0.*-3"),
        ({"max_bs_power": np.inf, "scheme": "zf"}, "max_bs_power.*finite"),
        ({"h": np.ones((2, 2, 64)), "solver": "scs"}, "32 antennas.*64.*'auto'"),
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


def test_no_size_or_memory_layout_compiles_anew_or_changes_the_input(network, monkeypatch):
    def solve_with_others(drawn):
        for scheme in ("r-jtbf-tight", "r-max-min", "nr-jtbf-printed", "zf"):
            solve(**drawn, scheme=scheme, combining="coherent")

    drawn = network(4, seed=0)
    expected = solve(**drawn).power
    solve_with_others(network(30, 1, (1, 2), (2, 1), antennas=6))
    monkeypatch.delattr("jtbf_dist.solvers.numerics.machine_code.read_or_compile")
    awkward = {name: np.asfortranarray(array) for name, array in drawn.items()}
    for array in awkward.values():
        array.flags.writeable = False
    assert_allclose(solve(**awkward).power, expected)
    assert_allclose(
        solve(**drawn | {"h": drawn["h"].astype(np.complex64)}).power, expected, rtol=1e-4
    )
    solve_with_others(network(30, 1, (1, 2), (2, 1), antennas=5))
