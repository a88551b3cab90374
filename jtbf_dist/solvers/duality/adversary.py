"""Searches for channel errors that prove a worst-case design infeasible, on networks of any size.

The design must serve UE u on every channel h + E v with ‖v‖ ≤ 1, where E E^H is the error's
covariance. By the S-lemma it then also serves u on average over any random v with E‖v‖² ≤ 1. So an
*adversary* may choose each UE's v = v_0 + Σ_k ξ_k v_k, with independent ξ_k of mean 0 and variance
1, and under coherent combining add white *jamming* on each BS. In the dual uplink, UE u then sends
a *signal* with the power λ_u over each of h + E v_0, E v_1, …, and BS b has the noise price_b.

If no link's best receiver reaches its UE's SINR target γ, all downlink beams that meet the targets
have Σ_b price_b · power_b ≥ Σ λ. So Σ λ > Σ_b price_b · cap_b proves that a BS exceeds its cap. A
BS without a cap is given a vast one.

Adam's method lowers a smooth maximum of ln(SINR / γ), in the errors, the jamming, ln λ and the
prices. The maximum is over the links, and over the receivers at which a link's SINR is stationary.
Each unknown's step is relative to its own gradient, which suits gains that are decades apart.
Arrays are (BS, UE, …), and gradients are ∂/∂x̄. The search proves nothing when it fails.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.large_scale import PerDrop
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.duality.uplink import adjoint, mmse_filters

_UNBOUNDED = 1e10  # a proved need for this many times the interference-free power is infeasibility
_ROUNDING = 1e-9  # the share by which a proof must hold
_NEGLIGIBLE_SINR = 0.6  # of γ: a link below this is left out of the smooth maximum
_EXPONENT_PER_STEP = 0.15  # the smooth maximum is ln Σ (SINR / γ)^p / p, and p rises from 1
_SEARCH_NOISE = 1e-12  # as a share of the power that a BS receives. It keeps matrices invertible
_FIRST_JAMMING = 0.03
# A UE's own jamming reaches its receiver as signal. It is kept below this share of γ times the
# others' jamming, or that alone would meet the target.
_OWN_JAMMING = 0.7
# The first step lengths, which have about halved after so many steps, and Adam's two decay rates.
_ERROR_STEP, _JAMMING_STEP, _UPLINK_STEP, _PRICE_STEP, _HALVING_STEPS = 0.06, 0.3, 0.1, 0.2, 80
_MEAN_DECAY, _SQUARE_DECAY = 0.87, 0.87
_STEPS_BETWEEN_CHECKS = 20  # after a proof has failed its check


class _Uplink(NamedTuple):
    """What the BSs receive, or the cost's gradient in that."""

    signals: Complexes  # (BS, UE, k, antenna)
    noise: Reals  # (BS, UE), as that UE's receiver sees it: price + others' jamming − own / γ


class _Adam:
    """Turns the gradients of an array into steps of about unit length, for each BS and UE."""

    def __init__(self) -> None:
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self._weight = 0.0  # of all past terms in `_square`

    def step(self, gradient: NDArray[Any]) -> Any:
        square = gradient**2 if gradient.ndim <= 2 else _inner(gradient, gradient)[..., None, None]
        self._mean = _MEAN_DECAY * self._mean + (1 - _MEAN_DECAY) * gradient
        self._square = _SQUARE_DECAY * self._square + square
        self._weight = _SQUARE_DECAY * self._weight + 1
        return self._mean * (-1 / np.sqrt(self._square / self._weight).clip(1e-15))


