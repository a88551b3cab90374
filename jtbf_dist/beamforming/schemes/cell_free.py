"""The cell-free precoders `conjugate`, `l-mmse`, `lp-mmse`, `c-mmse` and `p-mmse`, for `solve`.

A sweep knows where its drops end, and so uses `Precoder` directly.
"""

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.solvers.cell_free.precoders import Precoder


def design(problem: Problem, solver: str, name: str, **parameters: float) -> Solution:
    """Return the beams of the precoder of this name, taking all realizations as one drop."""
    return Precoder(name, **parameters).design(problem, drop_length=len(problem))
