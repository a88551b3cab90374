"""The compiled loop behind `outage.py`, kept apart so that importing that does not load numba."""

import math

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.error_kernel import ChannelError
from jtbf_dist.beamforming.inversion import probability_below_zero
from jtbf_dist.beamforming.quadratic_form import (
    bernstein_quantile,
    fill_margin_form,
    stream_statistics,
)
from jtbf_dist.beamforming.worst_case import least_margin
from jtbf_dist.solvers.numerics.jit import short_loops_entry


@short_loops_entry
def score_margins(
    h: Complexes,
    errors: ChannelError,
    error_row: Ints,
    beams: Complexes,
    coherent: bool,
    gamma: Reals,
    tau: Reals,
    radius: Reals | None,
    exact: bool,
    result: Reals,
) -> None:
    """Fill `result` with a measure of each UE's margin, signal / γ − interference − 1.

    With a `radius`, that is the margin's least value over a ball of errors. Otherwise it is the
    outage, the probability that the margin is negative, if `exact`. Or else it is Bernstein's
    quantile, which the margin is below with a probability of at most ρ.

    `h` and `beams` are (realization, BS, UE, antenna). `errors` and `error_row` are from
    `kernel_errors`. The targets `gamma`, `tau` = −ln ρ, `radius` and `result` are (realization,
    UE). Realizations whose beams are NaN are skipped.
    """
    for_gradients = False  # skips what only a solver's gradients need
    for r in range(len(h)):
        if math.isnan(beams[r, 0, 0, 0].real):
            continue
        statistics = stream_statistics(h[r], errors[error_row[r]], beams[r], coherent)
        for u in range(gamma.shape[1]):
            constant = fill_margin_form(statistics, u, gamma[r, u], for_gradients)
            if radius is not None:  # numba leaves this out unless there is a radius
                result[r, u] = least_margin(constant, statistics.terms, radius[r, u])
            elif exact:
                result[r, u], _ = probability_below_zero(constant, statistics.terms, for_gradients)
            else:
                result[r, u] = bernstein_quantile(constant, statistics.terms, tau[r, u])
