"""An own scheme on whole drops: conjugate beamforming with max-min power control, in CVXPY.

jtbf sweep --config examples/cell-free-book.toml --realizations 400 \
    --schemes conjugate,Max-min=examples/max_min_power.py:max_min

As in Ngo et al., "Cell-Free Massive MIMO Versus Small Cells" (2017), it maximises the worst UE's
use-and-then-forget SINR by bisection. The statistics are the drop's sample means, not closed
forms, so it works with any fading and pilots. A *link* is a BS with a UE that it serves.
One of the book's drops takes about 20 s of CPU time.
"""

import cvxpy as cp
import numpy as np

import jtbf_dist


@jtbf_dist.scheme(per_drop=True, ignores=["gamma_db", "rho"])
def max_min(problem, tolerance_db=0.1):
    """Return the beams for one drop, and the SINR that its statistics promise to every UE."""
    if not problem.coherent:
        raise ValueError("this model adds the BSs' amplitudes: give --combining coherent")
    # Conjugate beams, each of which alone would spend its BS's maximum power on average.
    beams = problem.h * problem.serves[..., None]
    power = (abs(beams) ** 2).sum(axis=3).mean(axis=0)  # (BS, UE)
    beams *= np.sqrt(problem.max_bs_power[:, None] / np.where(power, power, 1))[..., None]

    bs_of_link, ue_of_link = np.nonzero(power)
    links = zip(bs_of_link, ue_of_link, strict=True)
    means, stds = zip(*(received(problem, beams, bs, ue) for bs, ue in links), strict=True)
    factors = np.zeros(power.shape)
    factors[bs_of_link, ue_of_link], sinr_db = bisect(
        np.transpose(means), np.transpose(stds), bs_of_link, ue_of_link, tolerance_db
    )
    return beams * factors[..., None], {"promised_sinr_db": sinr_db}


def received(problem, beams, bs, ue):
    """Return the mean and standard deviation over the drop of what each UE gets of one beam."""
    beam = beams[:, bs, ue]  # (realization, antenna)
    amplitude = np.einsum("run,rn->ru", problem.h[:, bs].conj(), beam)
    beam_cov = beam.T @ beam.conj() / len(beam)
    if problem.error_cov is None:
        from_error = (problem.error_std[:, bs] ** 2).mean(axis=0) * beam_cov.trace().real
    else:
        from_error = np.einsum("umn,nm->u", problem.error_cov[0, bs], beam_cov).real
    mean, power = amplitude.mean(axis=0), (abs(amplitude) ** 2).mean(axis=0) + from_error
    # Another UE's mean within three standard errors of 0 is taken as 0, to keep the model sparse.
    is_noise = abs(mean) ** 2 < 9 * power / len(beam)
    is_noise[ue] = False
    mean[is_noise] = 0
    return mean, np.sqrt(np.maximum(power - abs(mean) ** 2, 0))


def bisect(mean, std, bs_of_link, ue_of_link, tolerance_db):
    """Return the best factor x for each link's beam, and the least SINR in dB that they give.

    `mean` and `std` are (UE, link). A UE's SINR is (signal / disturbance)².
    """
    x = cp.Variable(len(bs_of_link), nonneg=True)
    is_own = ue_of_link == np.arange(len(mean))[:, None]  # (UE, link)
    own_mean = is_own * mean.real
    signal, disturbances = own_mean @ x, []
    for ue in range(len(mean)):
        others = np.delete(is_own * mean[ue], ue, axis=0)  # times x: the other UEs' mean amplitudes
        interference = [row @ x for row in (*others.real, *others.imag) if row.any()]
        disturbances.append(cp.norm(cp.hstack([*interference, cp.multiply(std[ue], x), 1])))
    disturbance = cp.hstack(disturbances)

    # The lower end is from equal powers, and the upper from Cauchy–Schwarz without interference.
    x.value = best = 1 / np.sqrt(np.bincount(bs_of_link)[bs_of_link])
    unit = disturbance.value  # keeps the solver's numbers near 1
    low_db = 20 * np.log10((signal.value / unit).min())
    noise_per_link = 1 / is_own.sum(axis=1, keepdims=True)
    high_db = 10 * np.log10((own_mean**2 / (std**2 + noise_per_link)).sum(axis=1).min())

    # A target can be met if the margin, by which all UEs beat it, can be made positive.
    over_root_target, margin = cp.Parameter(nonneg=True), cp.Variable()
    constraints = [over_root_target * signal / unit >= disturbance / unit + margin]
    constraints += [cp.norm(x[bs_of_link == bs]) <= 1 for bs in np.unique(bs_of_link)]
    model = cp.Problem(cp.Maximize(margin), constraints)
    while high_db - low_db > tolerance_db:
        target_db = (low_db + high_db) / 2
        over_root_target.value = 10 ** (-target_db / 20)
        # Clarabel's other way to factor is several times slower on this model.
        if model.solve(solver=cp.CLARABEL, direct_solve_method="qdldl") >= 0:
            low_db, best = target_db, x.value
        else:
            high_db = target_db
    return best, low_db
