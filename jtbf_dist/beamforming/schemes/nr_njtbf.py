"""NR-NJTBF: NR-JTBF with each UE carried by the first of its BSs alone."""

from dataclasses import replace

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes import nr_jtbf


def design(problem: Problem, solver: str) -> Solution:
    first_bs = problem.serves & (problem.serves.cumsum(axis=1) == 1)
    return nr_jtbf.design(replace(problem, serves=first_bs, coherent=False), solver)
