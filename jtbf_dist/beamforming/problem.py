"""The two types that every scheme shares: a batch of problems, and a scheme's solution to it.

BS b knows an estimate h[b, u] of its channel to UE u. The true channel adds an error
CN(0, error_cov), or CN(0, error_std² I) if the error is *white*. A UE is in outage when its SINR on
the true channel is below its target γ, and robust schemes keep the probability of that within ρ. A
*realization* is one draw of all estimates, and is the first axis of the arrays.

If UEs have several antennas, `h` has a *UE antenna* axis before the last, and beams a *stream*
axis. The error of a link is then that of each of the UE's antennas. Only `ue_antennas.py` and the
schemes that are declared for it take such a problem.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.large_scale import LargeScale, PerDrop, Rows
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.errors import InputError
from jtbf_dist.status import Status


@dataclass(frozen=True)
class Problem:
    """A batch of problems, as checked, C-contiguous arrays scaled to a noise power of 1.

    Build one with `inputs.make_problem`. A UE receives `h^H w` of a beam `w`.
    """

    h: Complexes  # (realization, BS, UE, antenna): the estimate
    serves: Bools  # (realization, BS, UE): whether the BS may send to the UE
    error_std: Reals  # (realization, BS, UE): of one complex entry, as an RMS over the antennas
    gamma: Reals  # (realization, UE): the SINR target, linear
    rho: Reals  # (realization, UE): the outage probability allowed
    max_bs_power: Reals  # (BS,): what ZF, MRT and the rate schemes spend
    capped: bool  # whether max_bs_power also binds the schemes that minimise power
    coherent: bool  # whether the BSs' amplitudes add at a UE, and not their powers
    home_bs: Ints | None = None  # (realization, UE): its strongest BS, if chosen by gain
    error_cov: PerDrop | None = None  # of (drop, BS, UE, antenna, antenna); None if white
    large_scale: LargeScale | None = None  # gains, pilots and positions, if a network drew h
    streams: int = 1  # the most per UE, or per BS and UE under non-coherent combining

    def __len__(self) -> int:
        return len(self.h)

    @property
    def ue_antennas(self) -> int:
        return int(self.h.shape[3]) if self.h.ndim == 5 else 1

    @property
    def beam_shape(self) -> tuple[int, ...]:
        """The shape of h, with the streams in place of any UE antennas."""
        shape = self.h.shape
        return (*shape[:3], self.streams, shape[4]) if self.ue_antennas > 1 else shape

    def take(self, realizations: Rows) -> Problem:
        """Return the batch of just these realizations."""
        return replace(
            self,
            h=self.h[realizations],
            serves=self.serves[realizations],
            error_std=self.error_std[realizations],
            gamma=self.gamma[realizations],
            rho=self.rho[realizations],
            home_bs=None if self.home_bs is None else self.home_bs[realizations],
            error_cov=self.error_cov and self.error_cov.take(realizations),
            large_scale=self.large_scale and self.large_scale.take(realizations),
        )

    def uncertain(self) -> Bools:
        """Return, for each realization, whether it has any channel error."""
        return np.asarray(self.error_std.any(axis=(1, 2)))

    def unreachable(self) -> Bools:
        """Return, for each realization, whether h and the error are 0 on all of some UE's links."""
        heard = self.serves & (self.h.any(axis=3) | (self.error_std > 0))
        return np.asarray((heard.sum(axis=1) == 0).any(axis=1))

    def without_error(self) -> Problem:
        """Return the same problem with the estimates taken as exact."""
        return replace(self, error_std=np.zeros_like(self.error_std), error_cov=None)

    def caps(self) -> Reals:
        """Return the most that a least-power scheme may spend at each BS: infinity if uncapped."""
        return self.max_bs_power if self.capped else np.full(len(self.max_bs_power), np.inf)

    def power_to_spend(self) -> Reals:
        """Return each BS's maximum power, made slightly less so that rounding never exceeds it."""
        if not np.isfinite(self.max_bs_power).all():
            raise InputError("This scheme spends each BS's max_bs_power. Give a finite one.")
        return self.max_bs_power * (1 - 1e-13)


