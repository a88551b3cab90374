"""The compiled loop behind `outage.py`, kept apart so that importing that does not load numba."""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.inversion import probability_below_zero
from jtbf_dist.beamforming.quadratic_form import (
    bernstein_quantile,
    fill_margin_form,
    stream_statistics,
)
from jtbf_dist.solvers.numerics.jit import short_loops_entry


@short_loops_entry
def score_margins(
    h: Complexes,
    variance: Reals,
    beams: Complexes,
    coherent: bool,
    gamma: Reals,
    tau: Reals,
    exact: bool,
    result: Reals,
) -> None:
    """Fill `result` with each UE's outage if `exact`, or else Bernstein's quantile of its margin.

    The margin is signal / γ − interference − 1, and the outage is the probability that it is
    negative. It is below the quantile with a probability of at most ρ.

    `h` and `beams` are (realization, BS, UE, antenna), and the error's `variance` is (realization,
    BS, UE). The targets `gamma`, `tau` = −ln ρ and `result` are (realization, UE). Realizations
    whose beams are NaN are skipped.
    """
    for_gradients = False  # skips what only a solver's gradients need
    for r in range(len(h)):
        if math.isnan(beams[r, 0, 0, 0].real):
            continue
        statistics = stream_statistics(h[r], variance[r], beams[r], coherent)
        for u in range(gamma.shape[1]):
            constant = fill_margin_form(statistics, u, gamma[r, u], for_gradients)
            if exact:
                result[r, u], _ = probability_below_zero(constant, statistics.terms, for_gradients)
            else:
                result[r, u] = bernstein_quantile(constant, statistics.terms, tau[r, u])
