"""Lists the built-in schemes and solvers by name, with what the rest of jtbf must know of each.

It imports nothing heavy, so that a wrong name is refused at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.system.clocks import paused

if TYPE_CHECKING:
    from jtbf_dist.beamforming.problem import Problem, Solution

SOLVERS = ("auto", "clarabel", "scs", "mosek")
COMBININGS = ("noncoherent", "coherent")
# What a scheme may maximise, named as the result's column: the sum rate, or the SINR of all UEs.
SUM_RATE, COMMON_TARGET = "sum_rate_bps_hz", "achieved_gamma_db"
CENTRAL_PRECODERS = ("c-mmse", "p-mmse")  # the cell-free precoders that stack a UE's BSs


class Streams(Enum):
    """How a scheme sends to UEs that have several antennas. `ue_antennas.py` has the first two."""

    ONE = auto()  # one stream, as if each UE had the single antenna behind its best combiner
    AS_UES = auto()  # several, each of which it takes for a UE with a single antenna
    JOINTLY = auto()  # several: its `design` takes the further axes itself


@dataclass(frozen=True)
class Parameter:
    """A parameter of a built-in scheme. Its default is in the signature of `design`."""

    accepts: Callable[[Any], bool]
    rule: str  # what it accepts, in words that follow "must be"
    per_ue: bool = False  # its value is a tuple with an entry for each UE


@dataclass(frozen=True)
class Scheme:
    """A way to choose beams, and the facts about it that sweeps and tables rely on."""

    name: str
    design: Callable[..., Solution]  # takes a Problem, one of SOLVERS, and its parameters
    ignores: tuple[str, ...] = ()  # the sweep's settings that its beams do not depend on
    reads_max_power: bool = False  # the BSs' maximum power matters even if it is not enforced
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    uses_all_bss_coherently: bool = False  # whatever the problem's `serves` and combining say
    maximises: str = ""  # SUM_RATE or COMMON_TARGET, for the schemes in docs/reference/rates.md
    every_link: bool = False  # every BS sends to every UE that it may serve, not to a chosen few
    # Its powers follow from means over a whole drop, and keep to the maximum power on average.
    per_drop: bool = False
    streams: Streams = Streams.ONE
    revision: int = 1  # goes up when a release gives other beams for the same problem


@dataclass(frozen=True)
class _LazyDesign:
    """The `design` function of a file in schemes/, imported when first called."""

    module: str

    def __call__(self, problem: Problem, solver: str, **parameters: Any) -> Solution:
        solution: Solution = _import_scheme(self.module).design(problem, solver, **parameters)
        return solution


@cache
def _import_scheme(module: str) -> Any:
    with paused():  # importing is no part of a design's time
        return import_module(f"{__package__}.schemes.{module}")


# Settings that some schemes ignore.
_ERROR_SETTINGS = ("rho", "csi_error")
_LEAST_POWER_SETTINGS = ("gamma_db", "enforce_max_power", "solver")
_ALL_BUT_MAX_POWER = ("gamma_db", *_ERROR_SETTINGS, "combining", "enforce_max_power", "solver")
_IGNORED_FOR_RATES = (*_LEAST_POWER_SETTINGS, *_ERROR_SETTINGS)


def _is_between(value: Any, low: float, high: float) -> bool:
    return type(value) in (int, float) and low <= value <= high


def _are_weights(value: Any) -> bool:
    return type(value) is tuple and all(_is_between(v, 0, 1e100) for v in value) and any(value)


def _count_up_to(most: int) -> Parameter:
    rule = f"a whole number from 1 to {most:,}"
    return Parameter(lambda value: type(value) is int and 1 <= value <= most, rule)


_ALPHA = Parameter(lambda value: _is_between(value, 1e-12, 1e12), "a number from 1e-12 to 1e12")
_RADIUS = Parameter(lambda value: _is_between(value, 0, 1e6), "a number from 0 to 1e6")
_WEIGHTS = Parameter(
    _are_weights,
    "a number of 0 or more for each UE, not all 0, in round brackets as in (2, 1, 1)",
    per_ue=True,
)
_WMMSE_PARAMETERS = {
    "weights": _WEIGHTS,
    "starts": _count_up_to(10_000),
    "iterations": _count_up_to(1_000_000),
    "accelerate": Parameter(lambda value: type(value) is bool, "True or False"),
    "start": Parameter(lambda value: value in ("rzf", "matched"), "'rzf' or 'matched'"),
}
_EXPONENT = Parameter(lambda value: _is_between(value, -2, 2), "a number from -2 to 2")
_UPLINK_POWER = Parameter(
    lambda value: _is_between(value, 1e-30, 1e30), "a power in mW, from 1e-30 to 1e30"
)


def _scheme(name: str, ignores: tuple[str, ...] = (), **more: Any) -> Scheme:
    """Declare the scheme whose `design` is in the file of its name in schemes/."""
    return Scheme(name, _LazyDesign(name.replace("-", "_")), ignores, **more)


def _baseline(name: str, streams: Streams, **more: Any) -> Scheme:
    """Declare a scheme whose beams depend on the estimate and the BSs' maximum power alone."""
    return _scheme(name, _ALL_BUT_MAX_POWER, reads_max_power=True, streams=streams, **more)


