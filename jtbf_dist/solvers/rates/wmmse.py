"""Finds a local maximum of the weighted sum rate, by WMMSE with momentum from several starts.

    maximise Σ_u weight_u log(1 + SINR_u)   over the beams,   with   power_b ≤ cap_b for each BS

Each start is regularised zero-forcing (RZF) with a different division of power among the UEs. All
starts ascend to a rough tolerance, and the best one then to a fine one.

A *link* is a UE with a cluster of BSs that add in amplitude, and k counts those BSs. It has *faded*
if its beam has shrunk to almost nothing. From `wmmse_step`, `linearise` rebuilds the quadratic
`model` of the rate at given beams and returns their rate, and `update` writes the model's best
beams into its last argument and returns the gain in rate that it predicts. Work is counted in
*fits*: computations of all links' MMSE beams. A BS's *price* is the multiplier of its cap.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2
from jtbf_dist.solvers.numerics.jit import allocating_kernel, entry, kernel
from jtbf_dist.solvers.numerics.linear import assign
from jtbf_dist.solvers.rates.beams import scale_to_caps, scatter_beams, set_mmse_beam, zero_beams
from jtbf_dist.solvers.rates.mmse import Links, find_links
from jtbf_dist.solvers.rates.rzf import set_rzf_beams
from jtbf_dist.solvers.rates.wmmse_step import RateModel, guess_prices, linearise, new_model, update

# An ascent ends when an update is predicted to gain less than this share of the rate, or when the
# links have been fitted this often.
_ROUGH_TOLERANCE, _ROUGH_FITS = 1e-4, 200
_FINAL_TOLERANCE, _FINAL_FITS = 1e-10, 2000
_SUFFICIENT_GAIN = 0.3  # of the predicted gain
_MAX_HALVINGS = 30

_MAX_RESTARTS = 5
# A unit of a link's signal gains `model.signal_slope` in rate, and costs `links.noise` in power and
# interference. A faded link restarts if 1 − cost / gain is above this.
_LEAST_SAVING = 1e-3
_RESTART_SHARE = 0.01  # it gets at most this share of what its UE hears, and of its BSs' power


class _Beams(NamedTuple):
    """The links' beams, and a view of the same memory as one real vector."""

    w: Complexes  # (link, k, antenna)
    flat: Reals


@entry
def wmmse_batch(
    h: Complexes,
    serves: Bools,
    coherent: bool,
    cap: Reals,
    ue_weight: Reals,
    shares: Reals,
    beams: Complexes,
) -> None:
    """Write the result into the zeroed `beams`, which like `h` is (realization, BS, UE, antenna).

    `shares` is (start, UE): how each start divides the power. Each row's largest entry is 1.
    """
    for r in range(len(h)):
        links = find_links(h[r], serves[r], coherent)
        if len(links.ue):
            _best_of_starts(links, new_model(links, ue_weight, cap), shares, beams[r])


@allocating_kernel
def _new_beams(links: Links) -> _Beams:
    w = zero_beams(links)
    return _Beams(w, w.reshape(w.size).view(np.float64))


@allocating_kernel
def _best_of_starts(links: Links, model: RateModel, shares: Reals, beams: Complexes) -> None:
    """Ascend roughly from every start, then finish the best and write it into `beams`."""
    present, best, highest = _new_beams(links), _new_beams(links), -math.inf
    trial, ahead = _new_beams(links), _new_beams(links)
    for share in shares:
        _set_start(links, model.cap, share, present.w)
        last_fit = model.fit_count[0] + _ROUGH_FITS
        rate = _ascend(links, model, present, trial, ahead, _ROUGH_TOLERANCE, last_fit)
        if rate > highest:
            highest = rate
            assign(best.flat, present.flat)
    assign(present.flat, best.flat)
    last_fit = model.fit_count[0] + _FINAL_FITS
    for _ in range(_MAX_RESTARTS):
        rate = _ascend(links, model, present, trial, ahead, _FINAL_TOLERANCE, last_fit)
        if not rate >= highest:  # "not" makes NaN stop the search too, here and in `_ascend`
            break
        highest = rate
        assign(best.flat, present.flat)
        if not _restart_faded_links(links, model, present.w):
            break
    scatter_beams(links, best.w, beams)