def proves_infeasible(one: Problem) -> bool:
    """Return whether a proof was found for the one realization."""
    one = _without_idle_bss(one)
    h, serves, gamma = one.h[0], one.serves[0], one.gamma[0]
    signals_per_ue, by_antennas, steps = SolverCosts.of(one).adversary_plan(serves)
    slopes_of = _slopes_by_antennas if by_antennas else _slopes_by_signals
    factor, jamming_unit = _factors_and_jamming_units(one)
    uplink = gamma / ((link_power(h) + one.error_std[0] ** 2) * serves).max(axis=0)
    cap = one.caps().clip(max=_UNBOUNDED * uplink.sum())
    price = cap.min() / cap
    # A UE's `errors` v_k and `jamming` share the unit ball: E‖v‖² is the sum of their squares.
    errors = _first_errors(one, signals_per_ue)
    jamming = np.where(jamming_unit > 0, _FIRST_JAMMING, 0.0)
    for_errors, for_jamming, for_uplink, for_price = _Adam(), _Adam(), _Adam(), _Adam()
    next_check = 0
    for step in range(steps):
        uplink = uplink * ((1 + _ROUNDING) * (price @ cap) / uplink.sum())
        used = (_inner(errors, errors) + jamming**2).sum(axis=0)
        shrink = 1 / np.sqrt(used.clip(1))
        errors, jamming = errors * shrink[:, None, None], jamming * shrink
        jammed = uplink * jamming_unit * jamming**2
        limit = _OWN_JAMMING * gamma * (jammed.sum(axis=1, keepdims=True) - jammed)
        jamming = jamming * np.sqrt(np.where(jammed > limit, limit / jammed, 1.0))
        jammed = np.minimum(jammed, limit)
        amplitude = np.sqrt(uplink)[:, None, None]
        signals = _times(amplitude * factor, errors)
        signals[:, :, 0] += amplitude[:, 0] * h
        noise = price[:, None] + jammed.sum(axis=1, keepdims=True) - (1 + 1 / gamma) * jammed
        least_noise = _SEARCH_NOISE * _inner(signals, signals).sum(axis=1, keepdims=True)
        searched = _Uplink(signals, np.maximum(noise, least_noise))
        excess, slopes = slopes_of(one, searched, 1 + _EXPONENT_PER_STEP * step)
        if excess < 0 and step >= next_check:
            if _is_proof(one, _Uplink(signals, noise)):
                return True
            next_check = step + _STEPS_BETWEEN_CHECKS

        # The chain rule. Except for the errors, these are for the unknowns' logarithms.
        in_errors = _times(amplitude * factor, slopes.signals)
        in_price = slopes.noise.sum(axis=1)
        in_jamming = (in_price[:, None] - (1 + 1 / gamma) * slopes.noise) * jammed
        in_uplink = (_inner(slopes.signals, signals) + in_jamming).sum(axis=0)
        in_scale = in_uplink.sum()  # of all λ together, which follows Σ price · cap
        in_price = price * (in_price + in_scale * cap / (price @ cap))
        in_uplink -= in_scale * uplink / uplink.sum()
        # On the ball's edge, remove the part of the gradient that would lead outside.
        outward = -(_inner(in_errors, errors) + in_jamming).sum(axis=0)
        outward = np.where(used > 0.99, outward.clip(0), 0.0)
        in_errors += outward[:, None, None] * errors
        in_jamming += outward * jamming**2
        pace = np.sqrt(1 - step / steps) / (1 + step / _HALVING_STEPS)
        errors += pace * _ERROR_STEP * for_errors.step(in_errors)
        jamming *= np.exp(pace * _JAMMING_STEP * for_jamming.step(in_jamming))
        uplink *= np.exp(pace * _UPLINK_STEP * for_uplink.step(in_uplink))
        price *= np.exp(pace * _PRICE_STEP * for_price.step(in_price))
    return False


def _without_idle_bss(one: Problem) -> Problem:
    """Leave out the BSs that serve no UE, whose errors change nothing."""
    used = one.serves[0].any(axis=1)
    return replace(
        one,
        h=one.h[:, used],
        serves=one.serves[:, used],
        error_std=one.error_std[:, used],
        max_bs_power=one.max_bs_power[used],
        error_cov=one.error_cov
        and PerDrop(one.error_cov.expanded()[:, used], np.zeros(1, np.int64)),
    )


