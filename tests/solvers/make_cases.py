"""Makes a file of solved cases from the plain CVXPY model, with none of the native solvers.

    python tests/solvers/make_cases.py tests/solvers/cases/NAME.npz --gamma 6 --nt 2
    python tests/solvers/make_cases.py NAME.npz --set cells=2 --set ues_per_cell=2
    python tests/solvers/make_cases.py NAME.npz --problems mine.npz

A case is kept only if Clarabel and SCS agree on it. cases/README.md has the format.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from jtbf_dist.beamforming.inputs import check_fits_solver, make_problem
from jtbf_dist.network.factory import open_network
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.solvers.conic.cvxpy_model import relax
from jtbf_dist.solvers.constraints.bernstein import BERNSTEIN
from jtbf_dist.solvers.transmitters import full_size
from jtbf_dist.status import Status

AGREEMENT = 1e-6
INPUTS = ("h", "error_std", "serves", "gamma_db", "rho", "max_bs_power")


def drawn_problems(options):
    network = open_network(Scenario(**dict(pair.split("=", 1) for pair in options.set)))
    channels = network.batch(options.seed, range(options.count)).draw(options.nt)
    return {
        "h": channels.h,
        "error_std": np.sqrt(options.csi_error) * channels.link_std,
        "serves": network.serves,
        "gamma_db": options.gamma,
        "rho": options.rho,
        "max_bs_power": options.cap_mw,
    }


def stored_problems(path):
    with np.load(path) as stored:
        if missing := [name for name in INPUTS if name not in stored]:
            raise ValueError(f"{path} lacks {', '.join(missing)}. See cases/README.md.")
        return {name: stored[name] for name in INPUTS}


def optimum(problem, solver):
    """Return each optimum: infinite if infeasible, and NaN where the solver gives no verdict."""
    check_fits_solver(problem, problem.h.shape[3], solver)
    relaxation = relax(full_size(problem).batch, BERNSTEIN, solver)
    return np.where(relaxation.status == Status.INFEASIBLE, np.inf, relaxation.bound)


def solved_cases(problems):
    """Return the arrays for the file, and the numbers of the problems that were left out."""
    robust = make_problem(**problems, capped=True, combining="noncoherent")
    per_case = {"h": robust.h, "error_std": robust.error_std}
    agreed = np.ones(len(robust), bool)
    # Without error the constraint is NR-JTBF's, and its relaxation is exact.
    for name, problem in (("r_bound", robust), ("nr_power", robust.without_error())):
        per_case[name] = optimum(problem, "clarabel")
        agreed &= np.isclose(per_case[name], optimum(problem, "scs"), rtol=AGREEMENT, atol=0)
    cases = problems | {name: values[agreed] for name, values in per_case.items()}
    return cases | {"serves": robust.serves[0]}, np.flatnonzero(~agreed).tolist()


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("out", type=Path, help="the new .npz file")
    add("--problems", type=Path, help=f"solve this .npz of {', '.join(INPUTS)}, and draw none")
    add("--count", type=int, default=20, help="realizations to draw")
    add("--seed", type=int, default=0)
    add("--gamma", type=float, default=12.0, help="SINR target in dB")
    add("--rho", type=float, default=0.1, help="outage probability allowed")
    add("--nt", type=int, default=4, help="antennas per BS")
    add("--csi-error", type=float, default=0.1, help="ε², relative to the link's gain")
    add("--cap-mw", type=float, default=np.inf, help="each BS's maximum power")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="of the network")
    options = parser.parse_args(arguments)
    if options.out.suffix != ".npz" or options.out.exists() or not options.out.parent.is_dir():
        parser.error(f"{options.out} must be a new .npz file in a folder that exists.")
    try:
        if options.problems:
            cases, left_out = solved_cases(stored_problems(options.problems))
        else:
            cases, left_out = solved_cases(drawn_problems(options))
    except (ValueError, OSError) as error:
        parser.error(str(error))
    if not len(cases["h"]):
        sys.exit("The two solvers agree on none of the problems. Nothing was written.")
    np.savez_compressed(options.out, **cases)
    print(f"Wrote {len(cases['h'])} cases, {np.isinf(cases['r_bound']).sum()} of them infeasible.")
    if left_out:
        print(f"Left out, since the two solvers do not agree on them: {left_out}.")


if __name__ == "__main__":
    main()