@allocating_kernel
def _set_start(links: Links, cap: Reals, share: Reals, w: Complexes) -> None:
    """Set `w` to RZF, in which each BS spends its cap times the largest `share` of its UEs."""
    spent = np.zeros(len(cap))
    for link in range(len(w)):
        c = links.cluster[link]
        for k in range(links.cluster_size[c]):
            b = links.cluster_bs[c, k]
            spent[b] = max(spent[b], share[links.ue[link]] * cap[b])
    regulariser = 1.0  # the noise power
    set_rzf_beams(links, spent, regulariser, share, w)


@kernel
def _ascend(
    links: Links,
    model: RateModel,
    present: _Beams,
    trial: _Beams,
    ahead: _Beams,
    tolerance: float,
    last_fit: int,
) -> float:
    """Improve the `present` beams, and return their rate. `trial` and `ahead` are scratch.

    After two good updates in a row, the next is taken from a point ahead, by Nesterov's rule. If
    that does not raise the rate, it is taken from the beams themselves and halved until it does.
    `streak` counts the good updates, those that set `keeps_momentum`. Each pass begins with the
    model linearised at `ahead` if streak > 1, and else at `present`. The ascent ends at the latest
    at fit number `last_fit`.
    """
    rate, streak = linearise(links, model, present.w), 0
    guess_prices(links, model)
    while model.fit_count[0] < last_fit:
        predicted = update(links, model, rate, tolerance * rate, trial.w)
        from_ahead = streak > 1
        if not (from_ahead or predicted > tolerance * rate):
            break
        gain = linearise(links, model, trial.w) - rate
        if from_ahead and not gain > 0.0:
            linearise(links, model, present.w)
            streak = 0
            continue
        if from_ahead:
            keeps_momentum = gain >= tolerance * rate
        else:
            keeps_momentum = gain > _SUFFICIENT_GAIN * predicted
            gain = _backtrack(links, model, present, trial, rate, gain, predicted)
        if not gain > 0.0:
            break
        rate += gain
        streak = streak + 1 if keeps_momentum else 0
        momentum = (streak - 1.0) / (streak + 2.0)
        for i in range(len(present.flat)):
            ahead.flat[i] = trial.flat[i] + momentum * (trial.flat[i] - present.flat[i])
            present.flat[i] = trial.flat[i]
        if streak > 1:
            linearise(links, model, ahead.w)
    return rate


@kernel
def _backtrack(
    links: Links,
    model: RateModel,
    present: _Beams,
    trial: _Beams,
    rate: float,
    gain: float,
    predicted: float,
) -> float:
    """Halve the step from `present` to `trial` until it gains enough, and return its gain."""
    for _ in range(_MAX_HALVINGS):
        if gain > _SUFFICIENT_GAIN * predicted:
            break
        for i in range(len(trial.flat)):
            trial.flat[i] = 0.5 * (trial.flat[i] + present.flat[i])
        gain, predicted = linearise(links, model, trial.w) - rate, 0.5 * predicted
    return gain


@kernel
def _restart_faded_links(links: Links, model: RateModel, w: Complexes) -> bool:
    """Give a little power to each faded link that deserves more, and return whether any did.

    An update multiplies amplitudes, so by itself such a link grows too slowly to be noticed.
    """
    linearise(links, model, w)
    ues, restarted = len(model.ue_weight), False
    for link in range(len(w)):
        u, c = links.ue[link], links.cluster[link]
        saving = 1.0 - links.noise[link] / model.signal_slope[u]
        # The signal power to restart with. weight / signal_slope is the power that the UE hears.
        signal = _RESTART_SHARE * saving * model.ue_weight[u] / model.signal_slope[u]
        if saving > _LEAST_SAVING and abs2(model.amplitude[link]) < signal:
            # Over the link's BSs: Σ price · power per unit of signal, and Σ price · cap. In both
            # `noise_parts` and `duals`, the BSs' entries follow those of the UEs.
            priced_power = priced_caps = 0.0
            for k in range(links.cluster_size[c]):
                b = links.cluster_bs[c, k]
                priced_power += links.noise_parts[link, ues + k]
                priced_caps += model.duals[ues + b] * model.cap[b]
            signal = min(signal, _RESTART_SHARE * priced_caps / priced_power)
            if abs2(model.amplitude[link]) < signal:
                set_mmse_beam(links, link, model.duals, complex(math.sqrt(signal)), w)
                restarted = True
    max_factor = 1.0  # beams are only scaled down
    scale_to_caps(links, w, model.cap, max_factor, model.power)
    return restarted
