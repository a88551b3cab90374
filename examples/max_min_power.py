"""An own scheme on whole drops: conjugate beamforming with max-min power control, in CVXPY.

jtbf sweep --config examples/cell-free-book.toml --realizations 400 \
    --schemes conjugate,Max-min=examples/max_min_power.py:max_min

As in Ngo et al., "Cell-Free Massive MIMO Versus Small Cells" (2017), it maximises the worst UE's
use-and-then-forget SINR by bisection. The statistics are the drop's sample means, not closed
forms, so it works with any fading and pilots. A *link* is a BS with a UE that it serves.
"""

import cvxpy as cp
import numpy as np

import jtbf_dist


@jtbf_dist.scheme(per_drop=True, ignores=["gamma_db", "rho"])
def max_min(problem, tolerance_db=0.05):
    """Return the beams for one drop, and the SINR that its statistics promise to every UE."""
    if not problem.coherent:
        raise ValueError("this model adds the BSs' amplitudes: give --combining coherent")
    # Conjugate beams, each of which alone would spend its BS's maximum power on average.
    beams = problem.h * problem.serves[..., None]
    mean_power = (abs(beams) ** 2).sum(axis=3).mean(axis=0)  # (BS, UE)
    bs_of_link, ue_of_link = np.nonzero(mean_power)
    beams *= np.sqrt(problem.max_bs_power[:, None] / np.where(mean_power, mean_power, 1))[..., None]
    links = zip(bs_of_link, ue_of_link, strict=True)
    mean, std = np.array([received(problem, bs, beams[:, bs, ue]) for bs, ue in links]).transpose(
        1, 2, 0
    )

    x = cp.Variable(len(bs_of_link), nonneg=True)  # the factor of each link's beam
    signals, disturbances = [], []
    carries = ue_of_link == np.arange(len(mean))[:, None]  # (UE, link)
    for ue in range(len(mean)):
        amplitudes = carries * mean[ue]  # times x: what this UE gets of each UE's beams, on average
        others = np.delete(amplitudes, ue, axis=0)
        signals.append(amplitudes[ue].real @ x)
        parts = [np.vstack([others.real, others.imag]) @ x] if len(others) else []
        disturbances.append(cp.norm(cp.hstack([*parts, cp.multiply(std[ue].real, x), [1]])))
    signal, disturbance = cp.hstack(signals), cp.hstack(disturbances)

    # Start from equal powers. No UE can do better than with all its BSs' power and only noise.
    x.value = best = 1 / np.sqrt(np.bincount(bs_of_link)[bs_of_link])
    unit = disturbance.value  # keeps the solver's numbers near 1
    low_db = 20 * np.log10((signal.value / unit).min())
    high_db = 20 * np.log10((carries * mean.real).sum(axis=1).min())

    # A target can be met if the margin, by which all UEs beat it, can be made positive.
    inverse_target, margin = cp.Parameter(nonneg=True), cp.Variable()
    constraints = [inverse_target * signal / unit >= disturbance / unit + margin]
    constraints += [cp.norm(x[bs_of_link == bs]) <= 1 for bs in np.unique(bs_of_link)]
    model = cp.Problem(cp.Maximize(margin), constraints)
    while high_db - low_db > tolerance_db:
        target_db = (low_db + high_db) / 2
        inverse_target.value = 10 ** (-target_db / 20)
        if model.solve(solver=cp.CLARABEL) >= 0:
            low_db, best = target_db, x.value
        else:
            high_db = target_db

    factors = np.zeros(mean_power.shape)
    factors[bs_of_link, ue_of_link] = best
    return beams * factors[..., None], {"promised_sinr_db": low_db}


def received(problem, bs, beam):
    """Return the mean and standard deviation over the drop of what each UE gets of a BS's beam.

    `beam` is (realization, antenna). The channel's error adds to the variance.
    """
    amplitude = np.einsum("run,rn->ru", problem.h[:, bs].conj(), beam)
    if problem.error_cov is None:
        from_error = (problem.error_std[:, bs] ** 2 * (abs(beam) ** 2).sum(axis=1)[:, None]).mean(0)
    else:
        beam_cov = beam.T @ beam.conj() / len(beam)
        from_error = np.einsum("umn,nm->u", problem.error_cov[0, bs], beam_cov).real
    return amplitude.mean(axis=0), np.sqrt(amplitude.var(axis=0) + from_error)
