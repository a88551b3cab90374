"""What given beams deliver under the error's distribution."""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.inversion import probability_below_zero
from jtbf_dist.beamforming.quadratic_form import bernstein_quantile, margin_form, receive
from jtbf_dist.solvers.numerics.jit import short_entry


@short_entry
def assess(
    h: Complexes,
    variance: Reals,
    beams: Complexes,
    coherent: bool,
    gamma: Reals,
    tau: Reals,
    result: Reals,
) -> None:
    """For each UE, the Bernstein quantile of its margin or, where τ is NaN, its exact outage."""
    for r in range(len(h)):
        if math.isnan(beams[r, 0, 0, 0].real):
            continue
        reception = receive(h[r], variance[r], beams[r], coherent)
        for u in range(gamma.shape[1]):
            constant = margin_form(reception, u, gamma[r, u], False)
            if math.isnan(tau[r, u]):
                result[r, u] = probability_below_zero(constant, reception.terms, False)[0]
            else:
                result[r, u] = bernstein_quantile(constant, reception.terms, tau[r, u])
