"""NR-NJTBF, the paper's non-robust baseline without joint transmission.

It is NR-JTBF with each UE carried by one BS: its home BS if the problem names one, or else the
first that serves it.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes import nr_jtbf


def design(problem: Problem, solver: str) -> Solution:
    """Return the least-power beams on those links alone."""
    only_bs = problem.serves.argmax(axis=1) if problem.home_bs is None else problem.home_bs
    serves = np.arange(problem.serves.shape[1])[:, None] == only_bs[:, None]
    return nr_jtbf.design(replace(problem, serves=serves, coherent=False), solver)
