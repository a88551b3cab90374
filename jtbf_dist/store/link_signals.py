"""Computes, packs and unpacks the column `link_signals`, which the use-and-then-forget rate needs.

A *link* is a UE with a set of BSs whose signals add in amplitude. Under coherent combining a UE has
one link, numbered 0. Otherwise it has one for each BS that sends to it, numbered as that BS.
A link's *signal* is the amplitude hᴴw at which the UE receives its own beam on the true channel,
over noise of power 1. A solver's beams have arbitrary phases, so each link's phase is first rotated
to make its signal on the estimated channel real and positive.

A row holds its links as Base64 text. UEs differ in their number of links, and a nested or binary
column would keep the rows from being written as CSV.
"""

from __future__ import annotations

from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Bools, Complexes, Ints

# These 18 bytes make 24 characters without padding, so all rows can be converted in one call.
_PACKED_LINK = np.dtype([("link", "<u2"), ("signal", "<c16")])
_CHARACTERS_PER_LINK = 24
_BEAMS_AT_ONCE = 2048  # few enough for their channels to stay in the CPU's cache


class LinkSignals(NamedTuple):
    """The links of some rows, in the order of the rows. Every array has an entry for each link."""

    row: Ints
    link: Ints  # its number within its row
    signal: Complexes


def noncoherent_signals(
    h: Complexes, true_h: Complexes, beams: Complexes, has_beam: Bools
) -> LinkSignals:
    """Return a link for each BS that sends to a UE. The rows are (realization, UE), flat.

    The channels and beams are (realization, BS, UE, antenna), and `has_beam` lacks the last axis.
    """
    flat_index = np.flatnonzero(has_beam)
    realization, bs, ue = np.unravel_index(flat_index, has_beam.shape)
    row = realization * has_beam.shape[2] + ue
    estimated, true = _amplitudes((h, true_h), beams, flat_index)
    by_row = np.argsort(row, kind="stable")
    return LinkSignals(row[by_row], bs[by_row], _turned(estimated, true)[by_row])


def coherent_signals(estimated: Complexes, true: Complexes) -> LinkSignals:
    """Return each row's one link, from the amplitudes of its own beam: (realization, UE)."""
    row = np.arange(true.size)
    return LinkSignals(row, np.zeros_like(row), _turned(estimated.ravel(), true.ravel()))


def _turned(estimated: Complexes, true: Complexes) -> Complexes:
    """Rotate the true amplitudes by the phases that make the estimated ones real and positive."""
    size = abs(estimated)
    turn = np.divide(estimated.conj(), size, out=np.ones_like(estimated), where=size > 0)
    turned: Complexes = np.einsum("l,l->l", true, turn)
    return turned


def _amplitudes(channels: Sequence[Complexes], beams: Complexes, flat_index: Ints) -> Complexes:
    """Return hᴴw as (channel, index), at these indices into the flat (realization, BS, UE)."""
    flat_beams, *flat_channels = (one.reshape(-1, one.shape[-1]) for one in (beams, *channels))
    conjugates = np.empty((len(channels), len(flat_index)), dtype=np.complex128)
    for first in range(0, len(flat_index), _BEAMS_AT_ONCE):
        some = slice(first, first + _BEAMS_AT_ONCE)
        w = flat_beams.take(flat_index[some], axis=0).conj()
        for h, found in zip(flat_channels, conjugates, strict=True):
            # Unlike a plain product of complex arrays, einsum rounds alike whatever their length.
            found[some] = np.einsum("ln,ln->l", w, h.take(flat_index[some], axis=0))
    return conjugates.conj()


def packed(links: LinkSignals, row_count: int) -> pa.Array:
    """Return each row's links as text, which is empty for a row without any."""
    records = np.empty(len(links.row), _PACKED_LINK)
    records["link"], records["signal"] = links.link, links.signal
    offsets = _CHARACTERS_PER_LINK * np.searchsorted(links.row, np.arange(row_count + 1))
    buffers = map(pa.py_buffer, (offsets.astype(np.int64), b64encode(records.tobytes())))
    return pa.LargeStringArray.from_buffers(row_count, *buffers)


def unpacked(texts: pa.Array) -> LinkSignals:
    """Undo `packed`. A null has no links. Raises ValueError if the texts are not whole links."""
    _, offset_buffer, characters = texts.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[texts.offset :][: len(texts) + 1]
    link_counts, left_over = np.divmod(np.diff(offsets), _CHARACTERS_PER_LINK)
    data = b64decode(memoryview(characters)[offsets[0] : offsets[-1]])
    if left_over.any() or len(data) != link_counts.sum() * _PACKED_LINK.itemsize:
        raise ValueError("its link_signals cannot be read")
    records = np.frombuffer(data, _PACKED_LINK)
    row = np.repeat(np.arange(len(texts)), link_counts)
    return LinkSignals(row, records["link"].astype(np.int64), records["signal"].copy())
