"""A file's array as amplitudes by realization, BS, UE and antenna, before noise and convention."""

import math
from dataclasses import dataclass, field

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.readers.channels.axes import AxisMap
from jtbf_dist.readers.channels.axis_names import ROLES
from jtbf_dist.readers.channels.variable import Array, Variable

_CHUNK_ENTRIES = 2**19


@dataclass(frozen=True)
class LinkSurvey:
    has_channel: Bools  # (realization, BS, UE)
    peak: Reals  # (realization,): the largest amplitude, or NaN


@dataclass(frozen=True)
class Coefficients:
    parts: tuple[Variable, ...]  # one, or the real and the imaginary part
    axes: AxisMap
    gains: str | None = None  # the form of power gains, if the values are those
    _surveys: list[LinkSurvey] = field(default_factory=list, init=False, compare=False)

    @property
    def realizations(self) -> int:
        return self.axes.size("realization")

    def as_stored(self, realizations: Ints) -> Array:
        """Shaped as `ROLES`."""
        return np.concatenate([self._gather(part, realizations) for part in self.parts])

    def amplitudes(self, realizations: Ints) -> Complexes:
        """(realization, BS, UE, antenna). Paths add in amplitude, or as gains in power."""
        step = self._realizations_per_chunk()
        starts = range(0, len(realizations), step)
        return np.concatenate([self._amplitudes(realizations[i : i + step]) for i in starts])

    def survey(self, count: int) -> LinkSurvey:
        """Of the first realizations. Each is read once, however many scenarios ask."""
        chunks, step = self._surveys, self._realizations_per_chunk()
        for start in range(sum(len(chunk.peak) for chunk in chunks), count, step):
            size = np.abs(self._amplitudes(np.arange(start, min(start + step, count))))
            chunks.append(LinkSurvey(size.max(axis=-1) != 0, size.max(axis=(1, 2, 3))))
        return LinkSurvey(
            np.concatenate([chunk.has_channel for chunk in chunks])[:count],
            np.concatenate([chunk.peak for chunk in chunks])[:count],
        )

    def _realizations_per_chunk(self) -> int:
        entries = math.prod(self.axes.size(role) for role in ROLES if role != "realization")
        return max(1, _CHUNK_ENTRIES // entries)

    def _amplitudes(self, realizations: Ints) -> Complexes:
        halves = self.as_stored(realizations).astype(np.float64 if self.gains else np.complex128)
        with np.errstate(invalid="ignore", over="ignore"):  # the survey shows these
            values = halves[0] if len(halves) == 1 else halves[0] + 1j * halves[1]
            if self.gains in ("db", "loss-db"):
                values = 10 ** (values / (10 if self.gains == "db" else -10))
            total: Complexes = values.sum(axis=-1) if values.shape[-1] > 1 else values[..., 0]
            return np.sqrt(total).astype(np.complex128) if self.gains else total

    def _gather(self, variable: Variable, realizations: Ints) -> Array:
        """Reads little more than the entries that are wanted."""
        indices = self.axes.indices(realizations)
        box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in indices)
        volume = math.prod(side.stop - side.start for side in box)
        if volume > 8 * _CHUNK_ENTRIES and len(realizations) > 1:
            halves = np.array_split(realizations, 2)
            return np.concatenate([self._gather(variable, half) for half in halves], axis=1)
        block = variable.read(box)
        entries: Array = block[tuple(i - side.start for i, side in zip(indices, box, strict=True))]
        # With no axis of realizations, the one that there is may be asked for many times.
        return np.broadcast_to(entries, (len(entries), len(realizations), *entries.shape[2:]))
