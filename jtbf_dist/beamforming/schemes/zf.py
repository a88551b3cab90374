"""Zero forcing over all antennas of the network, scaled until the busiest BS is at its maximum."""

import numpy as np

from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.status import Status

# Unit-norm channels count as dependent when one lies this close to the span of the others.
_DEPENDENT = 1e-12
_LEAKAGE = 1e-3


def design(problem: Problem, solver: str) -> Solution:
    solution = Solution.blank(problem)
    budget = problem.power_to_spend()
    count, bss, ues, antennas = problem.h.shape
    solution.status[:] = Status.INFEASIBLE
    if bss * antennas < ues:
        return solution
    rows = problem.h.swapaxes(1, 2).reshape(count, ues, -1)
    rows = np.nan_to_num(rows / np.sqrt(link_power(rows))[..., None])
    q, r = np.linalg.qr(rows.swapaxes(1, 2))
    independent = np.abs(np.diagonal(r, axis1=1, axis2=2)).min(axis=1) > _DEPENDENT
    r[~independent] = np.eye(ues)
    # With H = Q R the beams are the columns of Q R^-H.
    beams = np.linalg.solve(r, q.conj().swapaxes(1, 2)).conj()
    received = np.einsum("run,rvn->ruv", rows.conj(), beams)
    nulled = np.abs(received - np.eye(ues)).max(axis=(1, 2)) < _LEAKAGE
    beams /= np.sqrt(link_power(beams))[..., None]
    solution.beams[:] = beams.reshape(count, ues, bss, antennas).swapaxes(1, 2)
    load = (link_power(solution.beams).sum(axis=2) / budget).max(axis=1)
    solution.beams[:] /= np.sqrt(load)[:, None, None, None]
    solution.status[independent] = Status.OK
    solution.fail(independent & ~nulled, Cause("the channels are too nearly dependent to null"))
    return solution
