"""The schemes and solvers by name. Imports nothing heavy, so that names are checked at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from jtbf_dist.errors import InputError, unknown_name

if TYPE_CHECKING:
    from jtbf_dist.beamforming.problem import Problem, Solution

SOLVERS = ("auto", "clarabel", "scs", "mosek")
COMBININGS = ("noncoherent", "coherent")


@dataclass(frozen=True)
class Scheme:
    """A way to choose beams."""

    name: str
    design: Callable[[Problem, str], Solution]  # the second argument is one of SOLVERS
    axes: tuple[str, ...]  # which of gamma_db, rho and csi_error the beams depend on
    always_coherent: bool = False  # scored with coherent combining, whatever the problem says


@dataclass(frozen=True)
class _DesignIn:
    """The `design` function of a file in schemes/, imported when first called."""

    module: str

    def __call__(self, problem: Problem, solver: str) -> Solution:
        design = import_module(f"{__package__}.schemes.{self.module}").design
        solution: Solution = design(problem, solver)
        return solution


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("r-jtbf", _DesignIn("r_jtbf"), ("gamma_db", "rho", "csi_error")),
        Scheme("r-jtbf-tight", _DesignIn("r_jtbf_tight"), ("gamma_db", "rho", "csi_error")),
        Scheme("nr-jtbf", _DesignIn("nr_jtbf"), ("gamma_db",)),
        Scheme("nr-jtbf-printed", _DesignIn("nr_jtbf_printed"), ("gamma_db",)),
        Scheme("nr-njtbf", _DesignIn("nr_njtbf"), ("gamma_db",)),
        Scheme("zf", _DesignIn("zf"), (), always_coherent=True),
        Scheme("mrt", _DesignIn("mrt"), ()),
    )
}


def find_scheme(name: str) -> Scheme:
    if not isinstance(name, str) or name not in SCHEMES:
        raise unknown_name("scheme", name, SCHEMES)
    return SCHEMES[name]


def scheme_order(name: str) -> tuple[int, str]:
    """Built-in schemes in the registry's order, then users' own by name."""
    return list(SCHEMES).index(name) if name in SCHEMES else len(SCHEMES), name


def check_solver(name: str) -> None:
    if name not in SOLVERS:
        raise unknown_name("solver", name, SOLVERS)
    if name != "auto" and find_spec(name) is None:
        raise InputError(
            f"The solver {name!r} is not installed. Run `pip install {name}`, or choose 'auto'."
        )
