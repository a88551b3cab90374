"""Random numbers that are looked up by position rather than drawn in sequence.

Row k of a stream is a fixed stretch of Philox's output, so it depends on the seed and k alone and
a whole batch takes one call. Only raw bits are taken from numpy, which promises to keep those but
not its distributions. Stored runs are extended years later: never change what a stream returns.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from jtbf_dist.arrays import Complexes, Reals

_WORDS_PER_COUNT = 4


class Purpose(IntEnum):
    POSITION = 0
    SHADOWING = 1
    LINE_OF_SIGHT = 2
    FADING = 3
    ERROR = 4
    SCHEME = 5
    BS_POSITION = 6
    LINK_STATE = 7


@dataclass(frozen=True)
class Stream:
    seed: int
    purpose: Purpose
    number: int = 0  # the antenna, or the attempt at placing a UE

    def uniform(self, rows: range, shape: tuple[int, ...]) -> Reals:
        """(row, *shape), strictly between 0 and 1."""
        width = math.prod(shape)
        counts_per_row = -(-width // _WORDS_PER_COUNT)
        key = self.seed | self.purpose << 64 | self.number << 96
        generator = np.random.Philox(key=key, counter=rows.start * counts_per_row)
        words = generator.random_raw((len(rows), counts_per_row * _WORDS_PER_COUNT))
        whole = (words[:, :width] >> np.uint64(12)).view(np.int64)
        return ((whole.astype(np.float64) + 0.5) * 2.0**-52).reshape(len(rows), *shape)

    def complex_normal(self, rows: range, shape: tuple[int, ...]) -> Complexes:
        """(row, *shape) of CN(0, 1), by Box and Muller's transform."""
        uniform = self.uniform(rows, (2, *shape))
        # exp(jθ) = (1 − t² + 2jt) / (1 + t²) with t = tan(θ/2), which saves a slow function.
        t = np.tan(np.pi * (uniform[:, 1] - 0.5))
        scale = np.sqrt(-np.log(uniform[:, 0])) / (1 + t * t)
        values = np.empty(t.shape, dtype=np.complex128)
        values.real = scale * (1 - t * t)
        values.imag = scale * 2 * t
        return values


def normal_per_antenna(
    seed: int, purpose: Purpose, realizations: range, shape: tuple[int, int, int]
) -> Complexes:
    """(realization, BS, UE, antenna) of CN(0, 1). Adding antennas leaves the first ones alone."""
    values = np.empty((len(realizations), *shape), dtype=np.complex128)
    for antenna in range(shape[2]):
        stream = Stream(seed, purpose, antenna)
        values[..., antenna] = stream.complex_normal(realizations, shape[:2])
    return values
