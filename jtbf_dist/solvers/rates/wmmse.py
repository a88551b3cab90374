"""A local maximum of the weighted sum rate: the best of several starts, by WMMSE with momentum."""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2
from jtbf_dist.solvers.numerics.jit import entry, inner, leaf
from jtbf_dist.solvers.numerics.linear import assign
from jtbf_dist.solvers.rates.beams import fit_into_caps, new_beams, place, set_beam
from jtbf_dist.solvers.rates.mmse import Links, find_links
from jtbf_dist.solvers.rates.rzf import regularised
from jtbf_dist.solvers.rates.wmmse_step import (
    RateModel,
    guess_prices,
    linearise,
    new_model,
    update,
)

# Of the rate: an ascent ends when an update promises less. Only the best start is finished.
_ROUGH_TOLERANCE = 1e-4
_TOLERANCE = 1e-10
_ROUGH_FITS = 200  # of the links, which is the measure of work
_MAX_FITS = 2000
_SUFFICIENT_GAIN = 0.3  # of what an update promises
_MAX_HALVINGS = 30

_MAX_REVIVALS = 5
_WORTH_REVIVING = 1e-3  # how far a faded link's need must be below its worth
_REVIVED = 0.01  # of what its UE hears, and of its BSs' power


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
    """Fill the zeroed `beams`. Each row of `shares` gives a start, and has a largest entry of 1."""
    for r in range(len(h)):
        links = find_links(h[r], serves[r], coherent)
        if len(links.ue):
            _best_of_starts(links, new_model(links, ue_weight, cap), shares, beams[r])


@inner
def _best_of_starts(links: Links, model: RateModel, shares: Reals, beams: Complexes) -> None:
    sets = new_beams(links, 4)
    flat = sets.reshape((4, -1)).view(np.float64)
    present, best, highest = flat[0], flat[3], -math.inf
    for share in shares:
        _start(links, model.cap, share, sets[0])
        rate = _ascend(links, model, sets, flat, _ROUGH_TOLERANCE, model.fits[0] + _ROUGH_FITS)
        if rate > highest:
            highest = rate
            assign(best, present)
    assign(present, best)
    last_fit = model.fits[0] + _MAX_FITS
    for _ in range(_MAX_REVIVALS):
        rate = _ascend(links, model, sets, flat, _TOLERANCE, last_fit)
        if not rate >= highest:
            break
        highest = rate
        assign(best, present)
        if not _revive(links, model, sets[0]):
            break
    place(links, sets[3], beams)


@inner
def _start(links: Links, cap: Reals, share: Reals, w: Complexes) -> None:
    """RZF, in which a BS spends as much of its cap as its most favoured UE's share."""
    spent = np.zeros(len(cap))
    for link in range(len(w)):
        for k in range(links.width[links.cluster[link]]):
            b = links.members[links.cluster[link], k]
            spent[b] = max(spent[b], share[links.ue[link]] * cap[b])
    regularised(links, spent, 1.0, share, w)


@leaf
def _ascend(
    links: Links, model: RateModel, sets: Complexes, flat: Reals, tolerance: float, last_fit: int
) -> float:
    """Improve the first of `sets`, which `flat` views as reals, and return its rate.

    An update is taken from a point ahead, by Nesterov's rule. If that does not raise the rate, it
    is taken from the beams themselves and shortened until it does.
    """
    w, trial, ahead = flat[0], flat[1], flat[2]
    rate, streak = linearise(links, model, sets[0]), 0
    guess_prices(links, model)
    while model.fits[0] < last_fit:
        promise = update(links, model, rate, tolerance * rate, sets[1])
        is_ahead = streak > 1
        if not (is_ahead or promise > tolerance * rate):
            break
        gain = linearise(links, model, sets[1]) - rate
        if is_ahead and not gain > 0.0:
            linearise(links, model, sets[0])
            streak = 0
            continue
        for _ in range(0 if is_ahead else _MAX_HALVINGS):
            if gain > _SUFFICIENT_GAIN * promise:
                break
            for i in range(len(w)):
                trial[i] = 0.5 * (trial[i] + w[i])
            gain, promise, streak = linearise(links, model, sets[1]) - rate, 0.5 * promise, -1
        if not gain > 0.0:
            break
        streak = 0 if is_ahead and gain < tolerance * rate else streak + 1
        rate, momentum = rate + gain, (streak - 1.0) / (streak + 2.0)
        for i in range(len(w)):
            ahead[i], w[i] = trial[i] + momentum * (trial[i] - w[i]), trial[i]
        if streak > 1:
            linearise(links, model, sets[2])
    return rate


@leaf
def _revive(links: Links, model: RateModel, w: Complexes) -> bool:
    """A link that has faded grows too slowly to be noticed. Returns whether any was worth more."""
    linearise(links, model, w)
    revived = False
    for link in range(len(w)):
        u = links.ue[link]
        saving = 1.0 - links.need[link] / model.worth[u]
        signal = _REVIVED * saving * model.ue_weight[u] / model.worth[u]
        if saving > _WORTH_REVIVING and abs2(model.amplitude[link]) < signal:
            priced = charge = 0.0
            for k in range(links.width[links.cluster[link]]):
                b = links.members[links.cluster[link], k]
                priced += links.part[link, len(model.worth) + k]
                charge += model.weights[len(model.worth) + b] * model.cap[b]
            signal = min(signal, _REVIVED * charge / priced)
            if abs2(model.amplitude[link]) < signal:
                set_beam(links, link, model.weights, complex(math.sqrt(signal)), w)
                revived = True
    fit_into_caps(links, w, model.cap, 1.0, model.power)
    return revived
