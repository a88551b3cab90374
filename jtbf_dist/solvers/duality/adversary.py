"""Searches for channel errors that prove a worst-case design infeasible, on networks of any size.

The design must serve UE u on every channel h + E v with ‖v‖ ≤ 1, where E E^H is the error's
covariance. By the S-lemma it then also serves u on average over any random v with E‖v‖² ≤ 1. So an
*adversary* may give each UE a fixed error, and under coherent combining add white *jamming* on each
BS. In the dual uplink, UE u sends with the power λ_u over those channels. If no link's best
receiver then reaches its UE's SINR target γ, the downlink needs a power of at least Σ λ. A vast Σ λ
is a proof.

Adam's method lowers Σ max(0, ln(SINR / γ) + margin)² over the links, in the errors, the jamming
and ln λ. Each unknown's step is relative to its own gradient, which suits gains that are decades
apart. Arrays are (BS, UE, …), and gradients are ∂/∂x̄. The search proves nothing when it fails.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.duality.uplink import adjoint, mmse_filters

_UNBOUNDED = 1e10  # a proved need for this many times the interference-free power is infeasibility
_MARGIN = 0.05  # how far below ln γ each link's ln SINR is pushed
_SEARCH_NOISE = 1e-10  # as a share of the power that a BS receives. It keeps matrices invertible
_FIRST_JAMMING = 0.05
# A UE's own jamming reaches its receiver as signal. It is kept below this share of γ times the
# others' jamming, or that alone would meet the target.
_OWN_JAMMING = 0.7
# The first step lengths, which have halved after so many steps, and Adam's two decay rates.
_ERROR_STEP, _JAMMING_STEP, _UPLINK_STEP, _HALVING_STEPS = 0.06, 0.18, 0.04, 100
_MEAN_DECAY, _SQUARE_DECAY = 0.8, 0.95


class _Slopes(NamedTuple):
    """How far the links are from a proof, with the cost's gradients."""

    excess: float  # the largest ln(SINR / γ) of any link
    signals: Complexes  # in the received signals √λ (h + E v)
    jamming: Reals | float  # in the received jamming's power per antenna


class _Adam:
    """Turns the gradients of an array into steps of about unit length, along its last axis."""

    def __init__(self) -> None:
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self._weight = 0.0  # of all past terms in `_square`

    def step(self, gradient: NDArray[Any]) -> Any:
        square = (np.abs(gradient) ** 2).sum(axis=-1, keepdims=True)
        self._mean = _MEAN_DECAY * self._mean + (1 - _MEAN_DECAY) * gradient
        self._square = _SQUARE_DECAY * self._square + square
        self._weight = _SQUARE_DECAY * self._weight + 1
        return -self._mean / np.sqrt(self._square / self._weight).clip(1e-15)


def proves_infeasible(one: Problem) -> bool:
    """Return whether a proof was found for the one realization."""
    h, serves, gamma = one.h[0], one.serves[0], one.gamma[0]
    factor, jamming_unit = _factors_and_jamming_units(one)
    alone = gamma / ((link_power(h) + one.error_std[0] ** 2) * serves).max(axis=0)
    uplink = alone
    # A UE's `errors` v and `jamming` lie in one unit ball. The latter's square is a part of E‖v‖².
    errors, jamming = np.zeros_like(h), np.where(jamming_unit > 0, _FIRST_JAMMING, 0.0)
    for_errors, for_jamming, for_uplink = _Adam(), _Adam(), _Adam()
    for step in range(SolverCosts.of(one).adversary_steps()):
        uplink = uplink * (_UNBOUNDED * alone.sum() / uplink.sum())
        used = link_power(errors).sum(axis=0) + (jamming**2).sum(axis=0)
        errors, jamming = errors / np.sqrt(used.clip(1))[:, None], jamming / np.sqrt(used.clip(1))
        signals = np.sqrt(uplink)[:, None] * (h + _times(factor, errors))
        jammed = uplink * jamming_unit * jamming**2
        limit = _OWN_JAMMING * gamma * (jammed.sum(axis=1, keepdims=True) - jammed)
        jamming = jamming * np.sqrt(np.where(jammed > limit, limit / jammed, 1.0))
        jammed = np.minimum(jammed, limit)
        slopes = _coherent_slopes(one, signals, jammed) if one.coherent else _slopes(one, signals)
        if slopes.excess < 0 and _is_proof(one, signals, jammed):
            return True

        # The chain rule, with `in_jamming` and `in_uplink` for the logarithms of those unknowns.
        in_errors = np.sqrt(uplink)[:, None] * _times(factor, slopes.signals)
        in_jamming = slopes.jamming * jammed
        in_uplink = (slopes.signals.conj() * signals).real.sum(axis=(0, 2)) + in_jamming.sum(axis=0)
        # On the ball's edge, remove the part of the gradient that would lead outside.
        outward = -(in_errors.conj() * errors).real.sum(axis=(0, 2)) - in_jamming.sum(axis=0)
        outward = np.where(used > 0.99, outward.clip(0), 0.0)
        in_errors, in_jamming = (
            in_errors + outward[:, None] * errors,
            in_jamming + outward * jamming**2,
        )
        pace = 1 / (1 + step / _HALVING_STEPS)
        errors = errors + pace * _ERROR_STEP * for_errors.step(in_errors)
        jamming *= np.exp(pace * _JAMMING_STEP * for_jamming.step(in_jamming[..., None])[..., 0])
        uplink = uplink * np.exp(_UPLINK_STEP * for_uplink.step(in_uplink[:, None])[:, 0])
    return False


