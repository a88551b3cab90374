"""Fills the cache with the solvers' compiled kernels, once per machine, and tells the user.

A *kernel* is a function that numba compiles on its first call, for its arguments' types and not
their values. So each function here calls some kernels on a tiny problem, with any values of the
right types, and throws the results away. The *search* is R-JTBF's local search in `rank_one/`, and
the *rate schemes* are those that maximise a rate, such as WMMSE.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.registry import Scheme
from jtbf_dist.beamforming.sinr import sinr
from jtbf_dist.solvers.conic import batch as conic
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.conic.lane_loop import solve_in_lanes, solve_singly
from jtbf_dist.solvers.duality import uncapped
from jtbf_dist.solvers.duality.fixed_point import summed_rule_directions
from jtbf_dist.solvers.numerics.jit import kernel_folder
from jtbf_dist.solvers.quasi_newton.batch import search_from_beams
from jtbf_dist.solvers.rank_one.batch import search_from_guess
from jtbf_dist.solvers.rank_one.starts import cheapest_draw
from jtbf_dist.solvers.rates.balanced_uplink import balanced_start_batch
from jtbf_dist.solvers.rates.max_min import max_min_batch
from jtbf_dist.solvers.rates.rzf import rzf_batch
from jtbf_dist.solvers.rates.wmmse import wmmse_batch
from jtbf_dist.solvers.transmitters import in_channel_span, take
from jtbf_dist.system.cache import ensure_compiled


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def prepare_kernels(
    announce: Callable[[str], None] = _to_stderr, schemes: Iterable[Scheme] = ()
) -> None:
    """Make sure that the cache holds every kernel that is in general use, or used by `schemes`."""
    ensure_compiled(kernel_folder, _compile_all, announce)
    if any(scheme.maximises for scheme in schemes):
        ensure_compiled(
            lambda: kernel_folder(rate_schemes=True),
            _compile_rate_schemes,
            lambda _: announce("Compiling the rate schemes' kernels, once per machine."),
        )


def _compile_rate_schemes() -> None:
    problem = _tiny_problem()
    coherent, cap, alpha = False, np.ones(1), 1.0
    ue_weight, shares, bound = np.ones(1), np.ones((1, 1)), np.zeros(1)
    network, beams = (problem.h, problem.serves, coherent, cap), np.zeros_like(problem.h)
    rzf_batch(*network, alpha, beams)
    wmmse_batch(*network, ue_weight, shares, beams)
    balanced_start_batch(*network, problem.error_std, beams)
    max_min_batch(*network, beams, bound)


def _compile_all() -> None:
    """Compile the kernels in general use, with the rank-one search in a second process."""
    with np.errstate(all="ignore"):
        # numba compiles on one core, so a second process runs this file as a script.
        root = str(Path(__file__).parents[2])
        path = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env={**os.environ, "PYTHONPATH": path},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        ) as search_compiler:
            try:
                _compile_all_but_the_search()
                search_compiler.wait()
            finally:
                search_compiler.kill()
        _compile_the_search()  # only loads it, unless the other process failed


def _compile_the_search() -> None:
    # With one UE these give 4, 3 and 1 coordinates: both specialised kernels and the general one.
    for extra_dimensions in (3, 2, 0):
        space = in_channel_span(_tiny_problem(), extra_dimensions)
        beams = search_from_guess(space.batch).beams
    cheapest_draw(take(space.batch, 0), beams, beams[0].copy())
    space.to_coordinates(space.to_beams(beams))
    summed_rule_directions(space.batch, beams, np.zeros(1, np.bool_))
    uncapped.least_power(space)


def _compile_all_but_the_search() -> None:
    problem = _tiny_problem()
    search_from_beams(problem, problem.h, exact=True)
    exact_outage(problem, problem.h, coherent=False)
    sinr(problem.h, problem.h, coherent=False)
    batch = in_channel_span(problem).batch
    programs = ConeForm(batch, bss_per_transmitter=1, share_peaks=True).programs
    for kernel in (solve_in_lanes, solve_singly):
        conic.run(kernel, programs, careful=False)


def _tiny_problem() -> Problem:
    """Return a problem with one BS of four antennas and one UE."""
    return make_problem(
        [[[1.0, 0.0, 0.0, 0.0]]],
        [[True]],
        gamma_db=0.0,
        rho=0.1,
        error_std=0.1,
        max_bs_power=np.inf,
        capped=False,
        combining="noncoherent",
    )


if __name__ == "__main__":
    _compile_the_search()
