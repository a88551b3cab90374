"""WMMSE: a local maximum of the weighted sum rate on the estimate, within each BS's power.

maximise Σ_u weight_u log2(1 + SINR_u)   over the beams,   with   power_b ≤ max_bs_power_b
"""

from collections.abc import Sequence

import numpy as np

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.verification import verified_max_power
from jtbf_dist.solvers.rates.wmmse import wmmse_batch

# Each start is regularised zero-forcing (RZF) with random shares of power, up to this far apart,
# because local maxima differ mostly in which UEs they switch off.
_SPREAD_DB = 30.0
_NEGLIGIBLE_WEIGHT = 1e-60  # stands in for 0, by which the kernel would divide


def design(
    problem: Problem, solver: str, weights: Sequence[float] | None = None, starts: int = 12
) -> Solution:
    """Return the best of `starts` local maxima. `weights` has one entry per UE, by default 1."""
    solution, max_power = Solution.blank(problem), problem.power_to_spend()
    ues = problem.h.shape[2]
    ue_weight = np.ones(ues) if weights is None else np.array(weights) / max(weights)
    # Every realization has the same draws, so its result does not depend on its batch.
    shares = 10 ** (-_SPREAD_DB / 10 * np.random.default_rng(ues).random((starts, ues)))
    shares[0] = 1.0  # the first start has equal shares
    shares /= shares.max(axis=1, keepdims=True)
    serves = problem.serves & (ue_weight > 0)
    solution.beams[:] = 0
    ue_weight = ue_weight.clip(_NEGLIGIBLE_WEIGHT)
    wmmse_batch(problem.h, serves, problem.coherent, max_power, ue_weight, shares, solution.beams)
    return verified_max_power(problem, solution)
