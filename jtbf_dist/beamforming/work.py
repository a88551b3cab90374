"""What each solver would cost on a problem of a given shape, and so which ones are tried.

Work is counted in operations, never in seconds, so that a result does not depend on the machine.
"""

from __future__ import annotations

from dataclasses import dataclass

from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.problem import Problem

_DUALITY_KERNEL = 4e5  # per sweep over the links; beyond it, LAPACK is quicker
_TINY_UNKNOWNS = 60


@dataclass(frozen=True)
class Work:
    """The sizes that realizations with equal `layout_sizes` share."""

    transmitters: int
    width: int  # the most BSs in a transmitter
    ues: int
    antennas: int

    @classmethod
    def of(cls, problem: Problem) -> Work:
        transmitters, width = layout_sizes(problem.take(slice(1)))[0].tolist()
        return cls(transmitters, width, *problem.h.shape[2:])

    @property
    def order(self) -> int:
        """A transmitter's coordinates."""
        return self.width * min(self.antennas, self.ues)

    def suits_duality_kernel(self) -> bool:
        links = self.ues * (self.transmitters if self.width == 1 else 1)
        return links * self.ues * self.order**2 <= _DUALITY_KERNEL

    def is_tiny(self) -> bool:
        """Whether a whole search costs less than one step of a solver written in numpy."""
        return 2 * self.ues * self.order <= _TINY_UNKNOWNS
