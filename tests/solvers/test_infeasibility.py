"""The gradient method's proofs of infeasibility, against the interior-point method."""

import numpy as np
import pytest

from jtbf_dist import solve
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.constraints.bernstein import BERNSTEIN
from jtbf_dist.solvers.rank_one import batch as rank_one
from jtbf_dist.solvers.relax_and_recover import relax
from jtbf_dist.solvers.transmitters import in_channel_span, take
from jtbf_dist.status import Status


def problem_of(drawn, gamma_db, rho=0.1):
    no_caps = {"max_bs_power": np.inf, "capped": False}
    return make_problem(**drawn, gamma_db=gamma_db, rho=rho, combining="noncoherent", **no_caps)


def proved(problem, rows=slice(None)):
    batch = take(in_channel_span(problem).batch, rows)
    return rank_one.proves_infeasible(batch, link_power(rank_one.guessed_beams(batch)).sum(axis=1))


@pytest.mark.parametrize(
    ("bss", "ues", "antennas", "csi_error", "gamma_db", "rho"),
    [
        ((2, 2), (2, 2), 4, 0.1, 7, 0.1),
        ((1, 2), (3, 1), 4, 0.2, [-4, -2, -3, 5], [0.3, 0.05, 0.1, 0.01]),
        ((2, 1, 1), (1, 1, 1), 9, 0.3, 14, 0.1),  # with dimensions outside the channels' span
    ],
)
def test_most_infeasible_draws_are_proved_and_no_others(
    network, bss, ues, antennas, csi_error, gamma_db, rho
):
    problem = problem_of(network(80, 0, bss, ues, antennas, csi_error), gamma_db, rho)
    infeasible = relax(problem, BERNSTEIN, "auto").status == Status.INFEASIBLE
    found = proved(problem)
    assert 15 < infeasible.sum() < 65
    assert not found[~infeasible].any()
    assert found[infeasible].mean() > 0.7


@pytest.mark.parametrize(("ues", "antennas"), [((2, 2), 4), ((2, 1), 9)])
@pytest.mark.slow
def test_proofs_begin_just_past_the_edge_of_feasibility(network, ues, antennas):
    drawn = network(12, 1, (2, 1), ues, antennas, csi_error=0.2)
    feasible_db, infeasible_db = np.full((2, 12, sum(ues)), [[[-20.0]], [[30.0]]])
    for _ in range(11):
        middle_db = (feasible_db + infeasible_db) / 2
        is_met = relax(problem_of(drawn, middle_db), BERNSTEIN, "auto").status == Status.OK
        feasible_db[is_met], infeasible_db[~is_met] = middle_db[is_met], middle_db[~is_met]
    assert not proved(problem_of(drawn, feasible_db)).any()
    assert proved(problem_of(drawn, infeasible_db + 0.5)).mean() > 0.7


def test_a_proof_is_alike_in_any_batch_and_sound_in_any_units(network):
    drawn = network(40, 2, (2, 2), (2, 2), csi_error=0.1)
    drawn["h"][0, :, 0] = 0  # a UE without an estimate leaves NaN in the method's memory
    problem = problem_of(drawn, 7)
    together = proved(problem)
    assert 0 < together.sum() < 40
    assert together.tolist() == [proved(problem, [r])[0] for r in range(40)]
    for factor in (2.0**-130, 2.0**130):
        scaled = drawn | {name: factor * drawn[name] for name in ("h", "error_std")}
        assert not proved(problem_of(scaled, 7))[solve(**drawn, gamma_db=7).status == "ok"].any()


def test_the_proofs_change_no_result(network, monkeypatch):
    drawn = network(60, 3, (2, 2), (2, 2), csi_error=0.1) | {"gamma_db": 7}
    usual = solve(**drawn)
    monkeypatch.setattr(
        rank_one, "proves_infeasible", lambda batch, _: np.zeros(len(batch.h), bool)
    )
    without = solve(**drawn)
    assert {"ok", "infeasible"} <= set(usual.status)
    np.testing.assert_array_equal(usual.status, without.status)
    np.testing.assert_array_equal(usual.beams, without.beams)