def _first_errors(one: Problem, signals_per_ue: int) -> Complexes:
    """Return v_0 = 0 and random v_k, whose gradient would vanish at 0, as (BS, UE, k, antenna)."""
    bss, ues, antennas = one.h.shape[1:]
    draws = np.random.default_rng(0).standard_normal((bss, ues, signals_per_ue, 2 * antennas))
    draws[:, :, 0] = 0
    return np.asarray(draws.view(np.complex128) / np.sqrt(draws[:, 0].size))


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


def _times(factor: NDArray[Any], rows: Complexes) -> Complexes:
    """Multiply each of the `rows` (BS, UE, k, antenna) by its link's matrix."""
    return np.asarray(factor * rows if factor.shape[-1] == 1 else rows @ factor.swapaxes(2, 3))


def _inner(a: Complexes, b: Complexes) -> Reals:
    """Return Re Σ ā b over the last two axes."""
    real_a, real_b = (np.ascontiguousarray(x).view(np.float64) for x in (a, b))
    return np.asarray(np.einsum("...ik,...ik->...", real_a, real_b))


def _excess_and_slope(outputs: Reals, gamma: Reals, exponent: float) -> tuple[float, Reals]:
    """Return the largest ln(SINR / γ), and the cost's slope in each *output*, SINR / (1 + SINR)."""
    outputs = outputs.clip(1e-300, 1 - 1e-12)
    excess = np.log(outputs / (1 - outputs) / gamma[:, None])
    largest = excess.max(initial=-np.inf)
    terms = np.exp(exponent * (excess - largest))
    return largest, terms / (terms.sum() * outputs * (1 - outputs))


def _slopes_by_antennas(one: Problem, uplink: _Uplink, exponent: float) -> tuple[float, _Uplink]:
    """Return the largest ln(SINR / γ) and the cost's gradient, from each array's covariance.

    An *array* is the antennas that receive a link: one BS's or, under coherent combining, those of
    all the UE's BSs. With its signals Y and its covariance C = Y Y^H + noise, a link's outputs are
    the eigenvalues of Y_u^H C⁻¹ Y_u, where Y_u holds the UE's own signals.
    """
    serves, gamma = one.serves[0], one.gamma[0]
    bss, ues, per_ue, antennas = uplink.signals.shape
    # Each link's `array` and `ue`, and each array's BSs, padded with ones that are not `is_member`.
    if one.coherent:
        array = ue = noise_column = np.arange(ues)
        members = np.argsort(~serves.T, axis=1, kind="stable")[:, : serves.sum(axis=0).max()]
        is_member = np.take_along_axis(serves.T, members, axis=1)
    else:
        (array, ue), noise_column = np.nonzero(serves), np.zeros(bss, np.int64)
        members, is_member = np.arange(bss)[:, None], np.ones((bss, 1), np.bool_)
    y = uplink.signals.reshape(bss, -1, antennas).swapaxes(1, 2)[members]
    y[~is_member] = 0
    y = y.reshape(len(members), -1, ues * per_ue)
    by_ue, identity = (*y.shape[:2], ues, per_ue), np.eye(y.shape[1])
    noise = np.repeat(uplink.noise[members, noise_column[:, None]], antennas, axis=1)
    covariance = y @ adjoint(y) + noise[..., None] * identity
    whiten = np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), np.complex128)
    if one.coherent:  # an array has one link, so the other UEs' signals need no whitening
        own = whiten @ y.reshape(by_ue)[array, :, ue]
    else:
        own = (whiten @ y).reshape(by_ue)[array, :, ue]
    # A link's outputs sum to ‖own‖², which shows without an eigenproblem that most are negligible.
    counts = _inner(own, own) * (1 + 1 / (_NEGLIGIBLE_SINR * gamma[ue])) > 1
    own, array, ue = own[counts], array[counts], ue[counts]
    outputs, vectors = np.linalg.eigh(adjoint(own) @ own)
    excess, slope = _excess_and_slope(outputs, gamma[ue], exponent)

    # With its eigenvector q and r = C⁻¹ Y_u q, an output moves by 2 Re r^H dY_u q − r^H dC r.
    receivers = adjoint(whiten)[array] @ own @ vectors
    weighted, in_covariance = receivers * slope[:, None], np.zeros_like(whiten)
    np.subtract.at(in_covariance, array, weighted @ adjoint(receivers))
    in_y = (in_covariance @ y).reshape(by_ue)
    in_y[array, :, ue] += weighted @ adjoint(vectors)
    in_y = in_y.reshape(*members.shape, antennas, ues, per_ue)
    in_signals = np.zeros((bss, antennas, ues, per_ue), np.complex128)
    for bs, part in zip(members[is_member], in_y[is_member], strict=True):
        in_signals[bs] += part
    in_noise = np.zeros_like(uplink.noise)
    by_bs = np.einsum("aii->ai", in_covariance).real.reshape(*members.shape, -1).sum(axis=2)
    in_noise[members, noise_column[:, None]] = by_bs
    return excess, _Uplink(np.ascontiguousarray(in_signals.transpose(0, 2, 3, 1)), in_noise)


