"""Runs a scheme on a batch of channels: the public `solve`, and `design_beams` for sweeps.

A *design* is one scheme's result for one realization of the channels. docs/reference/model.md
states the signal model and the schemes.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.inputs import check_fits_solver, make_problem
from jtbf_dist.beamforming.parameters import read_scheme
from jtbf_dist.beamforming.problem import Cause, Problem, Solution, beam_power
from jtbf_dist.beamforming.registry import Scheme, check_solver, check_ue_antennas
from jtbf_dist.beamforming.sinr import decibels
from jtbf_dist.beamforming.ue_antennas import design_outage, run_scheme
from jtbf_dist.solvers.costs import CHUNK_ENTRIES
from jtbf_dist.status import STATUS_NAMES, Status

_PAPER_BS_POWER_MW = 10**2.4  # 24 dBm, the default for the schemes that spend a BS's power


@dataclass(frozen=True, eq=False)
class Design:
    """What `solve` found. The realization axis is there if `h` had it.

    Attributes:
        status: (realization,) of "ok", "infeasible", "no_rank_one", "not_found" or "failed".
        beams: shaped like `h`, with the streams in place of any UE antennas. Like `power` and
            `outage`, NaN unless the status is "ok".
        power: (realization,), summed over all beams.
        power_bound: (realization,): no beams that meet the scheme's constraints need less.
            NaN for schemes that prove no bound.
        outage: (realization, UE): the exact probability that the SINR is below the target. With
            several UE antennas it is that behind a fixed combiner, and NaN for several streams.
        used_fallback: (realization,): whether Clarabel took over from the native solver.
        achieved_gamma_db: (realization,): the SINR that "max-min" gives every UE, or that
            "r-max-min" gives it with probability 1 − ρ. NaN for other schemes.
        gamma_bound_db: (realization,): no beams give every UE more. NaN but for "max-min".
    """

    status: NDArray[np.str_]
    beams: Complexes
    power: Reals
    power_bound: Reals
    outage: Reals
    used_fallback: Bools
    achieved_gamma_db: Reals = field(default_factory=lambda: np.array(np.nan))
    gamma_bound_db: Reals = field(default_factory=lambda: np.array(np.nan))


def solve(
    h: ArrayLike,
    serves: ArrayLike,
    scheme: str = "r-jtbf",
    *,
    gamma_db: ArrayLike = 12.0,
    rho: ArrayLike = 0.1,
    error_std: ArrayLike = 0.0,
    error_cov: ArrayLike | None = None,
    noise_power: ArrayLike = 1.0,
    max_bs_power: ArrayLike | None = None,
    combining: str = "noncoherent",
    solver: str = "auto",
    gain: ArrayLike | None = None,
    exact_outage: bool = False,
    ue_antennas: int = 1,
    streams: int | None = None,
) -> Design:
    """Design beams `w` for UEs that receive `(h + e)^H w`, with `e ~ CN(0, error_std² I)`.

    Args:
        h: (realization, BS, UE, antenna): the estimated channel. The first axis is optional.
        serves: (BS, UE) or (realization, BS, UE), true where a BS may carry a UE. The UEs' sets
            of BSs may overlap.
        scheme: "r-jtbf", "r-jtbf-tight", "sphere-bounding", "worst-case", "nr-jtbf",
            "nr-jtbf-printed", "nr-njtbf", "zf", "bd", "mrt", "rzf", "wmmse", "max-min" or
            "r-max-min"; or a per-drop scheme, which takes all the realizations as one drop:
            "conjugate", "l-mmse", "lp-mmse", "c-mmse" or "p-mmse". Parameters follow in brackets,
            as in "worst-case(radius=2)", "rzf(alpha=0.1)" or "p-mmse(p=100)".
        gamma_db: the SINR target; broadcasts to (realization, UE).
        rho: the outage probability allowed; broadcasts to (realization, UE).
        error_std: in the unit of `h`; broadcasts to (realization, BS, UE).
        error_cov: in place of `error_std`, the covariance of `e`, which may be singular;
            broadcasts to (realization, BS, UE, antenna, antenna).
        noise_power: in the unit of `|h^H w|²`; broadcasts to (realization, UE).
        max_bs_power: a cap that is enforced; broadcasts to (BS,). The schemes from "zf" on
            spend it, or 251.19 (24 dBm in mW) if none is given.
        combining: "noncoherent" adds the BSs' powers at a UE, "coherent" their amplitudes.
        solver: "auto" is the native solver. "clarabel", "scs" and "mosek" solve the CVXPY model.
        gain: the large-scale gains that per-drop schemes share out power by, in the unit of
            `|h|²`; broadcasts to (realization, BS, UE). By default, the mean of `|h|²`.
        exact_outage: whether per-drop schemes get an `outage` too, which is slow for them.
        ue_antennas: above 1, `h` is (realization, BS, UE, UE antenna, antenna), the beams are
            (realization, BS, UE, stream, antenna), and a UE's antennas receive `h.conj() @ w`.
            Each of them has its link's error, independently.
        streams: the most per UE, by default `ue_antennas`. The least-power, robust and max-min
            schemes send only the first.

    Raises:
        InputError: for bad input, before any work.

    Example:
        One BS with channel gain 4 needs a power of 10/4 for 10 dB, and more if it is unsure:

        >>> h, serves = [[[2.0, 0.0]]], [[True]]
        >>> print(solve(h, serves, "nr-jtbf", gamma_db=10).power.round(6))
        2.5
        >>> robust = solve(h, serves, "r-jtbf", gamma_db=10, rho=0.1, error_std=0.2)
        >>> print(robust.status, robust.power.round(2), robust.outage.round(3))
        ok 3.54 [0.011]
    """
    check_solver(solver)
    problem = make_problem(
        h,
        serves,
        gamma_db=gamma_db,
        rho=rho,
        error_std=error_std,
        error_cov=error_cov,
        noise_power=noise_power,
        max_bs_power=_PAPER_BS_POWER_MW if max_bs_power is None else max_bs_power,
        capped=max_bs_power is not None,
        combining=combining,
        gain=gain,
        ue_antennas=ue_antennas,
        streams=streams,
    )
    chosen = read_scheme(scheme, problem.h.shape[2])
    check_ue_antennas(chosen, problem.ue_antennas)
    check_fits_solver(problem, problem.h.shape[-1], solver)
    solution = design_beams(problem, chosen, solver)
    if exact_outage or not chosen.per_drop:
        outages = design_outage(problem, solution.beams, chosen)
    else:
        outages = np.full(problem.rho.shape, np.nan)
    arrays: dict[str, Any] = {
        "status": np.array(STATUS_NAMES)[solution.status],
        "beams": solution.beams,
        "power": beam_power(solution.beams).sum(axis=(1, 2)),
        "power_bound": solution.power_bound,
        "outage": outages,
        "used_fallback": solution.used_fallback,
        "achieved_gamma_db": decibels(solution.achieved_gamma),
        "gamma_bound_db": decibels(solution.gamma_bound),
    }
    if np.ndim(h) < problem.h.ndim:  # it had no realization axis
        # The ellipsis keeps a single number as an array without axes.
        arrays = {name: array[0, ...] for name, array in arrays.items()}
    return Design(**arrays)


def design_beams(problem: Problem, scheme: Scheme, solver: str) -> Solution:
    """Run a scheme on every realization, in chunks that bound the memory."""
    if scheme.per_drop and len(problem):  # its means are over all the realizations
        return scheme.design(problem, solver)
    # The solvers copy each realization's covariances, which have an axis more than its channels.
    largest = problem.h if problem.error_cov is None else problem.error_cov.values
    size = max(1, CHUNK_ENTRIES // math.prod(largest.shape[1:]))
    if 0 < len(problem) <= size:
        return _design_one_chunk(problem, scheme, solver)
    return _design_in_chunks(problem, scheme, solver, size)


def _design_one_chunk(problem: Problem, scheme: Scheme, solver: str) -> Solution:
    """Run the scheme. After a numerical error, halve until only the realization at fault fails."""
    try:
        with np.errstate(all="ignore"):  # NaN marks missing beams, and fails every check
            solution = run_scheme(problem, scheme, solver)
    except BaseException as error:
        if not _is_numerical(error):
            raise
        if len(problem) == 1:
            kind = type(error).__name__
            solution = Solution.blank(problem)
            solution.fail(0, Cause(f"{kind}: {error}", kind))
            return solution
    else:
        solution.beams[solution.status != Status.OK] = complex(np.nan, np.nan)
        return solution
    return _design_in_chunks(problem, scheme, solver, size=(len(problem) + 1) // 2)


def _design_in_chunks(problem: Problem, scheme: Scheme, solver: str, size: int) -> Solution:
    solution = Solution.blank(problem)
    for start in range(0, len(problem), size):
        chunk = slice(start, start + size)
        solution.put(chunk, design_beams(problem.take(chunk), scheme, solver))
    return solution


def _is_numerical(error: BaseException) -> bool:
    """Return whether an error may be due to one realization's numbers.

    Others, such as a typo or a lapsed licence, would fail every realization and must be seen.
    """
    if type(error).__name__ == "PanicException":  # from Clarabel; the class cannot be imported
        return True
    return isinstance(error, ArithmeticError | np.linalg.LinAlgError | MemoryError)
