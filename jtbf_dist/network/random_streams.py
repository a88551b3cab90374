"""Random numbers that are looked up by position rather than drawn in sequence.

A stream is a table with a row for each drop or realization. Row k is a fixed range of the output of
the counter-based generator Philox, so it depends on the seed and k alone, however a sweep is split
into tasks. Only raw bits are taken from numpy, which promises to keep those but not its
distributions. Stored runs are extended years later: never change what a stream returns.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from jtbf_dist.arrays import Complexes, Reals

_WORDS_PER_COUNT = 4  # Philox gives four 64-bit words for each value of its counter
_STREAMS_PER_UE_ANTENNA = 2**16  # more than a BS has antennas
_CACHED_NUMBERS = 16_000  # how many to make at a time, so that they stay in the CPU's cache


class Purpose(IntEnum):
    """What a stream is used for. Each purpose has its own key, so that they are independent."""

    POSITION = 0
    SHADOWING = 1
    LINE_OF_SIGHT = 2  # the direct path's phase
    FADING = 3
    ERROR = 4
    SCHEME = 5
    BS_POSITION = 6
    LINK_STATE = 7  # whether a link has line of sight, and TR 38.901's environment height
    OWN_NETWORK = 8


@dataclass(frozen=True)
class Stream:
    """One table of random numbers, of which any range of rows can be computed directly."""

    seed: int
    purpose: Purpose
    number: int = 0  # the antenna at a BS or a UE, or the attempt at placing a UE

    def uniform(self, rows: range, shape: tuple[int, ...], kept: int | None = None) -> Reals:
        """Return uniform numbers strictly between 0 and 1, as (row, *shape).

        With `kept`, only that many entries along the last axis are worked out.
        """
        width = math.prod(shape)
        counts_per_row = math.ceil(width / _WORDS_PER_COUNT)
        key = self.seed | self.purpose << 64 | self.number << 96
        generator = np.random.Philox(key=key, counter=rows.start * counts_per_row)
        words = generator.random_raw((len(rows), counts_per_row * _WORDS_PER_COUNT))
        # (k + ½) / 2⁵² is exact in a float for k < 2⁵², and is never 0 or 1.
        words = words[:, :width].reshape(len(rows), *shape)
        top_52_bits = (words[..., :kept] >> np.uint64(12)).view(np.int64)
        return np.asarray((top_52_bits + 0.5) * 2.0**-52)

    def complex_normal(
        self, rows: range, shape: tuple[int, ...], kept: int | None = None
    ) -> Complexes:
        """Return CN(0, 1) numbers as (row, *shape), by the Box–Muller transform.

        From uniform u and v, a number is √(−ln u) · exp(jθ) with θ = 2π(v − ½).
        """
        uniform = self.uniform(rows, (2, *shape), kept)
        # exp(jθ) = (1 − t² + 2jt) / (1 + t²) with t = tan(θ/2), which saves a slow function.
        t = np.tan(np.pi * (uniform[:, 1] - 0.5))
        scale = np.sqrt(-np.log(uniform[:, 0])) / (1 + t * t)
        values = np.empty(t.shape, dtype=np.complex128)
        values.real = scale * (1 - t * t)
        values.imag = scale * 2 * t
        return values


def normal_per_antenna(
    seed: int,
    purpose: Purpose,
    realizations: range,
    shape: tuple[int, ...],
    ues: int | None = None,
    ue_antenna: int = 0,
) -> Complexes:
    """Return CN(0, 1) numbers as (realization, BS, UE, antenna), where `shape` is the last three.

    Each pair of an antenna and a `ue_antenna` has its own stream, so adding antennas leaves the
    first ones as they were. With `ues`, only the numbers of so many UEs are returned.
    """
    values = np.empty((len(realizations), shape[0], ues or shape[1], shape[2]), dtype=np.complex128)
    step = max(1, _CACHED_NUMBERS // (shape[0] * shape[1]))
    for first in range(0, len(realizations), step):
        rows = slice(first, first + step)
        for antenna in range(shape[2]):
            stream = Stream(seed, purpose, ue_antenna * _STREAMS_PER_UE_ANTENNA + antenna)
            values[rows, ..., antenna] = stream.complex_normal(realizations[rows], shape[:2], ues)
    return values