def _slopes_by_signals(one: Problem, uplink: _Uplink, exponent: float) -> tuple[float, _Uplink]:
    """Do `_slopes_by_antennas` for coherent combining, at a cost that suits large arrays.

    With the noise D that UE u sees, C⁻¹ Y_u = D⁻¹ Y c, where c is u's columns of (I + Y^H D⁻¹ Y)⁻¹.
    The rows of c that also belong to u are I − Y_u^H C⁻¹ Y_u.
    """
    bss, ues, per_ue, antennas = uplink.signals.shape
    signals, count = uplink.signals.reshape(bss, -1, antennas), ues * per_ue
    inverse_noise, identity = one.serves[0] / uplink.noise, np.eye(count)
    grams = (signals.conj() @ signals.swapaxes(1, 2)).reshape(bss, -1)
    grams = (inverse_noise.T @ grams.view(np.float64)).view(np.complex128).reshape(ues, count, -1)
    own_rows = identity.reshape(ues, per_ue, count)
    c = np.linalg.solve(grams + identity, own_rows.swapaxes(1, 2))
    complements, vectors = np.linalg.eigh(own_rows @ c)
    excess, slope = _excess_and_slope(1 - complements, one.gamma[0], exponent)
    c = (c @ vectors).swapaxes(1, 2).reshape(count, count)  # (receiver, signal)
    receivers = np.repeat(inverse_noise, per_ue, axis=1)[..., None] * (c @ signals)
    in_signals = (slope.reshape(-1, 1) * c.conj()).T @ receivers
    in_noise = -(slope * link_power(receivers).reshape(bss, ues, per_ue)).sum(axis=2)
    return excess, _Uplink(in_signals.reshape(uplink.signals.shape), in_noise)


def _is_proof(one: Problem, uplink: _Uplink) -> bool:
    """Check that no link reaches its target, with the true noise and a stable factorisation."""
    serves, gamma, (ues, per_ue) = one.serves[0], one.gamma[0], uplink.signals.shape[1:3]
    largest_output = (1 - _ROUNDING) * gamma / (1 + gamma)

    def best_outputs(y: Complexes) -> Reals:
        """Return SINR / (1 + SINR) as (array, UE), for y (array, antenna, UE, k) and unit noise."""
        filters = mmse_filters(y.reshape(*y.shape[:2], -1)).reshape(y.shape)
        outputs = np.einsum("anuk,anul->aukl", y.conj(), filters)
        return np.asarray(np.linalg.eigvalsh(outputs)[..., -1])

    y, root_noise = (
        uplink.signals.transpose(0, 3, 1, 2),
        np.sqrt(uplink.noise)[..., None, None, None],
    )
    if not one.coherent:
        return bool((best_outputs(y / root_noise[:, 0]) <= largest_output)[serves].all())
    arrays = ((y / root_noise[:, u])[serves[:, u]].reshape(1, -1, ues, per_ue) for u in range(ues))
    return all(best_outputs(y)[0, u] <= largest_output[u] for u, y in enumerate(arrays))
