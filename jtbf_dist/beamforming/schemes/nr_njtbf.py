"""NR-NJTBF, the paper's non-robust baseline without joint transmission.

It is NR-JTBF (least power for the SINR targets, taking the estimates as exact) with each UE carried
by one BS: its home BS, the strongest, if the problem names one, or else the first that serves it.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes import nr_jtbf


def design(problem: Problem, solver: str) -> Solution:
    """Return the least-power beams on those links alone."""
    only_bs = problem.serves.argmax(axis=1) if problem.home_bs is None else problem.home_bs
    every_bs = np.arange(problem.serves.shape[1])
    serves = every_bs[:, None] == only_bs[:, None]  # (realization, UE) to (realization, BS, UE)
    return nr_jtbf.design(replace(problem, serves=serves, coherent=False), solver)
