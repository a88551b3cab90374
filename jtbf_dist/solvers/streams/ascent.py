"""The main loop of WMMSE in matrix form, which improves given beams until the rate stops rising.

Four ascents run at a time, one in each SIMD *lane* (see `numerics/lanes.py`), and a lane takes the
next when its own has ended. An *iteration* is one update of `update.py`. With acceleration, the
next one begins at a point beyond that update's beams, by Nesterov's rule. If the rate there is not
the best so far, it begins at the update's beams, and then ever closer to the best ones.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import norm2, scale, times
from jtbf_dist.solvers.numerics.jit import (
    allocating_kernel,
    inlined_kernel,
    kernel,
    short_loops_entry,
)
from jtbf_dist.solvers.numerics.lanes import (
    LANES,
    any_lane,
    complex_dtype,
    lane,
    lanes_dtype,
    where,
    with_lane,
)
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.numerics.shapes import with_shape
from jtbf_dist.solvers.streams.model import Links, Model, linearise, measure, new_model
from jtbf_dist.solvers.streams.update import Prices, largest_factor, new_prices, update

_PRICE_ERROR = 0.2  # the share of an accelerated update's gain that inexact prices may cost
_MAX_FAILURES = 12  # points in a row that do not raise the rate
_FREE = -1  # in place of an ascent's number, for a lane that has none


class Rule(NamedTuple):
    """How to ascend, and for how long."""

    accelerate: bool  # or else take the textbook's updates
    tolerance: float  # stop when an update is predicted to gain less than this share of the rate
    iterations: int  # or after so many


class _Beams(NamedTuple):
    """Four versions of the beams, each (link, stream, coordinate)."""

    best: Complexes  # those with the highest rate so far
    point: Complexes  # where the next iteration begins
    updated: Complexes  # the result of the latest update
    previous: Complexes  # that of the latest update from the best beams


class _Progress(NamedTuple):
    """The state of each lane's ascent. Every array is (lane,)."""

    ascent: Ints  # its number
    iterations: Ints
    streak: Ints  # how many points in a row have raised the rate or, if negative, failed to


@short_loops_entry
def ascend(links: Links, h: Complexes, rule: Rule, beams: Complexes, rates: Reals) -> None:
    """Improve `beams` in place, and write their weighted sum rates into `rates` (ascent,).

    `h` is (realization, cluster, UE, UE antenna, coordinate), and `beams` is (ascent, link, stream,
    coordinate) and within the caps. Each realization has equally many ascents, which are adjacent.
    """
    model, prices = new_model(h.shape[1:], beams.shape[1:]), new_prices(links)
    at = _Beams(_new_beams(beams), _new_beams(beams), _new_beams(beams), _new_beams(beams))
    progress = _Progress(np.full(LANES, _FREE), np.full(LANES, 0), np.full(LANES, 0))
    price_error = _PRICE_ERROR if rule.accelerate else 0.0
    started = ended = 0
    while ended < len(beams):
        # 1. Free lanes start the next ascents. With none left they idle on what they hold.
        for k in range(LANES):
            if progress.ascent[k] == _FREE and started < len(beams):
                realization = started // (len(beams) // len(h))
                _start(links, h[realization], beams[started], k, model, at, prices)
                progress.ascent[k], progress.iterations[k], progress.streak[k] = started, 0, 0
                rates[started] = -math.inf
                started += 1

        # 2. The rate at each lane's point, and an update from those that are the best so far.
        rate = measure(links, model, at.point)
        is_best, least_gain = _judge(rule, rate, progress, rates)
        _choose(is_best, at.point, at.best)
        gain = least_gain  # which ends the lanes that need no update
        if any_lane(least_gain < math.inf):
            total_loss = linearise(links, model, at.point, rule.accelerate)
            gain = update(
                links, model, prices, total_loss, price_error, least_gain, at.point, at.updated
            )
        _move(links, rule, progress, is_best, at, prices.latest.power)

        # 3. The tests for the end.
        for k in range(LANES):
            has_converged = lane(is_best, k) and not lane(gain, k) > lane(least_gain, k)
            is_stuck = progress.streak[k] == (-_MAX_FAILURES if rule.accelerate else -1)
            is_over = has_converged or is_stuck or progress.iterations[k] == rule.iterations
            progress.iterations[k] += 1
            if is_over and progress.ascent[k] != _FREE:
                _store(at.best, k, beams[progress.ascent[k]])
                progress.ascent[k] = _FREE
                ended += 1


