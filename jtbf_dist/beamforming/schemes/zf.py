"""Zero forcing over all antennas of the network, scaled until the busiest BS is at its maximum.

With the UEs' channels as the columns of H, the beams are the columns of H (H^H H)⁻¹, each scaled to
the same power. Every BS sends to every UE, whatever `serves` says, and combining must be coherent.
"""

import numpy as np

from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.status import Status

# Unit-norm channels count as dependent when one lies this close to the span of the others.
_DEPENDENT = 1e-12
_MAX_LEAKAGE = 1e-3  # the amplitude that rounding may leave in a null, relative to the signal


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams, or INFEASIBLE where the UEs' channels are linearly dependent."""
    solution = Solution.blank(problem)
    max_power = problem.power_to_spend()
    count, bss, ues, antennas = problem.h.shape
    solution.status[:] = Status.INFEASIBLE
    if bss * antennas < ues:
        return solution
    channels = problem.h.swapaxes(1, 2).reshape(count, ues, -1)
    channels = np.nan_to_num(channels / np.sqrt(link_power(channels))[..., None])
    q, r = np.linalg.qr(channels.swapaxes(1, 2))
    independent = np.abs(np.diagonal(r, axis1=1, axis2=2)).min(axis=1) > _DEPENDENT
    r[~independent] = np.eye(ues)  # only so that `solve` accepts the batch; these stay INFEASIBLE
    # With H = Q R the beams are the columns of Q R^-H.
    beams = np.linalg.solve(r, q.conj().swapaxes(1, 2)).conj()
    received = np.einsum("run,rvn->ruv", channels.conj(), beams)
    nulled = np.abs(received - np.eye(ues)).max(axis=(1, 2)) < _MAX_LEAKAGE
    beams /= np.sqrt(link_power(beams))[..., None]
    solution.beams[:] = beams.reshape(count, ues, bss, antennas).swapaxes(1, 2)
    load = (link_power(solution.beams).sum(axis=2) / max_power).max(axis=1)
    solution.beams[:] /= np.sqrt(load)[:, None, None, None]
    solution.status[independent] = Status.OK
    solution.fail(independent & ~nulled, Cause("the channels are too nearly dependent to null"))
    return solution