def _rate_scheme(name: str, maximises: str, ignores: tuple[str, ...], **more: Any) -> Scheme:
    """Declare a scheme that spends each BS's maximum power to maximise a rate."""
    return _scheme(name, ignores, reads_max_power=True, maximises=maximises, **more)


def _cell_free_scheme(name: str) -> Scheme:
    """Declare a precoder of schemes/cell_free.py, whose powers follow from a drop's means."""
    ignores: tuple[str, ...] = (*_LEAST_POWER_SETTINGS, "rho", "combining")
    parameters = {"exponent": _EXPONENT}
    if name in CENTRAL_PRECODERS:
        parameters["kappa"] = _EXPONENT
    if name == "conjugate":
        ignores += ("csi_error",)
    else:
        parameters["p"] = _UPLINK_POWER
    design = partial(_LazyDesign("cell_free"), name=name)
    return Scheme(
        name,
        design,
        ignores,
        reads_max_power=True,
        parameters=parameters,
        every_link=True,
        per_drop=True,
    )


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        _scheme("r-jtbf"),
        _scheme("r-jtbf-tight", revision=3),
        _scheme("sphere-bounding"),
        _scheme("worst-case", ignores=("rho",), parameters={"radius": _RADIUS}),
        _scheme("nr-jtbf", ignores=_ERROR_SETTINGS),
        _scheme("nr-jtbf-printed", ignores=_ERROR_SETTINGS),
        _scheme("nr-njtbf", ignores=(*_ERROR_SETTINGS, "combining")),
        _baseline("zf", Streams.AS_UES, uses_all_bss_coherently=True),
        _baseline("bd", Streams.JOINTLY, uses_all_bss_coherently=True),
        _baseline("mrt", Streams.AS_UES, every_link=True),
        _rate_scheme(
            "rzf",
            SUM_RATE,
            _IGNORED_FOR_RATES,
            parameters={"alpha": _ALPHA},
            every_link=True,
            streams=Streams.AS_UES,
        ),
        _rate_scheme(
            "wmmse",
            SUM_RATE,
            _IGNORED_FOR_RATES,
            parameters=_WMMSE_PARAMETERS,
            streams=Streams.JOINTLY,
        ),
        _rate_scheme("max-min", COMMON_TARGET, _IGNORED_FOR_RATES, revision=2),
        _rate_scheme("r-max-min", COMMON_TARGET, _LEAST_POWER_SETTINGS, revision=2),
        *map(_cell_free_scheme, ("conjugate", "l-mmse", "lp-mmse", *CENTRAL_PRECODERS)),
    )
}


def find_scheme(name: str) -> Scheme:
    """Return the built-in scheme of this name, or raise InputError."""
    if not isinstance(name, str) or name not in SCHEMES:
        raise unknown_name("scheme", name, SCHEMES)
    return SCHEMES[name]


def check_ue_antennas(scheme: Scheme, ue_antennas: int) -> None:
    """Raise InputError if the scheme has no form for UEs with this many antennas."""
    if scheme.per_drop and ue_antennas > 1:
        raise InputError(
            f"{scheme.name} is defined only for UEs with one antenna, and these have "
            f"{ue_antennas}. Leave it out, or choose mrt or rzf, which send several streams."
        )


def scheme_order(name: str) -> tuple[int, str]:
    """Return a sort key: built-in schemes in the registry's order, then users' own by name."""
    position = list(SCHEMES).index(name) if name in SCHEMES else len(SCHEMES)
    return position, name


def check_solver(name: str) -> None:
    """Raise InputError unless the solver is known and installed."""
    if name not in SOLVERS:
        raise unknown_name("solver", name, SOLVERS)
    if name != "auto" and find_spec(name) is None:
        raise InputError(
            f"The solver {name!r} is not installed. Run `pip install {name}`, or choose 'auto'."
        )