def beam_power(beams: Complexes) -> Reals:
    """Return the power of all streams from each BS to each UE, as (realization, BS, UE)."""
    power = link_power(beams)
    return power if power.ndim == 3 else np.asarray(power.cumsum(axis=3)[..., -1])


@dataclass(frozen=True)
class Cause:
    """The reason that a realization FAILED. A sweep shows the first reason of each kind."""

    text: str
    kind: str = ""  # groups causes whose texts differ, such as by an exception's class name


_NO_VERDICT = Cause("no solver reached a solution or a proof that there is none")


@dataclass(frozen=True)
class Solution:
    """A scheme's answer to a `Problem`. Beams are NaN unless the status is OK."""

    status: Ints  # (realization,) of Status
    beams: Complexes  # of the problem's `beam_shape`
    power_bound: Reals  # (realization,): a proved lower bound on the power, or NaN
    used_fallback: Bools  # (realization,): Clarabel took over from the native solver
    cause: NDArray[np.object_]  # (realization,): why it FAILED, if known
    # (realization,), and NaN but for the max-min schemes: the common SINR, and a proved limit to it
    achieved_gamma: Reals
    gamma_bound: Reals

    @classmethod
    def of(cls, status: Ints, beams: Complexes, power_bound: Reals) -> Solution:
        """Return a solution that holds these arrays, with no fallback, cause or common SINR."""
        count = len(status)
        return cls(
            status,
            beams,
            power_bound,
            used_fallback=np.zeros(count, dtype=np.bool_),
            cause=np.full(count, None),
            achieved_gamma=np.full(count, np.nan),
            gamma_bound=np.full(count, np.nan),
        )

    @classmethod
    def blank(cls, problem: Problem) -> Solution:
        """Return a solution in which every realization is FAILED, for a scheme to fill in."""
        status = np.full(len(problem), Status.FAILED, dtype=np.int64)
        beams = np.full(problem.beam_shape, complex(np.nan, np.nan))
        return cls.of(status, beams, power_bound=np.full(len(problem), np.nan))

    def power(self) -> Reals:
        """Return each realization's total power, which is infinite where it has no beams."""
        return np.where(self.status == Status.OK, beam_power(self.beams).sum(axis=(1, 2)), np.inf)

    def take(self, realizations: Rows) -> Solution:
        """Return the solution of just these realizations."""
        return Solution(**{name: array[realizations] for name, array in vars(self).items()})

    def put(self, realizations: Rows, part: Solution) -> None:
        """Overwrite these realizations with `part`. An earlier use of the fallback stays noted."""
        self.status[realizations] = part.status
        self.beams[realizations] = part.beams
        self.power_bound[realizations] = part.power_bound
        self.used_fallback[realizations] |= part.used_fallback
        self.cause[realizations] = part.cause
        self.achieved_gamma[realizations] = part.achieved_gamma
        self.gamma_bound[realizations] = part.gamma_bound

    def fail(self, realizations: Ints | Bools | int, cause: Cause) -> None:
        """Mark these realizations as FAILED, and forget their bounds."""
        self.status[realizations] = Status.FAILED
        for values in (self.power_bound, self.achieved_gamma, self.gamma_bound):
            values[realizations] = np.nan
        self.cause[realizations] = cause

    def failures(self) -> list[tuple[int, Cause]]:
        """Return the index and the cause of each FAILED realization."""
        failed = np.flatnonzero(self.status == Status.FAILED).tolist()
        return [(row, self.cause[row] or _NO_VERDICT) for row in failed]


def groups(keys: Ints | Bools) -> list[Ints]:
    """Return the indices of each set of realizations whose `keys` (realization, …) are equal."""
    if (keys == keys[:1]).all():
        return [np.arange(len(keys))] if len(keys) else []
    group = np.unique(keys.reshape(len(keys), -1), axis=0, return_inverse=True)[1]
    return [np.flatnonzero(group == k) for k in range(group.max() + 1)]


def in_groups(
    problem: Problem, keys: Ints | Bools, design: Callable[[Problem], Solution]
) -> Solution:
    """Run `design` on each set of realizations with equal `keys`, and join the solutions."""
    found = groups(keys)
    if len(found) == 1:
        return design(problem)
    solution = Solution.blank(problem)
    for rows in found:
        solution.put(rows, design(problem.take(rows)))
    return solution
