"""Reads a file's array as amplitudes by realization, BS, UE and antenna, a chunk at a time.

They are still in the file's units and convention: not divided by the noise, and not conjugated.
Here the *antenna* axis counts every pair of a UE's antenna and a BS's, the BS's running fastest.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.readers.channels.axis_map import AxisMap
from jtbf_dist.readers.channels.axis_names import ROLES
from jtbf_dist.readers.channels.variable import Array, Variable

_CHUNK_ENTRIES = 2**19


@dataclass(frozen=True)
class LinkSummary:
    """What one pass over the values finds, from which they are checked before a sweep."""

    has_channel: Bools  # (realization, BS, UE): whether the link is not all zeros
    peak: Reals  # (realization,): the largest amplitude, or NaN


@dataclass(frozen=True)
class Coefficients:
    """A variable of channels or gains, together with the meaning of its axes."""

    parts: tuple[Variable, ...]  # one array, or its real and its imaginary part
    axes: AxisMap
    gains: str | None = None  # "db", "loss-db" or "linear" if the values are power gains
    # The cache of `summarize_links`: one for each chunk read so far, from realization 0 on.
    _summaries: list[LinkSummary] = field(default_factory=list, init=False, compare=False)

    @property
    def realizations(self) -> int:
        """How many realizations the axes give."""
        return self.axes.size("realization")

    def as_stored(self, realizations: Ints) -> Array:
        """Return the file's own values, as (part, realization, BS, UE, antenna, path)."""
        values = np.concatenate([self._gather(part, realizations) for part in self.parts])
        return values.reshape(*values.shape[:4], -1, values.shape[-1])

    def amplitudes(self, realizations: Ints) -> Complexes:
        """Return the amplitudes, summed over paths, as (realization, BS, UE, antenna).

        The paths of gains add in power, and the amplitude is the square root of their sum.
        """
        step = self._realizations_per_chunk()
        starts = range(0, len(realizations), step)
        return np.concatenate([self._amplitudes(realizations[i : i + step]) for i in starts])

    def summarize_links(self, count: int) -> LinkSummary:
        """Summarize the first `count` realizations. Each is read once, however often asked for."""
        chunks, step = self._summaries, self._realizations_per_chunk()
        for start in range(sum(len(chunk.peak) for chunk in chunks), count, step):
            magnitude = np.abs(self._amplitudes(np.arange(start, min(start + step, count))))
            chunks.append(LinkSummary(magnitude.max(axis=-1) != 0, magnitude.max(axis=(1, 2, 3))))
        return LinkSummary(
            np.concatenate([chunk.has_channel for chunk in chunks])[:count],
            np.concatenate([chunk.peak for chunk in chunks])[:count],
        )

    def _realizations_per_chunk(self) -> int:
        entries = math.prod(self.axes.size(role) for role in ROLES if role != "realization")
        return max(1, _CHUNK_ENTRIES // entries)

    def _amplitudes(self, realizations: Ints) -> Complexes:
        parts = self.as_stored(realizations).astype(np.float64 if self.gains else np.complex128)
        with np.errstate(invalid="ignore", over="ignore"):  # `LinkSummary.peak` shows these
            values = parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
            if self.gains in ("db", "loss-db"):
                values = 10 ** (values / (10 if self.gains == "db" else -10))
            total: Complexes = values.sum(axis=-1) if values.shape[-1] > 1 else values[..., 0]
            return np.sqrt(total).astype(np.complex128) if self.gains else total

    def _gather(self, variable: Variable, realizations: Ints) -> Array:
        """Return one variable's entries for these realizations, with an axis for each of `ROLES`.

        It reads the box that encloses them, or several smaller boxes if that one would be large.
        """
        indices = self.axes.indices(realizations)
        box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in indices)
        volume = math.prod(side.stop - side.start for side in box)
        if volume > 8 * _CHUNK_ENTRIES and len(realizations) > 1:
            halves = np.array_split(realizations, 2)
            return np.concatenate([self._gather(variable, half) for half in halves], axis=1)
        block = variable.read(box)
        entries: Array = block[tuple(i - side.start for i, side in zip(indices, box, strict=True))]
        # A file with no realization axis gives its single realization for each one asked for.
        return np.broadcast_to(entries, (len(entries), len(realizations), *entries.shape[2:]))