@allocating_kernel
def _new_beams(beams: Complexes) -> Complexes:
    """Return zeros in all lanes, shaped like one ascent's `beams`."""
    zeros = np.empty(beams.shape[1:], complex_dtype(lanes_dtype()))
    flat = _flat(zeros)
    for i in range(len(flat)):
        flat[i] = 0.0
    return zeros


@inlined_kernel
def _flat(array: Complexes) -> Complexes:
    return with_shape(array, (array.size,))


@kernel
def _start(
    links: Links, h: Complexes, w: Complexes, k: int, model: Model, at: _Beams, prices: Prices
) -> None:
    """Load a realization's channels and the first beams into lane k, with equal price · cap."""
    _load(_flat(h), k, _flat(model.h))
    for version in (at.point, at.best, at.previous):
        _load(_flat(w), k, _flat(version))
    for b in range(len(links.cap)):
        prices.next_price[b] = with_lane(prices.next_price[b], k, 1.0 / links.cap[b])


@kernel
def _load(source: Complexes, k: int, target: Complexes) -> None:
    for i in range(len(source)):
        old, new = target[i], source[i]
        target[i] = complex(with_lane(old.real, k, new.real), with_lane(old.imag, k, new.imag))


@kernel
def _store(source: Complexes, k: int, target: Complexes) -> None:
    in_lanes, plain = _flat(source), _flat(target)
    for i in range(len(plain)):
        plain[i] = complex(lane(in_lanes[i].real, k), lane(in_lanes[i].imag, k))


@kernel
def _judge(rule: Rule, rate: float, progress: _Progress, rates: Reals) -> tuple[bool, float]:
    """Record each lane's `rate`. Return whether it is the best so far, and the least gain to go on.

    That gain is infinite in the lanes that need no update.
    """
    highest = least_gain = rate  # only for the type, since each lane is replaced
    for k in range(LANES):
        ascent, found = progress.ascent[k], lane(rate, k)
        highest = with_lane(highest, k, math.inf if ascent == _FREE else rates[ascent])
        is_best = found > lane(highest, k)
        if is_best:
            rates[ascent], progress.streak[k] = found, max(progress.streak[k], 0) + 1
        elif progress.streak[k] > 1 and rule.accelerate:  # the momentum is to blame
            progress.streak[k] = 0
        else:
            progress.streak[k] = min(progress.streak[k], 0) - 1
        goes_on = is_best and progress.iterations[k] < rule.iterations
        least_gain = with_lane(least_gain, k, rule.tolerance * found if goes_on else math.inf)
    return rate > highest, least_gain


@kernel
def _where(chosen: bool, a: complex, b: complex) -> complex:
    return complex(where(chosen, a.real, b.real), where(chosen, a.imag, b.imag))


@kernel
def _choose(chosen: bool, source: Complexes, target: Complexes) -> None:
    """Copy `source` to `target` in the `chosen` lanes."""
    new, old = _flat(source), _flat(target)
    for i in range(len(old)):
        old[i] = _where(chosen, new[i], old[i])


@kernel
def _move(
    links: Links, rule: Rule, progress: _Progress, is_best: bool, at: _Beams, power: Reals
) -> None:
    """Set the point at which the next iteration begins. `power` (BS,) is scratch.

    After a best point it is `updated` + momentum · (`updated` − `previous`). After any other it is
    `previous`, moved halfway to the best beams unless the momentum was to blame.
    """
    momentum = retreat = where(is_best, 0.0, 0.0)  # zero in every lane
    for k in range(LANES):
        streak = progress.streak[k]
        if streak > 1 and rule.accelerate:
            momentum = with_lane(momentum, k, (streak - 1.0) / (streak + 2.0))
        if streak < 0:
            retreat = with_lane(retreat, k, 0.5)
    best, point, updated, previous = (
        _flat(at.best),
        _flat(at.point),
        _flat(at.updated),
        _flat(at.previous),
    )
    for i in range(len(point)):
        new = _where(is_best, updated[i], previous[i] + times(retreat, best[i] - previous[i]))
        point[i], previous[i] = new + times(momentum, new - previous[i]), new
    _shrink_to_caps(links, at.point, power)


@kernel
def _shrink_to_caps(links: Links, w: Complexes, power: Reals) -> None:
    """Scale down each link that has a BS above its cap: as a whole, so that its nulls stay."""
    fill(power, 0.0)
    for link in range(len(w)):
        c, antennas = links.cluster[link], links.antennas
        for k in range(links.cluster_size[c]):
            for s in range(w.shape[1]):
                power[links.cluster_bs[c, k]] += norm2(w[link, s, k * antennas :][:antennas])
    for link in range(len(w)):
        scale(_flat(w[link]), min(largest_factor(links, power, link), 1.0))
