"""Pilot assignment and MMSE estimates."""

import numpy as np
import pytest

from jtbf_dist.network.association import assign_pilots

COUNT = 20_000
SMALL = {"layout": "random", "bss": 2, "ues": 4, "side_m": 150, "shadowing_db": 0}


def simulated(gain, pilot_of_ue, length, power_mw):
    """Send the sequences symbol by symbol, and apply Wiener's filter: (estimate, error)."""
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    h = np.sqrt(gain) * normal(COUNT, len(gain))
    sent = np.sqrt(power_mw) * np.fft.fft(np.eye(length))[pilot_of_ue]
    received, cross = h @ sent + normal(COUNT, length), sent.conj().T * gain
    estimate = received @ np.linalg.solve(cross @ sent + np.eye(length), cross)
    return estimate, h - estimate


@pytest.mark.parametrize(("pilots", "power_dbm"), [(1, 20), (2, 0), (3, 10), (6, -5)])
def test_estimates_and_errors_have_the_joint_law_of_a_direct_simulation(network, pilots, power_dbm):
    held = {"realizations_per_drop": COUNT, **SMALL}
    gain = network(**held).batch(1, range(1)).draw(1).link_std ** 2
    pilot_of_ue = assign_pilots(gain, np.array(True), pilots)[0]
    ours = network(pilots=pilots, pilot_power_dbm=power_dbm, **held).batch(1, range(COUNT)).draw(1)
    for bs in range(2):
        theirs = np.hstack(simulated(gain[0, bs], pilot_of_ue, pilots, 10 ** (power_dbm / 10)))
        h, error = ours.h[:, bs, :, 0], (ours.true_h - ours.h)[:, bs, :, 0]
        np.testing.assert_allclose(ours.link_std[0, bs] ** 2, theirs[:, 4:].var(axis=0), rtol=0.03)
        unit = theirs.std(axis=0)
        ours_cov, their_cov = (np.cov((one / unit).T) for one in (np.hstack([h, error]), theirs))
        np.testing.assert_allclose(ours_cov, their_cov, atol=0.04)


def test_pilots_change_the_estimate_and_not_the_true_channel(network):
    few, many = (network(pilots=count).batch(0, range(5)).draw(3) for count in (1, 3))
    np.testing.assert_allclose(few.true_h, many.true_h, rtol=1e-9)
    assert (few.link_std > many.link_std).all()
    assert (np.linalg.matrix_rank(few.h) == 1).all() and (np.linalg.matrix_rank(many.h) == 3).all()


def test_each_ue_takes_the_pilot_that_is_quietest_at_its_strongest_own_bs():
    rng = np.random.default_rng(0)
    gain, serves = rng.exponential(size=(20, 5, 9)), rng.random((5, 9)) < 0.5
    serves[0] = True
    for g, pilot_of_ue in zip(gain, assign_pilots(gain, serves, 3), strict=True):
        assert pilot_of_ue[:3].tolist() == [0, 1, 2]
        for ue in range(3, 9):
            heard = g[np.argmax(g[:, ue] * serves[:, ue]), :ue]
            assert pilot_of_ue[ue] == np.argmin(np.bincount(pilot_of_ue[:ue], heard))
