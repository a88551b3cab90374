"""Calling a user's function on one realization at a time, and checking what it returns."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from types import ModuleType
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.status import Status
from jtbf_dist.study.own_schemes.shipped_source import ShippedSource

_CAP_TOLERANCE = 1e-6
_LARGEST_AMPLITUDE = 1e50


@dataclass(frozen=True)
class SchemeProblem:
    """What an own scheme is given: one realization, with noise power 1 and powers in mW.

    UE u receives `h[b, u].conj() @ w[b, v]` from BS b's beam for UE v. The scheme returns `w`,
    shaped like `h` and zero where `serves` is false, or None if it finds no design.
    """

    h: Complexes  # (BS, UE, antenna): the estimate
    serves: Bools  # (BS, UE)
    error_std: Reals  # (BS, UE): of each complex entry of the error
    gamma: Reals  # (UE,): the SINR target, linear
    rho: Reals  # (UE,): the outage probability allowed
    max_bs_power: Reals  # (BS,)
    capped: bool  # whether the beams must keep to max_bs_power
    coherent: bool


class _Fault(InputError):
    """Holds the scheme's name, the row of the batch, and what went wrong there."""

    def __str__(self) -> str:
        return self.at(f"row {self.args[1]} of a batch")

    def at(self, place: str) -> str:
        return f"The scheme {self.args[0]} failed on {place} {self.args[2]}"


@contextmanager
def naming_realizations(realizations: Sequence[int] | Ints) -> Iterator[None]:
    """Report an own scheme's fault with the realization's number, which a `Problem` lacks."""
    try:
        yield
    except _Fault as fault:
        raise InputError(fault.at(f"realization {realizations[fault.args[1]]}")) from None


@dataclass(frozen=True)
class OwnDesign:
    name: str  # FILE.py:FUNCTION
    source: ShippedSource

    def __call__(self, problem: Problem, solver: str) -> Solution:
        solution = Solution.blank(problem)
        with self._function() as function:
            for row in range(len(problem)):
                try:
                    beams = function(_one_realization(problem, row))
                except (Exception, SystemExit) as error:
                    raise self._fault(problem, row, f"it raised {self._explain(error)}") from None
                if beams is None:
                    solution.status[row] = Status.NOT_FOUND
                    continue
                try:
                    solution.beams[row] = _checked(beams, problem)
                except InputError as error:
                    raise self._fault(problem, row, str(error)) from None
                solution.status[row] = Status.OK
        return solution

    @contextmanager
    def _function(self) -> Iterator[Any]:
        try:
            with self.source.imported() as module:
                yield self._find_in(module)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"Importing {self.name} raised {self._explain(error)}") from None

    def _find_in(self, module: ModuleType) -> Any:
        file, _, function = self.name.rpartition(":")
        if not callable(getattr(module, function, None)):
            names = [name for name, value in vars(module).items() if callable(value)]
            raise unknown_name(f"function of {file}", function, names or ["(it has none)"])
        return getattr(module, function)

    def _explain(self, error: BaseException) -> str:
        """The error, and the lines of the user's own files that led to it."""
        paths = {path for path, _ in self.source.texts}
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in paths]
        lines = [f"  {PurePath(f.filename).name}, line {f.lineno}: {f.line}" for f in frames[-5:]]
        if isinstance(error, ImportError):
            lines.append("Install it on every node, or put it beside the scheme's file.")
        elif not frames:
            lines.append("The function must take one argument, the problem.")
        elif isinstance(error, AttributeError) and isinstance(error.obj, SchemeProblem):
            lines.append(f"The problem has: {', '.join(vars(error.obj))}.")
        return "\n".join([f"{type(error).__name__}: {error}", *lines])

    def _fault(self, problem: Problem, row: int, cause: str) -> _Fault:
        gamma_db, rho = 10 * np.log10(problem.gamma[row, 0]), problem.rho[row, 0]
        point = f"(UE 0's γ = {round(gamma_db, 9):g} dB, ρ = {rho:g}; Nt = {problem.h.shape[-1]})"
        return _Fault(self.name, row, f"{point}: {cause}")


def _one_realization(problem: Problem, row: int) -> SchemeProblem:
    """Copies, so that a function that writes to them cannot change how it is scored."""
    return SchemeProblem(
        h=problem.h[row].copy(),
        serves=problem.serves.copy(),
        error_std=problem.error_std[row].copy(),
        gamma=problem.gamma[row].copy(),
        rho=problem.rho[row].copy(),
        max_bs_power=problem.max_bs_power.copy(),
        capped=problem.capped,
        coherent=problem.coherent,
    )


def _checked(returned: Any, problem: Problem) -> Complexes:
    wanted = f"Return an array of shape (BS, UE, antenna) = {problem.h.shape[1:]}, like problem.h."
    try:
        beams = np.asarray(returned, dtype=np.complex128)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"it returned a {type(returned).__name__}. {wanted}") from None
    if beams.shape != problem.h.shape[1:]:
        raise InputError(f"it returned shape {beams.shape}. {wanted}")
    amplitude = np.abs(beams).max(axis=-1)
    if not (amplitude < _LARGEST_AMPLITUDE).all():
        bs, ue = np.argwhere(~(amplitude < _LARGEST_AMPLITUDE))[0]
        raise InputError(
            f"the beam from BS {bs} to UE {ue} is NaN or infinite. Return None where there is "
            "no design."
        )
    if amplitude[~problem.serves].any():
        bs, ue = np.argwhere(amplitude * ~problem.serves)[0]
        raise InputError(
            f"BS {bs} has a beam for UE {ue}, which it does not serve. Multiply the beams by "
            "problem.serves[..., None]."
        )
    if problem.capped:
        load = (np.abs(beams) ** 2).sum(axis=(1, 2)) / problem.max_bs_power
        if load.max() > 1 + _CAP_TOLERANCE:
            raise InputError(
                f"BS {load.argmax()} spends {load.max():.7g} times its maximum power, which "
                "--enforce-max-power forbids. Keep to problem.max_bs_power, or return None."
            )
    return beams
