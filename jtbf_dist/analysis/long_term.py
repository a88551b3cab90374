"""Computes each UE's long-term rates, which average over the realizations of one drop.

A *drop* is the realizations that share positions and shadowing, and E is the mean over them. With
the noise power 1, and g a link's signal as store/link_signals.py defines it,

    ergodic rate                     = pre-log · E log2(1 + SINR)
    use-and-then-forget (UatF) rate  = pre-log · log2(1 + S / (E received power − S + 1))
    S = Σ |E g|² over the UE's links

An unsolved realization has zero beams. A *design* is one *point* (a scheme at one value of each
swept setting) on one realization. A *drop key* is one number for a point and a drop.

A UE may have a hundred links, so their signals are summed as each file of rows is read. A drop may
be spread over the files in any way, and a float sum would depend on that. So each signal is split
into a coarse, a middle and a fine *term*, and each kind of term is summed without rounding.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.store.columns import LINK_SIGNALS
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import union
from jtbf_dist.store.link_signals import unpacked

ERGODIC_RATE, UATF_RATE = "ergodic_rate_bps_hz", "uatf_rate_bps_hz"
# Columns of the long-term table: how many drops have each rate, and their mean size.
ERGODIC_DROPS, UATF_DROPS, DROP_LENGTH = "ergodic_drops", "uatf_drops", "mean_drop_realizations"
COUNT_COLUMNS = ("drops", ERGODIC_DROPS, UATF_DROPS, DROP_LENGTH)

ENOUGH_REALIZATIONS = 100  # in a drop; docs/reference/analysis.md has the bias that is left
_UATF_NOT_STORED = (
    "jtbf 1.1.0 and earlier did not store the signals that the use-and-then-forget (UatF) rate "
    "needs, so sweep their runs again with another --out."
)

# The terms are whole multiples of these units. Floats add such multiples without rounding up to
# 2^53 units, which allows 2^26 realizations with an SNR of 114 dB.
_TERM_UNITS = (2.0**-8, 2.0**-36, 2.0**-64)
_UNPACKED_ROWS = 8192  # at once, which bounds the memory that their links take


class SignalSums(NamedTuple):
    """The links' signals g in some designs, summed over the realizations of each drop.

    A drop that these designs hold whole is already reduced to one number for each UE. The others
    keep their links' sums, to which other designs will add.
    """

    whole_drops: Ints  # (drop,): the keys of the drops that these designs hold whole
    squared_sums: Reals  # (drop, UE): for those, Σ over the links of |Σ over realizations of g|²
    partial_drops: Ints  # (drop,): the keys of the others
    terms: Complexes  # (drop, UE, link, term): for those, the sums of each term


def signal_sums(
    texts: pa.Array, rows: Ints, drop_keys: Ints, realizations_per_drop: int
) -> Iterator[SignalSums]:
    """Yield the sums of some designs' signals, for a few designs at a time.

    Args:
        texts: The column `link_signals` of a file.
        rows: (design, UE), the designs' rows in that file.
        drop_keys: (design,), each design's point and drop.
    """
    ue_count = rows.shape[1]
    at_once = max(1, _UNPACKED_ROWS // ue_count)
    for first in range(0, len(rows), at_once):
        some = slice(first, first + at_once)
        keys, drop, counts = np.unique(drop_keys[some], return_inverse=True, return_counts=True)
        links = unpacked(texts.take(rows[some].ravel()))
        design, ue = np.divmod(links.row, ue_count)
        shape = (len(keys), ue_count, int(links.link.max(initial=0)) + 1)
        group = np.ravel_multi_index((drop[design], ue, links.link), shape)
        sums = [_complex_sums(group, term, int(np.prod(shape))) for term in _terms(links.signal)]
        terms = np.stack(sums, axis=-1).reshape(*shape, len(sums))
        whole = counts == realizations_per_drop
        yield SignalSums(keys[whole], _squared_sums(terms[whole]), keys[~whole], terms[~whole])


def mean_signal_power(
    sums: Iterable[SignalSums], drop_keys: Ints, realizations: Ints, ue_count: int
) -> Reals:
    """Return S = Σ |E g|² as (drop, UE), from the sums of all the drops' designs.

    `drop_keys` is (drop,) and sorted, and `realizations` counts those of each drop.
    """
    squared_sums = np.zeros((len(drop_keys), ue_count))
    terms_of_drop = defaultdict(list)
    for some in sums:
        squared_sums[np.searchsorted(drop_keys, some.whole_drops)] = some.squared_sums
        partial = np.searchsorted(drop_keys, some.partial_drops)
        for drop, terms in zip(partial, some.terms, strict=True):
            terms_of_drop[drop].append(terms)
    for drop, of_drop in terms_of_drop.items():
        link_count = max(terms.shape[1] for terms in of_drop)
        total = np.zeros((ue_count, link_count, len(_TERM_UNITS)), dtype=np.complex128)
        for terms in of_drop:
            total[:, : terms.shape[1]] += terms
        squared_sums[drop] = _squared_sums(total)
    return squared_sums / realizations[:, None] ** 2


def uatf_rate_bps_hz(signal_power: Reals, mean_received: Reals) -> Reals:
    """Return the UatF rate without the pre-log, from S and the mean received power."""
    # Rounding can put S above the received power, where a signal does not fade.
    disturbance = np.maximum(mean_received - signal_power, 0) + 1
    return np.asarray(np.log2(1 + signal_power / disturbance))


def pre_log(settings: Mapping[str, Any]) -> float:
    """Return the share of the time that carries data: `pre_log` times the share without pilots."""
    samples = settings.get("coherence_samples")
    left_by_pilots: float = 1 - (settings.get("pilots") or 0) / samples if samples else 1.0
    return (settings.get("pre_log") or 1.0) * left_by_pilots


def incomplete_drops(
    stored: Sequence[range], realizations_per_drop: int, seed_starts: Collection[int] = ()
) -> list[int]:
    """Return the drops that long-term rates leave out, given a point's stored realizations.

    The rates of a drop that is stored only in part would be noisier than the others, and its UatF
    rate higher. It counts only if it is the point's one drop, as when positions never change, or if
    each pooled seed has the same part of one drop. `seed_starts` are the seeds' first realizations.

    >>> incomplete_drops([range(0, 15), range(15, 25)], 10), incomplete_drops([range(5)], 10)
    ([2], [])
    >>> incomplete_drops([range(0, 5), range(10, 15)], 10, seed_starts=[0, 10])
    []
    """
    stored = union(stored)
    are_alike = len({len(some) for some in stored}) == 1
    if are_alike and all(
        some.start in seed_starts and len(some) < realizations_per_drop for some in stored
    ):
        return []
    length, counts = realizations_per_drop, Counter[int]()
    for some in stored:
        for drop in {some[0] // length, some[-1] // length}:  # the drops in between are whole
            counts[drop] += min(some.stop, (drop + 1) * length) - max(some.start, drop * length)
    return [drop for drop, count in counts.items() if count < length and len(counts) > 1]


def check_has_long_term_rates(folder: RunFolder, column: str) -> None:
    """Raise InputError if a run cannot have a column of the long-term table."""
    if not folder.manifest.has_long_drops:
        raise InputError(
            f"{folder.location} has no long-term rates, since each of its drops has one "
            "realization. Sweep with --set realizations_per_drop=200, say, and another --out."
        )
    if column.endswith(UATF_RATE) and LINK_SIGNALS not in folder.manifest.columns:
        raise InputError(f"{folder.location} has only the ergodic rate: {_UATF_NOT_STORED}")


def warnings_about(counts: Mapping[str, Reals], ue_antennas: Reals) -> Iterator[str]:
    """Yield what a reader must know of some points' long-term rates.

    `counts` has the points' COUNT_COLUMNS. Each of those, like `ue_antennas`, is (point,).
    """
    drops, ergodic_drops, uatf_drops = counts["drops"], counts[ERGODIC_DROPS], counts[UATF_DROPS]
    yield from short_drop_warning(counts[DROP_LENGTH])
    if (ergodic_drops < drops).any():
        most = np.nanargmax(drops - ergodic_drops)
        yield (
            "Long-term rates leave out drops that are incomplete or have one realization: up to "
            f"{drops[most] - ergodic_drops[most]:,.0f} of a point's {drops[most]:,.0f}."
        )
    lacks_uatf = uatf_drops < ergodic_drops
    if (lacks_uatf & (ue_antennas > 1)).any():
        yield f"UEs with several antennas have no UatF rate, only the ergodic one: {ERGODIC_RATE}."
    if (lacks_uatf & (ue_antennas == 1)).any():
        which = "Some drops have" if (uatf_drops > 0).any() else "There is"
        yield f"{which} no UatF rate: {_UATF_NOT_STORED}"


def short_drop_warning(drop_length: Reals) -> Iterator[str]:
    """Yield a warning if any point's drops are too short, given their mean realizations."""
    if (is_short := drop_length < ENOUGH_REALIZATIONS).any():
        yield (
            f"With only {drop_length[is_short].min():.3g} realizations in a drop, long-term rates "
            "are rough: the UatF rate is too high, and the UEs' rates spread too far. Use "
            f"{ENOUGH_REALIZATIONS} or more (realizations_per_drop)."
        )


def _terms(signals: Complexes) -> Iterator[Complexes]:
    """Yield terms that add up to the signals, each in whole multiples of one of `_TERM_UNITS`."""
    rest = signals.view(np.float64)
    for unit in _TERM_UNITS:
        term = np.rint(rest / unit) * unit
        rest = rest - term
        yield term.view(np.complex128)


def _complex_sums(group: Ints, values: Complexes, group_count: int) -> Complexes:
    """Return the sum of each group's values, added in their order."""
    sums = np.empty(group_count, dtype=np.complex128)
    sums.real = np.bincount(group, values.real, group_count)
    sums.imag = np.bincount(group, values.imag, group_count)
    return sums


def _squared_sums(terms: Complexes) -> Reals:
    """Return Σ over the links of |Σ terms|², from (…, link, term)."""
    sums = terms.cumsum(axis=-1)[..., -1]
    # Unlike sum, cumsum rounds alike however many links without a signal follow.
    return np.asarray((sums.real**2 + sums.imag**2).cumsum(axis=-1)[..., -1])