def _factors_and_jamming_units(one: Problem) -> tuple[NDArray[Any], Reals]:
    """Return each E = Q^½, and the jamming per antenna that E‖v‖² = 1 buys, which is 1 / tr Q⁻¹.

    For white errors E is (BS, UE, 1, 1).
    """
    if one.error_cov is None:
        factor, unit = one.error_std[0, :, :, None, None], one.error_std[0] ** 2 / one.h.shape[3]
    else:
        values, vectors = np.linalg.eigh(one.error_cov.expanded()[0])
        factor = vectors * np.sqrt(values.clip(0))[..., None, :] @ adjoint(vectors)
        unit = 1 / (1 / np.where(values > 0, values, 0.0)).sum(axis=2)
    return factor, unit * one.coherent


def _times(factor: NDArray[Any], vectors: Complexes) -> Complexes:
    if factor.shape[-1] == 1:
        return np.asarray(factor[..., 0] * vectors)
    return np.asarray(np.einsum("buik,buk->bui", factor, vectors))


def _slopes(one: Problem, signals: Complexes) -> _Slopes:
    """Evaluate the cost where each BS receives by itself, with MMSE filters for all its UEs."""
    y = signals.swapaxes(1, 2)
    noise = _SEARCH_NOISE * link_power(signals).sum(axis=1)[:, None, None] + 1
    filters = np.linalg.inv(y @ adjoint(y) + noise * np.eye(y.shape[1])) @ y
    # A filter's output for its own UE is SINR / (1 + SINR).
    output = (y.conj() * filters).real.sum(axis=1).clip(1e-300, 1 - 1e-12)
    excess = np.where(one.serves[0], np.log(output / (1 - output) / one.gamma[0]), -np.inf)
    weighted = filters * ((excess + _MARGIN).clip(0) / (output * (1 - output)))[:, None]
    return _Slopes(excess.max(), (weighted - weighted @ adjoint(filters) @ y).swapaxes(1, 2), 0.0)


def _coherent_slopes(one: Problem, signals: Complexes, jammed: Reals) -> _Slopes:
    """Evaluate the cost where each UE has one receiver, over all the BSs that serve it.

    With the signals Y and the noise D that UE v sees, its receiver is D⁻¹ Y c, for the c with
    (I + Y^H D⁻¹ Y) c ∝ e_v and c_v = 1. So the work does not grow with the receiver's length.
    """
    bss, ues, _ = signals.shape
    floor = 1 + _SEARCH_NOISE * link_power(signals).sum(axis=1, keepdims=True)
    inverse_noise = one.serves[0] / np.maximum(_noise(one, jammed), floor)
    grams = (signals.conj() @ signals.swapaxes(1, 2)).reshape(bss, -1)
    grams = (inverse_noise.T @ grams.view(np.float64)).view(np.complex128).reshape(ues, ues, ues)
    c = np.linalg.solve(grams + np.eye(ues), np.eye(ues)[..., None])[..., 0]  # (v, UE)
    own = np.diag(c).real  # 1 / (1 + SINR)
    sinr, c = (1 / own - 1).clip(1e-300), c / own[:, None]
    receivers = inverse_noise[..., None] * (c @ signals)
    excess = np.log(sinr / one.gamma[0])
    weight = (excess + _MARGIN).clip(0) / sinr  # the cost's derivative in each SINR
    in_noise = -weight * link_power(receivers)
    in_jamming = in_noise.sum(axis=1, keepdims=True) - (1 + 1 / one.gamma[0]) * in_noise
    return _Slopes(excess.max(), (weight[:, None] * c.conj()).T @ receivers, in_jamming)


def _noise(one: Problem, jammed: Reals) -> Reals:
    """Return what each UE's receiver sees: 1, plus the others' jamming, less its own over γ."""
    return np.asarray(1 + jammed.sum(axis=1, keepdims=True) - (1 + 1 / one.gamma[0]) * jammed)


def _is_proof(one: Problem, signals: Complexes, jammed: Reals) -> bool:
    """Check that no link reaches its target, with the true noise and a stable factorisation."""
    serves, gamma, noise = one.serves[0], one.gamma[0], _noise(one, jammed)
    largest_output = (1 - 1e-9) * gamma / (1 + gamma)
    if not one.coherent:
        return bool((_outputs(signals.swapaxes(1, 2)) <= largest_output)[serves].all())
    for v, bss in enumerate(serves.T):
        whitened = signals[bss] / np.sqrt(noise[bss, v])[:, None, None]
        if (
            not _outputs(whitened.swapaxes(1, 2).reshape(1, -1, len(gamma)))[0, v]
            <= largest_output[v]
        ):
            return False
    return True


def _outputs(channels: Complexes) -> Reals:
    """Return SINR / (1 + SINR) for `channels` (receiver, coordinate, UE), at a noise power of 1."""
    return np.asarray((channels.conj() * mmse_filters(channels)).real.sum(axis=1))
