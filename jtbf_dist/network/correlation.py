"""How the scattered part of a channel correlates between a BS's antennas.

A model covers consecutive drops. It stands for a correlation matrix R on each link, scaled so that
the mean of its diagonal is 1. `index` gives each realization's drop, counted from the first.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.covariance import cholesky_factors


class Correlation(Protocol):
    def matrices(self, drops: Ints | slice) -> Complexes:
        """Return the matrices of some drops, as (drop, BS, UE, antenna, antenna)."""

    def correlate(self, white: Complexes, index: Ints) -> Complexes:
        """Turn CN(0, I) vectors, as (realization, BS, UE, antenna), into correlated ones.

        Each antenna depends on the earlier ones only, so a smaller array is part of a larger one.
        """


@dataclass(frozen=True)
class Exponential:
    """R[m, n] = (r exp(jψ))^(m − n) for m ≥ n. With r = 0 the antennas are uncorrelated."""

    r: float
    phase_step: Reals  # ψ, as (drop, BS, UE)
    antennas: int

    def matrices(self, drops: Ints | slice) -> Complexes:
        lag = np.subtract.outer(np.arange(self.antennas), np.arange(self.antennas))
        phase = self.phase_step[drops][..., None, None] * lag
        return np.asarray(self.r ** np.abs(lag) * np.exp(1j * phase))

    def correlate(self, white: Complexes, index: Ints) -> Complexes:
        if not self.r:
            return white
        carried = self.r * np.exp(1j * self.phase_step[index])
        fresh = math.sqrt(1 - self.r**2)
        values = white.copy()
        for antenna in range(1, self.antennas):
            values[..., antenna] = carried * values[..., antenna - 1] + fresh * white[..., antenna]
        return values


@dataclass(frozen=True)
class Tabulated:
    """Correlation matrices that are given entry by entry, such as those of local scattering."""

    values: Complexes  # (drop, BS, UE, antenna, antenna)

    def matrices(self, drops: Ints | slice) -> Complexes:
        return self.values[drops]

    def correlate(self, white: Complexes, index: Ints) -> Complexes:
        from jtbf_dist.beamforming.covariance_kernel import multiply_links  # which loads numba

        values = np.empty(white.shape, np.complex128)
        multiply_links(self._factors, white, index, values)
        return values

    @cached_property
    def _factors(self) -> Complexes:
        return cholesky_factors(self.values)
